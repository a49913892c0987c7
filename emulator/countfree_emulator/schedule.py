"""How the step shrinks during an exposure, and the default for a given number of photons."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

from .common.checks import real_number, whole_number
from .constants import MAX_DOUBLINGS, MAX_HALVINGS, MAX_STAGES, MAX_TICKS

if TYPE_CHECKING:
    from .design import PixelDesign, RunSettings


@dataclass(frozen=True)
class Schedule:
    """A step schedule. A constant step is a schedule of one stage.

    Attributes:
        first_step_ticks: the first stage's step. Step / bins is rounded to a power of two.
        stages: each stage has half the step of the one before.
        doublings: so many stages, from the second on, are twice as long as the one before.
        most_halvings: how often the gap rule may halve a crowded binner's step on top of that.
    """

    first_step_ticks: float
    stages: int = 1
    doublings: int = 0
    most_halvings: int = 0

    def __post_init__(self) -> None:
        real_number("first_step_ticks", self.first_step_ticks, 2.0**-20, MAX_TICKS)
        whole_number("stages", self.stages, 1, MAX_STAGES)
        whole_number("doublings", self.doublings, 0, MAX_DOUBLINGS)
        whole_number("most_halvings", self.most_halvings, 0, MAX_HALVINGS)

    @classmethod
    def for_photons(cls, photons: float, ticks: int, rule: str = "gap") -> Self:
        """The default schedule for about `photons` detections a frame."""
        octaves = math.log2(real_number("photons", photons, 1, 1e12) / 2500)
        if rule != "gap" or photons < 200:
            # Gaps say little until each bin has seen several photons.
            return cls(ticks / 8, stages=min(max(round(math.log2(photons)) + 1, 3), 14))
        if octaves < 0:
            return cls(ticks / 8 * 2 ** min(round(-octaves), 2), 6, 2, MAX_HALVINGS)
        # More stages shorten the early ones, so stop where a faint scene would no longer settle.
        return cls(ticks / 8, 6 + min(round(octaves), 3), 2, MAX_HALVINGS)

    def first_unit_log2(self, bins: int) -> int:
        """log2 of the first stage's step / bins, in ticks."""
        return math.floor(math.log2(self.first_step_ticks / bins) + 0.5)

    def first_stage_cycles(self, cycles: int) -> int:
        """The length of the first stage, such that the stages fill `cycles`."""
        return max(cycles // sum(1 << min(stage, self.doublings) for stage in range(self.stages)), 1)


class Stage(NamedTuple):
    """A stretch of an exposure with one step."""

    end_cycle: int
    exponent: int
    most_halvings: int


def stages_of(design: "PixelDesign", settings: "RunSettings") -> list[Stage]:
    """The stages that an exposure reaches, in order."""
    stages: list[Stage] = []
    end_cycle = 0
    while end_cycle < settings.cycles:
        index = len(stages)
        end_cycle += settings.stage_cycles << min(index, settings.doublings)
        if index + 1 == settings.stages or end_cycle > settings.cycles:
            end_cycle = settings.cycles
        exponent = max(settings.first_exponent - index, 0)
        halvings = min(max(2 * index - 1, 0), settings.most_halvings, design.most_halvings, exponent)
        stages.append(Stage(end_cycle, exponent, halvings))
    return stages
