"""Tables of numbers in text files, as people save them."""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.checks import one_of
from countfree_emulator.common.errors import ConfigError

from ...notices import notice
from .numbers import decimal_mark, looks_numeric, parse_numbers
from .text import open_text, tidy_name

_DELIMITERS = ("\t", ";", "|", ",", ":", " ")
_MOST_TITLE_LINES = 200
# What programs write where a number should be. A spreadsheet's errors begin as a comment does.
_FAILED_VALUE = re.compile(r"#[A-Z/0]+[!?]|#N/A|(?i:[-+]?inf|nan|n/a|na\b)")
POWER_OF_TIME_UNIT = {
    "s": 0,
    "sec": 0,
    "ms": -3,
    "us": -6,
    "\N{GREEK SMALL LETTER MU}s": -6,
    "ns": -9,
    "ps": -12,
    "fs": -15,
}
_ROWS_AT_ONCE = 1 << 16
_LONGEST_LINE = 1 << 24


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or bool(_FAILED_VALUE.fullmatch(cell.strip()))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _FAILED_VALUE.match(line.lstrip())


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
    return next(_rows(iter([line]), delimiter), [])


def _head(path: Path) -> list[str]:
    with open_text(path) as text:
        return [
            line.replace("\0", "")
            for line in islice(iter(lambda: text.readline(_LONGEST_LINE), ""), _MOST_TITLE_LINES)
        ]


@dataclass(frozen=True)
class Delimited:
    """A text table whose rows of numbers begin after `skipped_lines`."""

    path: Path
    delimiter: str
    skipped_lines: int
    names: tuple[str, ...]
    decimal: str | None
    empty_columns: tuple[int, ...] = ()

    @classmethod
    def with_header(
        cls, path: Path, is_header: Callable[[list[str]], bool], decimal: str | None
    ) -> Self | None:
        """The table under the first line whose tidied names satisfy `is_header`, if there is one."""
        for index, line in enumerate(_head(path)):
            for delimiter in _DELIMITERS:
                names = [tidy_name(cell) for cell in _split(line.lstrip("#% "), delimiter)]
                if is_header(names):
                    return cls(path, delimiter, index + 1, tuple(names), decimal)
        return None

    @classmethod
    def of_numbers(cls, path: Path, decimal: str | None) -> Self:
        """The table of numbers that the file's head ends in, named by a line above it if one fits.

        Columns of text, and those with no name in a header, get an empty name.
        """
        lines = [(index, line) for index, line in enumerate(_head(path)) if line.strip(";,| \t\n")]
        typical = next(
            (line for _, line in reversed(lines) if not _is_comment(line) and re.search(r"\d", line)), ""
        )
        usable = [
            each for each in _DELIMITERS if each != decimal and any(map(looks_numeric, _split(typical, each)))
        ]
        if not usable:
            raise ConfigError(
                f"its first {_MOST_TITLE_LINES} lines hold no row of numbers: check that it is the right file"
            )
        delimiter = next((each for each in usable if len(_split(typical, each)) > 1), usable[0])
        width = len(_split(typical, delimiter))
        rows = [(index, _split(line, delimiter), _is_comment(line)) for index, line in lines]
        # A first row with a bad cell is still a row, or it would pass for a title and be lost.
        data = [
            (index, cells) for index, cells, comment in rows if not comment and any(map(_is_value, cells))
        ]
        if [cell.strip() for cell in data[0][1] if cell.strip()] == list(
            map(str, range(max(width - (not data[0][1][0].strip()), 3)))
        ):
            data = data[1:] or data  # pandas numbers its columns
        first = next((index for index, cells in data if len(cells) >= width - 1), data[0][0])
        numeric = [
            any(len(cells) > column and _is_value(cells[column]) for _, cells in data)
            for column in range(width)
        ]
        above = [
            list(map(tidy_name, cells)) for index, cells, _ in rows if index < first and len(cells) == width
        ]
        header = max(above[-2:], key=lambda titles: len(set(titles) - {""}), default=[])
        if above and header and header is not above[-1]:
            header = [
                f"{name}_{unit}" if name and unit in POWER_OF_TIME_UNIT else name
                for name, unit in zip(header, above[-1], strict=True)
            ]
        # A title, padded out with delimiters, names too few columns to be a header.
        named = [name for name, wanted in zip(header[1:], numeric[1:], strict=False) if wanted]
        if not any(header) or not all(named) or len(set(named)) < len(named):
            header = [f"column {column + 1}" for column in range(width)]
        empty = [
            not any(len(cells) > column and cells[column].strip() for _, cells in data)
            for column in range(width)
        ]
        names = tuple(name * wanted for name, wanted in zip(header, numeric, strict=True))
        return cls(path, delimiter, first, names, decimal, tuple(np.flatnonzero(empty).tolist()))

    def columns(
        self, wanted: Collection[str], whole: Collection[str] = (), with_gaps: bool = False
    ) -> Iterator[dict[str, NDArray[np.number]]]:
        """The `wanted` columns, some rows at a time. Those in `whole` should hold whole numbers."""
        for name in wanted:
            if self.names.count(name) > 1:
                raise ConfigError(f"it has two columns called {name}: rename one")
        places = {name: self.names.index(name) for name in wanted}
        decimal = self.decimal and one_of("the decimal mark", self.decimal, (".", ","))
        rows = self._data_rows()
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            lines = [line for line, _ in batch]
            cells = {name: [row[place] for _, row in batch] for name, place in places.items()}
            if decimal is None and any(mark in "".join(column) for column in cells.values() for mark in ".,"):
                decimal = decimal_mark(((cells[name], name in whole) for name in cells), self.delimiter)
            yield {
                name: parse_numbers(column, lines, name, decimal or ".", with_gaps)
                for name, column in cells.items()
            }

    def texts(self, name: str) -> Iterator[str]:
        """A column's cells as they are."""
        place = self.names.index(name)
        return (row[place].strip() for _, row in self._data_rows())

    def _ends_in_mid_line(self) -> bool:
        with self.path.open("rb") as stream:
            stream.seek(max(self.path.stat().st_size - 4, 0))
            return not stream.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))

    def _data_rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names)
        with open_text(self.path) as text:
            lines = (line.replace("\x1a", "") for line in islice(text, self.skipped_lines, None))
            reader = _rows(lines, self.delimiter)
            for row in reader:
                line = self.skipped_lines + reader.line_num  # type: ignore[attr-defined]
                if len(row) != width or not row[0][:1].isdigit():
                    joined = "".join(row).strip()
                    if not joined or _is_comment(joined) or tuple(map(tidy_name, row)) == self.names:
                        continue
                    if "".join(row[width:]).strip():
                        raise ConfigError(
                            f"line {line} has {len(row)} cells and the header {width}: if its numbers have "
                            "decimal commas, save the table with semicolons between the cells"
                        )
                    if len(row) < width and self._ends_in_mid_line() and not text.read(1):
                        notice(f"{self.path} ends in the middle of line {line}, which is left out")
                        return
                    row += [""] * (width - len(row))
                yield line, row


def read_number_table(path: Path, decimal: str | None, whole: bool = False) -> dict[str, NDArray[np.number]]:
    """Every named column of a small table, in order."""
    table = Delimited.of_numbers(path, decimal)
    names = [name for name in table.names if name]
    parts = list(table.columns(names, names if whole else ()))
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def read_grid(path: Path, decimal: str | None) -> NDArray[np.number]:
    """A table as an image, in which a cell with no number is NaN."""
    table = Delimited.of_numbers(path, decimal)
    filled = [column for column, name in enumerate(table.names) if name]
    inside = [column for column in table.empty_columns if filled[0] < column < filled[-1]]
    if outside := [str(column + 1) for column in table.empty_columns if column not in inside]:
        notice(
            f"column {' and '.join(outside[:9])} of {path} is empty, and is left out; write nan where "
            "there is no surface"
        )
    table = replace(
        table, names=tuple(f"empty {i}" if i in inside else name for i, name in enumerate(table.names))
    )
    parts = table.columns([name for name in table.names if name], with_gaps=True)
    return np.concatenate([np.column_stack(list(part.values())) for part in parts])
