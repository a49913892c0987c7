"""The sensor as a user describes it, and what the host knows of its optics."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from . import scouting
from .common.checks import flag, one_of, real_number, whole_number
from .common.errors import ConfigError
from .common.units import METRES_PER_SECOND_OF_DELAY, format_time
from .constants import (
    MAX_BINS,
    MAX_CYCLES,
    MAX_DEAD_TIME_BITS,
    MAX_SCORE_BITS,
    MAX_SCOUTS,
    MAX_TICKS,
    MAX_VALUE_BITS,
    READOUT_FRACTION_BITS,
)
from .design import RULES, PixelDesign, RunSettings, ScoutSettings, lane_counts
from .light.pulse import Pulse
from .pacing import (
    CHECKS_AN_EXPOSURE,
    LAST_CHECK,
    default_window_ticks,
    fraction_bits_for,
    scouted_fraction_bits,
)
from .schedule import Schedule

MODES = ("free-running", "synchronous", "gated")
SCOUT_FIELDS = ("scouts", "reach_ticks", "reward", "score_bits")
# The changes that leave a sensor without a window.
NO_WINDOW: dict[str, Any] = dict.fromkeys(SCOUT_FIELDS) | {"scouts": 0, "focus": False, "window_ticks": None}


@dataclass(frozen=True)
class SensorConfig:
    """Everything that decides a pixel's registers. A field left at `None` follows from the others.

    Attributes:
        period_s: the laser period.
        ticks: ticks in a period.
        bins: bins of the equi-depth histogram; a pixel reads out one boundary fewer.
        dead_time_s: time for which a detection blinds the SPAD, rounded to whole ticks.
        cycles: laser cycles in an exposure.
        mode: "free-running", "synchronous", or "gated", which implies `focus` unless there are `scouts`.
        rule: "gap", "proportional", "markov" or "paced".
        dither: whether the stamp's fraction changes from cycle to cycle.
        laser_off_cycles: cycles of background counting before the exposure. Default: half as many.
        schedule: the step schedule. Default: that for one detection a cycle. "paced" has none.
        fraction_bits: bits of a control value below a tick. Default: enough for the finest step.
        counter_bits: width of the detection counter. Default: 16, or enough never to saturate.
        focus: whether a pixel locks a window on its return. It implies the rule "paced".
        window_ticks: that window, a power of two. Default: a sixteenth of the period, or four widths
            of the pulse that the sensor is used with, if that is more. With scouts: 3.5 widths.
        scouts: how many search the period and place the window, in place of focus. It implies the rule
            "paced". A pulse that leaves room for fewer gets fewer.
        reach_ticks: how far from a scout's place a stamp counts for it. Default: 0.7 widths of the pulse.
        reward: what such a stamp adds to its score. Default: that for light 1.6 times the segment's mean.
        score_bits: width of a score. Default: enough that background alone seldom fills it.
    """

    period_s: float = 100e-9
    ticks: int = 256
    bins: int = 32
    dead_time_s: float = 75e-9
    cycles: int = 2500
    mode: str = "free-running"
    rule: str = "gap"
    dither: bool = True
    laser_off_cycles: int | None = None
    schedule: Schedule | None = None
    fraction_bits: int | None = None
    counter_bits: int | None = None
    focus: bool = False
    window_ticks: int | None = None
    scouts: int = 0
    reach_ticks: int | None = None
    reward: int | None = None
    score_bits: int | None = None

    def __post_init__(self) -> None:
        real_number("period (s)", self.period_s, 1e-12, 1)
        self._keep_whole("ticks", 2, MAX_TICKS)
        self._keep_whole("bins", 2, min(MAX_BINS, self.ticks))
        self._keep_whole("cycles", 1, MAX_CYCLES)
        for name, most in ("laser_off_cycles", MAX_CYCLES), ("fraction_bits", 28), ("counter_bits", 32):
            if getattr(self, name) is not None:
                self._keep_whole(name, 0, most)
        real_number("dead time (s)", self.dead_time_s, 0, ((1 << MAX_DEAD_TIME_BITS) - 1) * self.tick_s)
        one_of("mode", self.mode, MODES)
        one_of("rule", self.rule, RULES)
        flag("dither", self.dither)
        self._settle_window()
        if self.schedule is not None and not isinstance(self.schedule, Schedule):
            raise ConfigError(f"schedule must be a Schedule, not {self.schedule!r}")
        if self.settings.first_exponent > self._plain_design.largest_exponent:
            raise ConfigError(
                f"a first step of {self._schedule.first_step_ticks:g} ticks is too large for a period "
                f"of {self.ticks} ticks: use at most {self.ticks / 2:g}"
            )
        if self.scouts:
            whole_number("the reward", self.settings.reward, 2, self._plain_design.top_score // 2)

    def _settle_window(self) -> None:
        self._keep_whole("scouts", 0, MAX_SCOUTS)
        for name, most in (
            ("reach_ticks", self.ticks),
            ("reward", 1 << MAX_SCORE_BITS),
            ("score_bits", MAX_SCORE_BITS),
        ):
            if getattr(self, name) is not None:
                if not self.scouts:
                    raise ConfigError(f"{name} applies only with scouts: add --scouts")
                self._keep_whole(name, 1, most)
        if flag("focus", self.focus) and self.scouts:
            raise ConfigError("focus and scouts are two ways to place the window: keep one")
        if not (self.focus or self.scouts or self.mode == "gated"):
            if self.window_ticks is not None:
                raise ConfigError("a window applies only with focus or scouts: add --focus or --scouts")
            return
        placer = "a pixel with scouts" if self.scouts else "focus"
        if self.rule not in ("gap", "paced") or self.mode == "synchronous":
            raise ConfigError(f"{placer} needs the rule paced, and the mode free-running or gated")
        whole_number(f"ticks, for {placer},", self.ticks, 16 if self.scouts else 4, MAX_TICKS)
        if self.window_ticks is not None:
            self._keep_whole("window_ticks", 2, self.ticks // 2)
        object.__setattr__(self, "focus", not self.scouts)
        object.__setattr__(self, "rule", "paced")

    def _keep_whole(self, name: str, low: int, high: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))

    @property
    def windowed(self) -> bool:
        """Whether focus or scouts place a window."""
        return self.focus or self.scouts > 0

    @property
    def tick_s(self) -> float:
        """The length of a tick."""
        return self.period_s / self.ticks

    @property
    def range_m(self) -> float:
        """The unambiguous range: farther surfaces wrap round to zero."""
        return self.period_s * METRES_PER_SECOND_OF_DELAY

    @property
    def dead_ticks(self) -> int:
        """The dead time in whole ticks."""
        return math.floor(self.dead_time_s / self.tick_s + 0.5)

    @cached_property
    def settings(self) -> RunSettings:
        """The values to drive on the pixel's run-time inputs for an exposure."""
        design, schedule = self._plain_design, self._schedule
        stepped = self.rule != "markov"
        scheduled = stepped and self.rule != "paced"
        settings = RunSettings(
            dead_ticks=self.dead_ticks,
            synchronous=int(self.mode == "synchronous"),
            dither=int(self.dither and stepped),
            cycles=self.cycles,
            laser_off=0,
            stage_cycles=max(self.cycles // CHECKS_AN_EXPOSURE, 1)
            if self.focus
            else schedule.first_stage_cycles(self.cycles),
            stages=LAST_CHECK + 1 if self.focus else schedule.stages,
            doublings=schedule.doublings,
            first_exponent=max(schedule.first_unit_log2(self.bins) + design.fraction_bits, 0) * scheduled,
            most_halvings=min(schedule.most_halvings, design.most_halvings),
            gated=int(self.mode == "gated"),
        )
        if not self.scouts:
            return settings
        return ScoutSettings(
            **vars(settings), reward=self.reward or scouting.default_reward(places_of(design))
        )

    @cached_property
    def laser_off_settings(self) -> RunSettings:
        """Those for the laser-off count, which is left out if they have no cycles."""
        return replace(self.settings, laser_off=1, cycles=self._laser_off_cycles)

    def design(
        self, lanes: int | None = None, sharing: int = 1, pipelined: bool = False, *, narrow: bool = False
    ) -> PixelDesign:
        """Gateware for this sensor. None of the choices changes the registers.

        Args:
            lanes: ticks a clock. Default: the most, up to 32, that the period and dead time allow.
            sharing: binners that share one adder.
            pipelined: spread an update over several clocks, as a shared bank always does.
            narrow: make the registers of dead time and cycles just wide enough for this sensor. With
                scouts, leave out the gate too, unless the mode is gated.
        """
        design = replace(self._plain_design, sharing=sharing, pipelined=pipelined or sharing != 1)
        if flag("narrow", narrow):
            cycle_bits = max(self.cycles, self._laser_off_cycles, 512).bit_length()
            design = replace(
                design,
                dead_time_bits=max(self.dead_ticks.bit_length(), 7),
                cycle_bits=cycle_bits,
                gateless=self.scouts > 0 and self.mode != "gated",
            )
        if lanes is None:
            most = min(
                (self.dead_ticks + 1) // design.update_interval_clocks, 32, self.ticks - bool(self.scouts)
            )
            lanes = max((count for count in lane_counts(self.ticks) if count <= most), default=1)
        design = replace(design, lanes=lanes)
        design.check_dead_time(self.dead_ticks)
        return design

    def resolved(self) -> "SensorConfig":
        """The same sensor with every default written out, as a file must hold it."""
        return replace(
            self,
            scouts=self._plain_design.scouts,
            reach_ticks=self._plain_design.reach_ticks or None,
            reward=self.settings.reward or None,
            score_bits=self._plain_design.score_bits or None,
            laser_off_cycles=self._laser_off_cycles,
            schedule=self._schedule,
            fraction_bits=self._plain_design.fraction_bits,
            counter_bits=self._plain_design.counter_bits,
            window_ticks=self._plain_design.window_ticks or None,
        )

    def for_pulse(self, pulse: Pulse) -> "SensorConfig":
        """The same sensor, with whatever window and reach it lacks chosen to suit this pulse."""
        if self.scouts:
            return replace(self, **self._sized_for(pulse))
        if not self.focus or self.window_ticks:
            return self
        return replace(self, window_ticks=default_window_ticks(self.ticks, pulse.fwhm_s / self.tick_s))

    def _sized_for(self, pulse: Pulse) -> dict[str, Any]:
        fwhm_ticks, scouts, reach_ticks = pulse.fwhm_s / self.tick_s, self.scouts, self.reach_ticks
        if reach_ticks is None:
            reach_ticks = scouting.default_reach_ticks(self.ticks, fwhm_ticks)
            scouts = min(scouts, scouting.most_useful_scouts(self.ticks, reach_ticks))
        window_ticks = self.window_ticks or scouting.scouts_window_ticks(self.ticks, fwhm_ticks)
        return {"scouts": scouts, "reach_ticks": reach_ticks, "window_ticks": window_ticks}

    @property
    def _laser_off_cycles(self) -> int:
        return self.cycles // 2 if self.laser_off_cycles is None else self.laser_off_cycles

    @cached_property
    def _schedule(self) -> Schedule:
        if self.rule in ("markov", "paced"):
            return Schedule(first_step_ticks=1)
        return self.schedule or Schedule.for_photons(self.cycles, self.ticks, self.rule)

    @cached_property
    def _plain_design(self) -> PixelDesign:
        schedule, fraction_bits, counter_bits = self._schedule, self.fraction_bits, self.counter_bits
        most, window = most_detections(self), dict[str, Any]()
        if self.focus:
            window = {"window_ticks": self.window_ticks or default_window_ticks(self.ticks, 0)}
        elif self.scouts:
            window = self._sized_for(Pulse.gaussian())
            places = scouting.places_in_segment(self.ticks, window["scouts"], window["reach_ticks"])
            window["score_bits"] = self.score_bits or scouting.default_score_bits(places, most)
        if fraction_bits is None:
            halvings = schedule.stages - 1 + schedule.most_halvings * (self.rule == "gap")
            wanted = halvings - schedule.first_unit_log2(self.bins)
            if self.scouts:
                wanted = scouted_fraction_bits(self.bins, window["window_ticks"], self.cycles)
            elif self.rule == "paced":
                wanted = fraction_bits_for(self.bins, most)
            wanted = max(wanted, READOUT_FRACTION_BITS + 1)
            room = MAX_VALUE_BITS - (self.ticks - 1).bit_length()
            fraction_bits = 0 if self.rule == "markov" else min(wanted, room)
        if counter_bits is None:
            counter_bits = min(max(most.bit_length(), 16), 32)
        dead_time_bits = max(self.dead_ticks.bit_length(), 16)
        return PixelDesign(
            self.ticks,
            self.bins,
            self.rule,
            fraction_bits,
            counter_bits,
            dead_time_bits,
            **window,
        )


def plain_design(config: SensorConfig) -> PixelDesign:
    """One lane and no sharing. Every build has these registers, so models and readers ask for this one."""
    return config._plain_design


def places_of(design: PixelDesign, cell_ticks: int = 1) -> float:
    """How many times as long a scout's segment is as what it reaches."""
    return scouting.places_in_segment(design.ticks, design.scouts, design.reach_ticks, cell_ticks)


def most_detections(config: SensorConfig) -> int:
    """One more than the dead time allows in an exposure, or in its laser-off count."""
    return max(config.cycles, config.laser_off_cycles or 0) * config.ticks // (config.dead_ticks + 1) + 2


@dataclass(frozen=True)
class Calibration:
    """What turns a pixel's timing into a distance and a reflectance.

    Attributes:
        pulse: the shape of a return.
        time_offset_s: when, in the laser period, a surface at distance zero would answer.
        white_signal: signal from a white surface at 1 m, in arrivals a cycle.
        range_start_m: distances are reported from this one up to one unambiguous range beyond it.
        resolution_s: the timer's true step, where that is longer than a tick, as on an FPGA's pins.
        gate_s: from when to when in the period the timer records, if not throughout.
        timing_error_s: the standard error of the timer's own calibration. It is added to every sigma.
    """

    pulse: Pulse = field(default_factory=Pulse.gaussian)
    time_offset_s: float = 0.0
    white_signal: float = 1.0
    range_start_m: float = 0.0
    resolution_s: float = 0.0
    gate_s: tuple[float, float] | None = None
    timing_error_s: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.pulse, Pulse):
            raise ConfigError(f"pulse must be a Pulse, not {self.pulse!r}")
        real_number("time offset (s)", self.time_offset_s, -1, 1)
        real_number("white_signal", self.white_signal, 1e-30, 1e30)
        real_number("range_start_m", self.range_start_m, -1e9, 1e9)
        real_number("resolution (s)", self.resolution_s, 0, 1)
        real_number("the timing error (s)", self.timing_error_s, 0, 1)
        if self.gate_s is not None:
            if len(self.gate_s) != 2:
                raise ConfigError(f"the gate must be a start and a stop, not {self.gate_s!r}")
            start_s, stop_s = (real_number("the gate (s)", time_s, 0, 1) for time_s in self.gate_s)
            if not start_s < stop_s:
                raise ConfigError("the gate must start before it stops")
            object.__setattr__(self, "gate_s", (start_s, stop_s))

    def gate_ticks(self, config: SensorConfig) -> tuple[int, int] | None:
        """The first tick that the gate touches, and how many it does. None if it touches all."""
        if self.gate_s is None:
            return None
        first = math.floor(self.gate_s[0] / config.tick_s + 1e-3)
        span = min(math.ceil(self.gate_s[1] / config.tick_s - 1e-3), config.ticks) - first
        return (first, span) if span < config.ticks else None

    def check_fits(self, config: SensorConfig) -> None:
        """Refuse a pulse so long that it says nothing about time within a period."""
        if self.resolution_s > config.period_s / 2:
            raise ConfigError(f"a resolution of {format_time(self.resolution_s)} is over half the period")
        if gate := self.gate_ticks(config):
            if gate[1] < 8:
                raise ConfigError(
                    f"the gate holds under 8 ticks of a period of {format_time(config.period_s)}: widen "
                    "it, or use more ticks"
                )
            if config.mode == "synchronous":
                raise ConfigError(
                    "a timer with a gate is modelled as free-running: leave out the mode synchronous"
                )
        extent_s = len(self.pulse.weights) * self.pulse.bin_s
        if self.pulse.fwhm_s > config.period_s or extent_s > 64 * config.period_s:
            raise ConfigError(
                f"the pulse (FWHM {format_time(self.pulse.fwhm_s)}, {format_time(extent_s)} in all) is too "
                f"long for a period of {format_time(config.period_s)}: check the units of both"
            )
