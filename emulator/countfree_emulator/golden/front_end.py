"""The SPAD's dead time."""

from ..design import PixelDesign, RunSettings
from .controller import Beat


class FrontEnd:
    """A detection at tick t blinds ticks t+1 .. t+D. Arrivals while blind are lost.

    In synchronous mode the SPAD then waits for a cycle to start. A word holds one detection at
    most, so a dead time below `lanes - 1` acts as `lanes - 1`.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        self._now = self._armed_at = 0
        self.detected = False
        self.tick = 0  # of the last detection

    def clock(self, settings: RunSettings, beat: Beat, arrivals: int) -> None:
        self.detected = False
        if beat.clear:
            self._now = self._armed_at = 0
        if not beat.valid:
            return
        lanes, ticks = self._design.lanes, self._design.ticks
        for lane in range(arrivals.bit_length()):
            if arrivals >> lane & 1 and self._now + lane >= self._armed_at:
                self.detected, self.tick = True, beat.tick + lane
                self._armed_at = self._now + lane + max(settings.dead_ticks, lanes - 1) + 1
                if settings.synchronous:
                    self._armed_at = -(-self._armed_at // ticks) * ticks
        self._now += lanes
