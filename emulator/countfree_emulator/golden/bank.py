"""The binner bank."""

from collections import deque
from typing import ClassVar

from ..constants import MARKOV_SEED, READOUT_FRACTION_BITS
from ..design import PixelDesign
from .controller import Beat
from .xorshift import xorshift32


class Bank:
    """Binner j tracks the quantile j / bins of the detections' stamps.

    Sharing and pipelining change when the values show, and how soon the bank takes the next
    detection, but never the values.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        self._values = design.start_values
        self._random, self._step = MARKOV_SEED, self._STEPS[design.rule]
        self._busy_clocks, self._in_window = 0, False
        self._exponents = {searching: design.exponents(searching) for searching in (False, True)}
        self._on_the_way = deque([self._values] * design.update_latency_clocks, design.update_latency_clocks)
        self.lost = False  # the last clock's detection found the bank busy

    def boundary(self, index: int) -> int:
        return self._on_the_way[0][index] >> self._design.hidden_bits

    def clock(self, beat: Beat, detected: bool, tick: int, count: int = 0, restart: bool = False) -> None:
        """`beat` is that of the word in which the detection fell, and `count` that of those before it.

        With `restart`, the binners begin again in a window.
        """
        wanted = detected and beat.exposing
        self.lost = wanted and self._busy_clocks > 0
        if self._busy_clocks:
            self._busy_clocks -= 1
        elif beat.clear or restart or wanted:
            self._busy_clocks = self._design.update_interval_clocks - 1
            if beat.clear:
                self._values, self._random = self._design.start_values, MARKOV_SEED
                self._in_window = False
            elif restart:
                self._values, self._in_window = self._design.window_values[:-1], True
            else:
                self._step(self, tick, beat, count)
        self._on_the_way.append(self._values)

    def _step_in_proportion(self, tick: int, beat: Beat, count: int) -> None:
        """Up by j units if the stamp is at or after the value, else down by bins - j."""
        design = self._design
        half_cell = 1 << (design.fraction_bits - READOUT_FRACTION_BITS - 1)
        # One bit short of the exact fraction, so that the comparator needs only the top bits.
        stamp = (tick << design.fraction_bits) + beat.half_cells * half_cell - 1
        row = (0, *self._values, design.value_max)
        stepped = []
        for j in range(1, design.bins):
            unit = 1 << (beat.exponent - min(self._halvings(*row[j - 1 : j + 2]), beat.most_halvings))
            value = row[j] + j * unit if stamp >= row[j] else row[j] - (design.bins - j) * unit
            stepped.append(min(max(value, 0), design.value_max))
        self._values = tuple(stepped)

    def _step_at_own_pace(self, tick: int, beat: Beat, count: int) -> None:
        """The same steps, with a unit that follows the count, and never past the stamp."""
        design = self._design
        stamp = (tick << design.fraction_bits) + (
            beat.half_cells << design.fraction_bits - READOUT_FRACTION_BITS - 1
        )
        exponent = self._exponents[design.window.checks and not self._in_window][count.bit_length()]
        row = (0, *self._values, design.window_values[-1] if self._in_window else design.value_max)
        stepped = []
        for j in range(1, design.bins):
            halvings = max(
                self._halvings(*row[j - 1 : j + 2]), design.window_halvings if self._in_window else 0
            )
            unit = 1 << max(exponent - halvings, 0)
            if stamp > row[j]:
                stepped.append(min(row[j] + j * unit, stamp))
            else:
                stepped.append(max(row[j] - (design.bins - j) * unit, stamp))
        self._values = tuple(stepped)

    def _halvings(self, below: int, value: int, above: int) -> int:
        """The gap rule: the step shrinks with the distance to the nearer neighbour, as read out."""
        design = self._design
        below, value, above = (v >> design.hidden_bits for v in (below, value, above))
        # Boundaries may cross. The ones' complement is the magnitude that costs no adder.
        gap = min(~apart if apart < 0 else apart for apart in (value - below, above - value))
        return min(max(design.wide_gap_log2 + 1 - gap.bit_length(), 0), design.most_halvings)

    def _step_at_random(self, tick: int, beat: Beat, count: int) -> None:
        """The paper's chain: up a tick with probability q = j / bins, or down with 1 - q."""
        draw = (self._random >> 16) * self._design.bins >> 16
        self._values = tuple(
            value + (draw < j) if tick >= value else value - (draw >= j)
            for j, value in enumerate(self._values, start=1)
        )
        # Stirring in the stamp gives each pixel a sequence of its own, with no seed to distribute.
        self._random = xorshift32(self._random) ^ tick

    _STEPS: ClassVar = {
        "gap": _step_in_proportion,
        "proportional": _step_in_proportion,
        "markov": _step_at_random,
        "paced": _step_at_own_pace,
    }
