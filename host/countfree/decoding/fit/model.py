"""What the `fast` decoder knows about a sensor, and its scratch space, as compiled code takes them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Signal and background are tabulated at fluxes exp(LOG_FLUX_LOW + node * LOG_FLUX_STEP).
LOG_FLUX_STEP = float(np.log(2) / 3)
LOG_FLUX_LOW = float(-36 * np.log(2))
FLUX_NODES = 56 * 3 + 1  # up to 2**20, past the most that a scene may have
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

    ticks: int  # of the modelled cycle: the period, or as much of it as can bear on the span
    period_ticks: int
    dead_ticks: int  # the timer's
    spads: int
    spad_dead_ticks: int
    span: int  # over which the boundaries lie: a window, from whose start delays then count, or the period
    gated: bool
    synchronous: bool
    # The pulse at each level of blur, of which the first is none, and at each delay of phase / phases.
    pulse_by_phase: NDArray[np.float64]  # (first_row[blur] + phase, ticks), for phase = 0 .. phases[blur]
    pulse_cumulative: NDArray[np.float64]  # (likewise, ticks + 1), the running sums of those
    first_row: NDArray[np.int64]  # (blurs,)
    phases: NDArray[np.int64]  # (blurs,)
    widths: NDArray[np.float64]  # (blurs,), the FWHM
    knots: NDArray[np.float64]  # the ticks since the return at which the tables hold the CDF
    knots_a_tick: NDArray[np.float64]  # the inverse of the gap after each
    knot_of_tick: NDArray[np.int32]  # (ticks,), the last at or before each
    start_values: NDArray[np.float64]  # (binners,)
    overlap: NDArray[np.float64]  # (gain, gain): detections times the overlap of two binners' memories
    lag: NDArray[np.float64]  # (gain,): the share of its starting error that a binner keeps
    plain_steps: bool  # whether every binner takes the same steps, as behind scouts
    own_noise: float  # variance that binners do not share, as a multiple of what they do
    resolution: float  # the read-out's step, or the stamp's if that is coarser


class Place(NamedTuple):
    """A return in a model's tables: its delay is shift + (phase + blend) / phases[blur]."""

    shift: int
    blur: int
    phase: int
    blend: float


class Scratch(NamedTuple):
    """One thread's working memory. What it caches never changes a result."""

    slot_of_node: NDArray[np.int32]  # (blur, signal node, background node): its first phase's slot, or -1
    slots_used: NDArray[np.int32]  # (1,)
    tables: NDArray[np.float32]  # (slot, knot, 4): the CDF, its slopes against the log fluxes, and 0
    log_rates: NDArray[np.float64]  # (slot, 4): likewise, of the log of the detections a cycle
    rows: NDArray[np.float64]  # (ORDER + binners + 1, 4); the last row is the counter's
    density: NDArray[np.float64]  # (binners,)
    whitener: NDArray[np.float64]  # (ORDER + 1, binners and up to 3 more, to fill a quad)
    band: NDArray[np.float64]  # (ORDER + 1, ORDER + as many): covariances with the binners before
    block: NDArray[np.float64]  # (ORDER + 1, ORDER + 1, 4)
    start_error: NDArray[np.float64]  # (binners,): how far from its quantile each binner began
    gain_node: NDArray[np.int64]  # (binners,)
    sums: NDArray[np.float64]  # (2, span + 1, 4), if gated: running sums of detections, with their slopes
    ordered: NDArray[np.float64]  # (binners + 2,): 0, the boundaries in order, the span
    mass: NDArray[np.float64]  # (binners + 2,): the share of background detections before each
