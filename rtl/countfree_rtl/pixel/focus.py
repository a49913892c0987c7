"""The window on which a pixel locks, and its gate."""

from typing import Any

from amaranth import Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import CHECK_BITS, READOUT_FRACTION_BITS
from countfree_emulator.design import PixelDesign
from countfree_emulator.kinds import pacing

from ..idioms import FOR_EXPORT, by_bit_length, delayed, difference_modulo, from_bit, only_if, wire
from .interfaces import beat_layout, check_layout, detection_layout


class Focus(wiring.Component):
    """Finds the narrowest bin during each check, and may lock a window on it.

    `windowed` passes on, a clock later, those detections that lie in the window, with their ticks
    counted from its start. Until the lock, the window is the whole period.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        super().__init__(
            {
                "beat": In(beat_layout(design)),
                "detection": In(detection_layout(design)),
                "check": In(check_layout()),
                "boundary": In(design.readout_bits),
                "count": In(design.counter_bits),
                "windowed": Out(detection_layout(design)),
                "locked": Out(1),
                "restart": Out(1),
                "window_start": Out(design.tick_bits),
                "lock_check": Out(CHECK_BITS),
            }
        )

    def attach(self, m: Module, bank: Any) -> Value:
        """Connect what else it needs of its bank. Returns whether that starts again in a window."""
        m.d.comb += [self.count.eq(bank.count), self.check.eq(bank.check), self.boundary.eq(bank.scanned)]
        return self.locked

    def shuts(self, m: Module, gated: Value, controller: Any) -> Value:
        """Whether the SPAD is to sleep outside the window."""
        return gated & self.locked

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, check, sleeps = self._design, self.check, platform == FOR_EXPORT
        place = difference_modulo(self.detection.tick, self.window_start, design.ticks)
        inside = ~self.locked | (place[design.window_ticks.bit_length() - 1 :] == 0)
        with only_if(m, self.detection.valid if sleeps else None):
            m.d.sync += self.windowed.tick.eq(place)
        m.d.sync += self.windowed.valid.eq(self.detection.valid & inside)
        checking = None
        if sleeps:
            checking = wire(
                m, check.opening | delayed(m, check.opening, "opened") | check.comparing, "checking"
            )

        limits = pacing.lock_gaps(design)
        middle_tick, too_narrow = narrowest_bin(
            m, design, check, self.boundary, by_bit_length(self.count, limits), checking
        )
        enough = delayed(
            m, by_bit_length(self.count, [limit > 0 for limit in limits]), "enough", when=checking
        )
        locks = check.verdict & ~self.locked & enough & too_narrow
        m.d.sync += self.restart.eq(locks)
        with m.If(self.beat.clear):
            m.d.sync += [self.locked.eq(0), self.window_start.eq(0), self.lock_check.eq(0)]
        with m.Elif(locks):
            start = difference_modulo(middle_tick, design.window_ticks // 2, design.ticks)
            m.d.sync += [self.locked.eq(1), self.window_start.eq(start), self.lock_check.eq(check.number)]
        return m


def narrowest_bin(
    m: Module, design: PixelDesign, check: Value, boundary: Value, limit: Value, when: Value | None = None
) -> tuple[Value, Value]:
    """The tick in its middle, and whether it is under `limit`. On the last check there is no limit."""
    bits = design.readout_bits
    above, below = Signal(bits, reset_less=True, name="above"), Signal(bits, reset_less=True, name="below")
    with only_if(m, when):
        m.d.sync += above.eq(Mux(check.closing, design.value_max >> design.hidden_bits, boundary))
        m.d.sync += below.eq(Mux(check.opening, 0, above))
    width = delayed(m, (above - below)[: bits + 1].as_signed(), "width", reset_less=True, when=when)
    middle = delayed(m, (above + below)[READOUT_FRACTION_BITS + 1 :], "middle", reset_less=True, when=when)

    # Starting from the limit, one comparator serves both to find the bin and to judge it.
    narrowest, found = (
        Signal(signed(bits + 1), reset_less=True, name="narrowest"),
        Signal(reset_less=True, name="found"),
    )
    middle_tick = Signal.like(middle, name="middle_tick", reset_less=True)
    with m.If(check.opening):
        m.d.sync += [narrowest.eq(Mux(check.last, 2**bits - 1, limit)), found.eq(0)]
    with m.Elif(check.comparing & (width < narrowest)):
        m.d.sync += [narrowest.eq(width), middle_tick.eq(middle), found.eq(1)]
    return middle_tick, found


class Gate(wiring.Component):
    """`lanes` has a bit for each tick of a word on which the SPAD is awake.

    It follows `tick` by two clocks with `moving`.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        super().__init__(
            {
                "clear": In(1),
                "moving": In(1),
                "tick": In(design.tick_bits),
                "shut": In(1),
                "window_start": In(design.tick_bits),
                "lanes": Out(design.lanes, init=-1 % 2**design.lanes),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, lanes = self._design, self._design.lanes
        opens_in, shut = Signal(design.tick_bits, name="opens_in"), Signal(name="shut")

        def lanes_from(lane: Value) -> Value:
            low_bits = (lanes - 1).bit_length()
            return Mux(lane[low_bits:].any(), 0, from_bit(lane[:low_bits] if low_bits else Const(0), lanes))

        # The window that opens next, and what is left of the one before.
        closes_in = opens_in + design.window_ticks
        coming = lanes_from(opens_in) & ~lanes_from(closes_in)
        left = Mux(closes_in >= design.ticks, ~lanes_from((closes_in - design.ticks)[: design.tick_bits]), 0)
        with m.If(self.clear):
            m.d.sync += [shut.eq(0), self.lanes.eq(-1)]
        # A gate that has shut stays so until the next frame.
        with m.Elif(self.moving & self.shut if platform == FOR_EXPORT else self.moving):
            m.d.sync += opens_in.eq(difference_modulo(self.window_start, self.tick, design.ticks))
            m.d.sync += [shut.eq(self.shut), self.lanes.eq(Mux(shut, coming | left, -1))]
        return m
