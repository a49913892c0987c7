"""A second return that holds only a bin or two of the light.

After a few hundred photons the boundaries are far from their quantiles, and some always straggle towards the
first return, so no linearised fit can tell such a return from chance. Here a filter looks at the gaps round
each bin, and gives the odds that a return lies in it. It is a logistic regression, on the gaps' logarithms
and their products, which is fitted to emulated pixels in the same light.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from countfree_emulator.common.array_types import Bools, Floats
from countfree_emulator.common.wrapping import wrapped

from ..calibration.cache import remembered
from ..calibration.statistics import rarely_passed, scales_by_evidence
from ..calibration.trials import BATCHES, Family, Rig, Rung
from ..pixels import Pixels
from ..records import Records, columns_of, joined, new_records
from .crowding import CROWDING

# Within so many widths of the first return, a second is left to the least-squares fit.
_BLIND_WIDTHS = 3.0
_REACHES = 1, 2, 3, 5, 8  # in bins, to either side
# Few false alarms are needed where a bin has so many photons that the least-squares fit holds too.
_FALSE_ALARMS, _SETTLED_FALSE_ALARMS, _SETTLED_PHOTONS, _LEAST_ODDS = 0.03, 0.001, 32, 1.0
_LIGHT_OCTAVES = 1.5
_BINS_TO_LEARN_FROM, _MOST_PHOTONS, _LEAST_RUNS, _BATCH = 200_000, 4e7, 1000, 32
_NEWTON_STEPS, _RIDGE, _EMPTY_BINS_KEPT = 7, 2.0, 4  # one in so many


class _Bins(NamedTuple):
    """Each of shape (pixels, bins), with the features on a last axis."""

    features: Floats
    middle: Floats
    length: Floats
    open: Bools  # away from the first return


def faint_returns_of(pixels: Pixels, first: Records, blur_ticks: Floats) -> Records:
    """Beside each pixel's `first`. Their evidence is a multiple of what chance seldom passes."""
    found, rig = new_records(len(pixels), CROWDING), Rig.of(pixels)
    light = np.fmax([first.signal, first.background], 1 / pixels.config.cycles)
    nodes = np.rint(np.log2(light) / _LIGHT_OCTAVES).astype(int).T
    for node in np.unique(nodes[~pixels.locked], axis=0).tolist():
        if not len(learnt := _learnt(rig, *node)):
            continue
        (sharp, wide, signal_share), (levels, scales), weights = (
            learnt[:3],
            learnt[3:9].reshape(2, 3),
            learnt[9:],
        )
        index = np.flatnonzero((nodes == node).all(axis=1) & ~pixels.locked)
        delay, spread, odds = _best(pixels[index], first.delay[index], blur_ticks[index], weights)
        threshold = np.where(blur_ticks[index] > 0, wide, sharp)
        scale = np.exp(np.interp(np.log(odds), levels, np.log(scales)))
        columns_of(found)[index] = np.array(
            [delay, scale * spread, signal_share * first.signal[index], odds / threshold]
        ).T
    return found


def _bins(pixels: Pixels, first_delay: Floats, blur_ticks: Floats) -> _Bins:
    config, (start, span), width = (
        pixels.config,
        pixels.instrument.recorded_ticks,
        pixels.instrument.width_ticks,
    )
    lows = np.pad(np.sort(pixels.boundary_ticks, axis=1), ((0, 0), (1, 0)))
    edges, own = (
        np.concatenate([lows + span * turn for turn in range(-4, 6)], axis=1),
        4 * config.bins + np.arange(config.bins),
    )
    middle, length, first = (
        (edges[:, own] + edges[:, own + 1]) / 2,
        edges[:, own + 1] - lows,
        (first_delay[:, None] - start) % config.ticks,
    )
    after, blind = middle - first, _BLIND_WIDTHS * np.hypot(width, blur_ticks)[:, None]
    is_open, behind = np.abs(wrapped(after, config.ticks)) > blind, after > 0
    density = (is_open.sum(axis=1, keepdims=True) + 1) / span
    before_it, behind_it = (
        np.cumsum((is_open & ~behind)[:, ::-1], axis=1)[:, ::-1],
        np.cumsum(is_open & behind, axis=1),
    )
    between, on_its_side = (
        np.where(behind, behind_it, before_it),
        np.where(behind, behind_it[:, -1:], before_it[:, :1]),
    )
    sizes = [
        (length + 0.1 * width) * density,
        density,
        pixels.counts[:, None],
        between + 0.5,
        on_its_side - between + 1,
        np.abs(after) / width + 1,
    ]
    sizes += [np.where(behind, span - each, each).clip(min=0) / span + 0.01 for each in (first, middle)]
    for reach in _REACHES:
        sides = edges[:, own + 1 + reach] - middle, middle - edges[:, own - reach]
        sizes += [(np.where(behind, *each) + 0.3 * width) * density / reach for each in (sides, sides[::-1])]
    sizes += [_nearness(middle, lows[:, 1:], times * width).sum(axis=2) + 0.3 for times in (1, 4)]
    # The first return's shadow thins the boundaries, and its rebound crowds them.
    since_waking = (after - config.dead_ticks) % config.ticks
    sizes += [
        1 + (after % config.ticks < config.dead_ticks % config.ticks),
        1 + np.exp(-since_waking * density) * (config.dead_ticks > 0),
    ]
    features = np.stack(np.broadcast_arrays(1.0, *map(np.log, sizes)), axis=-1)
    return _Bins(features, middle + start, length, is_open & (length > 0 if span < config.ticks else True))


def _nearness(first: Floats, second: Floats, reach: float) -> Floats:
    return np.exp(-0.5 * ((first[:, :, None] - second[:, None]) / reach).clip(-9, 9).astype(np.float32) ** 2)


def _best(pixels: Pixels, first_delay: Floats, blur_ticks: Floats, weights: Floats) -> Floats:
    """Rows of the delay, the spread and the odds of the likeliest return."""
    found, width = np.empty((3, len(pixels))), pixels.instrument.width_ticks
    for part in (slice(first, first + _BATCH) for first in range(0, len(pixels), _BATCH)):
        bins = _bins(pixels[part], first_delay[part], blur_ticks[part])
        logits = np.sum(bins.features @ weights.reshape(bins.features.shape[-1], -1) * bins.features, axis=-1)
        odds = (
            _nearness(bins.middle, bins.middle, width)
            * (np.exp(logits.clip(-30, 30)) * bins.open + 1e-20)[:, None]
        )
        odds = odds[np.arange(len(odds)), odds.sum(axis=2).argmax(axis=1)]
        delay = np.average(bins.middle, 1, odds)
        variance = (
            np.average((bins.middle - delay[:, None]) ** 2 + bins.length**2 / 4, 1, odds) + width**2 / 4
        )
        found[:, part] = delay, np.sqrt(variance), odds.sum(axis=1)
    return found


@remembered
def _learnt(rig: Rig, signal_node: int, background_node: int) -> Floats:
    """Two thresholds, the usual share of the first's signal, sigma's scale at three odds, and the weights."""
    light = Rung(
        *(
            tuple(np.exp2((node + np.array([-0.5, 0.5])) * _LIGHT_OCTAVES).clip(max=1e5).tolist())
            for node in (signal_node, background_node)
        )
    )
    runs = min(
        _BINS_TO_LEARN_FROM / max(rig.config.bins, 32),
        _MOST_PHOTONS / rig.cost(light.signal[1], light.background[1]),
    )
    if runs < _LEAST_RUNS:
        return np.empty(0)
    batches = int(runs / _BATCH / BATCHES / 2 + 1) * BATCHES

    def emulated(family: Family, first: int, count: int) -> tuple[Pixels, Records]:
        pixels, truths = zip(
            *(rig.trial(light, family, first + batch, _BATCH) for batch in range(count)), strict=True
        )
        return Pixels.joined(list(pixels)), joined(truths)

    weights = _regression([rig.trial(light, "faint", batch, _BATCH) for batch in range(2 * batches)])
    pixels, truth = emulated("single", 0, batches // 2)
    settled = np.median(pixels.counts) > _SETTLED_PHOTONS * rig.config.bins
    odds, share = (
        _best(pixels, truth.delay, truth.blur_ticks, weights)[2],
        _SETTLED_FALSE_ALARMS if settled else _FALSE_ALARMS,
    )
    sharp, wide = (
        rarely_passed(odds[kind], _LEAST_ODDS, share)
        for kind in (truth.blur_ticks == 0, truth.blur_ticks > 0)
    )
    pixels, truth = emulated("faint", 2 * batches, batches // 2)
    delay, spread, odds = _best(pixels, truth.delay, truth.blur_ticks, weights)
    if np.count_nonzero(seen := odds > sharp) < 2 * _BATCH:
        return np.empty(0)
    sigmas = np.abs(wrapped(delay - truth.second_delay, rig.config.ticks) / spread)
    share = np.median((truth.second_signal / truth.signal)[seen])
    return np.array(
        [
            sharp,
            max(wide, sharp),
            share,
            *scales_by_evidence(sigmas[seen], np.log(odds[seen])).ravel(),
            *weights,
        ]
    )


def _regression(trials: list[tuple[Pixels, Records]]) -> Floats:
    """The matrix W, flattened, for which x' W x is the log of the odds that a bin holds the second return."""
    rows, labels = [], []
    for pixels, truth in trials:
        bins, reach = (
            _bins(pixels, truth.delay, truth.blur_ticks),
            0.7 * pixels.instrument.width_ticks + truth.blur_ticks / 3,
        )
        holds = (
            np.abs(wrapped(bins.middle - truth.second_delay[:, None], pixels.config.ticks)) < reach[:, None]
        )
        kept = bins.open & (holds | (np.add(*np.indices(holds.shape)) % _EMPTY_BINS_KEPT == 0))
        rows.append(bins.features[kept])
        labels.append(holds[kept])
    features, holds = np.concatenate(rows), np.concatenate(labels)
    # Standardised features are `features @ change`.
    size, deviation = (
        features.shape[1],
        features.std(axis=0) + 0.1 if len(holds) else np.ones(features.shape[1]),
    )
    change = np.diag(1 / deviation)
    change[0] = [1, *(-features.sum(axis=0) / max(len(holds), 1) / deviation)[1:]]
    standard, pairs = (features @ change).astype(np.float32), np.triu_indices(size)
    terms, weights = standard[:, pairs[0]] * standard[:, pairs[1]], np.zeros(len(pairs[0]), np.float32)
    for _ in range(_NEWTON_STEPS):
        chance = expit(terms @ weights)
        scaled = terms * np.sqrt(chance * (1 - chance))[:, None]
        slope = terms.T @ (holds - chance) - _RIDGE * weights
        weights += np.linalg.solve(scaled.T @ scaled + _RIDGE * np.eye(len(weights)), slope)
    matrix = np.zeros((size, size))
    matrix[pairs] = weights
    return np.asarray(change @ matrix @ change.T).ravel()
