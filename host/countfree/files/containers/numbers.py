"""Numbers as spreadsheets in any locale write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

_GROUPING_MARKS = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _tidy(cell: str) -> str:
    text = (
        unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "")
    )
    return _GROUPING_MARKS.sub("", text.strip().removeprefix("=").strip("\"'"))


def looks_numeric(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(_tidy(cell).replace(",", "").replace(".", "") or "x"))


def decimal_mark(columns: Iterable[tuple[Sequence[str], bool]], delimiter: str) -> str:
    """The decimal mark, "." or ",", of some columns, each given with whether it holds whole numbers.

    Raises `ConfigError` if nothing but cells like 1,234 bear on it.
    """
    doubtful = None
    for cells, whole in columns:
        for cell in cells:
            if "." not in cell and "," not in cell:
                continue
            text = _tidy(cell)
            last = text[max(text.rfind("."), text.rfind(","))]
            other = "," if last == "." else "."
            if not looks_numeric(text):
                continue
            if not _EITHER_WAY.fullmatch(text):
                return other if text.count(last) > 1 else last
            if whole and not text.endswith("000"):
                return other
            if last == "," or delimiter == ";":
                doubtful = text
    if doubtful:
        raise ConfigError(
            f"{doubtful} could have a decimal mark or a thousands separator, and no other number tells "
            'which: say so with --decimal "," or --decimal "."'
        )
    return "."


def parse_numbers(cells: Sequence[str], lines: Sequence[int], name: str, decimal: str) -> NDArray[np.number]:
    """A column as int64 if it is all whole digits, else as float64. `lines` are for the error."""
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined and (decimal == "." or "." not in joined):
        for kind in np.int64, np.float64:
            try:
                values = np.array(cells, kind)
            except (ValueError, OverflowError):
                continue
            if np.isfinite(values).all():
                return values
    thousands = "," if decimal == "." else "."
    grouped = re.compile(rf"[-+]?\d{{1,3}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal}\d*)?")
    plain = []
    for cell, line in zip(cells, lines, strict=True):
        text = _tidy(cell)
        text = text.replace(thousands, "" if grouped.fullmatch(text) else "?").replace(decimal, ".")
        if not _PLAIN.fullmatch(text) or not np.isfinite(float(text)):
            found = repr(cell[:40]) if cell.strip() else "empty"
            raise ConfigError(f"line {line}: {name} is {found}, not a number; correct or delete that line")
        plain.append(text)
    return np.array([float(text) for text in plain])
