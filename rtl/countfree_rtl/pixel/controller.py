"""The time base and exposure controller."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import (
    GATE_CLOCKS,
    GATE_EPOCH_CYCLES,
    MAX_DOUBLINGS,
    READOUT_FRACTION_BITS,
    VERDICT_CLOCKS,
)
from countfree_emulator.design import PixelDesign

from ..idioms import delayed, half_cells_of
from .interfaces import beat_layout, check_layout, exponent_bits, setting_widths


def _least(first: Value, second: Value | int) -> Value:
    return Mux(first < second, first, second)


class Controller(wiring.Component):
    """Runs a frame: clear the pixels, sample with the laser on or off, let the pipelines drain.

    The schedule depends on the laser cycle alone, so one controller serves any number of pixels.
    `settings` must hold still while `busy`. Time stands still in clocks without `advance`.
    `cancel`, while `sampling`, ends the frame without `done`.

    With focus, a check follows each stage. Sampling pauses for whole periods, in which the pixels'
    boundaries are addressed in turn by `scanned`. `gate_tick` runs far enough ahead of the beat for
    gates to lead it by `gate_lead_clocks`, and moves in the clocks with `moving`. With scouts,
    `gate_epoch_ends` is `beat.ends_epoch`, as far ahead.
    """

    def __init__(self, design: PixelDesign, drain_clocks: int, gate_lead_clocks: int = 0) -> None:
        self._design, self._drain_clocks = design, drain_clocks
        self._gate_clocks = GATE_CLOCKS + gate_lead_clocks
        self.idle = Signal()  # the state machine's own word for it, which proofs hold `busy` to
        super().__init__(
            {
                "settings": In(data.StructLayout(setting_widths(design))),
                "start": In(1),
                "cancel": In(1),
                "advance": In(1),
                "beat": Out(beat_layout(design)),
                "busy": Out(1),
                "sampling": Out(1),
                "done": Out(1),
                "scanning": Out(1),
                "scanned": Out(range(design.bins)),
                "check": Out(check_layout()),
                "moving": Out(1),
                "gate_tick": Out(design.tick_bits),
                **({"gate_epoch_ends": Out(1)} if design.window.confines else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, settings, beat = self._design, self.settings, self.beat

        clear, whole, valid, checking = (
            Signal(name="clear"),
            Signal(name="whole"),
            Signal(name="valid"),
            Signal(name="checking"),
        )
        resume_clocks = VERDICT_CLOCKS + max(design.update_interval_clocks, self._gate_clocks)
        longest_wait = resume_clocks if design.window.checks else design.update_interval_clocks
        wait = Signal(range(max(longest_wait, self._drain_clocks)))
        cycles_left = Signal.like(settings.cycles, name="cycles_left")
        m.d.comb += [
            valid.eq(self.sampling & self.advance),
            beat.clear.eq(clear),
            beat.valid.eq(valid),
            beat.exposing.eq(valid & ~settings.laser_off),
        ]
        m.d.comb += self.moving.eq(valid | checking)
        last_word = self._keep_time(m, restart=clear, valid=self.moving)
        cycle_end = valid & last_word
        if design.window.confines:
            self._count_cycles(m, restart=clear, cycle_end=cycle_end)
        else:
            stage_end = self._keep_schedule(m, restart=clear, cycle_end=cycle_end)

        m.d.sync += [clear.eq(0), wait.eq(wait - 1)]
        with m.If(clear):
            m.d.sync += cycles_left.eq(settings.cycles)
        with m.Elif(cycle_end):
            m.d.sync += cycles_left.eq(cycles_left - 1)

        with m.FSM(name="phase") as phases:
            with m.State("IDLE"), m.If(self.start):
                m.d.sync += [self.busy.eq(1), self.done.eq(0), clear.eq(1)]
                m.d.sync += wait.eq(design.update_interval_clocks - 1)
                m.next = "CLEAR"
            with m.State("CLEAR"), m.If(wait == 0):
                m.d.sync += self.sampling.eq(1)
                m.next = "SAMPLE"
            with m.State("SAMPLE"):
                with m.If(self.cancel | cycle_end & (cycles_left[1:] == 0)):
                    m.d.sync += [self.sampling.eq(0), whole.eq(~self.cancel), wait.eq(self._drain_clocks - 1)]
                    m.next = "DRAIN"
                if design.window.checks:
                    with m.Elif(stage_end & ~settings.laser_off):
                        m.d.sync += [self.sampling.eq(0), checking.eq(1), wait.eq(self._drain_clocks - 1)]
                        m.next = "SETTLE"
            if design.window.checks:
                with m.State("SETTLE"), m.If(wait == 0):
                    m.d.sync += [self.scanning.eq(1), self.scanned.eq(0)]
                    m.next = "SCAN"
                with m.State("SCAN"):
                    m.d.sync += [self.scanned.eq(self.scanned + 1), wait.eq(resume_clocks - 1)]
                    with m.If(self.scanned == design.binners):
                        m.d.sync += self.scanning.eq(0)
                        m.next = "RESUME"
                with m.State("RESUME"), m.If(wait == 0):
                    m.d.sync += wait.eq(0)
                    with m.If(last_word):
                        m.d.sync += [self.sampling.eq(1), checking.eq(0)]
                        m.next = "SAMPLE"
            with m.State("DRAIN"), m.If(wait == 0):
                m.d.sync += [self.busy.eq(0), self.done.eq(whole)]
                m.next = "IDLE"
        m.d.comb += self.idle.eq(phases.ongoing("IDLE"))
        if design.window.checks:
            self._time_checks(m)
        if design.window.has_gate:
            self._time_gates(m, restart=clear)
        return m

    def _time_checks(self, m: Module) -> None:
        """A boundary reaches a focus two clocks after its address, and its bin's width two later."""
        design, check = self._design, self.check
        closing = self.scanning & (self.scanned == design.binners)
        m.d.comb += [
            check.opening.eq(delayed(m, self.scanning & (self.scanned == 0), "opening", 2)),
            check.closing.eq(delayed(m, closing, "closing", 2)),
            check.comparing.eq(delayed(m, self.scanning, "comparing", VERDICT_CLOCKS - 1)),
            check.verdict.eq(delayed(m, check.closing, "verdict", VERDICT_CLOCKS - 2)),
        ]

    def _time_gates(self, m: Module, restart: Value) -> None:
        design = self._design
        first_cycle, first_tick = divmod(self._gate_clocks * design.lanes, design.ticks)
        wraps = self.gate_tick == design.ticks - design.lanes
        with m.If(restart):
            m.d.sync += self.gate_tick.eq(first_tick)
        with m.Elif(self.moving):
            m.d.sync += self.gate_tick.eq(Mux(wraps, 0, self.gate_tick + design.lanes))
        if design.window.confines:
            gate_cycle = Signal(range(GATE_EPOCH_CYCLES))
            m.d.sync += gate_cycle.eq(Mux(restart, first_cycle, gate_cycle + (self.moving & wraps)))
            m.d.comb += self.gate_epoch_ends.eq(self.moving & wraps & gate_cycle.all())

    def _keep_time(self, m: Module, restart: Value, valid: Value) -> Value:
        """Count the words of a period, and return whether this is its last one."""
        design, beat = self._design, self.beat
        tick, cycle_start, last_word = (
            Signal(design.tick_bits, name="tick"),
            Signal(name="cycle_start"),
            Signal(name="last_word"),
        )
        with m.If(restart | valid & last_word):
            m.d.sync += [tick.eq(0), cycle_start.eq(1), last_word.eq(design.ticks == design.lanes)]
        with m.Elif(valid):
            m.d.sync += [tick.eq(tick + design.lanes), cycle_start.eq(0)]
            m.d.sync += last_word.eq(tick == max(design.ticks - 2 * design.lanes, 0))
        # Lane 0 lies on a multiple of the lane count; saying so lets synthesis drop the low bits.
        m.d.comb += [beat.tick.eq(tick & -(design.lanes & -design.lanes)), beat.cycle_start.eq(cycle_start)]
        return last_word

    def _count_cycles(self, m: Module, restart: Value, cycle_end: Value) -> None:
        """Scouts need the cycle's number, and no schedule."""
        beat, cycle = self.beat, Signal(self._design.cycle_bits, name="cycle")
        with m.If(restart):
            m.d.sync += cycle.eq(0)
        with m.Elif(cycle_end):
            m.d.sync += cycle.eq(cycle + 1)
        m.d.comb += [
            beat.cycle.eq(cycle),
            beat.half_cells.eq(half_cells_of(cycle[:READOUT_FRACTION_BITS], self.settings.dither)),
            beat.ends_epoch.eq(cycle_end & cycle[: (GATE_EPOCH_CYCLES - 1).bit_length()].all()),
        ]

    def _keep_schedule(self, m: Module, restart: Value, cycle_end: Value) -> Value:
        """A stage is 2**min(stage, doublings) spans of `stage_cycles`. Returns the strobe of its end."""
        design, settings, beat = self._design, self.settings, self.beat
        stage = Signal.like(settings.stages, name="stage")
        span_left = Signal.like(settings.stage_cycles, name="span_left")
        spans_left, more_spans = (
            Signal(MAX_DOUBLINGS, name="spans_left"),
            Signal(MAX_DOUBLINGS, name="more_spans"),
        )
        exponent, cycle = (
            Signal(exponent_bits(design), name="exponent"),
            Signal(READOUT_FRACTION_BITS, name="cycle"),
        )
        stage_end = Signal()
        trust = Signal.like(beat.most_halvings, name="trust")

        with m.If(restart):
            m.d.sync += [signal.eq(0) for signal in (stage, spans_left, more_spans, cycle, trust)]
            m.d.sync += span_left.eq(settings.stage_cycles)
            m.d.sync += exponent.eq(_least(settings.first_exponent, design.largest_exponent))
        with m.Elif(cycle_end):
            m.d.sync += [cycle.eq(cycle + 1), span_left.eq(span_left - 1)]
            with m.If(span_left[1:] == 0):
                m.d.sync += span_left.eq(settings.stage_cycles)
                with m.If(spans_left != 0):
                    m.d.sync += spans_left.eq(spans_left - 1)
                with m.Elif(stage + 1 < settings.stages):
                    m.d.comb += stage_end.eq(1)
                    longer = Mux(stage < settings.doublings, Cat(1, more_spans), more_spans)
                    m.d.sync += [stage.eq(stage + 1), more_spans.eq(longer), spans_left.eq(longer)]
                    m.d.sync += exponent.eq(exponent - exponent.any())
                    m.d.sync += trust.eq(_least(Cat(1, stage), settings.most_halvings))

        m.d.comb += [
            beat.half_cells.eq(half_cells_of(cycle, settings.dither)),
            beat.exponent.eq(exponent),
            beat.most_halvings.eq(_least(trust, exponent)),
        ]
        if design.window.checks:
            m.d.comb += self.check.number.eq(stage)
            m.d.sync += self.check.last.eq(stage + 1 == settings.stages)
        return stage_end
