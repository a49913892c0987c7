"""The evidence that chance gives each hypothesis, measured on emulated pixels for which it is false."""

import numpy as np

from countfree_emulator.common.array_types import Floats

from ...workers import Workers
from ..choice import HINT_SHARE, Thresholds, decided, explained
from ..pixels import Pixels
from ..proposals import best_single
from ..records import Records
from ..refine.mixture import surplus
from .cache import remembered
from .ladder import (
    EDGES,
    HIDING_SIGNAL,
    NO_SIGNAL,
    Ladder,
    by_ladder,
    climbed,
    nearest,
    place_of,
    rung_of,
    runs_on,
    together,
)
from .statistics import rarely_passed
from .trials import Rig

# For each threshold, the least that it may be and the share of pixels that may pass it by chance. A false
# width costs only a little accuracy.
_LEAST = np.array([10.0, 8.0, 16.0])
_FALSE_ALARMS = 0.002, 0.004, 0.001
_LEAST_RUNS = 400
_UNMEASURED = 3  # times the least, where a run has too many photons to repeat


def thresholds_of(pixels: Pixels, proposals: Records, returns: int, workers: Workers) -> Thresholds:
    """Only those are measured that a pixel has the evidence to pass."""
    table, one = np.tile(_LEAST[:, None], len(pixels)), best_single(proposals)
    possible = explained(one) & (one.evidence > HINT_SHARE * _LEAST[0])
    for index, ladder, _ in by_ladder(pixels, pixels.ambient, returns, possible):
        table[0, index] = _of_background(ladder._replace(returns=1), workers=workers)
    richer = np.asarray((_richer_evidence(proposals, pixels.config.bins) > table[1:]).any(axis=0))
    rungs = rung_of(one.signal, Rig.of(pixels))
    for index, ladder, (rung,) in by_ladder(
        pixels, background_beside(pixels, one.signal, one.background), returns, richer, rungs
    ):
        table[1:, index] = _of_one_return(ladder, rung, workers=workers)[:, None]
    return Thresholds(*table)


def thresholds_on(ladder: Ladder, rung: int, workers: Workers) -> Thresholds:
    """For the runs of one rung."""
    detection = _of_background(ladder._replace(returns=1), workers=workers)
    return Thresholds(*detection, *_of_one_return(ladder, rung, workers=workers))


def background_beside(pixels: Pixels, signal: Floats, fitted: Floats) -> Floats:
    """That whose ladder serves a return. Background far below the signal changes nothing."""
    background = fitted if pixels.background_source == "fitted" else pixels.ambient
    return np.fmax(background, signal.clip(max=20) / 200)


def _richer_evidence(proposals: Records, bins: int) -> Floats:
    return np.nan_to_num([proposals.wide.width_gain, surplus(proposals.mixture, bins)])


@remembered
def _of_background(ladder: Ladder, *, workers: Workers) -> Floats:
    if not ladder.affords(NO_SIGNAL):
        return _UNMEASURED * _LEAST[:1]
    one = best_single(runs_on(ladder, "single", NO_SIGNAL, workers=workers).proposals)
    evidence = np.where(decided(one), one.evidence, 0)
    return np.array([rarely_passed(evidence, _LEAST[0], _FALSE_ALARMS[0])])


@remembered
def _of_one_return(ladder: Ladder, rung: int, *, workers: Workers) -> Floats:
    if not ladder.affords(rung):
        return _UNMEASURED * _LEAST[1:]

    def fitted_signal(other: int) -> Floats:
        return np.asarray(best_single(runs_on(ladder, "single", other, workers=workers).proposals).signal)

    rungs = climbed(ladder, rung, fitted_signal) if EDGES[rung] >= HIDING_SIGNAL else [rung]
    runs = together([runs_on(ladder, "single", other, workers=workers) for other in rungs])
    alike = nearest(place_of(best_single(runs.proposals).signal), rung, _LEAST_RUNS)
    width, more = _richer_evidence(runs.proposals[alike], ladder.rig.config.bins)
    by_chance = width[runs.truth.blur_ticks[alike] == 0], more
    return np.array(list(map(rarely_passed, by_chance, _LEAST[1:], _FALSE_ALARMS[1:])))
