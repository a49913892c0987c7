"""From the errors of emulated pixels to what makes a fit's distance and sigma true."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from countfree_emulator.common.array_types import Floats

# A fit's own spread is noisy, and its smallest are the least deserved. This share of the variance
# is taken from what is typical in the same light.
_POOLED_SHARE = 0.25
_COVERAGE, _LEAST_SHARED_COVERAGE = 0.955, 0.945


class Correction(NamedTuple):
    """What a node does to a fit. Each field is a number, or an array with one for each pixel."""

    spread_factor: float
    pooled_ticks: float
    bias_ticks: float
    log_signal_bias: float

    def sigma(self, spread: Floats) -> Floats:
        return np.hypot(self.spread_factor * spread, self.pooled_ticks)

    def scaled(self, scale: float) -> Self:
        return self._replace(spread_factor=scale * self.spread_factor, pooled_ticks=scale * self.pooled_ticks)


class Errors(NamedTuple):
    """Of the runs of a trial that found their return, beside the spreads and signals that were fitted."""

    ticks: Floats
    spread: Floats
    signal: Floats
    log_signal_bias: float

    @property
    def unscaled(self) -> Correction:
        pooled_ticks = np.sqrt(_POOLED_SHARE) * np.median(self.spread)
        return Correction(np.sqrt(1 - _POOLED_SHARE), pooled_ticks, 0.0, self.log_signal_bias)

    def correction(self, bias_ticks: float) -> Correction:
        """What puts `_COVERAGE` of the errors within 2 sigma. Averaging quantiles steadies it."""
        sigmas = np.abs(self.ticks - bias_ticks) / self.unscaled.sigma(self.spread)
        two_sigma = np.quantile(sigmas, _COVERAGE + np.linspace(-0.02, 0.02, 5)).mean()
        return self.unscaled.scaled(two_sigma / 2)._replace(bias_ticks=bias_ticks)

    def scale_needed(self, shared: Correction, other: Correction, share: Floats) -> float:
        """Of `shared`, when each run takes its `share` of that and the rest of `other`."""
        errors = np.abs(self.ticks - share * shared.bias_ticks - (1 - share) * other.bias_ticks)
        lacking = errors / 2 - (1 - share) * other.sigma(self.spread)
        # Runs that barely use it must not set its size.
        scales = lacking / (share.clip(min=0.25) * shared.sigma(self.spread))
        return float(np.quantile(scales, _LEAST_SHARED_COVERAGE))


def shared_correction(
    trials: Sequence[Errors], other: Correction, share_of_signal: Callable[[Floats], Floats]
) -> Correction:
    """The least sigma, with its bias, that covers every trial when fitted signals blend it with `other`."""
    medians = [np.median(errors.ticks) for errors in trials]

    def covering(bias_ticks: float) -> Correction:
        shared = trials[-1].unscaled._replace(bias_ticks=bias_ticks, log_signal_bias=0.0)
        return shared.scaled(
            max(errors.scale_needed(shared, other, share_of_signal(errors.signal)) for errors in trials)
        )

    return min(map(covering, np.linspace(min(medians), max(medians), 21).tolist()))
