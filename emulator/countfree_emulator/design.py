"""What is fixed when a pixel is built, and what its registers set at run time."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from .common.checks import flag, one_of, whole_number
from .common.errors import ConfigError, named
from .constants import (
    MAX_BINS,
    MAX_CYCLES,
    MAX_DEAD_TIME_BITS,
    MAX_DOUBLINGS,
    MAX_HALVINGS,
    MAX_LANES,
    MAX_SCORE_BITS,
    MAX_SCOUTS,
    MAX_STAGES,
    MAX_TICKS,
    PIPELINE_CLOCKS,
    READOUT_FRACTION_BITS,
)
from .kinds.rules import RULES, Rule
from .kinds.windows import Focus, Scouts, Window


@dataclass(frozen=True)
class PixelDesign:
    """A pixel's build parameters. `SensorConfig.design` fills them in from a configuration.

    Attributes:
        ticks: ticks in a laser period.
        bins: bins of the equi-depth histogram, one more than the binners.
        rule: how binners step: "gap", "proportional", "markov" or "paced".
        fraction_bits: bits of a control value below one tick.
        counter_bits: width of the detection counter.
        dead_time_bits: width of the dead-time register.
        cycle_bits: width of the registers that count cycles.
        lanes: ticks taken in each clock.
        sharing: binners that share one adder. Above 1 the values live in RAM.
        pipelined: whether an update takes several short clocks. A shared bank always does.
        window_ticks: the window that focus or scouts place on the return, a power of two. 0: none.
        scouts: how many place the window. 0: focus does, if there is one.
        reach_ticks: how far from a scout's place a stamp may lie and still count for it.
        score_bits: width of a scout's score.
        gateless: whether a pixel with scouts is built without a gate, and so cannot be gated.
        bounded: whether it has the settings `gate_start` and `gate_stop`.
    """

    ticks: int
    bins: int
    rule: str
    fraction_bits: int
    counter_bits: int
    dead_time_bits: int = 16
    cycle_bits: int = MAX_CYCLES.bit_length()
    lanes: int = 1
    sharing: int = 1
    pipelined: bool = False
    window_ticks: int = 0
    scouts: int = 0
    reach_ticks: int = 0
    score_bits: int = 0
    gateless: bool = False
    bounded: bool = False

    def __post_init__(self) -> None:
        whole_number("ticks", self.ticks, 2, MAX_TICKS)
        whole_number("bins", self.bins, 2, min(MAX_BINS, self.ticks))
        limits = RULES[one_of("rule", self.rule, RULES)].fraction_limits(self.ticks)
        whole_number(f"fraction_bits, for the rule {self.rule},", self.fraction_bits, *limits)
        whole_number("counter_bits", self.counter_bits, 1, 32)
        whole_number("dead_time_bits", self.dead_time_bits, 7, MAX_DEAD_TIME_BITS)
        whole_number("cycle_bits", self.cycle_bits, 10, MAX_CYCLES.bit_length())
        whole_number("sharing", self.sharing, 1, self.bins)
        if not flag("pipelined", self.pipelined) and self.sharing > 1:
            raise ConfigError("a shared bank is always pipelined: set pipelined, or sharing 1")
        if whole_number("the window (ticks)", self.window_ticks, 0, self.ticks // 2) and (
            self.rule != "paced" or self.window_ticks.bit_count() != 1 or self.window_ticks < 2
        ):
            raise ConfigError("a window needs the rule paced, and a length of 2, 4, 8 or so on ticks")
        if self.ticks % whole_number("lanes", self.lanes, 1, MAX_LANES):
            raise ConfigError(
                f"a period must be a whole number of clocks, but {self.lanes} lanes do not divide "
                f"{self.ticks} ticks: use {', '.join(map(str, lane_counts(self.ticks)))} lanes"
            )
        whole_number("scouts", self.scouts, 0, min(MAX_SCOUTS, self.ticks // 2))
        if not self.window.confines and (self.reach_ticks or self.score_bits or self.gateless):
            raise ConfigError(f"a reach and a score apply only with scouts: add {named('scouts')}")

    @cached_property
    def window(self) -> Window:
        """The `Window`, which knows its registers and its timing."""
        return (Scouts if self.scouts else Focus if self.window_ticks else Window)(self)

    @cached_property
    def stepping(self) -> Rule:
        """The rule, as an object."""
        return self.window.stepping(self.rule)

    @property
    def parameters(self) -> dict[str, Any]:
        """The fields by name, without those of scouts or of bounds if it has none."""
        unused = [] if self.scouts else ["scouts", "reach_ticks", "score_bits", "gateless"]
        unused += ["bounded"] * (not self.bounded)
        return {name: value for name, value in asdict(self).items() if name not in unused}

    def exponents(self, searching: bool) -> tuple[int, ...]:
        return self.stepping.exponents(self, searching)

    @property
    def span_ticks(self) -> int:
        """The most that the bank ever covers."""
        return self.window_ticks if self.window.confines else self.ticks

    @property
    def top_score(self) -> int:
        """That at which a pixel with scouts is sure."""
        return (1 << self.score_bits) - 1

    @property
    def binners(self) -> int:
        return self.bins - 1

    @cached_property
    def tick_bits(self) -> int:
        return (self.ticks - 1).bit_length()

    @cached_property
    def value_max(self) -> int:
        """Where a control value saturates. The paper's chain has a state past the last tick."""
        return (self.span_ticks << self.fraction_bits) - self.stepping.fractional

    @property
    def value_bits(self) -> int:
        return self.value_max.bit_length()

    @property
    def readout_fraction_bits(self) -> int:
        return min(self.fraction_bits, READOUT_FRACTION_BITS)

    @cached_property
    def hidden_bits(self) -> int:
        """Low bits of a control value that are not read out."""
        return self.fraction_bits - self.readout_fraction_bits

    @property
    def readout_bits(self) -> int:
        return self.value_bits - self.hidden_bits

    @cached_property
    def counter_max(self) -> int:
        return (1 << self.counter_bits) - 1

    @cached_property
    def start_values(self) -> tuple[int, ...]:
        """Control values j * span_ticks / bins of the binners j = 1 .. bins - 1."""
        return tuple((j * self.span_ticks << self.fraction_bits) // self.bins for j in range(1, self.bins))

    @cached_property
    def window_values(self) -> tuple[int, ...]:
        """Those from which they start again in a window, and then the window's own largest value."""
        span = self.window_ticks << self.fraction_bits
        return (*(j * span // self.bins for j in range(1, self.bins)), span - 1)

    @cached_property
    def wide_gap_log2(self) -> int:
        """log2 of the gap, in read-out units, that earns the full step."""
        return self._wide_gap_log2_of(self.span_ticks)

    def _wide_gap_log2_of(self, span_ticks: int) -> int:
        wide_ticks = span_ticks * self.stepping.wide_share(self.bins)
        return max(round(math.log2(wide_ticks)) + self.readout_fraction_bits, 0)

    @cached_property
    def most_halvings(self) -> int:
        """How often a narrow gap can halve the step."""
        return self.stepping.most_halvings(self)

    @cached_property
    def window_halvings(self) -> int:
        """How often a locked pixel halves the step at the least, since its starting bins are narrower."""
        return self.wide_gap_log2 - self._wide_gap_log2_of(self.window_ticks)

    @property
    def lock_bits(self) -> int:
        """Of the registers that tell of the window."""
        return sum(self.window.registers.values())

    @property
    def largest_exponent(self) -> int:
        """log2 of the largest step unit, in least significant bits: enough for half a period."""
        return max(self.value_bits - self.bins.bit_length(), 0)

    @property
    def adders(self) -> int:
        """A shared bank keeps one more value than it has binners: the top binner's upper neighbour."""
        return -(-self.bins // self.sharing) if self.sharing > 1 else self.binners

    @property
    def rows(self) -> int:
        """Clocks in which the adders pass over all binners."""
        return -(-self.bins // self.adders) if self.sharing > 1 else 1

    @property
    def update_interval_clocks(self) -> int:
        """The least distance between two detections that the bank both takes."""
        return max(self.rows, PIPELINE_CLOCKS) if self.pipelined else 1

    @property
    def update_latency_clocks(self) -> int:
        """Clocks from a detection at the bank's input until every value shows it."""
        return PIPELINE_CLOCKS + self.rows - 1 if self.pipelined else 1

    @property
    def least_dead_ticks(self) -> int:
        """The shortest dead time at which no detection is lost."""
        return self.lanes * self.update_interval_clocks - 1

    @property
    def state_bits(self) -> int:
        """Bits that a pixel keeps from photon to photon: control values, the counter and any search."""
        return self.binners * self.value_bits + self.counter_bits + self.lock_bits + self.window.search_bits

    def check_cycles(self, cycles: int) -> None:
        """Refuse a frame too long for this design to count."""
        if cycles >> self.cycle_bits:
            raise ConfigError(
                f"{cycles:,} cycles do not fit this design's {self.cycle_bits}-bit register: take more "
                "frames of fewer cycles"
            )

    def check_dead_time(self, dead_ticks: int) -> None:
        """Refuse a dead time that this design cannot keep up with, or cannot hold."""
        if dead_ticks >> self.dead_time_bits:
            raise ConfigError(
                f"a dead time of {dead_ticks:,} ticks does not fit this design's "
                f"{self.dead_time_bits}-bit register: shorten it, or build with more dead_time_bits"
            )
        if dead_ticks < self.least_dead_ticks:
            remedy = "fewer lanes"
            if self.pipelined:
                remedy += (
                    ", less sharing" if self.rows > PIPELINE_CLOCKS else ", a parallel, unpipelined bank"
                )
            raise ConfigError(
                f"a dead time of {dead_ticks} ticks is too short for {self.lanes} lanes and a bank that "
                f"takes a photon every {self.update_interval_clocks} clock(s): use {remedy} or a dead "
                f"time of at least {self.least_dead_ticks} ticks"
            )


def lane_counts(ticks: int) -> list[int]:
    """The lane counts that make a period a whole number of clocks."""
    return [lanes for lanes in range(1, MAX_LANES + 1) if ticks % lanes == 0]


@dataclass(frozen=True)
class RunSettings:
    """The run-time inputs of a pixel, as integers. `SETTING_PORTS` says what each one means."""

    dead_ticks: int
    synchronous: int
    dither: int
    cycles: int
    laser_off: int
    stage_cycles: int
    stages: int
    doublings: int
    first_exponent: int
    most_halvings: int
    gated: int = 0
    # As a pixel without their ports behaves. They are fields only of `FullSettings`.
    reward = gate_start = gate_stop = 0

    def on_ports(self, design: PixelDesign) -> dict[str, int]:
        """Those for which a design has a port, by name."""
        return {name: getattr(self, name) for name in setting_names(design)}


@dataclass(frozen=True)
class FullSettings(RunSettings):
    """With those of scouts and of bounds. Users' benches take each field for a port, so others lack these."""

    reward: int = 0
    gate_start: int = 0
    gate_stop: int = 0


def setting_names(design: PixelDesign) -> list[str]:
    optional = {"gated": design.window.has_gate, "reward": "reward" in design.window.fields}
    optional |= dict.fromkeys(("gate_start", "gate_stop"), design.bounded)
    return [name for name in SETTING_PORTS if optional.get(name, True)]


# Name -> (bits, meaning). Widths that are build parameters are given here at their largest.
SETTING_PORTS = {
    "dead_ticks": (MAX_DEAD_TIME_BITS, "Ticks for which a detection blinds the SPAD."),
    "synchronous": (1, "1: re-arm only at the start of a laser cycle. 0: free-running."),
    "dither": (1, "1: a stamp's fraction is the bit-reversed cycle count. 0: it is one half."),
    "cycles": (MAX_CYCLES.bit_length(), "Laser cycles in the frame."),
    "laser_off": (1, "1: the laser stays dark and the binners still; the pixel only counts."),
    "stage_cycles": (
        MAX_CYCLES.bit_length(),
        "Cycles in the first stage of the step schedule. With focus, between checks.",
    ),
    "stages": (
        MAX_STAGES.bit_length(),
        "Stages. Each halves the step; the last runs to the end. With focus, one more than the checks.",
    ),
    "doublings": (MAX_DOUBLINGS.bit_length(), "Stages that are twice as long as the one before."),
    "first_exponent": (5, "log2 of the first stage's step / bins, in a value's least significant bits."),
    "most_halvings": (MAX_HALVINGS.bit_length(), "Most halvings of the step by the gap rule."),
    "gated": (1, "With a window. 1: once the pixel is locked or sure, its SPAD sleeps outside the window."),
    "reward": (MAX_SCORE_BITS, "With scouts. What a stamp within a scout's reach adds to its score."),
    "gate_start": ((MAX_TICKS - 1).bit_length(), "If bounded. The first tick on which a detection counts."),
    "gate_stop": ((MAX_TICKS - 1).bit_length(), "If bounded. The tick after the last. 0: the period's end."),
}
