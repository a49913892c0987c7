"""Which ticks count: those from `gate_start` up to `gate_stop`."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data

from countfree_emulator.design import PixelDesign


def bounds_layout(design: PixelDesign) -> data.StructLayout:
    """Of one word of arrivals. With a power of two of lanes, a pixel need compare only its lane."""
    bits = (design.lanes - 1).bit_length() if design.lanes.bit_count() == 1 else design.tick_bits
    return data.StructLayout({"any": 1, "first": bits, "last": bits})


def last_tick_of(gate_stop: Value) -> Value:
    """A stop of 0 wraps round to the period's end."""
    return (gate_stop - 1)[: len(gate_stop)]


def bounds_of_word(m: Module, design: PixelDesign, tick: Value, start: Value, stop: Value) -> Value:
    """Those of the word that begins on `tick`. An array needs this once."""
    bounds, last = Signal(bounds_layout(design), name="word_bounds"), last_tick_of(stop)
    low = len(bounds.first)
    m.d.comb += [
        bounds.any.eq((start[low:] <= tick[low:]) & (tick[low:] <= last[low:])),
        bounds.first.eq(Mux(tick[low:] == start[low:], start[:low], 0)),
        bounds.last.eq(Mux(tick[low:] == last[low:], last[:low], -1)),
    ]
    return bounds


def within_word(bounds: Value, tick: Value) -> Value:
    lane = tick[: len(bounds.first)]
    return bounds.any & (bounds.first <= lane) & (lane <= bounds.last)


def within_gate(tick: Value, start: Value, stop: Value) -> Value:
    """For a stream of stamps, which come in no order."""
    return (start <= tick) & (tick <= last_tick_of(stop))
