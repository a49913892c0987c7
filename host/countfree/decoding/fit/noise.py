"""The registers' covariance in quantile space, and the weights that follow from it."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled
from countfree_emulator.kinds.pacing import SCOUTED_FIRST_COUNT, SCOUTED_PACE

from .model import GAIN_NODES, LOG_GAIN_LOW, LOG_GAIN_STEP, ORDER, Model, Scratch
from .quads import put_quad, quad, quad_at

# What the linearisation leaves out: noise of a binner's own, as a share of the noise that it has
# in common with its neighbours, and the kick of the first large steps. Both are tuned.
_UNSHARED = 0.3
_LEAST_START_ERROR = 0.05
_TABLE_ERROR = 0.0005
_FIRST_NODE = LOG_GAIN_LOW / LOG_GAIN_STEP - 0.5


@compiled(inline=True)
def astray(model: Model, boundary: float) -> bool:
    """Whether a binner has yet to reach the recorded span. It stands at its end, and says nothing."""
    return (model.span < model.ticks) & ((boundary <= 0) | (boundary >= model.span))


@compiled(allocates=False)
def weigh(model: Model, scratch: Scratch, boundaries: Floats, last_steps: Floats, detections: float) -> None:
    """Fill `scratch.whitener` for binners that sit at `scratch.density`.

    Each binner averages the same photons with a memory of its own, so two covary as a Brownian
    bridge times the overlap of their memories. For binners j <= k:

        gain[j]   = last_steps[j] * density[j] * detections
        cov[j, k] = quantile[j] * (1 - quantile[k]) * overlap(gain[j], gain[k]) / detections
        cov[j, j] = that * (1 + own_noise + _UNSHARED) + (resolution * density[j])^2 / 12
                    + (lag(gain[j]) * (start_error[j] + _LEAST_START_ERROR))^2 + _TABLE_ERROR^2

    Binners that are astray hold the others back, as if that share of the light lay beyond the span's end.
    With `early` and `late` those shares, every cov[j, k] gains

        early^2 * (1 - quantile[j]) * (1 - quantile[k]) + late^2 * quantile[j] * quantile[k]

    `band[k - j, ORDER + k]` holds cov[j, k].
    """
    binners, band, nodes = len(last_steps), scratch.band, scratch.gain_node
    bin_share, per_detection = 1 / (binners + 1), 1 / detections
    for binner in range(binners):
        density, quantile = scratch.density[binner], (binner + 1) * bin_share
        gain = min(last_steps[binner] * density, 1.0) * detections
        nodes[binner] = min(
            max(int(_rough_log(gain + 1e-30) / LOG_GAIN_STEP - _FIRST_NODE), 0), GAIN_NODES - 1
        )
        node, column = np.uint64(nodes[binner]), np.uint64(ORDER + binner)
        above = (1 - quantile) * per_detection
        lag = model.lag[node] * (scratch.start_error[binner] + _LEAST_START_ERROR)
        if model.plain_steps:
            lag = min(lag, _most_lag(model, boundaries[binner], binner, last_steps[binner], detections))
        band[0, column] = (
            quantile * above * model.overlap[node, node] * (1 + model.own_noise + _UNSHARED)
            + (model.resolution * density) ** 2 * (1 / 12)
            + lag**2
            + _TABLE_ERROR**2
            + astray(model, boundaries[binner])
        )
        for back in range(1, ORDER + 1):
            overlap = model.overlap[node, np.uint64(nodes[np.uint64(max(binner - back, 0))])]
            band[back, column] = max(binner + 1 - back, 0) * bin_share * above * overlap
    early = late = 0.0
    for boundary in boundaries[: binners * (model.span < model.ticks)]:
        early, late = early + bin_share * (boundary <= 0), late + bin_share * (boundary >= model.span)
    for binner in range(binners if early + late else 0):
        for back in range(min(binner, ORDER) + 1):
            quantile, other = (binner + 1) * bin_share, (binner + 1 - back) * bin_share
            band[back, ORDER + binner] += early**2 * (1 - quantile) * (1 - other) + late**2 * quantile * other
    _invert_band(band, scratch.block, scratch.whitener)


@compiled(inline=True)
def _most_lag(model: Model, boundary: float, binner: int, last_step: float, detections: float) -> float:
    """A binner that still lags by r has lagged by more all along, and so has moved r times its steps' sum.

    That bound is taken for two standard deviations.
    """
    early = min(SCOUTED_FIRST_COUNT / detections, 1.0) ** (1 - SCOUTED_PACE)
    all_steps = last_step * detections * (1 - SCOUTED_PACE * early) / (1 - SCOUTED_PACE)
    moved = abs(boundary - model.start_values[binner]) + _LEAST_START_ERROR * model.span
    return float(moved / all_steps / 2)


@compiled(inline=True)
def _rough_log(value: float) -> float:
    """To within 0.03, from a float's own exponent and mantissa."""
    return float(np.float64(value).view(np.int64) * 2.0**-52 - 1022.957) * math.log(2)


@compiled(allocates=False)
def weigh_by_gaps(
    model: Model, scratch: Scratch, boundaries: Floats, last_steps: Floats, detections: float
) -> None:
    """`weigh`, with no hypothesis: the density is that of the boundaries themselves."""
    binners, least_gap = len(boundaries), max(model.widths[0], 1.0) / 4
    for binner in range(binners):
        above = boundaries[binner + 1] if binner + 1 < binners else model.span
        below = boundaries[binner - 1] if binner else 0.0
        scratch.start_error[binner] = abs(boundaries[binner] - model.start_values[binner]) / model.span
        scratch.density[binner] = 2 / (binners + 1) / max(above - below, least_gap)
    weigh(model, scratch, boundaries, last_steps, detections)


@compiled(allocates=False)
def _invert_band(band: Floats, block: Floats, whitener: Floats) -> None:
    """Vecchia's approximation: whiten each residual by regressing it on the ORDER before it.

    With `block` = L D L' their covariance, a binner's weights are the last row of inverse(L) / sqrt(D[-1]).
    Four binners are done at once, one in each lane of a quad.
    """
    size = ORDER + 1
    for first in range(0, whitener.shape[1], 4):
        for row in range(size):
            for column in range(row + 1):
                put_quad(block, row * size + column, quad_at(band[row - column, first + row :], 0))
        # LDL' in place: L below the diagonal, D on it.
        for pivot in range(ORDER):
            inverse = 1.0 / quad_at(block, pivot * size + pivot)
            for row in range(ORDER, pivot, -1):
                factor = quad_at(block, row * size + pivot) * inverse
                for column in range(pivot + 1, row + 1):
                    seat = row * size + column
                    put_quad(
                        block, seat, quad_at(block, seat) - factor * quad_at(block, column * size + pivot)
                    )
                put_quad(block, row * size + pivot, factor)
        for lane in range(4):
            whitener[ORDER, np.uint64(first + lane)] = 1 / math.sqrt(block[ORDER, ORDER, lane])
        for column in range(ORDER - 1, -1, -1):
            weight = quad(0.0, 0.0, 0.0, 0.0)
            for row in range(column + 1, size):
                weight = weight - quad_at(whitener[row], first // 4) * quad_at(block, row * size + column)
            put_quad(whitener[column], first // 4, weight)
