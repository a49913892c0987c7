"""One pixel: front end, detection counter and bank, and whatever places its window."""

from ..constants import GATE_CLOCKS
from ..design import PixelDesign, RunSettings
from .bank import Bank
from .controller import Beat
from .focus import Focus, Gate
from .front_end import FrontEnd
from .scouts import Scouts


class Pixel:
    """The one counter serves both a laser-off count and an exposure."""

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        self.front_end, self.bank = FrontEnd(design), Bank(design)
        self.focus, self.gate = Focus(design), Gate(design)
        self.scouts = Scouts(design) if design.scouts else None
        self.detections = 0

    @property
    def lost(self) -> bool:
        return self.scouts.lost if self.scouts else self.bank.lost

    @property
    def window(self) -> dict[str, int]:
        """The registers that tell of the window, by name."""
        placer = self.scouts.report if self.scouts else self.focus
        return {name: getattr(placer, name) for name in self._design.window_registers}

    def clock(self, settings: RunSettings, beat: Beat, last_beat: Beat, arrivals: int) -> None:
        """`last_beat` is the previous clock's, to which the front end's outputs belong."""
        design, front_end, focus = self._design, self.front_end, self.focus
        found, restart, count = (last_beat, front_end.detected, front_end.tick), False, self.detections
        arrivals &= self.gate.lanes
        if scouts := self.scouts:
            report = scouts.report
            cycle = beat.cycle + (beat.tick + GATE_CLOCKS * design.lanes) // design.ticks
            self.gate.clock(beat, report.window_start, shut=scouts.gates(settings, cycle))
            scouts.clock(settings, *found)
            found, restart = (report.beat, report.detected, report.tick), report.restart
        elif design.has_focus:
            # The last frame's lock stands until the clear has come down the pipeline to it.
            locked = focus.lock_check > 0 and not last_beat.clear
            self.gate.clock(beat, focus.window_start, shut=locked and bool(settings.gated))
            unwindowed, found, restart = found, (focus.beat, focus.detected, focus.tick), focus.restart
            focus.clock(*unwindowed)
            if beat.verdict:
                focus.check(
                    beat.verdict, beat.last_check, [*map(self.bank.boundary, range(design.binners))], count
                )
        self.detections = 0 if found[0].clear or restart else min(count + found[1], design.counter_max)
        self.bank.clock(*found, count, restart)
        front_end.clock(settings, beat, arrivals)
