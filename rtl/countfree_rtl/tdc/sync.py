"""Following a laser that runs on its own clock, by a phase-locked loop on its sync."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import (
    CODE_COUNT_BITS,
    LAPS,
    REGISTERS,
    SYNC_FRACTION_BITS,
    SYNC_SETTINGS,
    SYNC_SETTLING_LOG2,
)

from ..idioms import delayed, field_of, select
from .channel import Channel, code_bits
from .code_table import TABLE_CLOCKS, CodeTable, time_bits

SYNC_READINGS = "sync_edges", "sync_first", "sync_last", "sync_clocks", "sync_error"
# An edge takes a quarter of its error off the phase, and a 64th off the phase's gain until the next edge.
# That is critical damping.
_PHASE_GAIN_LOG2, _STEP_GAIN_LOG2 = 2, 6
_PHASE_BITS = SYNC_FRACTION_BITS + 8


class SyncLock(wiring.Component):
    """`time` is the laser's phase in this clock, such that the sync's edges are stamped 0.

    A divided sync marks the same phase, so the divider is only the host's concern. On `clear` the loop starts
    again from `sync_step` and the next edge, and some clocks later it is `settled`, with or without edges.
    `periods` are those that end in this clock, at the rate of `sync_step`: no sync can hold a frame up.

    The table and the laps are as a `Converter`'s. The readings are the registers of their names.
    """

    def __init__(self, design: PixelDesign, taps: int) -> None:
        self._design, self._taps = design, taps
        super().__init__(
            {
                "line": In(taps),
                **{name: In(REGISTERS[name].bits) for name in SYNC_SETTINGS},
                "clear": In(1),
                "busy": In(1),
                "laser_off": In(1),
                "time": Out(time_bits(design)),
                "periods": Out(2),
                "settled": Out(1),
                "saturated": Out(1),
                **{name: Out(REGISTERS[name].bits) for name in SYNC_READINGS},
                "code": In(code_bits(taps)),
                "count": Out(CODE_COUNT_BITS),
                "laps": Out(LAPS.bits),
                "write": In(1),
                "entry": In(32),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        skipped, shift = (field_of(self.sync_loop, field) for field in REGISTERS["sync_loop"].fields)
        m.submodules.channel = channel = Channel(self._taps, 1)
        m.d.comb += [channel.line.eq(self.line), self.laps.eq(channel.laps)]
        m.d.comb += [channel.timing_laps.eq(self.busy), channel.clear_laps.eq(self.clear)]
        m.d.sync += self.saturated.eq(channel.saturated & self.busy)
        edge, to_skip = channel.hit & self.busy, Signal.like(skipped, name="to_skip")
        with m.If(self.clear):
            m.d.sync += to_skip.eq(0)
        with m.Elif(edge):
            m.d.sync += to_skip.eq(Mux(to_skip == 0, skipped, to_skip - 1))

        timed = edge & (to_skip == 0) & ~self.clear
        m.submodules.table = table = CodeTable(self._design, len(self.code))
        m.d.sync += [table.valid.eq(timed), table.seen.eq(self.time)]
        m.d.sync += table.address.eq(Mux(self.busy, channel.code, self.code))
        m.d.comb += [table.counting.eq(self.laser_off), self.count.eq(table.count)]
        m.d.comb += [
            table.write.eq(self.write),
            table.write_address.eq(self.code),
            table.entry.eq(self.entry),
        ]

        erring, error = delayed(m, table.valid, "erring", TABLE_CLOCKS), table.time.as_signed()
        self._follow(m, erring, error, shift)
        self._watch(m, edge, erring, error)
        settling = select(shift, list(self.sync_clocks[SYNC_SETTLING_LOG2:][: 2 ** len(shift)]))
        m.d.sync += self.settled.eq((self.settled | settling) & ~self.clear)
        nominal = Signal(SYNC_FRACTION_BITS)
        m.d.sync += Cat(nominal, self.periods).eq(nominal + self.sync_step)
        return m

    def _follow(self, m: Module, erring: Value, error: Value, shift: Value) -> None:
        phase, step, advance, nudge, trim = (
            Signal(_PHASE_BITS, name=name) for name in ("phase", "step", "advance", "nudge", "trim")
        )
        whole, caught = Cat(Const(0, _PHASE_BITS - len(error)), error).as_signed(), Signal(name="caught")
        m.d.sync += [
            nudge.eq(Mux(erring, Mux(caught, whole >> _PHASE_GAIN_LOG2, whole), 0)),
            trim.eq(Mux(erring & caught, whole >> _STEP_GAIN_LOG2 >> shift, 0)),
            caught.eq(caught | erring),
            step.eq(step - trim),
            advance.eq(step - nudge),
            phase.eq(phase + advance),
        ]
        with m.If(self.clear):
            m.d.sync += [caught.eq(0), step.eq(self.sync_step << _PHASE_BITS - SYNC_FRACTION_BITS)]
        m.d.comb += self.time.eq(phase[-len(self.time) :])

    def _watch(self, m: Module, edge: Value, erring: Value, error: Value) -> None:
        size = delayed(m, Mux(erring & self.settled & self.busy, abs(error), 0), "error_size")
        with m.If(self.busy):
            m.d.sync += self.sync_clocks.eq(self.sync_clocks + 1)
        with m.If(edge):
            m.d.sync += [self.sync_edges.eq(self.sync_edges + 1), self.sync_last.eq(self.sync_clocks)]
        any_came = Signal()
        with m.If(edge & ~any_came):
            m.d.sync += [self.sync_first.eq(self.sync_clocks), any_came.eq(1)]
        with m.If(size > self.sync_error):
            m.d.sync += self.sync_error.eq(size)
        with m.If(self.clear):
            m.d.sync += [any_came.eq(0), *(getattr(self, name).eq(0) for name in SYNC_READINGS)]
