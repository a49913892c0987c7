"""The sensor as a user describes it, and what the host knows of its optics."""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property

from .common.checks import flag, one_of, real_number, whole_number
from .common.errors import ConfigError, named
from .common.units import METRES_PER_SECOND_OF_DELAY, format_time
from .constants import (
    MAX_BINS,
    MAX_CYCLES,
    MAX_DEAD_TIME_BITS,
    MAX_SCORE_BITS,
    MAX_SCOUTS,
    MAX_SPADS,
    MAX_TICKS,
)
from .design import FullSettings, PixelDesign, RunSettings, lane_counts
from .kinds.rules import RULES, Rule
from .kinds.windows import Focus, Scouts, Window
from .light.pulse import Pulse
from .schedule import Schedule

MODES = ("free-running", "synchronous", "gated")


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
        gate_s: from when to when in the period a detection counts, so that cover glass does not. Any other
            still blinds the SPAD. Default: throughout, by gateware that has no such setting.
        spads: SPADs that share the pixel's light and its timer. `dead_time_s` is then the timer's.
        spad_dead_time_s: that of each of several SPADs.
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
    gate_s: tuple[float, float] | None = None
    spads: int = 1
    spad_dead_time_s: float | None = None

    def __post_init__(self) -> None:
        real_number("period (s)", self.period_s, 1e-12, 1)
        self._keep_whole("ticks", 2, MAX_TICKS)
        self._keep_whole("bins", 2, min(MAX_BINS, self.ticks))
        self._keep_whole("cycles", 1, MAX_CYCLES)
        for name, most in ("laser_off_cycles", MAX_CYCLES), ("fraction_bits", 28), ("counter_bits", 32):
            if getattr(self, name) is not None:
                self._keep_whole(name, 0, most)
        real_number("dead time (s)", self.dead_time_s, 0, self._longest_dead_time_s)
        one_of("mode", self.mode, MODES)
        one_of("rule", self.rule, RULES)
        flag("dither", self.dither)
        self._settle_window()
        self._settle_spads()
        object.__setattr__(self, "gate_s", _checked_gate_s(self.gate_s))
        _check_gate_fits(self.gate_ticks, self)
        if self.schedule is not None and not isinstance(self.schedule, Schedule):
            raise ConfigError(f"schedule must be a Schedule, not {self.schedule!r}")
        if self.settings.first_exponent > self._plain_design.largest_exponent:
            raise ConfigError(
                f"a first step of {self._schedule.first_step_ticks:g} ticks is too large for a period "
                f"of {self.ticks} ticks: use at most {self.ticks / 2:g}"
            )

    def _settle_window(self) -> None:
        self._keep_whole("scouts", 0, MAX_SCOUTS)
        if flag("focus", self.focus) and self.scouts:
            raise ConfigError("focus and scouts are two ways to place the window: keep one")
        self._window_kind.check(self)
        limits = {"window_ticks": (2, self.ticks // 2), "reach_ticks": (1, self.ticks)}
        limits |= {"reward": (1, 1 << MAX_SCORE_BITS), "score_bits": (1, MAX_SCORE_BITS)}
        for name in (name for name in limits if getattr(self, name) is not None):
            if name not in self._window_kind.fields:
                owners = " or ".join(named(kind.name) for kind in (Focus, Scouts) if name in kind.fields)
                raise ConfigError(f"{named(name)} applies only with {owners}")
            self._keep_whole(name, *limits[name])
        for name, value in self._window_kind.implied.items():
            object.__setattr__(self, name, value)

    def _settle_spads(self) -> None:
        self._keep_whole("spads", 1, MAX_SPADS)
        if (self.spads > 1) != (self.spad_dead_time_s is not None):
            raise ConfigError(
                f"{named('spad_dead_time_s')} and {named('spads')} above 1 go together, and "
                f"{named('dead_time_s')} is then the timer's"
            )
        if self.spads > 1 and self.mode != "free-running":
            raise ConfigError(f"several SPADs run freely: leave out {named('mode', self.mode)}")
        real_number("the SPADs' dead time (s)", self.spad_dead_time_s or 0, 0, self._longest_dead_time_s)

    @property
    def _longest_dead_time_s(self) -> float:
        return ((1 << MAX_DEAD_TIME_BITS) - 1) * self.tick_s

    @property
    def _window_kind(self) -> type[Window]:
        return Scouts if self.scouts else Focus if self.focus or self.mode == "gated" else Window

    def _keep_whole(self, name: str, low: int, high: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))

    @property
    def window(self) -> Window:
        """What places the window, if anything does."""
        return self._plain_design.window

    @property
    def stepping(self) -> Rule:
        """The rule, as an object."""
        return self._window_kind.stepping(self.rule)

    @property
    def windowed(self) -> bool:
        """Whether focus or scouts place a window."""
        return bool(self.window.ticks)

    @property
    def kind(self) -> str:
        """In a word or two, as in "gap" or "4 gated scouts"."""
        return self.window.label(self)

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

    @property
    def spad_dead_ticks(self) -> int:
        """That of each of several SPADs, or 0."""
        return math.floor((self.spad_dead_time_s or 0) / self.tick_s + 0.5)

    @property
    def gate_ticks(self) -> tuple[int, int] | None:
        """The first tick that the gate touches, and how many it does. None if it touches all."""
        return _touched_ticks(self.gate_s, self)

    @cached_property
    def settings(self) -> RunSettings:
        """The values to drive on the pixel's run-time inputs for an exposure."""
        design, schedule, rule = self._plain_design, self._schedule, self.stepping
        settings = RunSettings(
            dead_ticks=self.dead_ticks,
            synchronous=int(self.mode == "synchronous"),
            dither=int(self.dither and rule.fractional),
            cycles=self.cycles,
            laser_off=0,
            stage_cycles=schedule.first_stage_cycles(self.cycles),
            stages=schedule.stages,
            doublings=schedule.doublings,
            first_exponent=max(schedule.first_unit_log2(self.bins) + design.fraction_bits, 0)
            * rule.scheduled,
            most_halvings=min(schedule.most_halvings, design.most_halvings),
            gated=int(self.mode == "gated"),
        )
        own = vars(settings) | self.window.run_settings(self)
        if design.bounded:
            first, span = self.gate_ticks or (0, self.ticks)
            own |= {"gate_start": first, "gate_stop": (first + span) % self.ticks}
        return (RunSettings if own.keys() == vars(settings).keys() else FullSettings)(**own)

    @cached_property
    def laser_off_settings(self) -> RunSettings:
        """Those for the laser-off count, which takes the whole period. With no cycles it is left out."""
        whole = dict.fromkeys(("gate_start", "gate_stop") if self.gate_s else (), 0)
        return replace(self.settings, laser_off=1, cycles=self._laser_off_cycles, **whole)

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
                gateless=self.window.confines and self.mode != "gated",
            )
        if lanes is None:
            most = min(
                (self.dead_ticks + 1) // design.update_interval_clocks, 32, self.ticks - self.window.confines
            )
            lanes = max((count for count in lane_counts(self.ticks) if count <= most), default=1)
        design = replace(design, lanes=lanes)
        design.check_dead_time(self.dead_ticks)
        return design

    def resolved(self) -> "SensorConfig":
        """The same sensor with every default written out, as a file must hold it."""
        own = vars(self.settings) | vars(self._plain_design)
        written = {name: own[name] for name in ("fraction_bits", "counter_bits", *self.window.fields)}
        return replace(self, laser_off_cycles=self._laser_off_cycles, schedule=self._schedule, **written)

    def for_pulse(self, pulse: Pulse) -> "SensorConfig":
        """The same sensor, with whatever window and reach it lacks chosen to suit this pulse."""
        return replace(self, **self.window.sized(self, pulse.fwhm_s / self.tick_s))

    @property
    def _laser_off_cycles(self) -> int:
        return self.cycles // 2 if self.laser_off_cycles is None else self.laser_off_cycles

    @cached_property
    def _schedule(self) -> Schedule:
        return self.stepping.schedule(self)

    @cached_property
    def _plain_design(self) -> PixelDesign:
        fraction_bits, most = self.fraction_bits, most_detections(self)
        window = self._window_kind.built(self, Pulse.gaussian().fwhm_s / self.tick_s, most)
        if fraction_bits is None:
            least, room = self.stepping.fraction_limits(self.ticks)
            fraction_bits = min(
                max(self.stepping.finest_bits(self, window.get("window_ticks", 0), most), least), room
            )
        counter_bits = min(max(most.bit_length(), 16), 32) if self.counter_bits is None else self.counter_bits
        dead_time_bits = max(self.dead_ticks.bit_length(), 16)
        sizes = self.ticks, self.bins, self.rule, fraction_bits, counter_bits, dead_time_bits
        return PixelDesign(*sizes, **window, bounded=self.gate_s is not None)


def _checked_gate_s(gate_s: Sequence[float] | None) -> tuple[float, float] | None:
    if gate_s is None:
        return None
    if not isinstance(gate_s, Sized) or len(gate_s) != 2:
        raise ConfigError(f"the gate must be a start and a stop, not {gate_s!r}")
    start_s, stop_s = (real_number("the gate (s)", time_s, 0, 1) for time_s in gate_s)
    if not start_s < stop_s:
        raise ConfigError("the gate must start before it stops")
    return start_s, stop_s


def _touched_ticks(gate_s: tuple[float, float] | None, config: SensorConfig) -> tuple[int, int] | None:
    if gate_s is None:
        return None
    first = math.floor(gate_s[0] / config.tick_s + 1e-3)
    span = min(math.ceil(gate_s[1] / config.tick_s - 1e-3), config.ticks) - first
    return (first, span) if span < config.ticks else None


def _check_gate_fits(gate_ticks: tuple[int, int] | None, config: SensorConfig) -> None:
    if gate_ticks and gate_ticks[1] < 8:
        raise ConfigError(
            f"the gate holds under 8 ticks of a period of {format_time(config.period_s)}: widen it, or use "
            "more ticks"
        )
    if gate_ticks and config.mode == "synchronous":
        raise ConfigError("a timer with a gate is modelled as free-running: leave out the mode synchronous")


def plain_design(config: SensorConfig) -> PixelDesign:
    """One lane and no sharing. Every build has these registers, so models and readers ask for this one."""
    return config._plain_design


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
        tick_widths: of each tick, over their mean, where the timer's codes are uneven.
    """

    pulse: Pulse = field(default_factory=Pulse.gaussian)
    time_offset_s: float = 0.0
    white_signal: float = 1.0
    range_start_m: float = 0.0
    resolution_s: float = 0.0
    gate_s: tuple[float, float] | None = None
    timing_error_s: float = 0.0
    tick_widths: tuple[float, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.pulse, Pulse):
            raise ConfigError(f"pulse must be a Pulse, not {self.pulse!r}")
        real_number("time offset (s)", self.time_offset_s, -1, 1)
        real_number("white_signal", self.white_signal, 1e-30, 1e30)
        real_number("range_start_m", self.range_start_m, -1e9, 1e9)
        real_number("resolution (s)", self.resolution_s, 0, 1)
        real_number("the timing error (s)", self.timing_error_s, 0, 1)
        object.__setattr__(self, "gate_s", _checked_gate_s(self.gate_s))
        if self.tick_widths is not None:
            widths = tuple(real_number("a tick's width", each, 0, 100) for each in self.tick_widths)
            real_number("the mean of tick_widths", sum(widths) / max(len(widths), 1), 0.99, 1.01)
            object.__setattr__(self, "tick_widths", widths)

    def gate_ticks(self, config: SensorConfig) -> tuple[int, int] | None:
        """The first tick that both the timer and the pixel take, and how many. None if they take all."""
        if not (gates := [each for each in (self.gate_s, config.gate_s) if each]):
            return None
        return _touched_ticks((max(each[0] for each in gates), min(each[1] for each in gates)), config)

    def check_fits(self, config: SensorConfig) -> None:
        """Refuse a pulse so long that it says nothing about time within a period."""
        if self.tick_widths and len(self.tick_widths) != config.ticks:
            raise ConfigError(
                f"tick_widths has {len(self.tick_widths):,} entries, and the sensor {config.ticks:,} ticks: "
                f"measure them with the same {named('ticks')}"
            )
        if self.resolution_s > config.period_s / 2:
            raise ConfigError(f"a resolution of {format_time(self.resolution_s)} is over half the period")
        _check_gate_fits(self.gate_ticks(config), config)
        extent_s = len(self.pulse.weights) * self.pulse.bin_s
        if self.pulse.fwhm_s > config.period_s or extent_s > 64 * config.period_s:
            raise ConfigError(
                f"the pulse (FWHM {format_time(self.pulse.fwhm_s)}, {format_time(extent_s)} in all) is too "
                f"long for a period of {format_time(config.period_s)}: check the units of both"
            )
