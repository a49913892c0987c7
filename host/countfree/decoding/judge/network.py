"""The judge's weights, and its verdict on each candidate."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from countfree_emulator.common.jit import compiled

from ...data.reasons import Reason
from .features import Singles

_FILES = {"surfaces": "weights.npz", "chips": "chip_weights.npz", "tracks": "track_weights.npz"}
WEIGHTS = {world: Path(__file__).with_name(name) for world, name in _FILES.items()}
REASONS = Reason.NO_RETURN, Reason.MISFIT, Reason.AMBIGUOUS, Reason.OUTSIDE_WINDOW, Reason.FOG


class Verdicts(NamedTuple):
    """What a network says of candidates. Chances are log odds, and lengths are in a candidate's units.

    `learned` gives the first nine too. A sigma is half of a quantile of the error near 95 %, or a fifth of
    one near 99.5 % if that is more. A tail is the log of the second over the first.
    """

    bias: Any
    log_sigma: Any
    log_signal: Any  # over the fitted one
    log_background: Any  # likewise
    real: Any
    other: Any  # the judge's: that it is one of two surfaces. `learned`'s: that `fast` should decode it
    tail: Any
    log_sharp_sigma: Any  # if surfaces are known to be sharp
    sharp_tail: Any
    saturated: Any = None
    reasons: Any = None  # one for each of REASONS, were it not real

    @classmethod
    def of(cls, outputs: Any, reach: Any) -> "Verdicts":
        """A cube lets a bias be a whole width of the pulse, or a small share of a small spread."""
        bias = outputs[0] + 0.1 * reach * outputs[10] ** 3
        return cls._make([bias, *outputs[1:10], outputs[11:]])

    @property
    def sigmas(self) -> tuple[Any, Any]:
        """For any surface, and for a sharp one."""
        pairs = (self.log_sigma, self.tail), (self.log_sharp_sigma, self.sharp_tail)
        rough, sharp = (np.exp((log_sigma + tail.clip(min=0)).clip(max=30)) for log_sigma, tail in pairs)
        return np.maximum(rough, sharp), np.minimum(rough, sharp)


OUTPUTS = 11 + len(REASONS)


class Judge(NamedTuple):
    """Features are clipped to `limits`, their range in training. Hidden layers add to their input."""

    limits: Singles
    weights: tuple[Singles, ...]
    biases: tuple[Singles, ...]

    def outputs(self, features: Singles) -> Singles:
        values = _layer(features.clip(*self.limits), self.weights[0], self.biases[0])
        for weights, bias in zip(self.weights[1:-1], self.biases[1:-1], strict=True):
            values += _layer(np.maximum(values, 0), weights, bias)
        return _layer(np.maximum(values, 0), self.weights[-1], self.biases[-1]).T


@functools.cache
def shipped_judge(world: str) -> Judge:
    with np.load(WEIGHTS[world]) as stored:
        layers = range(sum(name.startswith("bias_") for name in stored))
        weights, biases = (tuple(stored[f"{part}_{i}"] for i in layers) for part in ("weights", "bias"))
        return Judge(stored["limits"], weights, biases)


@compiled(fastmath=True)
def _layer(given: Singles, weights: Singles, bias: Singles) -> Singles:
    """A row at a time: a linear algebra library would start threads, and round a row by its company."""
    made, lit = np.empty((len(given), len(bias)), np.float32), np.empty(len(weights) + 4, np.uint64)
    for row in range(len(given)):
        own, total, count = given[row], made[row], 0
        for index in range(len(own)):
            lit[count] = index
            count += own[index] != 0
        for unit in range(len(bias)):
            total[unit] = bias[unit]
        for first in range(0, count - 3, 4):
            a, b, c, d = lit[first], lit[first + 1], lit[first + 2], lit[first + 3]
            xa, xb, xc, xd = own[a], own[b], own[c], own[d]
            wa, wb, wc, wd = weights[a], weights[b], weights[c], weights[d]
            for unit in range(len(bias)):
                total[unit] += xa * wa[unit] + xb * wb[unit] + xc * wc[unit] + xd * wd[unit]
        for a in lit[count - count % 4 : count]:
            xa, wa = own[a], weights[a]
            for unit in range(len(bias)):
                total[unit] += xa * wa[unit]
    return made
