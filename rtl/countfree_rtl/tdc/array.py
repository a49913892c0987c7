"""Converters and stream banks on one time base, with the ports of a pixel array."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import LOST_COUNTER_BITS, READOUT_FRACTION_BITS, PixelDesign
from countfree_emulator.device.register_map import CODE_COUNT_BITS

from ..idioms import count_set_bits, delayed, half_cells_of, select
from ..pixel.interfaces import kept_cycle_bits, setting_widths
from ..stream.bank import READ_CLOCKS, settling_clocks, stream_bank_for
from ..stream.engine import recurrence_clocks
from ..stream.ram import index_bits
from .channel import code_bits
from .converter import CONVERTER_CLOCKS, Converter

# One to find the pixel's bank, and one to choose among the banks.
TDC_READ_CLOCKS = 1 + READ_CLOCKS + 1


class TdcArray(wiring.Component):
    """Runs a frame as `PixelArray` does. `read_binner` also addresses a code, for `count` and `write`.

    Sampling starts with a period, and pauses for whole periods in a check.
    """

    def __init__(self, design: PixelDesign, pixels: int, taps: int) -> None:
        self._design, self._pixels, self._taps = design, pixels, taps
        self._share = share = recurrence_clocks(design)
        sizes = [min(share, pixels - first) for first in range(0, pixels, share)]
        self._groups = [(Converter(design, size, taps), stream_bank_for(design, size)) for size in sizes]
        super().__init__(
            {
                **{name: In(bits) for name, bits in setting_widths(design).items()},
                "start": In(1),
                "cancel": In(1),
                "lines": In(pixels * taps),
                "read_pixel": In(index_bits(pixels)),
                "read_binner": In(max(design.binners.bit_length(), code_bits(taps))),
                "write": In(1),
                "entry": In(32),
                "busy": Out(1),
                "done": Out(1),
                "sampling": Out(1),
                "laser": Out(1),
                "boundary": Out(design.readout_bits),
                "detections": Out(design.counter_bits),
                **{name: Out(bits) for name, bits in design.window_registers.items()},
                "count": Out(CODE_COUNT_BITS),
                "lost": Out(LOST_COUNTER_BITS),
                "saturated": Out(LOST_COUNTER_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, share, taps = self._design, self._share, self._taps
        sampling, clear, check = self.sampling, Signal(), Signal()
        tick, cycle = self._run_frames(m, sampling, clear, check)
        dead_clocks = delayed(m, (self.dead_ticks + 1) >> code_bits(design.lanes), "dead_clocks")

        pixels = range(self._pixels)
        group = delayed(m, select(self.read_pixel, [pixel // share for pixel in pixels]), "group")
        member = delayed(m, select(self.read_pixel, [pixel % share for pixel in pixels]), "member")
        binner = delayed(m, self.read_binner, "binner")
        for index, (converter, bank) in enumerate(self._groups):
            m.submodules[f"converter_{index}"], m.submodules[f"bank_{index}"] = converter, bank
            m.d.comb += [
                converter.lines.eq(self.lines[index * share * taps :]),
                converter.dead_clocks.eq(dead_clocks),
                converter.sampling.eq(sampling),
                converter.laser_off.eq(self.laser_off),
                converter.moment.tick.eq(tick),
                converter.moment.half_cells.eq(half_cells_of(cycle[:READOUT_FRACTION_BITS], self.dither)),
                converter.pixel.eq(member),
                converter.code.eq(binner),
                converter.write.eq(self.write & (group == index)),
                converter.entry.eq(self.entry),
                bank.stamp.eq(converter.stamp),
                bank.binner.eq(binner),
                bank.clear.eq(clear),
            ]
            if design.scouts:
                m.d.comb += [
                    converter.moment.cycle.eq(cycle),
                    bank.reward.eq(self.reward),
                    bank.laser_off.eq(self.laser_off),
                ]
            else:
                m.d.comb += bank.check.eq(check)
            with m.If(~self.busy):
                m.d.comb += bank.stamp.pixel.eq(member)

        converters, banks = zip(*self._groups, strict=True)
        m.d.sync += self.boundary.eq(select(group, [bank.boundary for bank in banks]))
        m.d.sync += self.count.eq(select(group, [converter.count for converter in converters]))
        for name in "detections", *design.window_registers:
            m.d.sync += getattr(self, name).eq(select(group, [bank.header[name] for bank in banks]))
        for name in "lost", "saturated":
            strobes = Cat(getattr(converter, name) for converter in converters)
            total = getattr(self, name) + delayed(m, count_set_bits(strobes), f"newly_{name}")
            m.d.sync += getattr(self, name).eq(Mux(clear, 0, Mux(total[LOST_COUNTER_BITS:].any(), -1, total)))
        return m

    def _run_frames(self, m: Module, sampling: Value, clear: Value, check: Value) -> tuple[Value, Value]:
        """Returns the tick on which this clock starts, and its laser cycle, or the low bits of that."""
        design = self._design
        tick, last_word = Signal(design.tick_bits), Signal(init=design.ticks == design.lanes)
        m.d.sync += tick.eq(Mux(last_word, 0, tick + design.lanes))
        m.d.sync += last_word.eq(tick == (design.ticks - 2 * design.lanes) % design.ticks)
        with m.If(clear):
            m.d.sync += [tick.eq(0), last_word.eq(last_word.init)]
        m.d.sync += self.laser.eq(sampling & ~self.laser_off & (tick == 0))

        cycle, cycle_end = Signal(kept_cycle_bits(design)), sampling & last_word
        cycles_left, stage_left = Signal(design.cycle_bits), Signal(design.cycle_bits)
        checks_left = Signal.like(self.stages, name="checks_left")
        stage_end = (stage_left[1:] == 0) & checks_left[1:].any() & ~self.laser_off & design.has_focus
        with m.If(cycle_end):
            m.d.sync += [cycle.eq(cycle + 1), cycles_left.eq(cycles_left - 1), stage_left.eq(stage_left - 1)]
        with m.If(clear):
            m.d.sync += [cycle.eq(0), cycles_left.eq(self.cycles), stage_left.eq(self.stage_cycles)]
            m.d.sync += checks_left.eq(self.stages)
        with m.If(check):
            m.d.sync += [stage_left.eq(self.stage_cycles), checks_left.eq(checks_left - 1)]

        # A hit's wait for its turn, its conversion, and its way through the bank.
        drain_clocks = self._share + CONVERTER_CLOCKS + 1 + settling_clocks(design)
        wait, whole = Signal(range(drain_clocks + 1)), Signal()
        banks_busy = Cat(bank.busy for _, bank in self._groups).any()
        m.d.sync += [clear.eq(0), check.eq(0), wait.eq(wait - 1)]
        with m.FSM(name="phase"):
            with m.State("IDLE"), m.If(self.start):
                m.d.sync += [self.busy.eq(1), self.done.eq(0), clear.eq(1)]
                m.next = "AWAIT_BANKS"
            with m.State("AWAIT_BANKS"), m.If(~(clear | check | banks_busy) & last_word):
                m.d.sync += sampling.eq(1)
                m.next = "SAMPLE"
            with m.State("SAMPLE"):
                m.d.sync += [wait.eq(drain_clocks), whole.eq(~self.cancel)]
                with m.If(self.cancel | cycle_end & (cycles_left[1:] == 0)):
                    m.d.sync += sampling.eq(0)
                    m.next = "DRAIN"
                with m.Elif(cycle_end & stage_end):
                    m.d.sync += sampling.eq(0)
                    m.next = "SETTLE"
            with m.State("SETTLE"), m.If(wait == 0):
                m.d.sync += check.eq(1)
                m.next = "AWAIT_BANKS"
            with m.State("DRAIN"), m.If(wait == 0):
                m.d.sync += [self.busy.eq(0), self.done.eq(whole)]
                m.next = "IDLE"
        return tick, cycle
