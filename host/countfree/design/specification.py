"""What a designer asks for, and the sensors that might give it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY, format_time
from countfree_emulator.config import Calibration, SensorConfig, most_detections, plain_design
from countfree_emulator.constants import MAX_CYCLES, MAX_TICKS
from countfree_emulator.kinds.pacing import CHECKS_AN_EXPOSURE, window_holding, window_within
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.glass import gate_behind_glass

from ..io.setting_keys import FAULTS
from ..io.setting_types import keywords_of
from ..io.settings import Settings

KINDS = ("gap", "paced", "focus", "gated", "scouts", "gated scouts")
LEAST_CYCLES = 4 * CHECKS_AN_EXPOSURE
# The laser-off count takes one cycle for so many of the exposure.
_CYCLES_FOR_ONE_DARK = 8
# A check of the focus pauses the laser for up to so many dead times and two periods.
_CHECK_DEAD_TIMES, _CHECKS = 24, 10
_SPARE_RANGE, _SPARE_WIDTHS = 1.03, 4
_SHORTEST_TICK_S = 20e-12
# Behind several SPADs. The bank must take a detection so often, and its clock is at most 400 MHz.
_QUICKEST_TIMER_S, SLOWEST_TIMER = 5e-9, 16


class Choice(NamedTuple):
    """One point of the search. `wide` gives the window two starting bins, as a faint return needs.

    `scouts` counts only for the kinds that have them.
    `slower_timer` multiplies the dead time, where that is searched.
    """

    period_s: float
    ticks: int
    cycles: int
    kind: str
    bins: int
    wide: bool = True
    fewer_fraction_bits: int = 0
    scouts: int = 32
    slower_timer: int = 1


@dataclass(frozen=True, eq=False)
class Specification:
    """`settings` give the light, the pulse, the dead time, and whatever else is not to be searched."""

    range_m: float
    accuracy_m: float
    frame_time_s: float
    valid: float
    settings: Settings
    near_m: float

    def __post_init__(self) -> None:
        real_number("the range (m)", self.range_m, 0.01, 1e5)
        real_number("the accuracy (m)", self.accuracy_m, 1e-6, self.range_m)
        real_number("the nearest distance (m)", self.near_m, 1e-3, self.range_m)
        real_number("the frame time (s)", self.frame_time_s, 1e-9, 100)
        real_number("the share valid", self.valid, 0.5, 0.99)
        period_s = self.periods_s[0]
        if period_s * METRES_PER_SECOND_OF_DELAY <= self.range_m:
            raise ConfigError(
                f"a period of {format_time(period_s)} does not reach {self.range_m:g} m: lengthen it, or "
                f"leave {named('period_s')} out"
            )
        if self.light(period_s)[0] <= 0:
            raise ConfigError("the target returns no light: give a signal above 0")
        if not self.kinds:
            raise ConfigError(
                "the search knows the rules gap and paced, free-running, with focus, scouts or a gate: "
                f"leave out {named('rule')}, {named('mode')}, {named('focus')} or {named('scouts')}"
            )
        if self.most_cycles(period_s) < self.settings.get("cycles", LEAST_CYCLES):
            raise ConfigError(
                f"a frame of {format_time(self.frame_time_s)} holds only {self.most_cycles(period_s):,} "
                f"laser cycles of {format_time(period_s)}: the frame time would have to grow, or the range "
                "to shrink"
            )

    @cached_property
    def calibration(self) -> Calibration:
        return self.settings.calibration()

    @property
    def dead_time_s(self) -> float:
        usual_s = _QUICKEST_TIMER_S if self.searches_timer else SensorConfig.dead_time_s
        return float(self.settings.get("dead_time", usual_s))

    @property
    def searches_timer(self) -> bool:
        return self.settings.get("spads", 1) > 1 and self.settings.dead_time is None

    @cached_property
    def faults(self) -> Faults:
        return Faults(**keywords_of(self.settings, FAULTS))

    @cached_property
    def periods_s(self) -> list[float]:
        """A longer period pays only where it makes each pulse stronger."""
        if self.settings.get("period") is not None:
            return [self.settings.get("period")]
        least_s = _SPARE_RANGE * self.range_m / METRES_PER_SECOND_OF_DELAY
        least_s += _SPARE_WIDTHS * self.calibration.pulse.fwhm_s
        step_s = 10.0 ** (math.floor(math.log10(least_s)) - 1)
        shortest_s = float(f"{math.ceil(least_s / step_s) * step_s:.2e}")
        longer = [4 * shortest_s, 16 * shortest_s] if self.settings.get("power") else []
        return [shortest_s, *(each for each in longer if self.most_cycles(each) >= LEAST_CYCLES)]

    @cached_property
    def kinds(self) -> list[str]:
        given = self.settings.get
        asked = {name: given(name) for name in ("rule", "focus", "mode")}
        asked["focus"] = True if given("small") else asked["focus"]
        # Whoever says yes or no to focus, and nothing of scouts, has not got them in mind.
        scouted = (
            {bool(given("scouts"))} if (given("scouts"), asked["focus"]) != (None, None) else {False, True}
        )
        return [
            kind
            for kind in KINDS
            if all(value in (None, _fields_of(kind)[name]) for name, value in asked.items())
            and has_scouts(kind) in scouted
            and not (given("spads", 1) > 1 and kind.startswith("gated"))
            and not (given("window") and kind in ("gap", "paced"))
        ]

    def light(self, period_s: float) -> tuple[float, float]:
        """At the far end. A background in arrivals is that of the shortest period."""
        signal, background = self.settings.light(self.range_m, period_s)
        counted = self.settings.get("ambient_lux") is None
        return signal, background * (period_s / self.periods_s[0] if counted else 1)

    @property
    def reflectances(self) -> list[float]:
        """From the given one up to white. A retroreflector stands alone."""
        least = self.settings.get("target_reflectance", 1.0)
        return [least] if least >= 1 else [least, float(f"{least**0.5:.2g}"), 1.0]

    def light_at(self, period_s: float, distance_m: Floats, reflectance: float) -> tuple[Floats, float]:
        """Sunlight grows with the reflectance too. A background that is given in arrivals does not."""
        (signal, background), whiter = self.light(period_s), reflectance / self.reflectances[0]
        sunlit = self.settings.get("ambient_lux") is not None
        return signal * whiter * (self.range_m / distance_m) ** 2, background * (whiter if sunlit else 1)

    def most_cycles(self, period_s: float) -> int:
        """Of an exposure that fits the frame, with its laser-off count and its checks."""
        slowest_s = self.dead_time_s * (SLOWEST_TIMER if self.searches_timer else 1)
        checks_s = _CHECKS * (_CHECK_DEAD_TIMES * slowest_s + 2 * period_s)
        cycles = (self.frame_time_s - checks_s) / period_s - self.settings.get("laser_off_cycles", 1)
        return int(np.clip(cycles / (1 + 1 / _CYCLES_FOR_ONE_DARK), 0, MAX_CYCLES))

    def ticks_for(self, period_s: float, ticks_a_width: float) -> int:
        """The power of two that comes nearest to so many ticks in a pulse's width."""
        tick_s = max(self.calibration.pulse.fwhm_s / ticks_a_width, _SHORTEST_TICK_S)
        return int(np.clip(2 ** round(math.log2(period_s / tick_s)), 32, MAX_TICKS))

    def sensor(self, choice: Choice) -> SensorConfig:
        """With every default written out. What the settings fix wins over the choice."""
        given = self.settings.get
        ticks, cycles = given("ticks", choice.ticks), given("cycles", choice.cycles)
        config = SensorConfig(
            choice.period_s,
            ticks,
            given("bins", min(choice.bins, ticks // 2)),
            self.dead_time_s * choice.slower_timer,
            cycles,
            dither=given("dither", True),
            laser_off_cycles=given("laser_off_cycles", -(-cycles // _CYCLES_FOR_ONE_DARK)),
            scouts=given("scouts", choice.scouts) * has_scouts(choice.kind),
            **_fields_of(choice.kind),
            gate_s=given("gate"),
            spads=given("spads", 1),
            spad_dead_time_s=given("spad_dead_time"),
        )
        if self.faults.glass and not config.gate_s:
            config = replace(config, gate_s=gate_behind_glass(config, self.calibration, self.faults.glass_m))
        if config.focus:
            fwhm_ticks = self.calibration.pulse.fwhm_s / config.tick_s
            least_ticks = 2 * ticks / config.bins if choice.wide else ticks / 16
            config = replace(config, window_ticks=window_within(ticks, max(least_ticks, 4 * fwhm_ticks)))
        if given("window"):
            config = replace(config, window_ticks=window_holding(given("window") / config.tick_s))
        config = config.for_pulse(self.calibration.pulse)
        fraction_bits = max(plain_design(config).fraction_bits - choice.fewer_fraction_bits, 5)
        return replace(
            config,
            fraction_bits=given("fraction_bits", fraction_bits),
            counter_bits=given("counter_bits", most_detections(config).bit_length()),
        )

    def least_error_m(self, period_s: float) -> float:
        """The Cramer-Rao bound of an ideal detector, with no dead time, that keeps every photon's time."""
        (signal, background), pulse = self.light(period_s), self.calibration.pulse
        rate = signal * np.pad(pulse.weights / pulse.weights.sum(), 1) / pulse.bin_s + background / period_s
        information = 4 * np.sum(np.diff(np.sqrt(rate)) ** 2) / pulse.bin_s
        return float(METRES_PER_SECOND_OF_DELAY / np.sqrt(information * self.frame_time_s / period_s))


def _fields_of(kind: str) -> dict[str, Any]:
    return {
        "rule": "gap" if kind == "gap" else "paced",
        "focus": kind in ("focus", "gated"),
        "mode": "gated" if kind.startswith("gated") else "free-running",
    }


def has_scouts(kind: str) -> bool:
    return kind.endswith("scouts")
