"""From a specification to a confirmed pixel."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig

from ..decoding.fit.forward import perceived_transient, true_transient
from ..io.setting_keys import CALIBRATION, FAULTS, OPTICS, SETTINGS, WHOLE_ARRAY
from ..io.settings import Settings
from ..notices import Progress, notice, silently
from ..workers import Workers
from .array import (
    ArrayBudget,
    PixelCost,
    budget_of,
    budget_table,
    check_frame_rate,
    frame_s_of,
    pitch_verdict,
)
from .candidates import Candidate, Trial, for_histograms, outcome_of, size_of, try_pixel
from .confirmation import confirm
from .estimates import SKY130_GATE_UM2, frame_energy_j, smallest_build
from .over_range import RangePoint
from .refusal import near_end_failure, refusal
from .report import candidates_table, range_figure, range_table
from .search import SIGNAL_MARGIN, Search
from .specification import Specification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 5
_NEARNESS = 4
# A return is 400 times as bright there.
_USUAL_NEAR_SHARE = 1 / 20
_SEARCH_SHARE = 0.4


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
        near_m: the distance from which the specification holds, up to the range.
        over_range: how it did on fresh photons at ten distances, and up to three reflectances.
        passed_over: smaller pixels that passed at the far end, each with the distance at which it failed.
        arrays: for the settings' `array`: its estimated budget with `chosen`, and with `histogram`.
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
    near_m: float = 0.0
    over_range: tuple[RangePoint, ...] = ()
    passed_over: tuple[tuple[Candidate, float], ...] = ()
    arrays: tuple[ArrayBudget, ...] = ()

    def __str__(self) -> str:
        chosen, config, points = self.chosen, self.chosen.config, self.over_range
        clock_mhz = 1e-6 / config.tick_s / self.settings.get("lanes")
        lines = [
            f"At the far end: signal {self.signal:.3g} and background {self.background:.3g} arrivals a "
            "cycle.",
            f"Candidates, emulated there at {SIGNAL_MARGIN:.0%} of that signal. Area is estimated, in "
            "sky130.",
            "",
            candidates_table(self.front, chosen, self.histogram, self.frame_time_s),
            "  Fraction, state and read-out are bits of one pixel.",
            "",
            f"* Chosen: {chosen.name}; period {format_time(config.period_s)}, ticks of "
            f"{config.tick_s * 1e12:.0f}ps, a clock of {clock_mhz:.0f} MHz.",
            f"  On fresh photons at the far end: {outcome_of(chosen)}.",
        ]
        if config.spads > 1:
            lines.append(f"  Its timer may be dead for {format_time(config.dead_time_s)}.")
        if config.gate_s:
            lines.append(
                "  Its gate is open from {:.4g}ns to {:.4g}ns.".format(*(1e9 * s for s in config.gate_s))
            )
        for other, missed_m in self.passed_over:
            lines.append(
                f"  Passed over: {other.name}, {other.config.ticks:,} ticks, {other.state_bits} bits of "
                f"state. It is smaller, and fails at {missed_m:.3g} m."
            )
        if self.arrays:
            lines += [
                "",
                budget_table(self.arrays),
                "  Power is rough: `countfree area --energy` simulates it.",
            ]
        if points:
            darkest, missed = min(each.reflectance for each in points), not all(each.holds for each in points)
            lines += ["", range_table(points), *["  ! misses the specification, or its margin."] * missed, ""]
            lines.append(
                f"It keeps {self.accuracy_m:g} m from {self.near_m:.3g} m (see {named('near_m')}) to "
                f"{points[0].distance_m:g} m"
                + (f", on targets from a reflectance of {darkest:g} to white." if darkest < 1 else ".")
            )
        return "\n".join([*lines, "Eye safety is not assessed."])

    def plot(self, path: StrPath | None = None) -> "Figure":
        """Draw the error and the share valid against distance, and save that as `path` if it is given."""
        from ..display.figures import save_figure

        figure = range_figure(self.over_range, self.accuracy_m, self.near_m, f"{self.chosen.name}, emulated")
        if path is not None:
            save_figure(figure, path)
        return figure


def design_pixel(
    range_m: float,
    accuracy_m: float,
    frame_time_s: float,
    settings: Settings | None = None,
    *,
    valid: float = 0.99,
    near_m: float | None = None,
    workers: Workers | None = None,
    progress: Progress = silently,
) -> Proposal:
    """Find the smallest pixel that keeps a specification, by emulation, and confirm it on fresh photons.

    It is kept from `near_m` to `range_m`, and from any `target_reflectance` up to white.

    Args:
        range_m: the farthest target.
        accuracy_m: the RMSE that one frame may have.
        frame_time_s: for the exposure and its laser-off count.
        settings: the pulse, the dead time, the seed, and the light: physical, or as the `signal` and
            `background` at the far end. Any period, ticks, cycles, bins, rule or mode given is kept.
        valid: the share of frames that must give a distance.
        near_m: the nearest target. Default: a twentieth of the range, or with a notice, as near as can be
            had.

    Raises:
        ConfigError: if no pixel keeps it. The message says what would have to give.
    """
    usual_m = _USUAL_NEAR_SHARE * real_number("the range (m)", range_m, 0.01, 1e5)
    nearest_m = max(usual_m, 1e-3) if near_m is None else near_m
    spec = Specification(range_m, accuracy_m, frame_time_s, valid, settings or Settings(), nearest_m)
    if spec.settings.frame_rate is not None:
        check_frame_rate(spec.settings, frame_time_s)
    workers = (workers or Workers()).local
    seed = 16 * whole_number("seed", spec.settings.get("seed", 0), 0, 2**58)
    reached = 0.0

    def advance(share: float) -> None:
        nonlocal reached
        progress(round(100 * (reached := max(reached, share))), 100)

    search = Search(spec, seed, workers, lambda share: advance(_SEARCH_SHARE * share))
    search.run()
    found = confirm(spec, search, seed, workers, lambda share: advance(_SEARCH_SHARE + share / 2))
    if found is None:
        raise ConfigError(refusal(spec, search, seed, workers))
    if found.from_m > nearest_m and near_m is not None:
        raise ConfigError(near_end_failure(spec, found))
    if found.from_m > nearest_m:
        notice(near_end_failure(spec, found))
    config, quarter = found.far.config, Trial(found.far.runs // 4, seed + 15, _NEARNESS**2, _NEARNESS)
    near = try_pixel(spec, config, quarter, workers)
    histogram = search.best_histogram(config)
    advance(1)
    if verdict := pitch_verdict(found.far.gate_equivalents * SKY130_GATE_UM2, spec.settings):
        notice(f"in sky130, {verdict}")
    smaller = [each for each in search.missed_m.items() if size_of(each[0]) < size_of(found.searched)]
    builds = [(found.far, smallest_build(config).rows), (histogram, 1)] if spec.settings.array else []
    return Proposal(
        _settings_of(spec, config),
        found.far,
        near,
        _front(search, found.searched),
        histogram,
        *spec.light(config.period_s),
        frame_time_s,
        accuracy_m,
        found.from_m,
        found.points,
        tuple(smaller),
        tuple(_budget(spec, *each) for each in builds),
    )


def _budget(spec: Specification, pixel: Candidate, rows: int) -> ArrayBudget:
    """In the light of the far end."""
    config, lanes = pixel.config, smallest_build(pixel.config).lanes
    flux = true_transient(config, spec.calibration, spec.range_m, *spec.light(config.period_s))
    detections = float(perceived_transient(for_histograms(config), flux).sum()) * config.cycles
    energy_j = frame_energy_j(
        pixel.gate_equivalents, frame_s_of(config) / config.tick_s / lanes, detections, rows
    )
    cost = PixelCost(pixel.gate_equivalents * SKY130_GATE_UM2, pixel.readout_bits, energy_j)
    return budget_of(pixel.name, cost, spec.settings, spec.frame_time_s)


def _front(search: Search, chosen: Candidate) -> tuple[Candidate, ...]:
    front: list[Candidate] = []
    for each in sorted(search.tried.values(), key=size_of):
        if not search.shortfall(each)[0] and each.rmse_m < (
            0.9 * front[-1].rmse_m if front else 5 * chosen.rmse_m
        ):
            front.append(each)
    others = [each for each in front if each != chosen]
    shown = np.unique(np.linspace(0, len(others) - 1, min(_MOST_SHOWN - 1, len(others))).round().astype(int))
    return tuple(sorted([chosen, *(others[index] for index in shown)], key=size_of))


def _settings_of(spec: Specification, config: SensorConfig) -> Settings:
    design = smallest_build(config)
    kept = {
        name: value
        for name, value in spec.settings.as_written().items()
        if SETTINGS[name].group in (CALIBRATION, OPTICS, FAULTS, WHOLE_ARRAY)
    }
    if isinstance(kept.get("pulse"), str):
        # The file must work from any folder, so it holds the samples.
        pulse = spec.calibration.pulse
        kept |= {"pulse": pulse.weights.tolist(), "pulse_bin": format_time(pulse.bin_s)}
    fixed = "ticks", "bins", "cycles", "laser_off_cycles", "mode", "rule", "focus", "dither", "fraction_bits"
    own = {name: getattr(config, name) for name in (*fixed, "counter_bits", *config.window.fields)}
    own |= {
        name.removesuffix("_ticks"): own.pop(name) * config.tick_s
        for name in list(own)
        if name.endswith("_ticks")
    }
    own |= {"period": config.period_s, "dead_time": config.dead_time_s}
    own |= {"gate": config.gate_s} if config.gate_s else {}
    own |= {"spads": config.spads, "spad_dead_time": config.spad_dead_time_s} if config.spads > 1 else {}
    written = {name: SETTINGS[name].kind.write(value) for name, value in own.items()}
    return Settings(**written, lanes=design.lanes, sharing=design.sharing, narrow=True, **kept)
