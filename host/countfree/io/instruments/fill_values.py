"""The numbers that instruments write where they have no measurement, such as -9999 and 65535."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Bools

from ...notices import notice

Columns = Mapping[str, NDArray[Any]]

# All nines, or an end of a 16-bit or 32-bit word, in any unit.
_DIGITS = re.compile(r"9{3,}|6553[45]|3276[78]|214748364[78]|4294967295")
_LARGEST, _END_VALUES, _SPARE_ENDS = 1e30, 12, 3
# A value that is so far from the rest, in their spans and in its own unit, is a stray whatever its digits.
_STRAY_SPANS, _STRAY_GAP = 20, 1000


def sound_values(
    file: Path, pieces: Callable[[], Iterable[Columns]], quantities: Mapping[str, str]
) -> Callable[[Columns], Bools]:
    """What tells the rows of a piece that hold no fill value. `quantities` says what each column is."""
    ends, overflowing = {name: Counter[float]() for name in quantities}, Counter[str]()
    for piece in pieces():
        for name, counts in ends.items():
            finite = np.abs(piece[name].astype(np.float64)) < _LARGEST
            overflowing[name] += int(np.sum(~finite))
            values, numbers = np.unique(piece[name][finite], return_counts=True)
            outer = np.minimum(np.arange(len(values)), np.arange(len(values))[::-1]) < _END_VALUES
            counts.update(dict(zip(values[outer].tolist(), numbers[outer].tolist(), strict=True)))
    fills = {name: _fills(counts, quantities[name] == "range") for name, counts in ends.items()}
    for name, own in fills.items():
        if count := overflowing[name] + sum(ends[name][value] for value in own):
            listed = " or ".join([f"{value:g}" for value in own] + ["none"] * bool(overflowing[name]))
            notice(f"{count:,} row(s) of {file} are left out, since their {name} is a fill value: {listed}")

    def sound(piece: Columns) -> Bools:
        usable = [
            (np.abs(piece[name].astype(np.float64)) < _LARGEST) & ~np.isin(piece[name], values)
            for name, values in fills.items()
        ]
        return np.asarray(np.all(usable, axis=0))

    return sound


def _fills(counts: Counter[float], is_range: bool) -> list[float]:
    """Among a column's extreme values: those that look like one and stand apart from the rest, and strays."""
    suspects = {value for value in counts if _looks_like_one(value) or (is_range and value in (0, -1))}
    rest = sorted(counts.keys() - suspects)
    if len(rest) < 2:
        return []
    low, high = rest[0], rest[-1]
    # One that is not far from the rest is still told by how often it occurs.
    common = 10 * float(np.median([counts[value] for value in rest[:_SPARE_ENDS] + rest[-_SPARE_ENDS:]]))
    gaps = {value: max(low - value, value - high) for value in suspects}
    found = {v for v, gap in gaps.items() if gap > 0.1 * (high - low) or (gap > 0 and counts[v] > common)}
    if len(rest) > 4 * _SPARE_ENDS:
        low, high = rest[_SPARE_ENDS], rest[-1 - _SPARE_ENDS]
        reach = max(_STRAY_SPANS * (high - low), _STRAY_GAP)
        found |= {value for value in counts if not low - reach < value < high + reach}
    return sorted(found)


def _looks_like_one(value: float) -> bool:
    digits = (f"{abs(value):.{precision}g}".replace(".", "").strip("0") for precision in (6, 10))
    return abs(value) > 30 and any(map(_DIGITS.fullmatch, digits))
