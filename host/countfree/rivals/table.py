"""What a comparison gives: distances, a table and a picture."""

import html
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath, output_folder
from countfree_emulator.light.sampling import PhotonSource

from ..data.capture import Truth
from ..data.scoring import is_known, suffered_errors_m
from ..display.charts import Row, draw_bars, draw_lines
from ..display.figures import new_figure, save_figure
from ..io.row_file import save_rows

_FOUND_SHARE_OF_RANGE = 1 / 30
# Each printed column's heading, scale and format.
_PRINTED = {
    "found": ("found", 1, ".1%"),
    "rmse_of_found_m": ("their RMSE, mm", 1e3, ",.2f"),
    "false_alarms": ("false alarms", 1, ".1%"),
    "within_2_sigma": ("within 2 sigma", 1, ".1%"),
    "beyond_5_sigma": ("beyond 5", 1, ".1%"),
    "state_bits": ("state bits", 1, ",.0f"),
    "readout_bits": ("read-out bits", 1, ",.0f"),
}


def _mean(values: Any) -> float:
    return float(np.mean(values)) if np.size(values) else np.nan


def scores_of(answer: Floats, in_the_dark: Any, truth: Truth, source: PhotonSource, within_m: float) -> Row:
    """`answer` is distances and sigmas. `in_the_dark` are more distances, of pixels with no return."""
    range_m, start_m, lit = source.config.range_m, source.calibration.range_start_m, truth.signal > 0
    known, within_m = lit & is_known(truth.distance_m), within_m or _FOUND_SHARE_OF_RANGE * range_m
    (distance_m, sigma_m), truth_m = answer[:, known], truth.distance_m[known]
    error = suffered_errors_m(distance_m, truth_m, range_m, start_m)
    valid, found = np.isfinite(error), np.abs(error) < within_m
    sigmas = (np.abs(error) / sigma_m.clip(min=1e-30))[valid & ~np.isnan(sigma_m)]
    invented = np.isfinite(np.append(answer[0, ~lit], in_the_dark))
    row = {"pixels": len(error), "valid": _mean(valid), "found": _mean(found), "found_within_m": within_m}
    row |= {"rmse_of_found_m": _mean(error[found] ** 2) ** 0.5, "rmse_m": _mean(error[valid] ** 2) ** 0.5}
    row |= {"median_error_m": float(np.median(np.abs(error[valid]))) if valid.any() else np.nan}
    row |= {"mean_error_m": _mean(error[valid]), "inliers_1": _mean(np.abs(error) <= 0.01 * truth_m)}
    row |= {"empty_pixels": len(invented), "false_alarms": _mean(invented)}
    return row | {"within_2_sigma": _mean(sigmas < 2), "beyond_5_sigma": _mean(sigmas > 5)}


class Comparison(dict[str, Any]):
    """Each method's distances in metres, shape (rows, cols), by its name. With a sweep, a list of those.

    It prints as a table, and shows as one in a notebook.

    Attributes:
        rows: a dictionary for each method and swept value, with the columns of `comparison.csv`.
    """

    def __init__(self, swept: list[str]) -> None:
        self._swept, self.rows = swept, list[Row]()

    def _add(self, row: Row, distance_m: Floats) -> None:
        self[row["method"]] = [*self.get(row["method"], []), distance_m] if self._swept else distance_m
        self.rows.append(row)

    def _cells(self) -> list[list[str]]:
        cells = [["method", *self._swept, *(heading for heading, *_ in _PRINTED.values())]]
        for row in self.rows:
            figures = (format(row[key] * scale, form) for key, (_, scale, form) in _PRINTED.items())
            names = [str(row[key]) for key in ("method", *self._swept)]
            cells.append(names + ["-" if "nan" in each else each for each in figures])
        return cells

    def __repr__(self) -> str:
        first, *widths = (max(map(len, column)) + 2 for column in zip(*self._cells(), strict=True))
        return "\n".join(
            name.ljust(first - 2) + "".join(map(str.rjust, rest, widths)) for name, *rest in self._cells()
        )

    def _repr_html_(self) -> str:
        head, *body = ("".join(f"<td>{html.escape(cell)}</td>" for cell in line) for line in self._cells())
        return f"<table><tr>{head.replace('td>', 'th>')}</tr><tr>{'</tr><tr>'.join(body)}</tr></table>"

    def plot(self) -> Figure:
        """The table as a picture: bars, or with a sweep, lines against its first setting."""
        columns = [key for key in _PRINTED if key != "beyond_5_sigma"]
        x, *others = self._swept or ["method"]
        rows = [
            row | {"method": ", ".join([str(row["method"]), *(f"{k} {row[k]}" for k in others)])}
            for row in self.rows
        ]
        panel_inches = (5.0, 3.4) if self._swept else (4.2, 1.4 + 0.22 * len(rows))
        figure, grid = new_figure(2, 3, panel_inches, sharey=not self._swept)
        for axes, column in zip(grid.flat, columns, strict=True):
            if self._swept:
                draw_lines(axes, rows, x, column, log="x" + "y" * column.endswith(("_m", "_bits")))
            else:
                draw_bars(axes, rows, column)
            if column == "found" and len(limits_m := {row["found_within_m"] for row in rows}) == 1:
                axes.set_title(f"found: within {min(limits_m):.2g} m", fontsize="medium")
        return figure

    def save(self, folder: StrPath) -> None:
        """Write `comparison.csv` and `comparison.png` into a folder."""
        with output_folder(folder) as draft:
            save_rows(draft / "comparison.csv", self.rows)
            save_figure(self.plot(), draft / "comparison.png")
