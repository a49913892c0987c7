"""An engine behind scouts, which keep their state in RAM too."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In

from countfree_emulator.design import PixelDesign

from ..idioms import delayed
from ..pixel.scouts import lead_layout, scout_layout, search, segment_of
from .engine import BOUNDARY_CLOCKS, HEADER_CLOCKS, Engine, bank_ports, recurrence_clocks
from .ram import Ram, index_bits

# From a pixel's number to its rows: address the RAM, register the row.
_ROW_CLOCKS = 2


class ScoutedBank(wiring.Component):
    """As `StreamBank`, with no checks. A stamp passes the scouts and then the engine, each of which takes
    `recurrence_clocks`. With `laser_off` the scouts rest, and every stamp is counted.
    """

    def __init__(self, design: PixelDesign, pixels: int) -> None:
        self._design, self._pixels = design, pixels
        header = data.StructLayout({"detections": design.counter_bits, **design.window.registers})
        super().__init__(bank_ports(design, pixels, header, reward=In(design.score_bits), laser_off=In(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, header = self._design, self.header
        stamp, segment, clearing = self._issue(m)
        cuts = range(4) if design.pipelined else (1, 3)
        # From `stamp` to the writes.
        clocks = _ROW_CLOCKS + len(cuts)

        def row(name: str, layout: data.StructLayout | int, address: Value) -> tuple[Ram, Value]:
            word = Signal(layout, name=f"{name}_row", reset_less=True)
            m.submodules[name] = ram = Ram(len(Value.cast(word)), 1 << len(address))
            m.d.comb += ram.read_address.eq(address)
            m.d.sync += word.eq(ram.read_data)
            return ram, word

        def keep(ram: Ram, name: str, write: Value, word: Value) -> None:
            address = delayed(m, ram.read_address, f"{name}_address", clocks + 1, reset_less=True)
            m.d.comb += [
                ram.write.eq(delayed(m, valid & (clearing | write), f"{name}_write")),
                ram.write_address.eq(address),
                ram.write_data.eq(delayed(m, Mux(clearing, 0, word), f"{name}_written", reset_less=True)),
            ]

        scouts, scout = row("scouts", scout_layout(design), Cat(segment, stamp.pixel))
        leads, lead = row("leads", lead_layout(design), stamp.pixel)
        cycles, window_cycle = row("cycles", design.cycle_bits, stamp.pixel)
        tick = delayed(m, stamp.tick, "tick", _ROW_CLOCKS, reset_less=True)
        found = search(m, design, tick, scout, lead, self.reward, cuts)

        valid, clearing = (
            delayed(m, stamp.valid, "valid", clocks),
            delayed(m, clearing, "late_clearing", clocks),
        )
        late = delayed(m, stamp, "late_stamp", clocks, reset_less=True)
        keep(scouts, "scout", found.searching & ~self.laser_off, found.scout)
        keep(leads, "lead", found.searching & ~self.laser_off, found.lead)
        keep(cycles, "cycle", found.moves & ~self.laser_off, late.cycle)

        m.submodules.engine = engine = Engine(design, self._pixels)
        m.d.sync += [
            engine.stamp.valid.eq(valid & (clearing | self.laser_off | found.moves | found.inside)),
            # While no stamps are on their way, the engine shows the pixel that is asked for.
            engine.stamp.pixel.eq(Mux(valid, late.pixel, self.stamp.pixel)),
            engine.stamp.tick.eq(found.tick),
            engine.stamp.half_cells.eq(late.half_cells),
            engine.restart.eq(clearing | found.moves & ~self.laser_off),
            engine.binner.eq(self.binner),
        ]
        shown = Cat(engine.header.detections, lead.score, lead.window_start, window_cycle)
        m.d.comb += header.eq(delayed(m, shown, "shown", BOUNDARY_CLOCKS - HEADER_CLOCKS, reset_less=True))
        m.d.comb += self.boundary.eq(engine.boundary)
        return m

    def _issue(self, m: Module) -> tuple[Value, Value, Value]:
        """The stamp a clock later, or else a pass over every scout; its segment; and whether it is that."""
        design, stamp, clearing = (
            self._design,
            Signal.like(self.stamp, name="issued"),
            Signal(name="clearing"),
        )
        segment, wait = (
            Signal(index_bits(design.scouts), name="segment"),
            Signal(range(2 * recurrence_clocks(design)), name="wait"),
        )
        last_scout = segment == design.scouts - 1
        m.d.sync += wait.eq(wait - 1)
        with m.FSM(name="pass"):
            with m.State("STAMPS"):
                m.d.sync += [stamp.eq(self.stamp), segment.eq(segment_of(design, self.stamp.tick))]
                with m.If(self.clear):
                    m.d.sync += self.busy.eq(1)
                    m.next = "BEFORE_CLEAR"
            with m.State("BEFORE_CLEAR"):
                m.d.sync += [stamp.valid.eq(1), stamp.pixel.eq(0), segment.eq(0), clearing.eq(1)]
                m.next = "CLEAR"
            with m.State("CLEAR"):
                m.d.sync += [
                    segment.eq(Mux(last_scout, 0, segment + 1)),
                    stamp.pixel.eq(stamp.pixel + last_scout),
                ]
                m.d.sync += wait.eq(2 * recurrence_clocks(design) - 1)
                with m.If(last_scout & (stamp.pixel == self._pixels - 1)):
                    m.d.sync += [stamp.valid.eq(0), clearing.eq(0)]
                    m.next = "DRAIN"
            with m.State("DRAIN"), m.If(wait == 0):
                m.d.sync += self.busy.eq(0)
                m.next = "STAMPS"
        return stamp, segment, clearing
