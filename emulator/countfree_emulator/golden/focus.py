"""The window on which a pixel locks, and its gate."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from ..constants import GATE_CLOCKS, READOUT_FRACTION_BITS
from ..design import PixelDesign
from ..kinds import pacing
from .controller import Beat


class Focus:
    """Passes on, a clock later, those detections that lie in the window, with their ticks counted from
    its start. Until the lock, the window is the whole period.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design, self._lock_gaps = design, pacing.lock_gaps(design)
        self.window_start = self.lock_check = self.tick = 0
        self.beat, self.detected, self.restart = Beat(), False, False

    def clock(self, beat: Beat, detected: bool, tick: int) -> None:
        self.beat, self.tick, self.restart = beat, (tick - self.window_start) % self._design.ticks, False
        self.detected = detected and (not self.lock_check or self.tick < self._design.window_ticks)
        if beat.clear:
            self.window_start = self.lock_check = 0

    def check(self, number: int, last: bool, boundaries: Sequence[int], detections: int) -> None:
        """Lock on the first of the narrowest bins, if it is too narrow for chance or time is up."""
        design, limit = self._design, self._lock_gaps[detections.bit_length()]
        bins = pairwise([0, *boundaries, design.value_max >> design.hidden_bits])
        low, high = min(bins, key=lambda ends: ends[1] - ends[0])
        if not self.lock_check and limit and (last or high - low < limit):
            middle_tick = (low + high) // 2 >> READOUT_FRACTION_BITS
            self.window_start = (middle_tick - design.window_ticks // 2) % design.ticks
            self.lock_check, self.restart = number, True


class Gate:
    """`lanes` has a bit for each tick of this clock's word on which the SPAD is awake."""

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        self._open()

    def _open(self) -> None:
        self._coming = deque([(1 << self._design.lanes) - 1] * GATE_CLOCKS, GATE_CLOCKS)

    @property
    def lanes(self) -> int:
        return self._coming[0]

    def clock(self, beat: Beat, window_start: int, *, shut: bool) -> None:
        """`shut` is whether the SPAD sleeps outside the window in the word that comes GATE_CLOCKS later."""
        design = self._design
        if beat.clear:
            self._open()
        elif beat.valid or beat.checking:
            first = beat.tick + GATE_CLOCKS * design.lanes - window_start
            span = design.window_ticks if shut else design.ticks
            self._coming.append(_lanes_within(span, first % design.ticks, design.lanes, design.ticks))


@lru_cache(4096)
def _lanes_within(span_ticks: int, first_tick: int, lanes: int, ticks: int) -> int:
    return sum(((first_tick + lane) % ticks < span_ticks) << lane for lane in range(lanes))
