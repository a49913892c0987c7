"""Which of a search's pixels keeps the promise on fresh photons, from the far end to the near."""

import math
from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import NamedTuple

from ..workers import Workers
from .candidates import Candidate, Trial, affordable_runs, size_of, try_pixel
from .over_range import RangePoint, holds_from_m, places_of, try_places
from .search import Search
from .specification import Specification

_PHOTONS_TO_CONFIRM = 1.5e8
_MOST_CONTENDERS, _MOST_TRIED = 3, 6


class Confirmed(NamedTuple):
    """`searched` is how the pixel did in the search, and `far` on fresh photons."""

    searched: Candidate
    far: Candidate
    points: tuple[RangePoint, ...]

    @property
    def from_m(self) -> float:
        return holds_from_m(self.points)


def confirm(
    spec: Specification, search: Search, seed: int, workers: Workers, spent: Callable[[float], None]
) -> Confirmed | None:
    """The smallest that holds throughout; or else the one that holds nearest, if any does at the far end.

    `search.missed_m` gets the farthest distance at which each of the others failed.
    """
    places, partial = places_of(spec), list[tuple[int, Candidate]]()

    def in_full(candidate: Candidate, fresh: int) -> Confirmed | None:
        runs = affordable_runs(spec, candidate.config, _PHOTONS_TO_CONFIRM, 100, 2000)
        far = try_pixel(spec, candidate.config, Trial(runs, fresh), workers)
        if not _keeps(spec, far):
            return None
        return Confirmed(candidate, far, tuple(try_places(spec, candidate.config, places, fresh, workers)))

    found: list[Confirmed | None] = []
    for attempt, candidate in zip(range(1, _MOST_TRIED + 1), _contenders(spec, search), strict=False):
        # White walls are the hardest, so most pixels need no more trial than those.
        whites = try_places(spec, candidate.config, [p for p in places if p[1] >= 1], seed + attempt, workers)
        held = len(list(takewhile(lambda point: point.holds, whites)))
        if held * len(spec.reflectances) < len(places):
            partial += [(held, candidate)] * (held > 0)
            search.missed_m[candidate] = places[held * len(spec.reflectances)][0]
        elif (whole := in_full(candidate, seed + attempt + _MOST_TRIED)) and whole.from_m <= spec.near_m:
            return whole
        else:
            found.append(whole)
            missed_m = [each.distance_m for each in whole.points if not each.holds] if whole else []
            search.missed_m[candidate] = max(missed_m, default=spec.range_m)
        spent(attempt / (_MOST_TRIED + 1))
    for _, candidate in sorted(partial, key=lambda each: -each[0])[:2]:
        if not any(each and each.from_m < math.inf for each in found):
            found.append(in_full(candidate, seed + 2 * _MOST_TRIED + 1))
    reaching = [each for each in found if each and each.from_m < math.inf]
    return min(reaching, key=lambda each: each.from_m, default=None)


def _keeps(spec: Specification, found: Candidate) -> bool:
    """Allowing for chance: two standard errors of the RMSE, and one of the share valid."""
    least_valid = spec.valid + math.sqrt(spec.valid * (1 - spec.valid) / found.runs)
    error_m = found.rmse_m * (1 + math.sqrt(2 / found.runs))
    return found.valid >= min(least_valid, 1) and error_m <= spec.accuracy_m


def _contenders(spec: Specification, search: Search) -> Iterator[Candidate]:
    """The smallest that passed, and sturdier ones like it. Where none passed, the best is worth a try."""
    choices = sorted(search.tried, key=lambda choice: size_of(search.tried[choice]))
    passed = [choice for choice in choices if search.passes(search.tried[choice])]
    first = passed[0] if passed else min(choices, key=lambda choice: search.shortfall(search.tried[choice]))
    # The search had less than the whole signal, so a near miss may yet pass.
    if search.tried[first].valid > 0.7 and search.tried[first].rmse_m < 1.3 * spec.accuracy_m:
        yield search.tried[first]
        yield from search.sturdier(first)
        larger = [search.tried[choice] for choice in passed[1:]]
        yield from larger[::-1][:_MOST_CONTENDERS]
