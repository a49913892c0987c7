"""Spatial filters on frames of estimates."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.wrapping import wrapped

from ...workers import Workers
from ..estimates import Estimates
from .windows import fit_planes, median_3x3

_BAND_ROWS = 64


def median_of(
    values: NDArray[np.float64], valid: NDArray[np.bool_], shape: tuple[int, int, int], period: float = 0.0
) -> NDArray[np.float64]:
    """The paper's 3x3 median of a flat list of whole frames. Invalid pixels stay as they are."""
    frames = zip(np.ascontiguousarray(values).reshape(shape), valid.reshape(shape), strict=True)
    return np.concatenate([median_3x3(frame, mask, float(period)).ravel() for frame, mask in frames])


def median_filtered(estimates: Estimates, shape: tuple[int, int, int], ticks: int) -> Estimates:
    delay = median_of(estimates.delay, estimates.valid, shape, ticks)
    # The median may be a neighbour's surface, so sigma takes in how far it moved the pixel.
    moved = wrapped(delay - estimates.delay, ticks)
    signal = median_of(estimates.signal, estimates.valid, shape)
    return replace(estimates, delay=delay, spread=np.hypot(estimates.spread, moved / 2), signal=signal)


def edge_filtered(
    estimates: Estimates, shape: tuple[int, int, int], ticks: int, shared: bool, workers: Workers
) -> Estimates:
    """If neighbours have `shared` their photons, averaging them gains nothing."""
    maps = [
        values.reshape(shape)
        for values in (estimates.delay, estimates.spread, estimates.valid, estimates.hinted)
    ]
    bands = (
        (*(values[frame] for values in maps), float(ticks), row, min(row + _BAND_ROWS, shape[1]))
        for frame in range(shape[0])
        for row in range(0, shape[1], _BAND_ROWS)
    )
    delay, spread, valid = (
        np.concatenate(parts).ravel() for parts in zip(*workers.map(fit_planes, bands), strict=True)
    )
    return replace(
        estimates,
        delay=delay,
        spread=np.maximum(spread, estimates.spread) if shared else spread,
        findings=estimates.findings * ~valid,
    )
