"""What passes between the parts of an array.

Photons cannot be stalled, so nothing here has a `ready`: a part takes what it is given, in the
clock in which it is given, or reports that it lost it.
"""

from amaranth import Value
from amaranth.lib import data

from countfree_emulator.constants import CHECK_BITS, MAX_HALVINGS, READOUT_FRACTION_BITS
from countfree_emulator.design import SETTING_PORTS, PixelDesign, setting_names


def setting_widths(design: PixelDesign) -> dict[str, int]:
    built = {
        "dead_ticks": design.dead_time_bits,
        "cycles": design.cycle_bits,
        "stage_cycles": design.cycle_bits,
        "reward": design.score_bits,
        "gate_start": design.tick_bits,
        "gate_stop": design.tick_bits,
    }
    return {name: built.get(name, SETTING_PORTS[name][0]) for name in setting_names(design)}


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
            **({"cycle": design.cycle_bits, "ends_epoch": 1} if design.window.confines else {}),
        }
    )


def check_layout() -> data.StructLayout:
    """What the controller tells every pixel with focus during a check, as its boundaries are read in turn."""
    return data.StructLayout(
        {
            "opening": 1,  # the first boundary comes in this clock
            "closing": 1,  # the last bin's upper end, which is no boundary, comes in this clock
            "comparing": 1,  # a bin's width is ready
            "verdict": 1,
            "last": 1,
            "number": CHECK_BITS,
        }
    )


def detection_layout(design: PixelDesign) -> data.StructLayout:
    return data.StructLayout({"valid": 1, "tick": design.tick_bits})


def kept_cycle_bits(design: PixelDesign) -> int:
    """Of the laser cycle's number. Dither needs its lowest, and scouts note it whole."""
    return design.cycle_bits if design.window.confines else READOUT_FRACTION_BITS


def exponent_bits(design: PixelDesign) -> int:
    return max(design.largest_exponent.bit_length(), 1)


def tick_of_lane(design: PixelDesign, beat: Value, lane: Value | int) -> Value:
    """With a power of two of lanes this needs no adder."""
    return beat.tick | lane if design.lanes.bit_count() == 1 else beat.tick + lane
