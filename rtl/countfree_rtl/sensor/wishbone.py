"""The core's side of a Wishbone bus."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import READ_LATENCY_CLOCKS
from countfree_emulator.device.register_map import ADDRESS_BITS

# Classic cycles, word addresses, 32-bit data. Directions are the core's.
WISHBONE_PORTS = {
    "wb_adr": In(ADDRESS_BITS),
    "wb_dat_w": In(32),
    "wb_dat_r": Out(32),
    "wb_sel": In(4),
    "wb_we": In(1),
    "wb_cyc": In(1),
    "wb_stb": In(1),
    "wb_ack": Out(1),
}


class Handshake(wiring.Component):
    """Acknowledges a cycle once a read has had its time, unless the master has given it up.

    `begun` strobes in a cycle's third clock, when registers have had time to decode its address.
    With `hold`, a cycle that has begun is not acknowledged, and no other begins.
    """

    def __init__(self, read_clocks: int = READ_LATENCY_CLOCKS) -> None:
        self._read_clocks = read_clocks
        ports = {name: WISHBONE_PORTS[name] for name in ("wb_cyc", "wb_stb", "wb_ack")}
        super().__init__({**ports, "hold": In(1), "begun": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        clocks, beginning, answering = (
            Signal(range(self._read_clocks + 2), name="clocks"),
            Signal(name="beginning"),
            Signal(name="answering"),
        )
        asking = self.wb_cyc & self.wb_stb & ~self.wb_ack
        ready = clocks == self._read_clocks + 1
        waiting = ready | self.hold & (clocks == 0)
        m.d.sync += [
            clocks.eq(Mux(asking, clocks + ~waiting, 0)),
            beginning.eq(asking & (clocks == 1)),
            answering.eq(asking & ready & ~self.hold),
        ]
        # A master may give up in any clock, even this one, so neither strobe can be a plain register.
        selected = self.wb_cyc & self.wb_stb
        m.d.comb += [self.begun.eq(beginning & selected), self.wb_ack.eq(answering & selected)]
        return m
