"""The record layouts of Becker & Hickl's SPC files, and telling them apart.

The bit fields are those of the maker's SPC_data_file_structure.h, as phconvert and libtcspc give them.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools, Longs

_SAMPLE_RECORDS = 1 << 16
_LEAST_UNNAMED_RECORDS = 64


class Fields(NamedTuple):
    """Of each record. `wraps` is how often the macro time overflowed just before it."""

    macro: Longs
    wraps: Longs
    delay_steps: Longs
    channel: Longs
    photon: Bools
    marker: Bools
    after_gap: Bools


class Layout(NamedTuple):
    name: str
    record: np.dtype[Any]
    macro_bits: int
    delay_steps: int
    clock_s: Callable[[bytes], float]
    fields: Callable[[NDArray[Any]], Fields]

    def times(self, fields: Fields, wraps_before: int = 0) -> Longs:
        timed = fields.photon | fields.marker
        return np.asarray((wraps_before + np.cumsum(fields.wraps) << self.macro_bits) + fields.macro * timed)


def _bits(words: NDArray[Any], low: int, count: int = 1) -> Longs:
    return np.asarray(words.astype(np.int64) >> low & (1 << count) - 1)


def _spc_130(words: NDArray[Any]) -> Fields:
    """The converter runs from the photon to the next sync, so its value counts down."""
    mark, gap, overflow, invalid = (_bits(words, bit) == 1 for bit in range(28, 32))
    wraps = np.where(invalid & overflow & ~mark, _bits(words, 0, 28), overflow)
    delay, channel = 4095 - _bits(words, 16, 12), _bits(words, 12, 4)
    return Fields(_bits(words, 0, 12), wraps, delay, channel, ~invalid & ~mark, mark, gap)


def _spc_600_short(words: NDArray[Any]) -> Fields:
    gap, overflow, invalid = (_bits(words, bit) == 1 for bit in range(29, 32))
    wraps = overflow.astype(np.int64)
    # The modules flag each overflow. Converters write counts of them, as the later modules do.
    if not _bits(words[invalid & overflow], 8, 20).any():
        wraps[invalid & overflow] = _bits(words[invalid & overflow], 0, 8).clip(min=1)
    delay, channel = 255 - _bits(words, 0, 8), _bits(words, 25, 3)
    return Fields(_bits(words, 8, 17), wraps, delay, channel, ~invalid, np.zeros_like(gap), gap)


def _spc_600_long(records: NDArray[Any]) -> Fields:
    first, second, third = records["halves"].T
    invalid, overflow, gap = (_bits(first, bit) == 1 for bit in range(12, 15))
    macro, delay = _bits(second, 0, 8) << 16 | third, 4095 - _bits(first, 0, 12)
    return Fields(
        macro, overflow.astype(np.int64), delay, _bits(second, 8, 8), ~invalid, np.zeros_like(gap), gap
    )


def _qc(words: NDArray[Any], overflow: Bools, marker: Bools, input_bits: int) -> Fields:
    """These modules time forwards. A channel is the input, with any router's channel above it."""
    gap = _bits(words, 30, 2) == 3
    channel = (
        np.where(gap, _bits(words, 28, 2), _bits(words, 28, input_bits)) | _bits(words, 12, 4) << input_bits
    )
    photon, wraps = ~overflow & ~marker, overflow.astype(np.int64)
    return Fields(_bits(words, 0, 12), wraps, _bits(words, 16, 12), channel, photon, marker, gap)


def _tenths_of_ns(start: int, stop: int) -> Callable[[bytes], float]:
    return lambda header: int.from_bytes(header[start:stop], "little") * 1e-10


def _femtoseconds(header: bytes) -> float:
    return int.from_bytes(header, "little") % (1 << 22) * 1e-15


_WORD = np.dtype("<u4")
SPC_130 = Layout("SPC-130", _WORD, 12, 4096, _tenths_of_ns(0, 3), _spc_130)
SPC_600_SHORT = Layout("SPC-630, 32-bit", _WORD, 17, 256, _tenths_of_ns(0, 3), _spc_600_short)
SPC_600_LONG = Layout(
    "SPC-630, 48-bit", np.dtype([("halves", "<u2", 3)]), 24, 4096, _tenths_of_ns(2, 4), _spc_600_long
)
QC_4 = Layout("SPC-QC-104", _WORD, 12, 4096, _femtoseconds, lambda w: _qc(w, w >> 30 == 2, w >> 30 == 1, 2))
QC_6 = Layout("SPC-QC-106", _WORD, 12, 4096, _femtoseconds, lambda w: _qc(w, w >> 28 == 8, w >> 28 == 10, 3))
LAYOUTS = (SPC_130, SPC_600_SHORT, SPC_600_LONG, QC_4, QC_6)


def layouts_of_module(name: str) -> tuple[Layout, ...]:
    """The layouts that a module may write, as "SPC-150N" or "qc-104". Empty if it has none of ours."""
    model = name.upper().removeprefix("SPC").strip(" -_")
    if model.startswith("QC"):
        return {"4": (QC_4,), "6": (QC_6,)}.get(model[-1], ())
    if model[:3] in ("600", "630"):
        return SPC_600_SHORT, SPC_600_LONG
    return (SPC_130,) if model[:3] in ("130", "140", "150", "160", "180", "830") else ()


def fitting_layouts(file: Path, among: tuple[Layout, ...] = LAYOUTS) -> list[Layout]:
    """Those under which the header has a clock, and the first photons' times never run backwards."""
    with file.open("rb") as stream:
        head = stream.read(6 * _SAMPLE_RECORDS)

    def fits(layout: Layout) -> bool:
        size = layout.record.itemsize
        if len(head) < 2 * size or not 1e-10 <= layout.clock_s(head[:size]) <= 1e-3:
            return False
        # A 32-bit header is marked as no photon. A 48-bit one ends in zeros.
        if any(head[4:6]) if size == 6 else not head[3] >> 7:
            return False
        fields = layout.fields(np.frombuffer(head, layout.record, len(head) // size - 1, size))
        backwards = np.diff(layout.times(fields)[fields.photon]) < 0
        return bool(fields.photon.any() and backwards.sum() <= len(backwards) // 1000)

    found = [layout for layout in among if fits(layout)]
    # Bit 24 of the header says that the clock is in femtoseconds, and bit 23 that there are six inputs.
    marked = (QC_6 if head[2] >> 7 else QC_4) if len(head) > 3 and head[3] & 1 else None
    if marked in found:
        return [marked]
    return [layout for layout in found if layout not in (QC_4, QC_6)] or found


def is_spc(file: Path) -> bool:
    """Whether a file of no other known kind reads as SPC records, which have no signature."""
    with file.open("rb") as stream:
        head = stream.read(4 * _LEAST_UNNAMED_RECORDS)
    binary = len(head) == 4 * _LEAST_UNNAMED_RECORDS and b"\0" in head
    return binary and bool(fitting_layouts(file))
