"""Numbers as spreadsheets in any locale write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

_GROUPING_MARKS = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
NO_NUMBER = re.compile(r"(?i)|[-+]?(nan|inf|infinity)|#?n/a|na|null|none")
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


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], name: str, decimal: str, with_gaps: bool = False
) -> NDArray[np.number]:
    """A column as int64 if it is all whole digits, else as float64. `lines` are for the error.

    `with_gaps`, a cell that is empty or says that there is no number is NaN.
    """
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined and (decimal == "." or "." not in joined):
        for kind in np.int64, np.float64:
            try:
                values = np.array(cells, kind)
            except (ValueError, OverflowError):
                continue
            if with_gaps or kind is np.int64 or (np.abs(values) < 2**53).all():
                return values
    thousands = "," if decimal == "." else "."
    grouped = re.compile(rf"[-+]?\d{{1,3}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal}\d*)?")
    plain = []
    for cell, line in zip(cells, lines, strict=True):
        text = _tidy(cell)
        if with_gaps and NO_NUMBER.fullmatch(text):
            plain.append("nan")
            continue
        text = text.replace(thousands, "" if grouped.fullmatch(text) else "?").replace(decimal, ".")
        if not _PLAIN.fullmatch(text) or not np.isfinite(float(text)):
            found = repr(cell[:40]) if cell.strip() else "empty"
            raise ConfigError(f"line {line}: {name} is {found}, not a number; correct or delete that line")
        plain.append(text)
    values = np.array([float(text) for text in plain])
    # A float would round a clock that has run for long. An exponent means that it is rounded already.
    if 2**53 <= np.abs(values).max() < 2**63 and "e" not in "".join(plain).lower():
        return np.array([int(Decimal(text)) for text in plain])
    return values
