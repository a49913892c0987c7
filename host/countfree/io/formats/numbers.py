"""Numbers as spreadsheets in any locale write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import product

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError, named

_GROUPING_MARKS = re.compile(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# What programs write where a number should be. A spreadsheet's errors begin as a comment does.
FAILED_VALUE = re.compile(r"#[A-Z/0]+[!?]|#N/A|(?i:[-+]?inf|nan|n/a|na\b)")
_NO_NUMBER = re.compile(r"(?i)|[-+]?(nan|inf|infinity)|#?n/a|na|null|none")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _tidy(cell: str) -> str:
    text = (
        unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "")
    )
    return _GROUPING_MARKS.sub("", text.strip().removeprefix("=").strip("\"'\x1a"))


def is_value(cell: str) -> bool:
    """Whether it is a number, or stands for one that is missing."""
    return _looks_numeric(cell) or bool(FAILED_VALUE.fullmatch(cell.strip()))


def _looks_numeric(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(_tidy(cell).replace(",", "").replace(".", "") or "x"))


def decimal_mark(columns: Iterable[tuple[Sequence[str], bool]], delimiter: str) -> str | None:
    """The decimal mark, "." or ",", of some columns, each given with whether it holds whole numbers.

    None if no cell has a mark. Raises `ConfigError` if nothing but cells like 1,234 bear on it.
    """
    doubtful = mark = None
    for cells, whole in columns:
        for cell in cells if re.search("[.,]", "".join(cells)) else ():
            if "." not in cell and "," not in cell:
                continue
            text = _tidy(cell)
            last = text[max(text.rfind("."), text.rfind(","))]
            other = "," if last == "." else "."
            if not _looks_numeric(text):
                continue
            if not _EITHER_WAY.fullmatch(text):
                return other if text.count(last) > 1 else last
            if whole and not text.endswith("000"):
                return other
            if last == "," or delimiter == ";":
                doubtful = text
            mark = "."
    if doubtful:
        raise ConfigError(
            f"{doubtful} could have a decimal mark or a thousands separator, and no other number tells "
            f"which: say so with {named('decimal', ',')} or {named('decimal', '.')}"
        )
    return mark


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], names: Sequence[str], decimal: str, with_gaps: bool
) -> NDArray[np.number]:
    """The cells of one column after another, as (columns, lines): int64 if all are digits, else float64.

    `with_gaps`, a cell that is empty or says that there is no number is NaN.
    """
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined and (decimal == "." or "." not in joined):
        for kind in np.int64, np.float64:
            try:
                values = np.array(cells, kind).reshape(len(names), -1)
            except (ValueError, OverflowError):
                continue
            if with_gaps or kind is np.int64 or (np.abs(values) < 2**53).all():
                return values
    thousands = "," if decimal == "." else "."
    grouped = re.compile(rf"[-+]?\d{{1,3}}(\{thousands}\d{{2,3}})*\{thousands}\d{{3}}(\{decimal}\d*)?")
    plain = []
    for cell, (name, line) in zip(cells, product(names, lines), strict=True):
        text = _tidy(cell)
        if with_gaps and _NO_NUMBER.fullmatch(text):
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
        values = np.array([int(Decimal(text)) for text in plain])
    return values.reshape(len(names), -1)
