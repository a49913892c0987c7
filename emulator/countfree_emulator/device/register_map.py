"""The registers of a sensor, declared once for the gateware, the driver, the C header and the docs."""

import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..constants import LOST_COUNTER_BITS, MAX_TICKS
from ..design import SETTING_PORTS
from ..kinds.rules import RULES
from ..kinds.windows import Scouts, Window

IDENTITY = int.from_bytes(b"CFRE")
# Only a design with scouts has the second, and one with a sync pin the third, so that a driver which does not
# know them refuses it.
VERSION, SCOUTS_VERSION, SYNC_VERSION = Window.map_version, Scouts.map_version, 3
ADDRESS_BITS = 18
SOURCES = ("pins", "replay", "scene")

# A pixel's registers are slots of a window of its own: see `pixel_address`.
PIXEL_WINDOW = 0x20000
PIXEL_STRIDE = 0x200
SCORE_SLOT = 0x0FC
WINDOW_START_SLOT = 0x0FD
LOCK_CHECK_SLOT = 0x0FE
DETECTIONS_SLOT = 0x0FF
FIRST_BOUNDARY_SLOT = 0x100
WINDOW_SLOTS = {
    "score": SCORE_SLOT,
    "window_start": WINDOW_START_SLOT,
    "lock_check": LOCK_CHECK_SLOT,
    "window_cycle": LOCK_CHECK_SLOT,
}
# With a TDC, the slots from 0 are its codes. Their times are in ticks with so many bits of fraction.
CODE_FRACTION_BITS = 6
CODE_COUNT_BITS = 27
LEAST_TAPS, MOST_TAPS = 96, 248
# An edge that one clock sees within the first so many taps, and the next sees again, has run a lap.
LAP_START_TAPS = 8
# A phase of the laser, and its step in a clock, have so many bits of fraction.
SYNC_FRACTION_BITS = 30
# A frame on a sync pin begins with 2**(shift + this) clocks in which the loop settles.
SYNC_SETTLING_LOG2 = 6

WATCHDOG_UNITS_A_SECOND = 10
PROBABILITY_BITS = 16
# The laser-off flag, and scene_seed above it, are mixed into each of the scene's generators from this bit up.
SEED_LOW_BIT = 14


def generator_start(index: int) -> int:
    """A generator's state before the seed is mixed in. The top bit keeps it from 0."""
    return zlib.crc32(f"countfree generator {index}".encode()) | 1 << 31


class Field(NamedTuple):
    name: str
    low_bit: int
    bits: int
    meaning: str


@dataclass(frozen=True)
class Register:
    """A 32-bit word, of which the low `bits` exist."""

    address: int
    name: str
    access: Literal["r", "w", "rw"]
    bits: int
    meaning: str
    fields: tuple[Field, ...] = ()

    def field(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def pack(self, **values: int) -> int:
        """The word with these fields. NumPy arrays give an array of words."""
        return sum(value << self.field(name).low_bit for name, value in values.items())

    def unpack(self, word: int) -> dict[str, int]:
        return {field.name: word >> field.low_bit & (1 << field.bits) - 1 for field in self.fields}


def _numbered(names: tuple[str, ...]) -> str:
    return ", ".join(f"{number}: {name}" for number, name in enumerate(names))


def _setting(address: int, name: str) -> Register:
    return Register(address, name, "rw", *SETTING_PORTS[name])


_REGISTERS = (
    Register(0x00, "identity", "r", 32, f'Always 0x{IDENTITY:08X}, "CFRE".'),
    Register(
        0x01,
        "version",
        "r",
        32,
        f"Of this register map: {VERSION}, {SCOUTS_VERSION} with scouts, or {SYNC_VERSION} with a sync pin.",
    ),
    Register(0x02, "design_hash", "r", 32, "CRC-32 of the core's netlist."),
    Register(0x03, "pixels", "r", 32, "Pixels in the array."),
    Register(0x04, "ticks", "r", 32, "Ticks in a laser period."),
    Register(0x05, "bins", "r", 32, "Bins of a pixel, one more than its boundaries."),
    Register(0x06, "rule", "r", 32, f"The stepping rule. {_numbered(tuple(RULES))}."),
    Register(0x07, "fraction_bits", "r", 32, "Bits of a control value below a tick."),
    Register(0x08, "counter_bits", "r", 32, "Width of a detection counter."),
    Register(0x09, "dead_time_bits", "r", 32, "Bits of dead_ticks that exist."),
    Register(0x0A, "lanes", "r", 32, "Ticks in a clock."),
    Register(0x0B, "sharing", "r", 32, "Binners that share an adder."),
    Register(0x0C, "pipelined", "r", 32, "1 if the bank is pipelined."),
    Register(0x0D, "clock_hz", "r", 32, "The clock that the design was built for."),
    Register(0x0E, "cycle_bits", "r", 32, "Bits of cycles and stage_cycles that exist."),
    Register(0x0F, "window_ticks", "r", 32, "The window that focus or scouts place. 0: none."),
    _setting(0x10, "dead_ticks"),
    _setting(0x11, "cycles"),
    _setting(0x12, "laser_off"),
    _setting(0x13, "stage_cycles"),
    _setting(0x14, "stages"),
    _setting(0x15, "doublings"),
    _setting(0x16, "first_exponent"),
    _setting(0x17, "most_halvings"),
    _setting(0x18, "dither"),
    _setting(0x19, "synchronous"),
    Register(0x1A, "source", "rw", 2, f"Where photons come from. {_numbered(SOURCES)}."),
    Register(
        0x1B, "watchdog", "rw", 8, "Tenths of a second without a bus cycle that cancel a frame. 0: never."
    ),
    _setting(0x1C, "gated"),
    _setting(0x1D, "reward"),
    Register(
        0x1E, "sync_step", "rw", 32, "With a sync pin. Laser periods in a clock, times 2^30. Below 2^31."
    ),
    Register(
        0x1F,
        "sync_loop",
        "rw",
        12,
        "With a sync pin. How the laser's phase is followed.",
        (
            Field("skipped", 0, 8, "Edges to skip after each that is timed, for 32 clocks or more in all."),
            Field("shift", 8, 4, "log2 of the clocks from one that is timed to the next, rounded down."),
        ),
    ),
    Register(
        0x20,
        "control",
        "w",
        2,
        "Commands.",
        (Field("start", 0, 1, "Begin a frame, unless busy."), Field("cancel", 1, 1, "Give up the frame.")),
    ),
    Register(
        0x21,
        "status",
        "r",
        3,
        "State.",
        (
            Field("busy", 0, 1, "A frame is under way, and settings cannot be written."),
            Field("done", 1, 1, "The pixels hold a whole frame, until the next start."),
            Field("dead_time_short", 2, 1, "dead_ticks is too short for the lanes and the bank."),
        ),
    ),
    Register(0x22, "frames", "r", 16, "Whole frames since reset. It wraps."),
    Register(0x23, "lost", "r", LOST_COUNTER_BITS, "Detections of this frame that found their bank busy."),
    Register(0x24, "refused_writes", "r", 8, "Writes ignored since reset: while busy, or of part of a word."),
    Register(0x25, "link_errors", "r", 8, "Damaged requests since reset."),
    Register(0x26, "saturated", "r", LOST_COUNTER_BITS, "Edges of this frame that ran off a TDC's line."),
    Register(0x27, "taps", "r", 32, "Taps of a TDC's line, and so its codes. 0: no TDC."),
    Register(0x28, "link_queue", "r", 32, "Bytes of requests that the link can queue. 0: none."),
    Register(0x29, "fast_baud", "r", 32, "The link's higher rate. 0: it has none."),
    Register(0x2A, "scouts", "r", 32, "Scouts of a pixel. 0: none."),
    Register(0x2B, "reach_ticks", "r", 32, "How far from a scout's place a stamp counts for it."),
    Register(0x2C, "score_bits", "r", 32, "Width of a score, and bits of reward that exist."),
    Register(0x2D, "gateless", "r", 32, "1 if a pixel with scouts has no gate, and so no register gated."),
    Register(0x2E, "stamp_queue", "r", 32, "Stamps that each channel of a TDC can queue. 0: one."),
    Register(0x2F, "bounded", "r", 32, "1 if it has the registers gate_start and gate_stop."),
    Register(
        0x30, "scene_distance", "rw", (MAX_TICKS - 1).bit_length(), "The tick on which the return begins."
    ),
    Register(
        0x31,
        "scene_signal",
        "rw",
        32,
        "Chances, in 65,536, of a laser arrival.",
        (
            Field("early", 0, PROBABILITY_BITS, "On the tick scene_distance."),
            Field("late", 16, PROBABILITY_BITS, "On the tick after it."),
        ),
    ),
    Register(
        0x32, "scene_background", "rw", PROBABILITY_BITS, "Chance, in 65,536, of an arrival on any tick."
    ),
    Register(0x33, "scene_seed", "rw", 16, "Seeds the scene at the start of each frame."),
    Register(
        0x34,
        "replay",
        "w",
        31,
        "The next event of a replay. The write ends when the event has been played.",
        (
            Field("words", 0, 16, "Clocks of arrivals to play. The first holds all photons not yet played."),
            Field("pixel", 16, 8, "The photon's pixel."),
            Field("lane", 24, 6, "The photon's lane."),
            Field("photon", 30, 1, "Whether to add a photon first."),
        ),
    ),
    Register(
        0x35, "ignored", "r", LOST_COUNTER_BITS, "Pulses of this frame that a TDC met within the dead time."
    ),
    Register(0x36, "sync_edges", "r", 32, "Edges on the sync pin in this frame."),
    Register(0x37, "sync_first", "r", 32, "The clock of the frame in which the first came."),
    Register(0x38, "sync_last", "r", 32, "That in which the last did."),
    Register(0x39, "sync_clocks", "r", 32, "The frame's clocks."),
    Register(0x3A, "sync_error", "r", 20, "The farthest that one lay from its forecast, in 64ths of a tick."),
    _setting(0x3B, "gate_start"),
    _setting(0x3C, "gate_stop"),
)

REGISTERS = {register.name: register for register in _REGISTERS}

# What only a design with a sync pin stores.
SYNC_SETTINGS = ("sync_step", "sync_loop")

LAPS = Register(
    0x0FB,
    "laps",
    "r",
    32,
    "With a TDC. Edges seen by two clocks running, in the last laser-off count; with a sync pin, any frame.",
    (
        Field("count", 0, 12, "How many. It stops at its top."),
        Field("taps", 12, 20, "The taps that they passed between the two, in all."),
    ),
)

CODE_TIME = Register(
    0x000,
    "code",
    "rw",
    32,
    "With a TDC. A read gives how often code c came with the laser off, which wraps. A write sets its time.",
    (
        Field(
            "delay", 0, 20, "From the edge until the clock that sees it, at the least, in 64ths of a tick."
        ),
        Field("width", 20, 10, "How much longer that can be."),
    ),
)


def pixel_address(pixel: int, slot: int) -> int:
    """In words."""
    return PIXEL_WINDOW + pixel * PIXEL_STRIDE + slot
