"""The registers' covariance in quantile space, and the weights that follow from it."""

import math

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

from .model import GAIN_NODES, LOG_GAIN_LOW, LOG_GAIN_STEP, ORDER, Model, Scratch

# What the linearisation leaves out: noise of a binner's own, as a share of the noise that it has
# in common with its neighbours, and the kick of the first large steps. Both are tuned.
_UNSHARED = 0.3
_LEAST_START_ERROR = 0.05
_TABLE_ERROR = 0.0005


@compiled(fastmath=True, allocates=False)
def weigh(model: Model, scratch: Scratch, last_steps: Floats, detections: float) -> None:
    """Fill `scratch.whitener` for binners that sit at `scratch.density`.

    Each binner averages the same photons with a memory of its own, so two covary as a Brownian
    bridge times the overlap of their memories. For binners j <= k:

        gain[j]   = last_steps[j] * density[j] * detections
        cov[j, k] = quantile[j] * (1 - quantile[k]) * overlap(gain[j], gain[k]) / detections
        cov[j, j] = that * (1 + own_noise + _UNSHARED) + (resolution * density[j])^2 / 12
                    + (lag(gain[j]) * (start_error[j] + _LEAST_START_ERROR))^2 + _TABLE_ERROR^2

    `band[ORDER + k, k - j]` holds cov[j, k].
    """
    binners, band, nodes = len(last_steps), scratch.band, scratch.gain_node
    bin_share, per_detection = 1 / (binners + 1), 1 / detections
    for binner in range(binners):
        density, quantile = scratch.density[binner], (binner + 1) * bin_share
        gain = min(last_steps[binner] * density, 1.0) * detections
        node = int((math.log(gain + 1e-30) - LOG_GAIN_LOW) / LOG_GAIN_STEP + 0.5)
        node = nodes[binner] = min(max(node, 0), GAIN_NODES - 1)
        shared = quantile * (1 - quantile) * model.overlap[node, node] * per_detection
        band[ORDER + binner, 0] = (
            shared * (1 + model.own_noise + _UNSHARED)
            + (model.resolution * density) ** 2 / 12
            + (model.lag[node] * (scratch.start_error[binner] + _LEAST_START_ERROR)) ** 2
            + _TABLE_ERROR**2
        )
        for back in range(1, ORDER + 1):
            earlier = binner - back
            band[ORDER + binner, back] = (
                (earlier + 1)
                * bin_share
                * (1 - quantile)
                * model.overlap[node, nodes[earlier]]
                * per_detection
                if earlier >= 0
                else 0.0
            )
    _invert_band(band, scratch.block, scratch.whitener)


@compiled(fastmath=True, allocates=False)
def _invert_band(band: Floats, block: Floats, whitener: Floats) -> None:
    """Vecchia's approximation: whiten each residual by regressing it on the ORDER before it.

    With `block` = L D L' their covariance, a row of `whitener` is the last row of inverse(L) / sqrt(D[-1]).
    """
    size = ORDER + 1
    for binner in range(len(whitener)):
        for row in range(size):
            for column in range(row + 1):
                block[row, column] = band[binner + row, row - column]
        # LDL' in place: L below the diagonal, D on it.
        for pivot in range(ORDER):
            inverse = 1 / block[pivot, pivot]
            for row in range(ORDER, pivot, -1):
                factor = block[row, pivot] * inverse
                for column in range(pivot + 1, row + 1):
                    block[row, column] -= factor * block[column, pivot]
                block[row, pivot] = factor
        whitener[binner, ORDER] = 1 / math.sqrt(block[ORDER, ORDER])
        for column in range(ORDER - 1, -1, -1):
            weight = 0.0
            for row in range(column + 1, size):
                weight -= whitener[binner, row] * block[row, column]
            whitener[binner, column] = weight
