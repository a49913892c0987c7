"""From emulated runs to a threshold, or to a scale for sigma. Every hypothesis is calibrated by these."""

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs

# The share of errors that lie beyond 2 sigma, about as for a Gaussian.
MISSED = 0.05
_TAIL_SHARE, _HEAVIEST_INDEX = 0.04, 2.0


def rarely_passed(evidence: Floats, least: float, share: float) -> float:
    """The level that this share would pass. Too few runs do, so their tail is extended as a power law.

    With u the level where the tail begins, its index is Hill's estimate, the mean of log(evidence / u).
    That overshoots where the tail is short, so the largest run bounds it, loosely if runs are few.
    """
    start = max(np.quantile(np.append(evidence, 0), 1 - _TAIL_SHARE), least / 2)
    if not len(tail := evidence[evidence > start]):
        return least
    index = min(np.log(tail / start).mean(), _HEAVIEST_INDEX)
    extended = start * (len(tail) / len(evidence) / share) ** index
    return float(max(min(extended, tail.max() / np.sqrt(min(len(evidence) * share, 1))), least))


def covering(sigmas: Floats) -> float:
    """The level beyond which `MISSED` of them lie. Averaging quantiles steadies it. Few runs raise it."""
    return float(np.quantile(sigmas, 1 - MISSED + np.linspace(-0.02, 0.02, 5)).mean() * (1 + 4 / len(sigmas)))


def passed_by(sigmas: Floats, allowed: float) -> float:
    """The level that so many of them pass, and one standard deviation of that count more."""
    share = (allowed + np.sqrt(allowed)) / len(sigmas)
    return float(np.quantile(sigmas, 1 - share)) if share < 1 else 0.0


def worst_excess(values: Floats, groups: Longs) -> float:
    """By how much the highest group's mean tops the mean of all, less the part that chance explains.

    That is James and Stein's shrinkage.
    """
    group = np.unique(groups, return_inverse=True)[1]
    counts = np.bincount(group)
    apart = np.bincount(group, values) / counts - values.mean()
    chance, found = values.var() * (len(counts) - 1), counts @ apart**2
    return float((1 - chance / found) * apart.max()) if found > chance else 0.0


def scales_by_evidence(errors: Floats, evidence: Floats) -> Floats:
    """Rows of the usual evidence in each third of the runs, and of the sigma that covers its errors."""
    thirds = np.array_split(np.argsort(evidence), 3)
    return np.array([(np.median(evidence[third]), covering(errors[third]) / 2) for third in thirds]).T
