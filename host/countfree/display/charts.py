"""Charts of rows of figures, as comparisons and studies give."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .figures import PALETTE, new_figure

Row = dict[str, Any]

_SHARES = {"valid": "valid", "found": "found", "inliers_1": "within 1 %", "within_2_sigma": "within 2 sigma"}
_SHARES |= {"false_alarms": "false alarms", "wrong": "valid and beyond 5 sigma"}
_LABELS = {column: f"{words} (%)" for column, words in _SHARES.items()} | {
    "rmse_m": "RMSE (mm)",
    "median_error_m": "median error (mm)",
    "rmse_of_found_m": "RMSE of those found (mm)",
    "rmse_over_fast": "RMSE of learned / RMSE of fast",
    "readout_bits": "read-out bits",
    "dead_time_ns": "dead time (ns)",
    "period_ns": "period (ns)",
    "kl_perceived": "KL divergence, perceived transient (nats)",
    "kl_true": "KL divergence, true transient (nats)",
    "background": "background (arrivals a cycle)",
    "signal": "signal (arrivals a cycle)",
    "level": "least signal (arrivals a cycle)",
    "laser_off_cycles": "laser-off count (cycles)",
    "fwhm_error": "relative error of the pulse width",
    "dead_time_error": "relative error of the dead time",
    "photons": "photons a pixel",
    "cycles": "exposure (laser cycles)",
}
_BLUE, _VERMILION, _GREEN, _ORANGE, _PINK, _SKY, _BLACK = PALETTE
# A pixel keeps its colour from chart to chart.
COLOURS = {
    **dict.fromkeys(("gap", "fast"), _BLUE),
    "focus": _VERMILION,
    **dict.fromkeys(("zoom", "zoom-4", "zoom-32"), _GREEN),
    **dict.fromkeys(("histogram", "ewh-likelihood-full"), _BLACK),
    "scouts": _ORANGE,
    "paced": _SKY,
    "gated": _PINK,
    "ewh-likelihood": _SKY,
}
_NAMES = {
    "paper": "gap, the paper's decoder",
    "zoom-32": "zoom, 32 counters",
    "ewh-likelihood": "32-bin histogram",
    "ewh-likelihood-full": "full histogram",
    "mchc": "histogram's peak",
}
_MARKERS = "os^vDPX"
_LABEL_PITCH = 0.055


def where(rows: Sequence[Row], **values: Any) -> list[Row]:
    return [row for row in rows if all(row.get(name) == value for name, value in values.items())]


def distinct(rows: Sequence[Row], column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def draw_lines(
    axes: Axes,
    rows: Sequence[Row],
    x: str,
    y: str,
    by: str = "method",
    title: str = "",
    log: str = "xy",
    only: Sequence[Any] | None = None,
) -> None:
    """A line of column `y` against column `x` for each value of column `by`.

    Each is named at its end. `only` picks some of them.
    """
    names = [name for name in distinct(rows, by) if only is None or name in only]
    for (name, colour), marker in zip(_colours_of(names).items(), cycle(_MARKERS)):
        label = name if isinstance(name, str) else f"{by.replace('_', ' ')} {name:g}"
        line, label = where(rows, **{by: name}), _NAMES.get(label, label) if only else label
        points = [row[x] for row in line], _scaled(line, y)
        axes.plot(*points, color=colour, marker=marker, markersize=4, label=f" {label}")
    axes.set(title=title, xlabel=label_of(x), ylabel=label_of(y))
    if not all(isinstance(value, int | float) and value > 0 for value in distinct(rows, x)):
        log = log.replace("x", "")
    plain_log_axis(axes, log)
    if y in _SHARES:  # so that chance does not fill the panel
        axes.set_ylim(min(axes.get_ylim()[0], 90), max(axes.get_ylim()[1], 2))
    if "x" in log:
        axes.set_xticks(distinct(rows, x), [f"{value:g}" for value in distinct(rows, x)], fontsize="small")
    label_ends(axes)


def draw_panels(
    rows: Sequence[Row], by: str, title: str, x: str, ys: list[str], only: Sequence[str]
) -> Figure:
    """The methods' lines, with a column of panels for each value of `by`, and a row for each of `ys`."""
    figure, grid = new_figure(len(ys), len(distinct(rows, by)), (6.0, 3.6))
    for axes, (y, value) in zip(grid.flat, product(ys, distinct(rows, by)), strict=True):
        log = "x" + "y" * y.endswith("_m")
        draw_lines(axes, where(rows, **{by: value}), x, y, "method", title.format(value), log, only)
    return figure


def draw_bars(axes: Axes, rows: Sequence[Row], column: str, by: str = "method") -> None:
    """A bar for each row, with its value."""
    names, values = [str(row[by]) for row in rows], _scaled(rows, column)
    colours = [*_colours_of(names).values()] if by == "method" else PALETTE[0]
    labels = ["" if np.isnan(each) else f" {float(f'{each:.3g}'):,g}" for each in values]
    axes.bar_label(axes.barh(range(len(rows)), np.nan_to_num(values), color=colours), labels, size="small")
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.set(xlabel=label_of(column), ylim=(len(rows) - 0.5, -0.5), xmargin=0.15)
    axes.spines[["top", "right"]].set_visible(False)


def label_of(column: str) -> str:
    return _LABELS.get(column, column.replace("_", " "))


def _scaled(rows: Sequence[Row], column: str) -> list[float]:
    return [row[column] * (1e3 if column.endswith("_m") else 100 if column in _SHARES else 1) for row in rows]


def _colours_of(names: Sequence[Any]) -> dict[Any, str]:
    owners = {COLOURS[name]: name for name in reversed(names) if name in COLOURS}
    spare = cycle([colour for colour in PALETTE if colour not in owners] or PALETTE)
    return {name: COLOURS[name] if name in owners.values() else next(spare) for name in names}


def plain_log_axis(axes: Axes, which: str) -> None:
    """Logarithmic, with numbers such as 20 in place of powers of ten."""
    for letter, axis in ("x", axes.xaxis), ("y", axes.yaxis):
        low, high = axis.get_data_interval()
        if letter in which and high > 0:
            axes.set(**{f"{letter}scale": "log"})
            ratio = high / low if low > 0 else np.inf
            steps = (1,) if ratio > 300 else (1, 2, 5) if ratio > 4 else (1, 1.5, 2, 3, 4, 6, 8)
            axis.set_major_locator(ticker.LogLocator(subs=steps))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
            axis.set_minor_locator(ticker.NullLocator())
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def label_ends(axes: Axes) -> None:
    """Name each line in the right margin, level with its last point, in place of a legend."""
    axes.autoscale_view()
    to_axes, ends = axes.transScale + axes.transLimits, []
    for line in axes.get_lines():
        points = np.asarray(line.get_xydata(), float)
        points = points[np.isfinite(points).all(axis=1)]
        if len(points) and not str(line.get_label()).startswith("_"):
            ends.append((float(np.clip(to_axes.transform(points[-1])[1], 0, 1)), points[-1], line))
    ends.sort(key=lambda end: end[0])
    pitch = _LABEL_PITCH * np.arange(len(ends))
    highest = 1 - pitch.max(initial=0)
    heights = np.maximum.accumulate([end[0] for end in ends] - pitch).clip(max=highest) + pitch
    for height, (_, point, line) in zip(heights, ends, strict=True):
        colour, name = line.get_color(), str(line.get_label())
        arrow = {"arrowstyle": "-", "color": colour, "lw": 0.4, "alpha": 0.5, "relpos": (0, 0.5)}
        style: dict[str, Any] = {"color": colour, "fontsize": "small", "va": "center", "parse_math": False}
        axes.annotate(
            name, tuple(point), (1.03, height), textcoords="axes fraction", arrowprops=arrow, **style
        )
