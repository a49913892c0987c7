"""From the errors of emulated pixels to what makes a fit's distance and sigma true."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from countfree_emulator.common.array_types import Floats

# A fit's own spread is noisy, and its smallest are the least deserved. This share of the variance
# is taken from what is typical in the same light.
_POOLED_SHARE = 0.25
_COVERAGE, _LEAST_COVERAGE = 0.955, 0.94
_WIDENING, _MOST_WIDENINGS = 1.04, 200
_LEAST_RUNS_A_NODE = 15


class Correction(NamedTuple):
    """What a node does to a fit. Each field is a number, or an array with one for each pixel."""

    spread_factor: float
    pooled_ticks: float
    bias_ticks: float
    log_signal_bias: float
    saturation: float = 0.0  # 1 where a far brighter return would be fitted the same

    def sigma(self, spread: Floats) -> Floats:
        return np.hypot(self.spread_factor * spread, self.pooled_ticks)

    def scaled(self, scale: float) -> Self:
        return self._replace(spread_factor=scale * self.spread_factor, pooled_ticks=scale * self.pooled_ticks)


class Errors(NamedTuple):
    """Of the runs of a trial that found their return, beside the spreads and signals that were fitted."""

    ticks: Floats
    spread: Floats
    signal: Floats
    true_signal: float

    @property
    def unscaled(self) -> Correction:
        pooled_ticks = np.sqrt(_POOLED_SHARE) * np.median(self.spread)
        return Correction(
            np.sqrt(1 - _POOLED_SHARE),
            pooled_ticks,
            0.0,
            float(np.median(np.log(self.signal / self.true_signal))),
        )

    def correction(self, bias_ticks: float) -> Correction:
        """What puts `_COVERAGE` of the errors within 2 sigma. Averaging quantiles steadies it."""
        sigmas = np.abs(self.ticks - bias_ticks) / self.unscaled.sigma(self.spread)
        two_sigma = np.quantile(sigmas, _COVERAGE + np.linspace(-0.02, 0.02, 5)).mean()
        return self.unscaled.scaled(two_sigma / 2)._replace(bias_ticks=bias_ticks)


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def joint_corrections(
    trials: Sequence[Errors], priors: Sequence[float], place_of: Callable[[Floats], Floats], nodes: int
) -> list[Correction]:
    """Corrections at nodes of the fitted signal, for light so bright that the fit mistakes its strength.

    A node is first calibrated on all runs that were fitted near it, whatever their true signal. Nodes
    are then widened until each trial, on its own, is covered. The last trial is the brightest.
    """
    ticks, spread, signal = (np.concatenate([trial[field] for trial in trials]) for field in range(3))
    trial_of = np.repeat(np.arange(len(trials)), [len(trial.ticks) for trial in trials])
    log_bias = np.log(signal / np.array([trial.true_signal for trial in trials])[trial_of])
    hats = (1 - np.abs(place_of(signal).clip(max=nodes - 1)[:, None] - np.arange(nodes))).clip(min=0)
    peopled = np.flatnonzero(hats.sum(axis=0) >= min(_LEAST_RUNS_A_NODE, hats.sum(axis=0).max()))
    rows = []
    for node in peopled:
        weights = hats[:, node] * np.array(priors)[trial_of] + 1e-12
        bias = weighted_quantile(ticks, weights, 0.5)
        pooled = np.sqrt(_POOLED_SHARE) * weighted_quantile(spread, weights, 0.5)
        saturation = hats[trial_of == len(trials) - 1, node].mean() > 0.02
        log_signal_bias = 0.0 if saturation else weighted_quantile(log_bias, weights, 0.5)
        unscaled = Correction(np.sqrt(1 - _POOLED_SHARE), pooled, bias, log_signal_bias, float(saturation))
        two_sigma = weighted_quantile(np.abs(ticks - bias) / unscaled.sigma(spread), weights, _COVERAGE)
        rows.append(unscaled.scaled(two_sigma / 2))
    table = np.array(rows)[np.abs(np.arange(nodes)[:, None] - peopled).argmin(axis=1)]

    # Runs that were fitted below the first node are not this table's to cover.
    judged = hats.sum(axis=1) > 0.999
    for _ in range(_MOST_WIDENINGS):
        found = Correction(*(hats @ table).T)
        missed = judged & (np.abs(ticks - found.bias_ticks) > 2 * found.sigma(spread))
        shares = np.bincount(trial_of, missed) / np.bincount(trial_of)
        if shares.max() <= 1 - _LEAST_COVERAGE:
            break
        blame = hats[missed & (trial_of == shares.argmax())].sum(axis=0)
        table[:, :2] *= _WIDENING ** (blame / blame.max())[:, None]
    return [Correction(*row) for row in table.tolist()]
