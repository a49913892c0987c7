"""Charts of a study's rows."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ..display.figures import PALETTE
from .plan import Row

_LABELS = {
    "rmse_m": "RMSE (mm)",
    "median_error_m": "median error (mm)",
    "dead_time_ns": "dead time (ns)",
    "period_ns": "period (ns)",
    "valid": "share valid",
    "found": "share within 0.5 m",
    "rmse_of_found_m": "RMSE of those (mm)",
    "kl_perceived": "KL divergence, perceived transient (nats)",
    "kl_true": "KL divergence, true transient (nats)",
    "inliers_1": "share within 1 %",
    "background": "background (arrivals a cycle)",
    "signal": "signal (arrivals a cycle)",
    "laser_off_cycles": "laser-off count (cycles)",
    "fwhm_error": "relative error of the pulse width",
    "dead_time_error": "relative error of the dead time",
    "within_2_sigma": "share within 2 sigma",
    "beyond_5_sigma": "share beyond 5 sigma",
    "wrong": "share valid and beyond 5 sigma",
    "level": "least signal (arrivals a cycle)",
    "signal_ratio": "fitted signal / true signal",
    "photons": "photons a pixel",
    "cycles": "exposure (laser cycles)",
}
_BLUE, _VERMILION, _GREEN, _ORANGE, _PINK, _SKY, _BLACK = PALETTE
# A pixel keeps its colour from chart to chart.
COLOURS = {
    **dict.fromkeys(("gap", "fast", "fast, background counted"), _BLUE),
    "focus": _VERMILION,
    **dict.fromkeys(("zoom", "zoom-32"), _GREEN),
    **dict.fromkeys(("histogram", "ewh-likelihood-full"), _BLACK),
    "scouts": _ORANGE,
    "paced": _SKY,
    "gated": _PINK,
    "ewh-likelihood": _SKY,
}
_NAMES = {
    "fast": "gap",
    "fast, background counted": "gap",
    "paper": "gap, the paper's decoder",
    "zoom-32": "zoom, 32 counters",
    "folded-equal-readout": "folded histogram",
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
    spare = cycle([colour for colour in PALETTE if colour not in map(COLOURS.get, names)] or PALETTE)
    for name, marker in zip(names, cycle(_MARKERS)):
        line = where(rows, **{by: name})
        axes.plot(
            [row[x] for row in line],
            [row[y] * (1e3 if y.endswith("_m") else 1) for row in line],
            color=COLOURS.get(name) or next(spare),
            marker=marker,
            markersize=4,
            label=_NAMES.get(name, name) if isinstance(name, str) else f"{by.replace('_', ' ')} {name:g}",
        )
    axes.set(
        title=title, xlabel=_LABELS.get(x, x.replace("_", " ")), ylabel=_LABELS.get(y, y.replace("_", " "))
    )
    plain_log_axis(axes, log)
    if "x" in log:
        axes.set_xticks(distinct(rows, x), [f"{value:g}" for value in distinct(rows, x)], fontsize="small")
    label_ends(axes)


def plain_log_axis(axes: Axes, which: str) -> None:
    """Logarithmic, with numbers such as 20 in place of powers of ten."""
    for letter, axis in ("x", axes.xaxis), ("y", axes.yaxis):
        low, high = axis.get_data_interval()
        if letter in which and high > 0:
            axes.set(**{f"{letter}scale": "log"})
            steps = (
                (1,)
                if low <= 0 or high / low > 300
                else (1, 2, 5)
                if high / low > 4
                else (1, 1.5, 2, 3, 4, 6, 8)
            )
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
    heights = (
        np.maximum.accumulate([end[0] for end in ends] - pitch).clip(max=1 - pitch.max(initial=0)) + pitch
    )
    for height, (_, point, line) in zip(heights, ends, strict=True):
        axes.annotate(
            str(line.get_label()),
            tuple(point),
            (1.03, height),
            textcoords="axes fraction",
            color=line.get_color(),
            fontsize="small",
            va="center",
            arrowprops={
                "arrowstyle": "-",
                "color": line.get_color(),
                "lw": 0.4,
                "alpha": 0.5,
                "relpos": (0, 0.5),
            },
        )
