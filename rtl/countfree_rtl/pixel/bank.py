"""The two binner banks, which give the same bits."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import PIPELINE_CLOCKS
from countfree_emulator.design import PixelDesign

from ..idioms import FOR_EXPORT, delayed, select, stir, sweep, wire
from .focus import Focus
from .interfaces import beat_layout, check_layout, detection_layout
from .scouts import Scouts
from .stepping import Step, fine_bits, hold_step, increments, read_out, stepped_value

_PLACERS = {"focus": Focus, "scouts": Scouts}


class Bank(wiring.Component):
    """Steps every binner for each detection of the exposure.

    It takes one every `design.update_interval_clocks`, and raises `lost` a clock after one that
    came sooner. With `reading` set, a shared bank's `boundaries` shows row `read_row` one clock later.
    A parallel bank's shows its one row at once.

    The pixel's counter should count `counted` and clear on `fresh`, and give its value as `count`.
    With focus or scouts these two, and the steps, come `design.window.clocks` later and only for
    detections in the window.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        # What places the window. It has `design.window.registers` as its ports.
        self.placer: Any = _PLACERS[design.window.name](design) if design.window.name else None
        super().__init__(
            {
                "count": In(design.counter_bits),
                "counted": Out(1),
                "fresh": Out(1),
                **(
                    {"check": In(check_layout()), "scanned": In(design.readout_bits)}
                    if design.window.checks
                    else {}
                ),
                "beat": In(beat_layout(design)),
                "detection": In(detection_layout(design)),
                "lost": Out(1),
                "reading": In(1),
                "read_row": In(max((design.rows - 1).bit_length(), 1)),
                "boundaries": Out(design.readout_bits * design.adders),
            }
        )

    def _admit(self, m: Module, platform: object) -> tuple[Value, Value, Step, Value]:
        """The strobes of a fresh start and of a detection that the bank has time for; that detection's
        step; and the clocks since the last of either. The subclass drives any `step.stirring`.
        """
        design, beat, detection = self._design, self.beat, self.detection
        locked, restart = Const(0), Const(0)
        if placer := self.placer:
            m.submodules[design.window.name] = placer
            m.d.comb += [placer.beat.eq(beat), placer.detection.eq(detection)]
            locked, restart = placer.attach(m, self), placer.restart
            beat, detection = delayed(m, beat, "window_beat", design.window.clocks), placer.windowed
        m.d.comb += [self.counted.eq(detection.valid), self.fresh.eq(beat.clear | restart)]

        taken, clocks = detection.valid & beat.exposing, Const(0)
        if design.window.confines:
            # The placer has let through only what the bank has time for.
            m.d.sync += self.lost.eq(placer.refused)
            if design.sharing > 1:
                clocks, _ = sweep(m, taken | self.fresh, design.update_interval_clocks, "update")
        elif design.update_interval_clocks > 1:
            clocks, busy = sweep(m, taken | self.fresh, design.update_interval_clocks, "update")
            m.d.sync += self.lost.eq(taken & busy)
            taken &= ~busy
        stirring = Signal() if platform == FOR_EXPORT and design.pipelined else None
        return (
            self.fresh,
            taken,
            hold_step(m, design, beat, detection.tick, taken, self.count, locked, stirring),
            clocks,
        )

    def _either(self, step: Step, whole: Value | int, in_window: Value | int) -> Value:
        """The one before the lock, and the other after it."""
        return Mux(step.in_window, in_window, whole) if self._design.window.checks else Value.cast(whole)


class ParallelBank(Bank):
    """An adder and a register for each binner."""

    def __init__(self, design: PixelDesign) -> None:
        super().__init__(design)
        self.values = [
            Signal(design.value_bits, init=start, name=f"value_{j}")
            for j, start in enumerate(design.start_values, start=1)
        ]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, (fresh, taken, step, _) = self._design, self._admit(m, platform)
        ranks, values = range(1, design.bins), self.values
        coarse = [value[fine_bits(design) :] for value in values]
        gains = increments(
            m,
            design,
            step,
            coarse,
            [Const(j) for j in ranks],
            below=Const(0, design.readout_bits),
            above=self._either(
                step,
                Const(design.value_max >> design.hidden_bits, design.readout_bits),
                design.window_values[-1] >> design.hidden_bits,
            ),
        )
        to_last_stage = design.update_latency_clocks - 1
        if step.stirring is not None:
            stir(m, step.stirring, taken | fresh, to_last_stage)
        clear, write = (
            delayed(m, fresh, "clear", to_last_stage, when=step.stirring),
            delayed(m, taken, "write", to_last_stage, when=step.stirring),
        )
        for value, gain, window_value in zip(values, gains, design.window_values, strict=False):
            with m.If(clear):
                m.d.sync += value.eq(self._either(step, value.init, window_value))
            with m.Elif(write):
                m.d.sync += value.eq(stepped_value(design, step, value, gain))
        m.d.comb += self.boundaries.eq(
            Cat(delayed(m, read_out(design, coarse[j - 1]), f"boundary_{j}", 0) for j in ranks)
        )
        return m


class SharedBank(Bank):
    """Values in RAM, in rows of neighbours that pass through `design.adders` adders, a row a clock.

    The slot after the last binner has j = bins. It only ever steps up, so it stays at the maximum
    and is the last binner's upper neighbour, with no logic to say so.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, (fresh, taken, step, clocks_since) = self._design, self._admit(m, platform)
        columns, fine = range(design.adders), fine_bits(design)

        begin, stirring = taken | fresh, step.stirring
        begin_stage_4 = delayed(m, begin, "begin_stage_4", PIPELINE_CLOCKS - 2, when=stirring)
        late_row, moving = sweep(m, begin_stage_4, design.rows, "stage_4")
        early = late = None  # when each port of the RAMs has a row to read
        if stirring is not None:
            early = wire(m, begin | clocks_since.any() | self.reading, "early")
            late = wire(m, begin_stage_4 | moving, "late")
            m.d.comb += stirring.eq(begin | clocks_since.any() | moving)
        write_row = delayed(m, late_row, "write_row", reset_less=True, when=late)
        write = delayed(m, begin_stage_4 | moving, "write")
        clearing, clear_due = (
            Signal(name="clearing"),
            delayed(m, fresh, "clear_due", PIPELINE_CLOCKS - 2, when=stirring),
        )
        with m.If(begin_stage_4):
            m.d.sync += clearing.eq(clear_due)

        # Reading a row again for the adders costs less than carrying it down the pipeline.
        new_values = [Signal(design.value_bits, name=f"new_value_{column}") for column in columns]
        early_row = Mux(self.reading, self.read_row, clocks_since)
        coarse, old_coarse = _ram(
            m,
            "coarse",
            [(early_row, early), (late_row, late)],
            write,
            write_row,
            [v[fine:] for v in new_values],
        )
        (old_fine,) = _ram(m, "fine", [(late_row, late)], write, write_row, [v[:fine] for v in new_values])
        m.d.comb += self.boundaries.eq(Cat(read_out(design, value) for value in coarse))

        # Kept inverted, as the subtractor wants it: the inverter then shares the flip-flop's cell.
        not_below = delayed(
            m,
            Mux(begin, 2**design.readout_bits - 1, ~read_out(design, coarse[-1])),
            "not_below",
            reset_less=True,
            when=stirring,
        )
        ranks = [
            [min(row * design.adders + column + 1, design.bins) for row in range(design.rows)]
            for column in columns
        ]
        gains = increments(
            m, design, step, coarse, [select(late_row, rank) for rank in ranks], ~not_below, None
        )

        start_values = (*design.start_values, design.value_max)
        for column in columns:
            stepped = stepped_value(design, step, Cat(old_fine[column], old_coarse[column]), gains[column])
            start_value = self._either(
                step,
                *(
                    select(write_row, [table[j - 1] for j in ranks[column]])
                    for table in (start_values, design.window_values)
                ),
            )
            m.d.comb += new_values[column].eq(Mux(clearing, start_value, stepped))
        return m


def bank_for(design: PixelDesign) -> Bank:
    return SharedBank(design) if design.sharing > 1 else ParallelBank(design)


def picked_boundary(m: Module, design: PixelDesign, bank: Bank, column: Value, index: int) -> Value:
    """The boundary in `column` of the row that is read, a clock later."""
    row = [bank.boundaries.word_select(i, design.readout_bits) for i in range(design.adders)]
    if design.sharing > 1:
        return select(delayed(m, column, f"late_column_{index}"), row)
    # Picking before the register spares a second copy of every boundary.
    return delayed(m, select(column, row), f"column_{index}")


def _ram(
    m: Module,
    name: str,
    read_rows: list[tuple[Value, Value | None]],
    write: Value,
    write_row: Value,
    written: list[Value],
) -> list[list[Value]]:
    """A RAM of rows like `written`. Returns the rows that are read, each a clock after its enable."""
    bits = len(written[0])
    if bits == 0:
        return [written] * len(read_rows)
    # No row is used in the clock in which it is written, so synthesis need not arbitrate.
    memory = Memory(shape=bits * len(written), depth=1 << len(write_row), init=[], attrs={"no_rw_check": 1})
    m.submodules[name] = memory
    writer = memory.write_port()
    m.d.comb += [writer.en.eq(write), writer.addr.eq(write_row), writer.data.eq(Cat(written))]
    rows = []
    for port, (read_row, enable) in enumerate(read_rows):
        reader = memory.read_port(domain="comb")
        m.d.comb += reader.addr.eq(read_row)
        row = delayed(m, reader.data, f"{name}_row_{port}", reset_less=True, when=enable)
        rows.append([row.word_select(column, bits) for column in range(len(written))])
    return rows
