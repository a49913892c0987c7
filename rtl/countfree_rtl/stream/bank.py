"""An engine, with the passes over all its pixels that clear them and check their focus."""

from amaranth import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from countfree_emulator.design import PixelDesign
from countfree_emulator.kinds import pacing

from ..idioms import by_bit_length, delayed, difference_modulo
from ..pixel.focus import narrowest_bin
from ..pixel.interfaces import check_layout
from .engine import (
    BOUNDARY_CLOCKS,
    HEADER_CLOCKS,
    Engine,
    bank_ports,
    header_layout,
    recurrence_clocks,
)
from .scouts import ScoutedBank

# From `stamp.pixel` and `binner` to both `header` and `boundary`.
READ_CLOCKS = 1 + BOUNDARY_CLOCKS
# From a bin's upper end until its width is ready, and from then until the verdict on it.
_WIDTH_CLOCKS, _COMPARE_CLOCKS = 2, 1


class StreamBank(wiring.Component):
    """Takes a `stamp` in any clock without `busy`. A pixel must not recur within `recurrence_clocks`.

    A strobe on `clear` or `check`, which may come with the last stamp, makes it `busy` from the next
    clock until it has passed over all pixels. Checks after the last one do nothing.
    """

    def __init__(self, design: PixelDesign, pixels: int) -> None:
        self._design, self._pixels = design, pixels
        super().__init__(bank_ports(design, pixels, header_layout(design), check=In(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        m.submodules.engine = engine = Engine(design, self._pixels)
        m.d.comb += self.header.eq(
            delayed(m, engine.header, "header", BOUNDARY_CLOCKS - HEADER_CLOCKS, reset_less=True)
        )
        m.d.comb += self.boundary.eq(engine.boundary)

        stamp, checks = engine.stamp, engine.lock_check
        wait = Signal(range(recurrence_clocks(design) + 1))
        last_pixel = stamp.pixel == self._pixels - 1
        m.d.sync += [stamp.valid.eq(0), wait.eq(wait - 1)]
        scanning = Signal()
        if design.window_ticks:
            verdict, locks, start = self._judge(m, engine, scanning)
        with m.FSM(name="pass"):
            with m.State("STAMPS"):
                m.d.sync += [stamp.eq(self.stamp), engine.binner.eq(self.binner), engine.restart.eq(0)]
                m.d.sync += wait.eq(recurrence_clocks(design) - 1)
                with m.If(self.clear):
                    m.d.sync += [self.busy.eq(1), checks.eq(0)]
                    m.next = "BEFORE_CLEAR"
                if design.window_ticks:
                    with m.Elif(self.check & (checks != pacing.LAST_CHECK)):
                        m.d.sync += [self.busy.eq(1), checks.eq(checks + 1)]
                        m.next = "BEFORE_CHECK"
            # A clear writes later than any stamp before it, and uses nothing that it reads.
            with m.State("BEFORE_CLEAR"):
                m.d.sync += [stamp.valid.eq(1), stamp.pixel.eq(0), stamp.tick.eq(0), engine.restart.eq(1)]
                m.next = "CLEAR"
            with m.State("CLEAR"):
                m.d.sync += [stamp.valid.eq(~last_pixel), stamp.pixel.eq(stamp.pixel + 1)]
                m.d.sync += wait.eq(recurrence_clocks(design) - 1)
                with m.If(last_pixel):
                    m.next = "DRAIN"
            if design.window_ticks:
                with m.State("BEFORE_CHECK"), m.If(wait == 0):
                    m.d.sync += [stamp.pixel.eq(0), engine.binner.eq(0), engine.restart.eq(1)]
                    m.next = "SCAN"
                with m.State("SCAN"):
                    m.d.comb += scanning.eq(1)
                    m.d.sync += engine.binner.eq(engine.binner + 1)
                    with m.If(engine.binner == design.binners):
                        m.next = "JUDGE"
                with m.State("JUDGE"), m.If(verdict):
                    m.d.sync += [stamp.valid.eq(locks), stamp.tick.eq(start)]
                    m.next = "NEXT_PIXEL"
                with m.State("NEXT_PIXEL"):
                    m.d.sync += [stamp.pixel.eq(stamp.pixel + 1), engine.binner.eq(0)]
                    m.d.sync += wait.eq(recurrence_clocks(design) - 1)
                    m.next = "SCAN"
                    with m.If(last_pixel):
                        m.next = "DRAIN"
            with m.State("DRAIN"), m.If(wait == 0):
                m.d.sync += self.busy.eq(0)
                m.next = "STAMPS"
        return m

    def _judge(self, m: Module, engine: Engine, scanning: Value) -> tuple[Value, Value, Value]:
        """The strobe of a scanned pixel's verdict; whether it locks; and where its window would start."""
        design, check, limits = (
            self._design,
            Signal(check_layout(), name="check"),
            pacing.lock_gaps(self._design),
        )
        first, last = (scanning & (engine.binner == binner) for binner in (0, design.binners))
        m.d.comb += [
            check.opening.eq(delayed(m, first, "opening", BOUNDARY_CLOCKS)),
            check.closing.eq(delayed(m, last, "closing", BOUNDARY_CLOCKS)),
            check.comparing.eq(delayed(m, scanning, "comparing", BOUNDARY_CLOCKS + _WIDTH_CLOCKS)),
            check.last.eq(engine.lock_check == pacing.LAST_CHECK),
        ]
        count = delayed(m, engine.header.detections, "count", reset_less=True)
        limit = delayed(m, by_bit_length(count, limits), "limit", reset_less=True)
        middle_tick, too_narrow = narrowest_bin(m, design, check, engine.boundary, limit)
        may_lock = delayed(m, limit.any() & (self.header.lock_check == 0), "may_lock", reset_less=True)
        return (
            delayed(m, check.closing, "verdict", _WIDTH_CLOCKS + _COMPARE_CLOCKS),
            may_lock & too_narrow,
            difference_modulo(middle_tick, design.window_ticks // 2, design.ticks),
        )


def stream_bank_for(design: PixelDesign, pixels: int) -> StreamBank | ScoutedBank:
    return ScoutedBank(design, pixels) if design.window.confines else StreamBank(design, pixels)


def settling_clocks(design: PixelDesign) -> int:
    """From a bank's last stamp until its pixel may be read."""
    return recurrence_clocks(design) * (2 if design.window.confines else 1)
