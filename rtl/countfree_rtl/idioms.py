"""Small pieces of logic that several modules need."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import cast

from amaranth import Cat, Const, Module, Mux, Signal, Value

from countfree_emulator.device.register_map import Field

# The platform of Verilog for other people's flows, and of cells. On a board, a register's clock runs anyway,
# and an enable would only lengthen its paths.
FOR_EXPORT = "export"


def only_if(m: Module, enable: Value | None) -> AbstractContextManager[object]:
    """Registers that are assigned within hold still without `enable`, so that their clock can be gated."""
    return nullcontext() if enable is None else cast(AbstractContextManager[object], m.If(enable))


def load_on_change(m: Module, register: Value, value: Value, sleeps: bool) -> None:
    """For a register that must follow on any clock, and seldom has to."""
    with only_if(m, register != value if sleeps else None):
        m.d.sync += register.eq(value)


def delayed(
    m: Module,
    value: Value,
    name: str,
    clocks: int = 1,
    *,
    reset_less: bool = False,
    when: Value | None = None,
) -> Value:
    """`value`, so many clocks later, counting only any clocks `when`. With no clocks it is a named wire."""
    if clocks == 0:
        named = Signal(value.shape(), name=name)
        m.d.comb += named.eq(value)
        return named
    for clock in range(1, clocks + 1):
        suffix = "" if clock == clocks else f"_{clock}_of_{clocks}"
        later = Signal(value.shape(), name=name + suffix, reset_less=reset_less)
        with only_if(m, when):
            m.d.sync += later.eq(value)
        value = later
    return value


def wire(m: Module, value: Value, name: str) -> Value:
    """Amaranth copies an expression wherever it is used, so one that is used often needs a name."""
    return delayed(m, value, name, 0)


def select(index: Value, choices: Sequence[Value | int]) -> Value:
    """`choices[index]` as a balanced tree of multiplexers, and 0 past the end."""
    values = [Value.cast(choice) for choice in choices]
    for bit in index:
        values += [Const(0)] * (len(values) % 2)
        values = [Mux(bit, odd, even) for even, odd in zip(values[::2], values[1::2], strict=True)]
    return values[0]


def lowest_set_bit(bits: Value) -> Value:
    """The index of the lowest set bit, by a tree of logarithmic depth. Undefined if none is set."""
    if len(bits) <= 2:
        return ~bits[0] if len(bits) == 2 else Const(0)
    half = 1 << (len(bits) - 1).bit_length() - 1
    in_low_half = bits[:half].any()
    return Cat(Mux(in_low_half, lowest_set_bit(bits[:half]), lowest_set_bit(bits[half:])), ~in_low_half)


def count_set_bits(bits: Value) -> Value:
    if len(bits) == 1:
        return bits
    return count_set_bits(bits[: len(bits) // 2]) + count_set_bits(bits[len(bits) // 2 :])


def field_of(word: Value, field: Field) -> Value:
    return word[field.low_bit : field.low_bit + field.bits]


def xorshift32(state: Value) -> Value:
    """One step of Marsaglia's 32-bit xorshift."""
    state = (state ^ state.shift_left(13))[:32]
    state = state ^ state.shift_right(17)
    return (state ^ state.shift_left(5))[:32]


def by_bit_length(count: Value, choices: Sequence[int]) -> Value:
    """`choices[count.bit_length()]`. Each bit of the result is an OR over the runs of lengths that set it."""
    at_least = [Const(1), *(count[bit:].any() for bit in range(len(count))), Const(0)]
    bits = []
    for bit in range(max(max(choices).bit_length(), 1)):
        levels = [0, *(choice >> bit & 1 for choice in choices), 0]
        edges = [length for length in range(len(choices) + 1) if levels[length] != levels[length + 1]]
        runs = zip(edges[::2], edges[1::2], strict=True)
        bits.append(
            Cat(at_least[first] & ~at_least[stop] for first, stop in runs).any() if edges else Const(0)
        )
    return Cat(bits)


def from_bit(index: Value, bits: int) -> Value:
    """A mask of bit `index` and those above. Written with `<=`, each bit would get a carry chain."""
    return (Const(-1, bits) << index)[:bits]


def difference_modulo(first: Value, second: Value | int, modulus: int) -> Value:
    """Of two numbers below `modulus`."""
    apart, bits = first - second, (modulus - 1).bit_length()
    return (apart if modulus.bit_count() == 1 else Mux(apart[-1], apart + modulus, apart))[:bits]


def half_cells_of(cycle: Value, dither: Value) -> Value:
    """A stamp's fraction, in 32nds of a tick, from the low four bits of its laser cycle."""
    return Mux(dither, Cat(1, cycle[::-1]), 1 << len(cycle))


def sweep(m: Module, begin: Value, length: int, name: str) -> tuple[Value, Value]:
    """A count that rests at 0 and, from `begin`, passes once over `length`; and whether it is past 0."""
    count, moving = Signal(range(length), name=f"{name}_count"), Signal(name=f"{name}_moving")
    with m.If(count == length - 1):
        m.d.sync += [count.eq(0), moving.eq(0)]
    with m.Elif(begin | moving):
        m.d.sync += [count.eq(count + 1), moving.eq(1)]
    return count, moving


def part_of(value: Value, parts: int, whole: int) -> Value:
    """floor(value * parts / whole) of a value below `whole`, by the shortest multiplication that is exact."""
    for shift in range(2 * whole.bit_length() + 1):
        factor = -(-(parts << shift) // whole)
        if all(each * factor >> shift == each * parts // whole for each in range(whole)):
            break
    return (value * factor).shift_right(shift)[: (parts - 1).bit_length()] if parts > 1 else Const(0)


def stir(m: Module, stirring: Value, strobe: Value, clocks: int) -> None:
    """Drive `stirring` in the strobe's clock and so many after it."""
    if not clocks:
        m.d.comb += stirring.eq(strobe)
        return
    recent = Signal(clocks)
    m.d.comb += stirring.eq(strobe | recent.any())
    with m.If(stirring):
        m.d.sync += recent.eq(Cat(strobe, recent))
