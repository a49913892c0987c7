"""Pictures of a result, and of one pixel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError, named

from ..data.capture import Capture
from ..data.result import Result
from ..decoding.pipeline import decode
from ..decoding.tracks import neighbourhood
from ..io.instruments.readers import as_recording
from ..io.recordings.recording import Recording
from .figures import PALETTE, draw_map, new_figure, save_figure
from .pixel_fit import PixelFit, binner_paths, fit_pixel
from .profile import draw_profile

_BLUE, _VERMILION, _, _ORANGE = PALETTE[:4]


def plot_result(
    result: Result,
    path: StrPath | None = None,
    *,
    frame: int = 0,
    axes: Axes | Sequence[Axes] | None = None,
    photons: Recording | StrPath | None = None,
) -> Figure:
    """Draw one frame's maps, with invalid pixels in grey. A list of pixels is drawn as points, with all its
    frames, and an altimeter's result as a profile.

    Args:
        path: where to save the figure too.
        axes: your own, to draw the first few panels on: distance, sigma, reflectance, signal, background.
            Reflectance is left out where the calibration has no white to make it a share.
        photons: for an altimeter, its recording, to draw under the profile.

    Returns:
        The figure, which shows in a notebook.
    """
    if result.height_m is not None:
        figure, (place, *_) = _places(axes, 1, 1, (12.0, 4.8))
        draw_profile(place, result, None if photons is None else as_recording(photons))
    elif photons is not None:
        raise ConfigError(
            f"only an altimeter's result is drawn over its photons: leave out {named('photons')}"
        )
    else:
        figure = maps_figure(result, whole_number("frame", frame, 0, len(result.valid) - 1), frame, axes)
    if path is not None:
        save_figure(figure, path)
    return figure


def plot_pixel(
    capture: Capture,
    path: StrPath | None = None,
    row: int = 0,
    col: int = 0,
    *,
    frame: int = 0,
    background: ArrayLike | None = None,
    axes: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw a pixel's boundaries over the light that was fitted to them.

    Args:
        path: where to save the figure too.
        background: as for `decode`.
        axes: your own, to draw the first few panels on: the whole period, the peak, and for a simulated
            pixel its boundaries' paths.

    Returns:
        The figure, which shows in a notebook.
    """
    figure = pixel_figure(capture, frame, row, col, background, frame, axes)
    if path is not None:
        save_figure(figure, path)
    return figure


def _has_white(result: Result) -> bool:
    """With no white in the calibration, reflectance is plain signal times distance squared, of any size."""
    plain = np.allclose(result.reflectance, result.signal * result.distance_m**2, equal_nan=True)
    return not (plain and np.mean(result.reflectance > 1.5) > 0.01 * result.valid.mean())


def maps_figure(result: Result, frame: int, number: int, axes: Any = None) -> Figure:
    """`number` is that of the frame in its file."""
    _, rows, cols = result.valid.shape
    panels = [
        ("distance", "m", result.distance_m, "viridis"),
        ("sigma", "mm", result.sigma_m * 1e3, "magma"),
        ("reflectance", "share of white", result.reflectance, "copper"),
        ("signal", "arrivals a cycle", result.signal, "plasma"),
        ("background", "arrivals a cycle", result.background, "plasma"),
        ("misfit", "chi-square a boundary", result.misfit, "magma"),
    ]
    if not _has_white(result):
        del panels[2]
    if not (
        result.second_distance_m is None or result.second_sigma_m is None or result.second_signal is None
    ):
        panels += [
            ("second distance", "m", result.second_distance_m, "viridis"),
            ("second sigma", "mm", result.second_sigma_m * 1e3, "magma"),
            ("second signal", "arrivals a cycle", result.second_signal, "plasma"),
        ]
    (figure, places), is_image = _places(axes, -(-len(panels) // 3), 3, (4.2, 3.4)), rows > 1 and cols > 1
    for place, (title, unit, values, colours) in zip(places, panels, strict=False):
        if is_image:
            draw_map(place, values[frame], title, unit, colours=colours)
            continue
        place.plot(
            values.ravel(), ".", color=_BLUE, markersize=3 if values.size > 100 else 8, rasterized=True
        )
        invalid = np.flatnonzero(~result.valid)
        place.plot(invalid, invalid * 0 + 0.02, "|", color="0.6", transform=place.get_xaxis_transform())
        place.set(
            title=title, ylabel=unit, xlabel="frame" if rows * cols == 1 else "pixel, frame after frame"
        )
        place.ticklabel_format(useOffset=False)
    if axes is None:
        for spare in places[len(panels) :]:
            spare.remove()
        shown = result.valid[frame] if is_image else result.valid
        figure.suptitle(
            f"{shown.mean():.1%} of pixels valid{f' in frame {number}' * is_image} (grey: invalid)"
        )
    return figure


def pixel_figure(
    capture: Capture,
    frame: int,
    row: int,
    col: int,
    background: ArrayLike | None,
    number: int,
    axes: Any = None,
) -> Figure:
    """`number` is that of the frame in its file."""
    around = neighbourhood(
        capture, whole_number("frame", frame, 0, len(capture) - 1), frame + 1, len(capture)
    )
    result = decode(capture[around], background=background)[frame - around.start]
    fit = fit_pixel(capture[frame], result, row, col)
    paths = binner_paths(capture, frame, row, col, number)
    figure, places = _places(axes, 1, 2 if paths is None else 3, (5.0, 3.8))
    for place, title in zip(places, ("the whole period", "round the peak"), strict=False):
        _draw_fit(place, fit, title)
    places[0].legend(fontsize="small")
    if len(places) > 1:
        places[1].set_xlim(fit.peak_span_ns)
    if len(places) > 2 and paths is not None:
        _draw_paths(places[2], paths[0], paths[1] * capture.config.tick_s * 1e9)
    if axes is None:
        figure.suptitle(f"frame {number}, row {row}, column {col}: {fit.verdict}")
    return figure


def _places(axes: Any, rows: int, cols: int, panel_inches: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    if axes is None:
        figure, axes = new_figure(rows, cols, panel_inches)
        return figure, list(axes.flat)
    places = list(np.ravel(axes))
    if not places or not all(isinstance(place, Axes) for place in places):
        raise ConfigError("axes must be one of Matplotlib's axes, or several")
    return places[0].figure, places


def _draw_fit(axes: Axes, fit: PixelFit, title: str) -> None:
    full_height = axes.get_xaxis_transform()
    axes.vlines(
        fit.boundaries_ns, 0, 1, transform=full_height, color="0.6", lw=0.7, zorder=0.5, label="boundaries"
    )
    axes.stairs(fit.arriving, fit.edges_ns, baseline=None, color=_BLUE, label="arriving, fitted")
    axes.stairs(fit.detected, fit.edges_ns, baseline=None, color=_VERMILION, label="detected, fitted")
    if fit.window is not None:
        axes.stairs(
            fit.window,
            fit.edges_ns,
            label="window",
            fill=True,
            color=_ORANGE,
            alpha=0.2,
            transform=full_height,
        )
    axes.set(title=title, xlabel="time (ns)", ylabel="photons a tick and cycle", xlim=(0, fit.edges_ns[-1]))
    axes.set_yscale("log" if fit.arriving.min() > 0 else "linear")


def _draw_paths(axes: Axes, cycles: NDArray[np.int64], paths_ns: NDArray[np.float64]) -> None:
    jumps = np.abs(np.diff(paths_ns, axis=0, prepend=paths_ns[:1])) > 0.5 * np.ptp(paths_ns[0])
    axes.plot(
        cycles, np.where(jumps, np.nan, paths_ns), color=_BLUE, lw=0.6
    )  # a window may wrap round the period
    axes.set(
        title="the boundaries' paths", xlabel="laser cycle", ylabel="boundary (ns)", xlim=(0, cycles[-1])
    )
