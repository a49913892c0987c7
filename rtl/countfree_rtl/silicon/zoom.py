"""The rival zoom histogram, so that its area comes from synthesis as ours does."""

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.zoom import Zoom

from ..idioms import by_bit_length, difference_modulo, part_of, select, wire


class ZoomPixel(wiring.Component):
    """Takes a detection in any clock. `Zoom` says what it does with it.

    `overdue` has a bit for each step whose deadline has come. An array needs that, and `cycle`, once.
    Without a detection, `count` shows the counter `read_counter`. With `laser_off`, only `total` counts.
    """

    def __init__(self, zoom: Zoom) -> None:
        self._zoom, tick_bits = zoom, (zoom.ticks - 1).bit_length()
        super().__init__(
            {
                "clear": In(1),
                "laser_off": In(1),
                "detected": In(1),
                "tick": In(tick_bits),
                "cycle": In(zoom.cycle_bits),
                "overdue": In(max(zoom.last_step, 1)),
                "read_counter": In(range(zoom.counters)),
                "count": Out(zoom.counter_bits),
                "total": Out(zoom.total_bits),
                "step": Out(range(zoom.last_step + 1)),
                "window_start": Out(tick_bits),
                "window_cycle": Out(zoom.cycle_bits),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        zoom, step, total = self._zoom, self.step, self.total
        counters = [
            Signal(zoom.counter_bits, name=f"counter_{i}", reset_less=True) for i in range(zoom.counters)
        ]
        leader, most = (
            Signal.like(self.read_counter, reset_less=True),
            Signal.like(self.count, reset_less=True),
        )
        counter, inside = self._counter_of_tick(m)
        m.d.comb += self.count.eq(select(Mux(self.detected, counter, self.read_counter), counters))

        stands_out = most >= total[len(leader) :] + by_bit_length(total, zoom.margins)
        ripe = (step != zoom.last_step) & (most.all() | stands_out | select(step, self.overdue))
        lit = self.detected & ~self.laser_off
        zooms, counts = wire(m, lit & ripe, "zooms"), wire(m, lit & inside & ~most.all(), "counts")
        fresh = wire(m, self.clear | zooms, "fresh")
        written = wire(m, Mux(fresh, 0, self.count + 1)[: zoom.counter_bits], "written")
        for index, each in enumerate(counters):
            with m.If(fresh | counts & (counter == index)):
                m.d.sync += each.eq(written)
        with m.If(fresh | counts & (self.count == most)):
            m.d.sync += [most.eq(written), leader.eq(Mux(fresh, 0, counter))]
        with m.If(fresh):
            m.d.sync += total.eq(0)
        with m.Elif(counts | self.detected & self.laser_off):
            m.d.sync += total.eq(total + 1)

        with m.If(counts & written.all()):
            m.d.sync += self.window_cycle.eq(self.cycle - self.window_cycle)

        backs = [select(leader, [-move % zoom.ticks for move in moves]) for moves in zoom.moves]
        with m.If(self.clear):
            m.d.sync += [step.eq(0), self.window_start.eq(0), self.window_cycle.eq(0)]
        if backs:
            with m.Elif(zooms):
                m.d.sync += [step.eq(step + 1), self.window_cycle.eq(self.cycle)]
                m.d.sync += self.window_start.eq(
                    difference_modulo(self.window_start, select(step, backs), zoom.ticks)
                )
        return m

    def _counter_of_tick(self, m: Module) -> tuple[Value, Value]:
        """That counter, and whether the tick lies in the window at all."""
        zoom, bits = self._zoom, len(self.read_counter)
        place = wire(m, difference_modulo(self.tick, self.window_start, zoom.ticks), "place")
        shifts = [width.bit_length() - 1 for width in zoom.bin_ticks]
        counters = [part_of(place, zoom.counters, zoom.ticks), *(place[shift:][:bits] for shift in shifts)]
        insides = [Const(1), *(place[shift + bits :] == 0 for shift in shifts)]
        return wire(m, select(self.step, counters), "counter"), wire(m, select(self.step, insides), "inside")
