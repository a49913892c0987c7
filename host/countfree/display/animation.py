"""Frames of depth as an animated GIF, written as they come."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import GifImagePlugin, Image

from countfree_emulator.common.atomic import StrPath, replacing
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import FileError

from ..data.result import Result
from ..io.result_file import iter_result
from ..notices import Progress, silently
from .figures import draw_map, limits_of, new_figure

_GIF_END = b";"


def save_animation(
    result: Result | StrPath, path: StrPath, *, frames_a_second: float = 10, progress: Progress = silently
) -> None:
    """Write every frame's distance and sigma as a GIF, on one colour scale.

    A result's file is read in pieces.
    """
    if Path(path).suffix.lower() != ".gif":
        raise FileError(f"cannot write {path}: end an animation's name with .gif")
    duration_ms = 1000 / real_number("frames a second", frames_a_second, 0.01, 50)

    def blocks() -> Iterable[Result]:
        return [result] if isinstance(result, Result) else iter_result(result)

    spans, frames = [[np.inf, -np.inf] for _ in range(2)], 0
    for block in blocks():
        frames += len(block.valid)
        for span, values in zip(spans, _maps(block), strict=True):
            if np.isfinite(values).any():
                low, high = limits_of(values)
                span[:] = min(span[0], low), max(span[1], high)

    figure, grid = new_figure(1, 2, (4.6, 3.4))
    panels = ("distance", "m", "viridis"), ("sigma", "mm", "magma")
    for axes, (title, unit, colours), span, values in zip(grid[0], panels, spans, _maps(block), strict=True):
        draw_map(axes, values[0], title, unit, (span[0], span[1]) if span[0] < span[1] else (0, 1), colours)
        axes.set_aspect("auto" if 1 in values.shape[1:] else "equal")
    canvas, heading = FigureCanvasAgg(figure), figure.suptitle("frame")
    canvas.draw()
    figure.set_layout_engine("none")  # or the panels would shift as the heading changes

    # Pillow's own writer keeps every frame in memory.
    with replacing(path) as draft, draft.open("wb") as stream:
        shown = (maps for block in blocks() for maps in zip(*_maps(block), strict=True))
        for number, maps in enumerate(shown):
            for axes, values in zip(grid[0], maps, strict=True):
                axes.images[0].set_data(values)
            heading.set_text(f"frame {number} (grey: invalid)")
            canvas.draw()
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize(
                method=Image.Quantize.FASTOCTREE
            )
            if not number:
                stream.writelines(GifImagePlugin.getheader(picture, info={"loop": 0, "optimize": False})[0])
            stream.writelines(GifImagePlugin.getdata(picture, duration=duration_ms, include_color_table=True))
            progress(number + 1, frames)
        stream.write(_GIF_END)


def _maps(block: Result) -> tuple[np.ndarray, np.ndarray]:
    return block.distance_m, block.sigma_m * 1e3
