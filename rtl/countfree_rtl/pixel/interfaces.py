"""What passes between the parts of an array.

Photons cannot be stalled, so nothing here has a `ready`: a part takes what it is given, in the
clock in which it is given, or reports that it lost it.
"""

from amaranth import Value
from amaranth.lib import data

from countfree_emulator.design import (
    MAX_HALVINGS,
    READOUT_FRACTION_BITS,
    SETTING_PORTS,
    PixelDesign,
)


def setting_widths(design: PixelDesign) -> dict[str, int]:
    built = {
        "dead_ticks": design.dead_time_bits,
        "cycles": design.cycle_bits,
        "stage_cycles": design.cycle_bits,
    }
    return {name: bits for name, (bits, _) in SETTING_PORTS.items()} | built


def beat_layout(design: PixelDesign) -> data.StructLayout:
    """What the controller tells every pixel in one clock."""
    return data.StructLayout(
        {
            "clear": 1,
            "valid": 1,
            "exposing": 1,
            "cycle_start": 1,
            "tick": design.tick_bits,
            "half_cells": READOUT_FRACTION_BITS + 1,
            "exponent": exponent_bits(design),
            "most_halvings": MAX_HALVINGS.bit_length(),
        }
    )


def detection_layout(design: PixelDesign) -> data.StructLayout:
    return data.StructLayout({"valid": 1, "tick": design.tick_bits})


def exponent_bits(design: PixelDesign) -> int:
    return max(design.largest_exponent.bit_length(), 1)


def tick_of_lane(design: PixelDesign, beat: Value, lane: Value | int) -> Value:
    """With a power of two of lanes this needs no adder."""
    return beat.tick | lane if design.lanes.bit_count() == 1 else beat.tick + lane
