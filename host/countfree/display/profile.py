"""An altimeter's result, as a profile along its track."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from countfree_emulator.common.errors import ConfigError

from ..data.result import Result
from ..io.recordings.altimeter import Altimeter
from ..io.recordings.recording import Recording
from .figures import PALETTE

_MOST_PHOTONS = 200_000


def draw_profile(axes: Axes, result: Result, photons: Recording | None) -> None:
    assert result.along_track_m is not None
    along_m = result.along_track_m.ravel()
    placed = bool(np.isfinite(along_m).all())
    # ATL03 counts from the equator.
    origin_m = 1e3 * np.floor(along_m.min() / 1e3) if placed and along_m.min() > 10 * np.ptp(along_m) else 0.0
    across = (along_m - origin_m) / 1e3 if placed else np.arange(len(along_m))
    surfaces: list[tuple[str, Any, Any]] = [("surface", result.height_m, result.sigma_m)]
    if result.second_height_m is not None:
        surfaces.append(("second surface", result.second_height_m, result.second_sigma_m))
    for colour, (name, height_m, sigma_m) in zip(PALETTE, surfaces, strict=False):
        size = 4 if len(across) < 500 else 1.5
        bars = 2 * np.nan_to_num(sigma_m.ravel())
        label = f"{name}, with 2 sigma"
        axes.errorbar(
            across, height_m.ravel(), bars, fmt="o", color=colour, markersize=size, lw=1, label=label
        )
    if photons is not None:
        if photons.altimeter is None:
            raise ConfigError(f"{photons.path} has no heights to draw: give the altimeter's own file")
        shots, height_m = _thinned(photons.altimeter)
        along = photons.altimeter.place("along_m", shots)
        beside = (along - origin_m) / 1e3 if placed else (shots + 0.5) / (shots.max() + 1) * len(across) - 0.5
        axes.plot(
            beside, height_m, ".", color="0.55", markersize=1, zorder=0, rasterized=True, label="photons"
        )
        half = (across[1] - across[0]) / 2 if len(across) > 1 else np.ptp(beside)
        axes.set_xlim(across.min() - abs(half), across.max() + abs(half))
    invalid = across[~result.valid.ravel()]
    axes.plot(
        invalid, 0 * invalid + 0.02, "|", color="0.3", transform=axes.get_xaxis_transform(), label="no answer"
    )
    beyond = f", from {origin_m / 1e3:,.0f} km" * bool(origin_m)
    axes.set(xlabel=f"along the track (km{beyond})" if placed else "frame", ylabel="height (m)")
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, markerscale=1.5)


def _thinned(altimeter: Altimeter) -> tuple[Any, Any]:
    every = max(sum(len(piece.shot) for piece in altimeter.pieces()) // _MOST_PHOTONS, 1)
    parts = [
        (piece.shot[::every].astype(float), piece.height_m[::every].copy()) for piece in altimeter.pieces()
    ]
    shots, heights_m = map(np.concatenate, zip(*parts, strict=True))
    return shots, heights_m
