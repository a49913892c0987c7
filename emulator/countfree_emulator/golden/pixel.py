"""One pixel: front end, detection counter and bank, and whatever places its window."""

from ..constants import GATE_CLOCKS
from ..design import PixelDesign, RunSettings
from .bank import Bank
from .controller import Beat
from .focus import Focus, Gate
from .front_end import FrontEnd
from .scouts import Scouts

# A word's beat, whether it had a detection and on which tick, and whether the bank starts again.
Found = tuple[Beat, bool, int, bool]


class Pixel:
    """The one counter serves both a laser-off count and an exposure."""

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        self.front_end, self.bank, self.gate = FrontEnd(design), Bank(design), Gate(design)
        self.detections = 0

    @property
    def lost(self) -> bool:
        return self.bank.lost

    def register(self, name: str) -> int:
        """One of those that tell of the window."""
        raise KeyError(name)

    def clock(self, settings: RunSettings, beat: Beat, last_beat: Beat, arrivals: int) -> None:
        """`last_beat` is the previous clock's, to which the front end's outputs belong."""
        awake, count = self.gate.lanes, self.detections
        word, detected, tick, restart = self._through_window(settings, beat, last_beat)
        self.detections = 0 if word.clear or restart else min(count + detected, self._design.counter_max)
        self.bank.clock(word, detected, tick, count, restart)
        self.front_end.clock(settings, beat, arrivals & awake)

    def _through_window(self, settings: RunSettings, beat: Beat, last_beat: Beat) -> Found:
        return last_beat, *self._detection(settings), False

    def _detection(self, settings: RunSettings) -> tuple[bool, int]:
        """Whether the front end has one that counts, and its tick."""
        design, tick = self._design, self.front_end.tick
        counts = not design.bounded or settings.gate_start <= tick < (settings.gate_stop or design.ticks)
        return self.front_end.detected and counts, tick


class FocusedPixel(Pixel):
    def __init__(self, design: PixelDesign) -> None:
        super().__init__(design)
        self.placer = Focus(design)

    def register(self, name: str) -> int:
        return int(getattr(self.placer, name))

    def _through_window(self, settings: RunSettings, beat: Beat, last_beat: Beat) -> Found:
        focus = self.placer
        # The last frame's lock stands until the clear has come down the pipeline to it.
        locked = focus.lock_check > 0 and not last_beat.clear
        self.gate.clock(beat, focus.window_start, shut=locked and bool(settings.gated))
        found = focus.beat, focus.detected, focus.tick, focus.restart
        focus.clock(last_beat, *self._detection(settings))
        if beat.verdict:
            boundaries = [*map(self.bank.boundary, range(self._design.binners))]
            focus.check(beat.verdict, beat.last_check, boundaries, self.detections)
        return found


class ScoutedPixel(Pixel):
    def __init__(self, design: PixelDesign) -> None:
        super().__init__(design)
        self.placer = Scouts(design)

    @property
    def lost(self) -> bool:
        return self.placer.lost

    def register(self, name: str) -> int:
        return int(getattr(self.placer.report, name))

    def _through_window(self, settings: RunSettings, beat: Beat, last_beat: Beat) -> Found:
        design, scouts, report = self._design, self.placer, self.placer.report
        cycle = beat.cycle + (beat.tick + GATE_CLOCKS * design.lanes) // design.ticks
        self.gate.clock(beat, report.window_start, shut=scouts.gates(settings, cycle))
        scouts.clock(settings, last_beat, *self._detection(settings))
        return report.beat, report.detected, report.tick, report.restart


def pixel_for(design: PixelDesign) -> Pixel:
    return {"": Pixel, "focus": FocusedPixel, "scouts": ScoutedPixel}[design.window.name](design)
