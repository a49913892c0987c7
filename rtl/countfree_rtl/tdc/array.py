"""Converters and stream banks on one time base, with the ports of a pixel array."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import LOST_COUNTER_BITS, READOUT_FRACTION_BITS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import CODE_COUNT_BITS, CODE_FRACTION_BITS, LAPS

from ..idioms import count_set_bits, delayed, half_cells_of, select
from ..pixel.bounds import within_gate
from ..pixel.interfaces import kept_cycle_bits, setting_widths
from ..stream.bank import READ_CLOCKS, settling_clocks, stream_bank_for
from ..stream.engine import recurrence_clocks
from ..stream.ram import index_bits
from .channel import code_bits
from .converter import CONVERTER_CLOCKS, STROBES, Converter, queue_stamps
from .sync import SyncLock

# One to find the pixel's bank, and one to choose among the banks.
TDC_READ_CLOCKS = 1 + READ_CLOCKS + 1


class TdcArray(wiring.Component):
    """Runs a frame as `PixelArray` does. `read_binner` also addresses a code, for `count` and `write`.

    Sampling starts with a period. It pauses for whole periods in a check, and while a crowded queue empties,
    so every cycle that counts has all its photons, however quick the SPAD.

    With `has_sync`, a last channel follows the pixels', and `sync` gives the time. The laser never fires.
    """

    def __init__(
        self, design: PixelDesign, pixels: int, taps: int, has_sync: bool = False, depth: int | None = None
    ) -> None:
        self._design, self._pixels, self._taps = design, pixels, taps
        self._share = share = recurrence_clocks(design)
        self.depth = depth or queue_stamps(design)
        sizes = [min(share, pixels - first) for first in range(0, pixels, share)]
        self._converters = [Converter(design, size, taps, self.depth) for size in sizes]
        self._banks = [stream_bank_for(design, size) for size in sizes]
        self.sync = SyncLock(design, taps) if has_sync else None
        self.idle, self.in_sample = (
            Signal(name="idle"),
            Signal(name="in_sample"),
        )  # the state machine's own words, for proofs
        super().__init__(
            {
                **{name: In(bits) for name, bits in setting_widths(design).items()},
                "start": In(1),
                "cancel": In(1),
                "lines": In((pixels + has_sync) * taps),
                "read_pixel": In(index_bits(pixels + has_sync)),
                "read_binner": In(max(design.binners.bit_length(), code_bits(taps))),
                "write": In(1),
                "entry": In(32),
                "busy": Out(1),
                "done": Out(1),
                "sampling": Out(1),
                "laser": Out(1),
                "boundary": Out(design.readout_bits),
                "detections": Out(design.counter_bits),
                **{name: Out(bits) for name, bits in design.window.registers.items()},
                "count": Out(CODE_COUNT_BITS),
                "laps": Out(LAPS.bits),
                **{name: Out(LOST_COUNTER_BITS) for name in STROBES},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, share, taps, sync = self._design, self._share, self._taps, self.sync
        converters, banks, clear, check = (
            self._converters,
            self._banks,
            Signal(name="clear"),
            Signal(name="check"),
        )
        if sync is None:
            time, periods = self._fire_laser(m, clear)
            cycle = self._run_frames(m, periods, Const(1), clear, check)
        else:
            time, cycle = sync.time, self._run_frames(m, sync.periods, sync.settled, clear, check)
        dead_clocks = delayed(m, (self.dead_ticks + 1) >> code_bits(design.lanes), "dead_clocks")
        # Our own laser's returns keep to a few codes, where a lap is rounded always the same way.
        for_laps = self.laser_off | (sync is not None)
        timing_laps = delayed(m, for_laps & self.sampling, "timing_laps")
        clear_laps = delayed(m, for_laps & clear, "clear_laps")

        pixels = range(self._pixels)
        groups = [pixel // share for pixel in pixels] + [len(banks)] * (sync is not None)
        group = delayed(m, select(self.read_pixel, groups), "group")
        member = delayed(m, select(self.read_pixel, [pixel % share for pixel in pixels]), "member")
        binner = delayed(m, self.read_binner, "binner")
        for index, (converter, bank) in enumerate(zip(converters, banks, strict=True)):
            m.submodules[f"converter_{index}"], m.submodules[f"bank_{index}"] = converter, bank
            m.d.comb += [
                converter.lines.eq(self.lines[index * share * taps :]),
                converter.dead_clocks.eq(dead_clocks),
                converter.sampling.eq(self.sampling),
                converter.laser_off.eq(self.laser_off),
                converter.timing_laps.eq(timing_laps),
                converter.clear_laps.eq(clear_laps),
                converter.moment.time.eq(time),
                converter.moment.half_cells.eq(half_cells_of(cycle[:READOUT_FRACTION_BITS], self.dither)),
                converter.pixel.eq(member),
                bank.stamp.eq(converter.stamp),
                bank.binner.eq(binner),
                bank.clear.eq(clear),
            ]
            if design.window.confines:
                m.d.comb += [
                    converter.moment.cycle.eq(cycle),
                    bank.reward.eq(self.reward),
                    bank.laser_off.eq(self.laser_off),
                ]
            else:
                m.d.comb += bank.check.eq(check)
            if design.bounded:
                with m.If(~within_gate(converter.stamp.tick, self.gate_start, self.gate_stop)):
                    m.d.comb += bank.stamp.valid.eq(0)
            with m.If(~self.busy):
                m.d.comb += bank.stamp.pixel.eq(member)

        timers: list[Converter | SyncLock] = [*converters]
        if sync is not None:
            m.submodules.sync_lock = sync
            timers.append(sync)
            m.d.comb += [sync.line.eq(self.lines[-taps:]), sync.laser_off.eq(self.laser_off)]
            m.d.comb += [sync.clear.eq(clear), sync.busy.eq(self.busy)]
        for index, timer in enumerate(timers):
            m.d.comb += [timer.code.eq(binner), timer.entry.eq(self.entry)]
            m.d.comb += timer.write.eq(self.write & (group == index))

        m.d.sync += self.boundary.eq(select(group, [bank.boundary for bank in banks]))
        for name in "count", "laps":
            m.d.sync += getattr(self, name).eq(select(group, [getattr(timer, name) for timer in timers]))
        for name in "detections", *design.window.registers:
            m.d.sync += getattr(self, name).eq(select(group, [bank.header[name] for bank in banks]))
        for name in STROBES:
            strobes = Cat(getattr(timer, name) for timer in timers if name in timer.signature.members)
            total = getattr(self, name) + delayed(m, count_set_bits(strobes), f"newly_{name}")
            m.d.sync += getattr(self, name).eq(Mux(clear, 0, Mux(total[LOST_COUNTER_BITS:].any(), -1, total)))
        return m

    def _fire_laser(self, m: Module, clear: Value) -> tuple[Value, Value]:
        """Returns the time at which this clock starts, and whether a period ends with it."""
        design = self._design
        tick, last_word = (
            Signal(design.tick_bits, name="tick"),
            Signal(init=design.ticks == design.lanes, name="last_word"),
        )
        m.d.sync += tick.eq(Mux(last_word, 0, tick + design.lanes))
        m.d.sync += last_word.eq(tick == (design.ticks - 2 * design.lanes) % design.ticks)
        with m.If(clear):
            m.d.sync += [tick.eq(0), last_word.eq(last_word.init)]
        m.d.sync += self.laser.eq(self.sampling & ~self.laser_off & (tick == 0))
        return tick << CODE_FRACTION_BITS, last_word

    def _run_frames(self, m: Module, periods: Value, ready: Value, clear: Value, check: Value) -> Value:
        """`periods` end in this clock. Returns its laser cycle, or the low bits of that."""
        design, sampling = self._design, self.sampling
        cycle = Signal(kept_cycle_bits(design))
        cycles_left, stage_left = (
            Signal(design.cycle_bits, name="cycles_left"),
            Signal(design.cycle_bits, name="stage_left"),
        )
        checks_left = Signal.like(self.stages, name="checks_left")

        def runs_out(left: Value) -> Value:
            return periods.any() & (left[len(periods) :] == 0) & (left[: len(periods)] <= periods)

        stage_ends = runs_out(stage_left) & checks_left[1:].any() & ~self.laser_off & design.window.checks
        with m.If(sampling):
            m.d.sync += cycle.eq(cycle + periods)
            m.d.sync += [left.eq(left - periods) for left in (cycles_left, stage_left)]
        with m.If(clear):
            m.d.sync += [cycle.eq(0), cycles_left.eq(self.cycles), stage_left.eq(self.stage_cycles)]
            m.d.sync += checks_left.eq(self.stages)
        with m.If(check):
            m.d.sync += [stage_left.eq(self.stage_cycles), checks_left.eq(checks_left - 1)]

        # From a queue's last hit: its conversion, and its way through the bank.
        drain_clocks = CONVERTER_CLOCKS + 1 + settling_clocks(design)
        wait, whole = Signal(range(drain_clocks + 1), name="wait"), Signal(name="whole")
        pending, crowded = (
            Cat(getattr(each, name) for each in self._converters).any() for name in ("pending", "crowded")
        )
        occupied = clear | check | pending | Cat(bank.busy for bank in self._banks).any()
        m.d.sync += [clear.eq(0), check.eq(0), wait.eq(Mux(sampling | pending, drain_clocks, wait - 1))]
        with m.FSM(name="phase") as phases:
            with m.State("IDLE"), m.If(self.start):
                m.d.sync += [self.busy.eq(1), self.done.eq(0), clear.eq(1)]
                m.next = "PAUSE"
            with m.State("PAUSE"), m.If(~occupied & (ready & periods.any() | self.cancel)):
                m.d.sync += sampling.eq(1)
                m.next = "SAMPLE"
            with m.State("SAMPLE"):
                m.d.sync += whole.eq(~self.cancel)
                for ending, state in (
                    (crowded & periods.any(), "PAUSE"),
                    (stage_ends, "SETTLE"),
                    (self.cancel | runs_out(cycles_left), "DRAIN"),
                ):
                    with m.If(ending):
                        m.d.sync += sampling.eq(0)
                        m.next = state
            with m.State("SETTLE"), m.If(wait == 0):
                m.d.sync += check.eq(1)
                m.next = "PAUSE"
            with m.State("DRAIN"), m.If(wait == 0):
                m.d.sync += [self.busy.eq(0), self.done.eq(whole)]
                m.next = "IDLE"
        m.d.comb += [self.idle.eq(phases.ongoing("IDLE")), self.in_sample.eq(phases.ongoing("SAMPLE"))]
        return cycle
