"""The live view's pictures."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import DoubleTap, Tap
from bokeh.models import ColorBar, ColumnDataSource, HoverTool, LinearColorMapper, Range1d
from bokeh.palettes import Magma256, Plasma256, Viridis256
from bokeh.plotting import figure
from numpy.typing import NDArray

from ...data.result import Result
from ..figures import PALETTE, limits_of
from ..pixel_fit import PixelFit

_LONGEST_ROW = 32
_MAPS = (
    ("distance_m", "distance (m)", 1, Viridis256),
    ("sigma_m", "sigma (mm)", 1e3, Magma256),
    ("signal", "signal (arrivals a cycle)", 1, Plasma256),
)
_BLUE, _ORANGE = PALETTE[:2]


def _plot(**options: Any) -> Any:
    plot = figure(sizing_mode="stretch_width", toolbar_location="above", **options)
    plot.toolbar.logo = None
    return plot


class Maps:
    """Distance, sigma and signal. A long list of pixels is folded into rows. `picked` gets (row, col)."""

    def __init__(self, shape: tuple[int, ...], picked: Callable[[int, int], None]) -> None:
        self._shape, self._picked, pixels = shape, picked, math.prod(shape)
        folded = 1 in shape and pixels > _LONGEST_ROW
        self._cols = math.ceil(math.sqrt(pixels)) if folded else shape[1]
        self._rows = -(-pixels // self._cols)
        self._marker = ColumnDataSource({"x": [], "y": []})
        self._images = [ColumnDataSource({"image": []}) for _ in _MAPS]
        self._colours = [LinearColorMapper(palette, nan_color="#999999") for *_, palette in _MAPS]
        across, down = Range1d(-0.5, self._cols - 0.5), Range1d(self._rows - 0.5, -0.5)
        self.plots = []
        for (name, title, *_), image, colours in zip(_MAPS, self._images, self._colours, strict=True):
            plot = _plot(
                title=title,
                name=name,
                x_range=across,
                y_range=down,
                frame_height=int(np.clip(380 * self._rows / self._cols, 60, 380)),
                tools="pan,wheel_zoom,reset",
                x_axis_label="pixel" if self._rows == 1 else "column",
                y_axis_label="row",
            )
            drawn = plot.image(
                "image", x=-0.5, y=-0.5, dw=self._cols, dh=self._rows, source=image, color_mapper=colours
            )
            plot.scatter("x", "y", source=self._marker, size=11, fill_color="white", line_color="black")
            plot.add_tools(HoverTool(tooltips=[(title, "@image{0.000}")], renderers=[drawn]))
            plot.add_layout(ColorBar(color_mapper=colours, height=10), "below")
            plot.axis.ticker.min_interval, plot.axis.minor_tick_line_color = 1, None
            plot.grid.visible, plot.yaxis.visible = False, self._rows > 1
            plot.on_event(Tap, self._tapped)
            # Bokeh takes the second of two quick clicks for a double one, however far apart they lie.
            plot.on_event(DoubleTap, self._tapped)
            self.plots.append(plot)

    def show(self, result: Result) -> None:
        for (name, _, scale, _), image, colours in zip(_MAPS, self._images, self._colours, strict=True):
            values = getattr(result, name).ravel() * scale
            low, high = limits_of(values)
            # Colours that followed every frame would make noise look like motion.
            margin = max(0.1 * (high - low), 0.01 * abs(high))
            if (
                colours.low is None
                or not colours.low <= low <= high <= colours.high <= colours.low + 30 * margin
            ):
                colours.update(low=max(low - margin, min(low, 0)), high=high + margin)
            image.data = {"image": [self._folded(values)]}

    def mark(self, row: int, col: int) -> None:
        y, x = divmod(row * self._shape[1] + col, self._cols)
        self._marker.data = {"x": [x], "y": [y]}

    def _folded(self, values: NDArray[Any]) -> NDArray[np.float32]:
        padded = np.pad(values, (0, self._rows * self._cols - len(values)), constant_values=np.nan)
        return padded.reshape(self._rows, self._cols).astype(np.float32)

    def _tapped(self, event: Any) -> None:
        x, y = round(event.x), round(event.y)
        if 0 <= x < self._cols and 0 <= y * self._cols + x < math.prod(self._shape):
            self._picked(*divmod(y * self._cols + x, self._shape[1]))


class Transients:
    """A pixel's boundaries over its fitted transients: the whole period, and round the peak."""

    def __init__(self) -> None:
        self._curves = ColumnDataSource({"ns": [], "arriving": [], "detected": []})
        self._boundaries = ColumnDataSource({"ns": []}, name="boundaries")
        self.plots: list[Any] = []
        for title in "the whole period", "round the peak":
            plot = _plot(
                title=title,
                x_range=Range1d(0, 1),
                y_axis_type="log",
                height=300,
                tools="save",
                x_axis_label="time (ns)",
                y_axis_label="photons a tick and cycle",
            )
            plot.vspan(x="ns", source=self._boundaries, color="#999999", legend_label="boundaries")
            for name, colour in ("arriving", _BLUE), ("detected", _ORANGE):
                plot.step(
                    "ns",
                    name,
                    source=self._curves,
                    mode="after",
                    color=colour,
                    line_width=2,
                    legend_label=f"{name}, fitted",
                )
            plot.xgrid.visible, plot.legend.visible = False, bool(self.plots)
            self.plots.append(plot)

    def show(self, fit: PixelFit) -> None:
        curves = {
            name: np.pad(getattr(fit, name), (0, 1), "edge").clip(min=1e-6)
            for name in ("arriving", "detected")
        }
        self._curves.data, self._boundaries.data = {"ns": fit.edges_ns, **curves}, {"ns": fit.boundaries_ns}
        for plot, (start, end) in zip(self.plots, ((0, fit.edges_ns[-1]), fit.peak_span_ns), strict=True):
            plot.x_range.update(start=start, end=end)
