"""Rows of figures as a CSV file."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any

from countfree_emulator.common.atomic import StrPath, replacing


def save_rows(path: StrPath, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list({column: None for row in rows for column in row})
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as text:
        lines = [columns, *([row.get(column, "") for column in columns] for row in rows)]
        csv.writer(text).writerows(map(_cell, line) for line in lines)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6g}"
    # Users name their scenes and methods, and a spreadsheet would run a name that begins like a formula.
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
    )
