"""The rival: a histogram of a few counters that zooms in on its peak, step by step."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from .common.array_types import Longs
from .common.checks import whole_number
from .common.errors import ConfigError
from .config import SensorConfig, most_detections

# A counter stands out when it tops the mean by so many standard deviations. Noise is looked at often.
_SURE_SIGMAS = 4.0
# The time that a step needs grows as this power of its bins' width, since they hold more background.
_NEED_POWER = 0.4
# Of the frame, by which the last step must have begun.
_SEARCH_SHARE = 0.8


@dataclass(frozen=True)
class Zoom:
    """In the first step the counters span the period. In each later one they close in on the fullest.

    A step ends when that counter stands out or is full, or at its deadline. The detection that ends it is
    not counted. The last step runs until the frame ends, or until a counter is full.

    Attributes:
        bin_ticks: what a counter spans in each step after the first, in powers of two.
        deadlines: the cycle by which each step but the last must end.
        total_bits: width of the sum of the counters, which also takes the laser-off count.
    """

    ticks: int
    counters: int
    counter_bits: int
    bin_ticks: tuple[int, ...]
    deadlines: tuple[int, ...]
    total_bits: int
    cycle_bits: int

    @classmethod
    def of(cls, config: SensorConfig, counters: int, last_bin_ticks: int, counter_bits: int | None) -> Self:
        """As many steps as it takes to reach `last_bin_ticks`, each finer by at most half the counters.

        A window then has half a bin to spare on each side. Counters default to a detection in every cycle.
        """
        if whole_number("the zoom's counters", counters, 4, config.ticks).bit_count() != 1:
            raise ConfigError(f"the zoom's counters must be a power of two, not {counters}")
        widths = [-(-config.ticks // counters)]
        while widths[-1] > last_bin_ticks:
            widths.append(max(1 << (-(-widths[-1] // (counters // 2)) - 1).bit_length(), last_bin_ticks))
        needs = np.cumsum([width**_NEED_POWER for width in widths[:-1]])
        deadlines = tuple(math.ceil(need / needs[-1] * _SEARCH_SHARE * config.cycles) for need in needs)
        total_bits, cycle_bits = most_detections(config).bit_length(), config.cycles.bit_length()
        counter_bits = counter_bits or min(cycle_bits, total_bits)
        return cls(config.ticks, counters, counter_bits, tuple(widths[1:]), deadlines, total_bits, cycle_bits)

    @property
    def last_step(self) -> int:
        return len(self.bin_ticks)

    def edges(self, step: int) -> list[int]:
        """Of the counters' bins, in ticks from the window's start."""
        span = self.counters * self.bin_ticks[step - 1] if step else self.ticks
        return [-(-index * span // self.counters) for index in range(self.counters + 1)]

    def counter_of_tick(self, step: int) -> Longs:
        """For each tick from the window's start, or -1."""
        spans, counters = np.diff(np.minimum(self.edges(step), self.ticks)), np.full(self.ticks, -1)
        counters[: spans.sum()] = np.repeat(np.arange(self.counters), spans)
        return counters

    @cached_property
    def moves(self) -> list[list[int]]:
        """For each step but the last, and each fullest counter, how far the window's start then moves."""
        return [
            [
                (low + high - self.edges(step + 1)[-1]) // 2 % self.ticks
                for low, high in pairwise(self.edges(step))
            ]
            for step in range(self.last_step)
        ]

    @cached_property
    def margins(self) -> list[int]:
        """By the total's bit length: by how much a counter must top the mean, rounded down, to stand out."""
        means = (0.75 * 2**bits / self.counters for bits in range(self.total_bits + 1))
        # Anscombe's transform, undone.
        return [math.ceil((math.sqrt(mean + 0.375) + _SURE_SIGMAS / 2) ** 2 - mean) for mean in means]

    @property
    def readout_bits(self) -> int:
        """The counters, the window, and the laser-off count."""
        window_bits = self.last_step.bit_length() + (self.ticks - 1).bit_length() + self.cycle_bits
        return self.counters * self.counter_bits + window_bits + self.total_bits

    @property
    def state_bits(self) -> int:
        """Those, and the fullest counter's number and count."""
        return self.readout_bits + (self.counters - 1).bit_length() + self.counter_bits
