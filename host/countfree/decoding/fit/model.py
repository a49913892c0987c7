"""What the `fast` decoder knows about a sensor, and its scratch space, as compiled code takes them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Signal and background are tabulated at fluxes exp(LOG_FLUX_LOW + node * LOG_FLUX_STEP).
LOG_FLUX_STEP = float(np.log(2) / 3)
LOG_FLUX_LOW = float(-36 * np.log(2))
FLUX_NODES = 43 * 3 + 1
LOG_FLUX_HIGH = LOG_FLUX_LOW + (FLUX_NODES - 1) * LOG_FLUX_STEP

# A binner's gain, its last step times the density times the detections, is tabulated likewise.
LOG_GAIN_STEP = float(np.log(2) / 4)
LOG_GAIN_LOW = float(-10 * np.log(2))
GAIN_NODES = 30 * 4 + 1

# Each residual is conditioned on this many before it.
ORDER = 4

# Columns of `Scratch.rows`: a residual, and its slopes against the unknowns.
RESIDUAL, BY_SIGNAL, BY_BACKGROUND, BY_DELAY = range(4)


class Model(NamedTuple):
    """Read-only tables of one sensor and pulse. Times are in ticks."""

    ticks: int
    dead_ticks: int
    span: int  # over which the boundaries lie: a window, from whose start delays then count, or the period
    gated: bool
    synchronous: bool
    pulse_by_phase: NDArray[np.float64]  # (phases + 1, ticks), for a delay of phase / phases
    pulse_cumulative: NDArray[np.float64]  # (phases + 1, ticks + 1), the running sums of those
    pulse_width: float
    start_values: NDArray[np.float64]  # (binners,)
    overlap: NDArray[np.float64]  # (gain, gain): detections times the overlap of two binners' memories
    lag: NDArray[np.float64]  # (gain,): the share of its starting error that a binner keeps
    own_noise: float  # variance that binners do not share, as a multiple of what they do
    resolution: float  # the read-out's step, or the stamp's if that is coarser


class Scratch(NamedTuple):
    """One thread's working memory. What it caches never changes a result."""

    slot_of_node: NDArray[np.int32]  # (signal node, background node), or -1
    slots_used: NDArray[np.int32]  # (1,)
    tables: NDArray[np.float32]  # (slot, phase, tick, 3): the CDF, and its slopes against the log fluxes
    log_rates: NDArray[np.float64]  # (slot, phase, 3): log detections a cycle, and its slopes
    rows: NDArray[np.float64]  # (ORDER + binners + 1, 4); the last row is the counter's
    density: NDArray[np.float64]  # (binners,)
    whitener: NDArray[np.float64]  # (binners, ORDER + 1)
    band: NDArray[np.float64]  # (ORDER + binners, ORDER + 1): covariances with the binners before
    block: NDArray[np.float64]  # (ORDER + 1, ORDER + 1)
    start_error: NDArray[np.float64]  # (binners,): how far from its quantile each binner began
    gain_node: NDArray[np.int64]  # (binners,)
    sums: NDArray[np.float64]  # (2, span + 1, 4), if gated: running sums of detections, with their slopes
    ordered: NDArray[np.float64]  # (binners + 2,): 0, the boundaries in order, the span
    mass: NDArray[np.float64]  # (binners + 2,): the share of background detections before each
