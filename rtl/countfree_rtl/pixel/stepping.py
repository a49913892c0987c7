"""The stepping rules: from a detection and a row of control values to what each value gains.

A pipelined bank spends a clock on each of these stages, and an unpipelined one does all in one:

    1 compare with the stamp; subtract neighbours
    2 classify each gap
    3 count halvings
    4 shift
    5 add, and stop at the range's end or, if paced, at the stamp
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from countfree_emulator.constants import MARKOV_SEED, READOUT_FRACTION_BITS
from countfree_emulator.design import PixelDesign

from ..idioms import by_bit_length, delayed, wire, xorshift32

# Keeps a value, under a name, for a stage.
Held = Callable[..., Value]


class Step(NamedTuple):
    """One detection's instructions to the binners, each valid in the stage that uses it."""

    stamp: Value  # stage 1: values whose coarse part is below this step up
    most_halvings: Value  # stage 3
    exponent: Value  # stage 4
    draw: Value  # stage 4: the markov rule's random number, below `bins`
    in_window: Value  # any stage: the pixel has locked
    late_stamp: Value  # stage 5: the stamp again
    stirring: Value | None  # any stage: a detection is on its way. None if the registers never rest


class Gain(NamedTuple):
    """Stage 5's view of one binner's step."""

    amount: Value
    up: Value


def fine_bits(design: PixelDesign) -> int:
    """Low bits of a control value that only the adder needs. The rest is its coarse part."""
    return max(design.fraction_bits - READOUT_FRACTION_BITS - 1, 0)


def read_out(design: PixelDesign, coarse: Value) -> Value:
    """The boundary register within a coarse part."""
    return coarse[design.hidden_bits - fine_bits(design) :]


def hold_step(
    m: Module, design: PixelDesign, beat: Value, tick: Value, taken: Value, count: Value, locked: Value,
    stirring: Value | None,
) -> Step:  # fmt: skip
    """Keep the instructions of a detection that is `taken`, while its sweep passes each stage.

    `count` is that of the pixel's detections before it.
    """

    def held(value: Value, name: str, stage: int, steady: bool = False) -> Value:
        if not design.pipelined:
            return value
        # Delaying first and latching last leaves delay lines that all pixels have in common.
        due = value if steady else delayed(m, value, f"{name}_due", stage - 1, reset_less=True, when=stirring)
        strobe = delayed(m, taken, f"{name}_strobe", stage - 1, when=stirring)
        kept = Signal(value.shape(), name=name, reset_less=True)
        with m.If(strobe):
            m.d.sync += kept.eq(due)
        return kept

    step = Step(Const(0), Const(0), Const(0), Const(0), locked, Const(0), stirring)
    return _RULES[design.rule](design).instruct(m, step, held, beat, tick, taken, count)


class _Proportional:
    """What a rule decides: a detection's instructions, a binner's gain, and where a step stops."""

    stops_at_stamp = False

    def __init__(self, design: PixelDesign) -> None:
        self.design = design

    def instruct(
        self, m: Module, step: Step, held: Held, beat: Value, tick: Value, taken: Value, count: Value
    ) -> Step:
        stamp = held(Cat(beat.half_cells, tick), "stamp", 1)
        limit = held(beat.most_halvings, "most_halvings", 3) if self.design.most_halvings else Const(0)
        return step._replace(stamp=stamp, most_halvings=limit, exponent=held(beat.exponent, "exponent", 4))

    def gain(self, m: Module, step: Step, up: Value, rank: Value, halvings: Value, column: int) -> Value:
        units = Signal(range(-self.design.bins, self.design.bins + 1), name=f"units_{column}")
        m.d.comb += units.eq(Mux(up, rank, rank - self.design.bins))
        exponent = (step.exponent - halvings)[: len(step.exponent)]
        gain = Signal(signed(self.design.value_bits + 1), name=f"shifted_{column}")
        m.d.comb += gain.eq(units << exponent)
        return gain

    def stop(self, step: Step, total: Value, up: Value) -> Value:
        design = self.design
        whole_word = design.value_max + 1 == 1 << design.value_bits
        over = total[-2] if whole_word else total[design.fraction_bits : -1] >= design.ticks
        return Mux(total[-1], 0, Mux(over, design.value_max, total[:-2]))


class _Paced(_Proportional):
    stops_at_stamp = True

    def instruct(
        self, m: Module, step: Step, held: Held, beat: Value, tick: Value, taken: Value, count: Value
    ) -> Step:
        stamp = held(Cat(beat.half_cells, tick), "stamp", 1)
        exponent = by_bit_length(count, self.design.exponents(searching=False))
        if self.design.window.checks:
            exponent = Mux(
                step.in_window, exponent, by_bit_length(count, self.design.exponents(searching=True))
            )
        # A unit is never less than one bit, so the exponent is also the most halvings.
        limit = held(exponent, "most_halvings", 3)
        late = held(limit, "exponent", 4, steady=True), held(stamp, "late_stamp", 5, steady=True)
        return step._replace(stamp=stamp, most_halvings=limit, exponent=late[0], late_stamp=late[1])

    def stop(self, step: Step, total: Value, up: Value) -> Value:
        """Stamps are in range, so a value that stops at them is too."""
        still_below = total[fine_bits(self.design) :].as_signed() < step.late_stamp
        return Mux(still_below == up, total[:-2], step.late_stamp.shift_left(fine_bits(self.design)))


class _Markov(_Proportional):
    def instruct(
        self, m: Module, step: Step, held: Held, beat: Value, tick: Value, taken: Value, count: Value
    ) -> Step:
        random = Signal(32, init=MARKOV_SEED)
        with m.If(beat.clear):
            m.d.sync += random.eq(MARKOV_SEED)
        with m.Elif(taken):
            m.d.sync += random.eq(xorshift32(random) ^ tick)
        draw = held((random[16:] * self.design.bins)[16:], "draw", 4)
        return step._replace(stamp=held(tick + 1, "stamp", 1), draw=draw)

    def gain(self, m: Module, step: Step, up: Value, rank: Value, halvings: Value, column: int) -> Value:
        lucky = step.draw < rank
        return Cat(up == lucky, ~up & ~lucky).as_signed()

    def stop(self, step: Step, total: Value, up: Value) -> Value:
        """The chain cannot leave 0 .. ticks: no stamp lies below the one or at the other."""
        return total[: self.design.value_bits]


_RULES = {"gap": _Proportional, "proportional": _Proportional, "markov": _Markov, "paced": _Paced}


def increments(
    m: Module,
    design: PixelDesign,
    step: Step,
    coarse: Sequence[Value],
    ranks: Sequence[Value],
    below: Value,
    above: Value | None,
) -> list[Gain]:
    """What each value of a row gains, in stage 5.

    Args:
        coarse: the values' coarse parts, in stage 1.
        ranks: each binner's j, in stage 4.
        below: the boundary below the row, in stage 1.
        above: the boundary above the row; None if that is the next clock's first value.
    """
    clocks, staged = int(design.pipelined), partial(delayed, m, reset_less=True, when=step.stirring)
    halvings = _halvings(m, design, step, [read_out(design, value) for value in coarse], below, above)
    gains, rule = [], _RULES[design.rule](design)
    for column, (value, rank) in enumerate(zip(coarse, ranks, strict=True), start=1):
        up = staged(value < step.stamp, f"up_{column}", 3 * clocks)
        gain = rule.gain(m, step, up, rank, halvings[column - 1], column)
        late_up = staged(up, f"late_up_{column}", clocks) if rule.stops_at_stamp else up
        gains.append(Gain(staged(gain, f"gain_{column}", clocks), late_up))
    return gains


def stepped_value(design: PixelDesign, step: Step, value: Value, gain: Gain) -> Value:
    """Stage 5."""
    return _RULES[design.rule](design).stop(step, (value + gain.amount)[: design.value_bits + 2], gain.up)


def _halvings(
    m: Module, design: PixelDesign, step: Step, row: Sequence[Value], below: Value, above: Value | None
) -> list[Value]:
    """The gap rule, for stage 4. Counts are thermometer codes, whose maximum is an OR."""
    if not design.most_halvings:
        return [Const(0)] * len(row)
    clocks, staged = int(design.pipelined), partial(delayed, m, reset_less=True, when=step.stirring)
    boundaries = [below, *row, *([] if above is None else [above])]
    classified = []
    for column in range(len(boundaries) - 1):
        difference = (boundaries[column + 1] - boundaries[column])[: design.readout_bits + 1]
        apart = staged(difference, f"apart_{column}", clocks)
        classified.append(narrowness(m, design, apart))
    narrow = [staged(code, f"narrow_{i}", clocks) for i, code in enumerate(classified)]
    if above is None:
        # The next row is one stage behind, and its first gap is this row's last.
        narrow.append(classified[0])

    allowed = ~(Const(-1, design.most_halvings) << step.most_halvings)[: design.most_halvings]
    least = Mux(step.in_window, 2**design.window_halvings - 1, 0) if design.window_ticks else 0
    counts = []
    for column in range(len(row)):
        code = delayed(
            m,
            (narrow[column] | narrow[column + 1] | least)[: design.most_halvings] & allowed,
            f"crowded_{column + 1}",
            0,
        )
        counts.append(staged(thermometer_count(m, code), f"halvings_{column + 1}", clocks))
    return counts


def narrowness(m: Module, design: PixelDesign, apart: Value) -> Value:
    """The halvings that the difference of two boundaries earns, as a thermometer code."""
    gap = wire(m, apart[:-1] ^ apart[-1].replicate(design.readout_bits), "gap")
    return Cat(gap[design.wide_gap_log2 - i :] == 0 for i in range(design.most_halvings))


def thermometer_count(m: Module, code: Value) -> Value:
    top = wire(m, code & ~Cat(code[1:], 0), "top")
    counts = range(1, len(code) + 1)
    return Cat(Cat(top[n - 1] for n in counts if n >> bit & 1).any() for bit in range(len(code).bit_length()))
