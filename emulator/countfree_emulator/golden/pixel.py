"""One pixel: front end, detection counter and bank."""

from ..design import PixelDesign, RunSettings
from .bank import Bank
from .controller import Beat
from .front_end import FrontEnd


class Pixel:
    """The one counter serves both a laser-off count and an exposure."""

    def __init__(self, design: PixelDesign) -> None:
        self._counter_max = design.counter_max
        self.front_end, self.bank = FrontEnd(design), Bank(design)
        self.detections = 0

    def clock(self, settings: RunSettings, beat: Beat, last_beat: Beat, arrivals: int) -> None:
        """`last_beat` is the previous clock's, to which the front end's outputs belong."""
        if last_beat.clear:
            self.detections = 0
        self.detections = min(self.detections + self.front_end.detected, self._counter_max)
        self.bank.clock(last_beat, self.front_end.detected, self.front_end.tick)
        self.front_end.clock(settings, beat, arrivals)
