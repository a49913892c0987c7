"""The conventional pixel, only so that its cost can stand beside ours."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from ..idioms import delayed, select


class CountingHistogram(wiring.Component):
    """`count` shows bin `index` a clock later. `add` counts in that bin, and `clear` zeroes it.

    In RAM it takes a detection every other clock.
    """

    def __init__(self, bins: int, counter_bits: int, in_ram: bool) -> None:
        self._bins, self._in_ram = bins, in_ram
        super().__init__({"index": In(range(bins)), "add": In(1), "clear": In(1), "count": Out(counter_bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if self._in_ram:
            m.submodules.counts = counts = Memory(
                shape=len(self.count), depth=self._bins, init=[], attrs={"no_rw_check": 1}
            )
            reader, writer = counts.read_port(domain="comb"), counts.write_port()
            m.d.comb += [
                reader.addr.eq(self.index),
                self.count.eq(delayed(m, reader.data, "read", reset_less=True)),
            ]
            m.d.sync += [writer.addr.eq(self.index), writer.en.eq(self.add | self.clear)]
            m.d.comb += writer.data.eq(Mux(delayed(m, self.clear, "clearing"), 0, self.count + 1))
            return m
        counters = [Signal.like(self.count, name=f"count_{index}") for index in range(self._bins)]
        for index, counter in enumerate(counters):
            with m.If((self.add | self.clear) & (self.index == index)):
                m.d.sync += counter.eq(Mux(self.clear, 0, counter + 1))
        m.d.sync += self.count.eq(select(self.index, counters))
        return m
