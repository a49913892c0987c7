"""The uncompensated estimate: the middle of the narrowest bin."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..estimates import Estimates
from ..pixels import Pixels


def narrowest_bin_ticks(boundary_ticks: NDArray[np.float64], ticks: ArrayLike) -> NDArray[np.float64]:
    """For boundaries of shape (n, bins - 1), in any order. The period's ends close the outer bins."""
    ends = np.broadcast_to(ticks, len(boundary_ticks))
    edges = np.column_stack([np.zeros(len(ends)), np.sort(boundary_ticks, axis=1), ends])
    narrowest = np.diff(edges, axis=1).argmin(axis=1)
    pixel = np.arange(len(edges))
    return np.asarray((edges[pixel, narrowest] + edges[pixel, narrowest + 1]) / 2)


def decode_narrowest(pixels: Pixels) -> Estimates:
    delay = narrowest_bin_ticks(pixels.boundary_ticks, pixels.span_ticks) + pixels.origin_ticks
    estimates = replace(Estimates.blank(pixels), delay=delay)
    known = pixels.background_source != "fitted"
    return replace(estimates, background=pixels.background_prior.median) if known else estimates
