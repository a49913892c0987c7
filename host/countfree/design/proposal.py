"""From a specification to a confirmed pixel, and the report on it."""

import math
from dataclasses import dataclass

import numpy as np

from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ..io.setting_keys import SETTINGS
from ..io.settings import Settings
from ..notices import Progress, silently
from ..workers import Workers
from .candidates import Candidate, Trial, affordable_runs, outcome_of, try_pixel
from .estimates import SKY130_GATE_UM2, smallest_build
from .refusal import refusal
from .search import SIGNAL_MARGIN, Search
from .specification import Specification

_PHOTONS_TO_CONFIRM = 2e8
_MOST_CONFIRMATIONS, _MOST_SHOWN = 4, 5
_NEARNESS = 4
_SEARCH_SHARE = 0.7


@dataclass(frozen=True)
class Proposal:
    """A pixel for a specification. Printing it gives a report.

    Attributes:
        settings: the chosen sensor, for `save_settings`.
        chosen: how it did on fresh photons at the far end of the range, decoded as by `decode`.
        near: the same at a quarter of the range, where the signal is 16 times as strong.
        front: a few of the search's pixels, each more accurate than any smaller, at 80 % of the signal.
        histogram: the smallest histogram that keeps the specification there, or else the best.
        signal: laser arrivals a cycle at the far end.
        background: ambient arrivals a cycle.
    """

    settings: Settings
    chosen: Candidate
    near: Candidate
    front: tuple[Candidate, ...]
    histogram: Candidate
    signal: float
    background: float
    frame_time_s: float
    accuracy_m: float

    def __str__(self) -> str:
        chosen, config, rival = self.chosen, self.chosen.config, self.histogram
        clock_mhz = 1e-6 / config.tick_s / self.settings.get("lanes")
        lines = [
            f"At the far end: signal {self.signal:.3g} and background {self.background:.3g} arrivals "
            f"a cycle.",
            f"Candidates, emulated at {SIGNAL_MARGIN:.0%} of that signal. Area is estimated, in sky130.",
            "",
            f"  {'':32}{'ticks':>6}{'cycles':>10}{'RMSE mm':>9}{'valid':>7}{'state':>8}{'read-out':>9}"
            f"{'kbit/s':>9}{'um2':>10}",
            *(self._row(each) for each in (*self.front, rival)),
            f"  {'  the same in SRAM':<90}{(rival.gate_equivalents_in_sram or 0) * SKY130_GATE_UM2:>10,.0f}",
            "",
            f"* Chosen: {chosen.name}; period {format_time(config.period_s)}, ticks of "
            f"{config.tick_s * 1e12:.0f}ps, {config.fraction_bits} fraction bits, a clock of "
            f"{clock_mhz:.0f} MHz.",
            f"  On fresh photons at the far end: {outcome_of(chosen)}.",
            f"  At a quarter of the range, 16 times as bright: {outcome_of(self.near)}.",
            *(
                []
                if self.near.valid > 0.9 and self.near.rmse_m <= self.accuracy_m
                else [
                    "  So near targets miss the specification: dim the laser for them, or give more --ticks."
                ]
            ),
            "State and read-out are bits a pixel. Eye safety is not assessed.",
        ]
        return "\n".join(lines)

    def _row(self, each: Candidate) -> str:
        mark = "*" if (each.name, each.config) == (self.chosen.name, self.chosen.config) else " "
        return (
            f"{mark} {each.name:32}{each.config.ticks:>6,}{each.config.cycles:>10,}{each.rmse_m * 1e3:>9.3g}"
            f"{each.valid:>7.0%}{each.state_bits:>8,}{each.readout_bits:>9,}"
            f"{each.readout_bits / self.frame_time_s / 1e3:>9.3g}"
            f"{each.gate_equivalents * SKY130_GATE_UM2:>10,.0f}"
        )


def design_pixel(
    range_m: float,
    accuracy_m: float,
    frame_time_s: float,
    settings: Settings | None = None,
    *,
    valid: float = 0.99,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Proposal:
    """Find the smallest pixel that keeps a specification, by emulation, and confirm it on fresh photons.

    Args:
        range_m: the farthest target.
        accuracy_m: the RMSE that one frame may have there.
        frame_time_s: for the exposure and its laser-off count.
        settings: the pulse, the dead time, the seed, and the light: physical, or as the `signal` and
            `background` at the far end. Any period, ticks, cycles, bins, rule or mode given is kept.
        valid: the share of frames that must give a distance.

    Raises:
        ConfigError: if no pixel keeps it. The message says what would have to give.
    """
    spec, workers = (
        Specification(range_m, accuracy_m, frame_time_s, valid, settings or Settings()),
        (workers or Workers()).local,
    )
    seed = 16 * whole_number("seed", spec.settings.get("seed", 0), 0, 2**58)
    search = Search(spec, seed, workers, lambda share: progress(round(100 * _SEARCH_SHARE * share), 100))
    search.run()
    for attempt, candidate in enumerate(_worth_confirming(spec, search), start=1):
        runs = affordable_runs(spec, candidate.config, _PHOTONS_TO_CONFIRM, 100, 2000)
        far = Trial(runs, seed + attempt, calibrated=True)
        chosen, anywhere = (
            try_pixel(spec, candidate.config, far, workers),
            far._replace(runs=runs // 2, far_share=0),
        )
        progress(75 + 5 * attempt, 100)
        if _keeps(spec, chosen, 1) and _keeps(spec, try_pixel(spec, chosen.config, anywhere, workers), 0):
            break
    else:
        raise ConfigError(refusal(spec, search, seed, workers))
    config = chosen.config
    near = try_pixel(
        spec, config, Trial(runs // 4, seed + 8, _NEARNESS**2, _NEARNESS, calibrated=True), workers
    )
    histogram = search.best_histogram(config)
    progress(100, 100)
    light = spec.light(config.period_s)
    return Proposal(
        _settings_of(spec, config),
        chosen,
        near,
        _front(search, candidate),
        histogram,
        *light,
        frame_time_s,
        accuracy_m,
    )


def _keeps(spec: Specification, found: Candidate, margin: float) -> bool:
    """A margin of 1 allows for chance: two standard errors of the RMSE, and one of the share valid."""
    least_valid = spec.valid + margin * math.sqrt(spec.valid * (1 - spec.valid) / found.runs)
    error_m = found.rmse_m * (1 + margin * math.sqrt(2 / found.runs))
    return found.valid >= min(least_valid, 1) and error_m <= spec.accuracy_m


def _worth_confirming(spec: Specification, search: Search) -> list[Candidate]:
    """The smallest that passed, then clearly larger ones, and last the best of all."""
    tried, picked = list(search.tried.values()), list[Candidate]()
    for each in sorted(filter(search.passes, tried), key=_size):
        if not picked or each.gate_equivalents > 1.1 * picked[-1].gate_equivalents:
            picked.append(each)
    picked, best = picked[: _MOST_CONFIRMATIONS - 1], min(tried, key=search.shortfall)
    # The search had less than the whole signal, so a near miss may yet pass.
    hopeful = best.valid > 0.7 and best.rmse_m < 1.3 * spec.accuracy_m
    return picked + [best] * (hopeful and best not in picked)


def _size(candidate: Candidate) -> tuple[float, bool]:
    return candidate.gate_equivalents, candidate.config.mode == "gated"


def _front(search: Search, chosen: Candidate) -> tuple[Candidate, ...]:
    front: list[Candidate] = []
    for each in sorted(search.tried.values(), key=_size):
        if not search.shortfall(each)[0] and each.rmse_m < (
            0.9 * front[-1].rmse_m if front else 5 * chosen.rmse_m
        ):
            front.append(each)
    others = [each for each in front if each != chosen]
    shown = np.unique(np.linspace(0, len(others) - 1, min(_MOST_SHOWN - 1, len(others))).round().astype(int))
    return tuple(sorted([chosen, *(others[index] for index in shown)], key=_size))


def _settings_of(spec: Specification, config: SensorConfig) -> Settings:
    design = smallest_build(config)
    kept = {
        name: value
        for name, value in spec.settings.as_written().items()
        if SETTINGS[name].group in ("Calibration", "Light")
    }
    if isinstance(kept.get("pulse"), str):
        # The file must work from any folder, so it holds the samples.
        pulse = spec.calibration.pulse
        kept |= {"pulse": pulse.weights.tolist(), "pulse_bin": format_time(pulse.bin_s)}
    return Settings(
        **{name: format_time(getattr(config, f"{name}_s")) for name in ("period", "dead_time")},
        **{name: getattr(config, name) for name in ("ticks", "bins", "cycles", "laser_off_cycles", "mode")},
        **{
            name: getattr(config, name)
            for name in ("rule", "focus", "dither", "fraction_bits", "counter_bits")
        },
        window=format_time(config.window_ticks * config.tick_s) if config.window_ticks else None,
        scouts=config.scouts or None,
        reach=format_time(design.reach_ticks * config.tick_s) if config.scouts else None,
        lanes=design.lanes,
        sharing=design.sharing,
        narrow=True,
        **kept,
    )
