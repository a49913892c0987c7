"""The rules by which binners step. The golden model, the emulator and the gateware each have their own."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..constants import MAX_HALVINGS, MAX_VALUE_BITS, READOUT_FRACTION_BITS
from ..schedule import Schedule
from . import pacing

if TYPE_CHECKING:
    from ..config import SensorConfig
    from ..design import PixelDesign

SCHEDULE_SETTINGS = "photons", "first_step", "stages", "doublings", "most_halvings"


class Rule:
    """Steps in proportion to a binner's rank, which halve on a schedule.

    Attributes:
        settings: the keys of `Settings` that bear on it.
        fractional: whether a control value has bits below a tick, and a stamp has dither.
    """

    name = "proportional"
    settings: tuple[str, ...] = ("dither", "fraction_bits", *SCHEDULE_SETTINGS[:-1])
    scheduled = fractional = True

    def schedule(self, config: SensorConfig) -> Schedule:
        if not self.scheduled:
            return Schedule(first_step_ticks=1)
        return config.schedule or Schedule.for_photons(config.cycles, config.ticks, self.name)

    def fraction_limits(self, ticks: int) -> tuple[int, int]:
        room = MAX_VALUE_BITS - (ticks - 1).bit_length()
        return (READOUT_FRACTION_BITS + 1, room) if self.fractional else (0, 0)

    def finest_bits(self, config: SensorConfig, span_ticks: int, most_detections: int) -> int:
        """The fraction bits that its finest step needs."""
        schedule = self.schedule(config)
        return schedule.stages - 1 - schedule.first_unit_log2(config.bins)

    def wide_share(self, bins: int) -> float:
        """Of the span: the gap that earns the full step."""
        return 2 / bins

    def most_halvings(self, design: PixelDesign) -> int:
        """How often a narrow gap can halve the step."""
        return 0

    def exponents(self, design: PixelDesign, searching: bool) -> tuple[int, ...]:
        """If steps follow the count, by its bit length: log2 of a wide gap's unit, in a value's last bits."""
        return ()


class Gap(Rule):
    """The same steps, and smaller ones where a neighbour is near."""

    name, settings = "gap", (*Rule.settings, "most_halvings")

    def finest_bits(self, config: SensorConfig, span_ticks: int, most_detections: int) -> int:
        return super().finest_bits(config, span_ticks, most_detections) + self.schedule(config).most_halvings

    def most_halvings(self, design: PixelDesign) -> int:
        return min(MAX_HALVINGS, design.wide_gap_log2 + 1)


class Markov(Rule):
    """The paper's chain, which steps by one tick at random."""

    name, settings = "markov", ()
    scheduled = fractional = False


class Paced(Rule):
    """Steps that follow the gaps and the pixel's own count, and stop at the stamp."""

    name, settings, scheduled = "paced", ("dither", "fraction_bits"), False

    def finest_bits(self, config: SensorConfig, span_ticks: int, most_detections: int) -> int:
        return READOUT_FRACTION_BITS + pacing.halvings(config.bins, most_detections.bit_length(), False)

    def wide_share(self, bins: int) -> float:
        return min(4 / bins, 0.5)

    def most_halvings(self, design: PixelDesign) -> int:
        return design.wide_gap_log2

    def exponents(self, design: PixelDesign, searching: bool) -> tuple[int, ...]:
        widest = design.wide_gap_log2 + design.hidden_bits
        return tuple(
            min(max(widest - pacing.halvings(design.bins, bits, searching), 0), design.largest_exponent)
            for bits in range(design.counter_bits + 1)
        )


class Scouted(Paced):
    """Behind scouts, paced steps follow the count alone."""

    def finest_bits(self, config: SensorConfig, span_ticks: int, most_detections: int) -> int:
        return (
            pacing.scouted_halvings(config.bins, config.cycles.bit_length()) - (span_ticks - 1).bit_length()
        )

    def most_halvings(self, design: PixelDesign) -> int:
        return 0

    def exponents(self, design: PixelDesign, searching: bool) -> tuple[int, ...]:
        lengths = range(design.counter_bits + 1)
        return tuple(max(design.value_bits - pacing.scouted_halvings(design.bins, n), 0) for n in lengths)


# The register `rule` holds a rule's place here.
RULES = {rule.name: rule for rule in (Gap(), Rule(), Markov(), Paced())}
