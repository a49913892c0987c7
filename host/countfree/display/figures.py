"""What the project's pictures have in common. None of it needs a screen."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from countfree_emulator.common.atomic import StrPath, replacing
from countfree_emulator.common.errors import FileError

_FORMATS = ("png", "pdf", "svg", "jpg")
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
PALETTE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"


class _Figure(Figure):
    """Shows in a notebook, though pyplot was never loaded."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def new_figure(
    rows: int, cols: int, panel_inches: tuple[float, float] = (4.2, 3.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure, and its axes as an array of shape (rows, cols)."""
    figure = _Figure(figsize=(cols * panel_inches[0], rows * panel_inches[1]), layout="constrained")
    return figure, figure.subplots(rows, cols, squeeze=False, **options)


def figure_format(path: StrPath) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise FileError(f"cannot write {path}: end its name with one of .{', .'.join(_FORMATS)}")
    return kind


def save_figure(figure: Figure, path: StrPath) -> None:
    kind = figure_format(path)
    with replacing(path) as draft:
        figure.savefig(draft, format=kind, dpi=100)


def limits_of(values: NDArray[Any], symmetric: bool = False) -> tuple[float, float]:
    """Colour limits that a few outliers do not stretch."""
    finite = values[np.isfinite(values)].astype(float)
    low, high = np.quantile(finite, [0.005, 0.995]) if finite.size else (0.0, 1.0)
    reach = max(abs(low), abs(high), 1e-9)
    return (-reach, reach) if symmetric else (low, high if high > low else low + 1e-3 * reach)


def draw_map(
    axes: Axes,
    values: NDArray[Any],
    title: str,
    unit: str | None,
    limits: tuple[float, float] | None = None,
    colours: str = "viridis",
) -> None:
    """An image with invalid pixels in grey, and a colour bar unless `unit` is None."""
    low, high = limits or limits_of(values)
    image = axes.imshow(
        values, colormaps[colours].with_extremes(bad="0.6"), vmin=low, vmax=high, interpolation="nearest"
    )
    axes.set(title=title, xticks=[], yticks=[])
    if unit is not None:
        axes.figure.colorbar(image, ax=axes, label=unit, shrink=0.8)
