"""Searching for the smallest pixel that keeps a specification.

First a generous pixel finds the period, ticks and exposure at which the job can be done at all. Then each
kind of pixel is tried with ever more bins, and the smallest that passes is pared down.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from countfree_emulator.config import SensorConfig

from ..workers import Workers
from .candidates import Candidate, Trial, photons_a_run, try_histograms, try_pixel
from .estimates import pixel_gates, smallest_build
from .specification import LEAST_CYCLES, SLOWEST_TIMER, Choice, Specification, has_scouts

# The search asks for more than the specification does, so that what it finds survives fresh photons.
SIGNAL_MARGIN, _ERROR_MARGIN = 0.8, 0.85
# Work is counted in photons and not in seconds, so that a seed always gives the same design.
_PHOTONS_A_TRIAL, _PHOTONS_A_SEARCH, MOST_PHOTONS_A_RUN = 2.5e7, 1.3e9, 2e6
_PHOTONS_FOR_RIVALS = 1.5e7
_LEAST_RUNS, _MOST_RUNS, _GLANCE_RUNS = 24, 256, 8
_GENEROUS_BINS, _BINS = 32, (4, 8, 16, 32, 64, 128)
_SCOUTED_BINS, _SCOUTS = 4, (2, 4, 8, 16, 32, 64)
# Beyond so many, steps are too coarse for a brighter return than the search sees.
_MOST_PARED_BITS = 4
_SPARE_EXPOSURE, _USUAL_CYCLES = 6, 2000


class Search:
    def __init__(
        self, spec: Specification, seed: int, workers: Workers, spent: Callable[[float], None]
    ) -> None:
        self._spec, self._seed, self._workers, self._tell = spec, seed, workers, spent
        self._spent, self._known = 0.0, dict[object, Candidate]()
        self.tried: dict[Choice, Candidate] = {}
        self.missed_m: dict[Candidate, float] = {}
        self.blinded: list[Choice] = []  # those that passed on the darkest wall, and not on a white one

    def run(self) -> None:
        start = self._generous()
        if not self.passes(self._try(start)):
            self._strengthen(start)
            return
        cycles = min(max(_SPARE_EXPOSURE * start.cycles, _USUAL_CYCLES), self.longest(start))
        roomy = start._replace(cycles=cycles)
        for kind in reversed(self._spec.kinds):
            self._fewest_parts(roomy._replace(kind=kind))
        self._pare()

    def passes(self, candidate: Candidate) -> bool:
        spec = self._spec
        return candidate.valid >= (1 + spec.valid) / 2 and candidate.rmse_m <= _ERROR_MARGIN * spec.accuracy_m

    def shortfall(self, candidate: Candidate) -> tuple[float, float]:
        """Sorts those that find the return first, and then the more accurate."""
        return max(self._spec.valid - 0.03 - candidate.valid, 0), np.nan_to_num(candidate.rmse_m, nan=np.inf)

    def longest(self, choice: Choice) -> int:
        """The cycles that the frame holds, or that there is time to emulate."""
        spec, most = self._spec, self._spec.most_cycles(choice.period_s)
        photons = photons_a_run(spec, spec.sensor(choice._replace(cycles=most)))
        return max(int(most * min(MOST_PHOTONS_A_RUN / photons, 1)), LEAST_CYCLES)

    def best_histogram(self, config: SensorConfig, white: bool = False) -> Candidate:
        """The smallest that passes with this sensor's ticks and exposure, or else the best."""
        runs = int(np.clip(_PHOTONS_FOR_RIVALS / photons_a_run(self._spec, config, True, white), 8, 128))
        rivals = try_histograms(self._spec, config, self._trial(runs)._replace(white=white), self._workers)
        return next(filter(self.passes, rivals), min(rivals, key=self.shortfall))

    def _trial(self, runs: int) -> Trial:
        return Trial(runs, self._seed, SIGNAL_MARGIN, far_share=0.5)

    def _try(self, choice: Choice) -> Candidate:
        """On the darkest wall, and if that passes, on a white one, which sends back more sunlight too."""
        config = self._spec.sensor(choice)
        if config not in self._known:
            found = self._on_wall(config, white=False)
            if self.passes(found) and len(self._spec.reflectances) > 1:
                white = self._on_wall(config, white=True)
                if not self.passes(white):
                    found = white
                    self.blinded.append(choice)
            self._known[config] = found
            self._tell(min(self._spent / _PHOTONS_A_SEARCH + len(self._known) / 80, 1))
        self.tried[choice] = self._known[config]
        return self._known[config]

    def _on_wall(self, config: SensorConfig, white: bool) -> Candidate:
        photons = photons_a_run(self._spec, config, white=white)
        runs = int(np.clip(_PHOTONS_A_TRIAL / photons, _LEAST_RUNS, _MOST_RUNS))
        # A glance is enough to see that a pixel is hopeless.
        for count in _GLANCE_RUNS, runs:
            found = try_pixel(self._spec, config, self._trial(count)._replace(white=white), self._workers)
            self._spent += count * photons
            if found.valid < 0.7 or found.rmse_m > 4 * self._spec.accuracy_m:
                break
        return found

    def sturdier(self, choice: Choice) -> Iterator[Candidate]:
        """Ever larger pixels that pass at the far end. Finer ticks tell a glaring return from a nearer one,
        and more scouts or bins tell it from the SPAD's rebound.
        """
        spec, seen = self._spec, {self._spec.sensor(choice)}
        own = [choice._replace(scouts=min(choice.scouts << step, _SCOUTS[-1])) for step in (1, 1, 2, 2)]
        if not has_scouts(choice.kind):
            own = [choice._replace(bins=max(choice.bins, bins)) for bins in (0, 16, 16, 32)]
        others = [kind for kind in spec.kinds if has_scouts(kind) != has_scouts(choice.kind)][-2:][:1]
        ladder = list(zip(own, (2, 4, 8, 16), strict=True))
        for kind in others:
            other = choice._replace(kind=kind, bins=_SCOUTED_BINS if has_scouts(kind) else _GENEROUS_BINS)
            ladder.append((other._replace(wide=True, scouts=16), 8))
        for each, ticks_a_width in ladder:
            ticks = max(each.ticks, spec.ticks_for(each.period_s, ticks_a_width))
            each = each._replace(ticks=ticks, fewer_fraction_bits=0)
            each = each._replace(slower_timer=1) if ticks_a_width > 2 else each
            if spec.sensor(each) not in seen and self.shortfall(self._try(each))[0] == 0:
                seen.add(spec.sensor(each))
                yield self._try(each)

    def _affordable(self) -> bool:
        return self._spent < _PHOTONS_A_SEARCH

    def _generous(self) -> Choice:
        """The best of the generous pixels, with the shortest exposure at which it passes, or the longest."""
        spec, growth = self._spec, 1.0
        while True:
            choices: list[Choice] = []
            for scouted in sorted({has_scouts(kind) for kind in spec.kinds}, reverse=True):
                choices += [self._starting(period_s, growth, scouted) for period_s in spec.periods_s]
                best = min(choices, key=lambda choice: self.shortfall(self._try(choice)))
                if self.passes(self._try(best)):
                    return best
            if all(each.cycles == self.longest(each) for each in choices):
                return best
            growth *= 4

    def _starting(self, period_s: float, growth: float, scouted: bool) -> Choice:
        spec = self._spec
        signal, background = spec.light(period_s)
        kinds = [kind for kind in spec.kinds if has_scouts(kind) == scouted]
        # A gate is worth its emulation only where ambient light keeps the SPAD blind.
        if len(kinds) > 1 and kinds[-1].startswith("gated") and background * spec.dead_time_s / period_s < 1:
            kinds = kinds[:-1]
        bins = _SCOUTED_BINS if scouted else _GENEROUS_BINS
        choice = Choice(period_s, spec.ticks_for(period_s, 2), LEAST_CYCLES, kinds[-1], bins)
        to_measure = (2 * spec.least_error_m(period_s) / spec.accuracy_m) ** 2 * spec.frame_time_s / period_s
        to_find = 100 / min(signal, 1) + 100 * background / (_GENEROUS_BINS * signal**2)
        cycles = min(growth * max(to_measure, to_find, LEAST_CYCLES), self.longest(choice))
        return choice._replace(cycles=int(cycles))

    def _strengthen(self, start: Choice) -> None:
        """The whole frame is not enough for the generous pixel, so spare nothing."""
        spec, best, scouted = self._spec, start, has_scouts(start.kind)
        for changes in (
            *({"kind": kind} for kind in [each for each in spec.kinds if has_scouts(each) == scouted][-2:]),
            *(({"scouts": 64}, {"bins": 8}) if scouted else ({"bins": 64}, {"bins": 128})),
            {"ticks": spec.ticks_for(start.period_s, 4)},
            {"ticks": spec.ticks_for(start.period_s, 8)},
            {"bins": 16 if scouted else 256},
            {"wide": False},
        ):
            other = best._replace(**changes)  # type: ignore[arg-type]
            other = other._replace(cycles=self.longest(other))
            best = min(best, other, key=lambda choice: self.shortfall(self._try(choice)))
            if self.passes(self._try(best)) or not self._affordable():
                return

    def _fewest_parts(self, roomy: Choice) -> None:
        roomy = roomy._replace(cycles=min(roomy.cycles, self.longest(roomy)))
        choices = [roomy._replace(bins=bins, wide=wide) for bins, wide in product(_BINS, (False, True))]
        if has_scouts(roomy.kind):
            choices = [roomy._replace(bins=_SCOUTED_BINS, scouts=scouts) for scouts in _SCOUTS]
        for choice in choices:
            if not self._affordable() or self._gates(choice) > 1.5 * self._gates(self._smallest()):
                return
            if self.passes(self._try(choice)):
                return

    def _pare(self) -> None:
        best = self._smallest()
        while self._affordable():
            for choice in self._pared(best):
                if self._gates(choice) < self._gates(best) and self.passes(self._try(choice)):
                    best = choice
                    break
            else:
                return

    def _pared(self, choice: Choice) -> Iterator[Choice]:
        if self._spec.searches_timer and choice.slower_timer < SLOWEST_TIMER:
            yield choice._replace(slower_timer=4 * choice.slower_timer)
        if choice.fewer_fraction_bits < _MOST_PARED_BITS:
            yield choice._replace(fewer_fraction_bits=choice.fewer_fraction_bits + 2)
        if choice.ticks > self._spec.ticks_for(choice.period_s, 0.7):
            yield choice._replace(ticks=choice.ticks // 2)
        if choice.cycles // 2 >= _USUAL_CYCLES:
            yield choice._replace(cycles=choice.cycles // 2)

    def _smallest(self) -> Choice:
        return min((each for each, found in self.tried.items() if self.passes(found)), key=self._gates)

    def _gates(self, choice: Choice) -> float:
        """A gate needs a SPAD that has one, so it must do more than tie. So must a quicker timer."""
        handicap = 1 + 0.01 * choice.kind.startswith("gated") + 0.001 / choice.slower_timer
        return pixel_gates(smallest_build(self._spec.sensor(choice))) * handicap
