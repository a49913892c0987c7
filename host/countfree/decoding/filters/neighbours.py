"""Adding up neighbours' evidence, for a surface that no pixel shows alone."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.jit import compiled

from ...data.reasons import Reason
from ...workers import Workers
from ..calibration.trials import Rig
from ..estimates import Estimates, Hypothesis
from ..pixels import Pixels
from ..proposals import LEAST_DETECTIONS_FOR_TWO
from ..refine.crowding import (
    bias_ticks,
    can_crowd,
    cells_of,
    count_nodes,
    crowding,
    excess_flux,
    peak_ticks,
    with_light_shared,
)
from ..refine.mixture import further_scores

_REACH, _TILE = 2, 32
_OPEN_REASONS = (Reason.NO_PHOTONS, Reason.NO_RETURN, Reason.AMBIGUOUS)
# In standard deviations of chance. No one neighbour's word counts for more than the first.
_MOST_OF_ONE, _LEAST_OF_ALL, _LEAST_OF_A_SIDE = 4.0, 5.0, 1.8
# Past an edge, the window's far side has none of the evidence. In a hole, the pixel itself has none.
_LEAST_SIDE_SHARE, _PLAIN_LEVEL, _LEAST_OWN_SHARE = 0.25, 2.0, 0.6
_SIDES = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
_SPREAD_SHARE = 0.2  # of the pooled peak's width
# Neighbours share the flaws of the model, which add up too. So what emulated twins with one return
# show is taken off, and each neighbour must still give this much, on average.
_FLAW_ALLOWANCE, _LEAST_LEVEL_OF_A_SECOND = 1.3, 1.2
# A real pulse has a tail, which a Gaussian leaves over as a weak return just behind it.
_BLIND_WIDTHS, _TAIL_WIDTHS, _TAIL_SHARE = 3.0, 6.0, 0.3


def with_pooled_returns(
    pixels: Pixels, estimates: Estimates, shape: tuple[int, int, int], stride: int, workers: Workers
) -> Estimates:
    """Only pixels that lie `stride` apart are pooled, since nearer ones may share their photons."""
    known = can_crowd(pixels)
    tiles = _tiles(known, known & np.isin(estimates.reason, _OPEN_REASONS), shape, stride)

    def pool(numbers: Longs, pooled: Bools, wanted: Bools) -> tuple[Longs, Floats, Floats]:
        part = pixels[numbers[pooled]]
        index, delay, spread = _peaks(part, crowding(part), numbers, pooled, wanted, 0.0)
        node = int(count_nodes(np.array([max(np.rint(np.median(part.counts)), 4)]))[0])
        return index, delay - (bias_ticks(part, node) if len(index) else 0.0), spread

    if not tiles:
        return estimates
    index, delay, spread = map(np.concatenate, zip(*workers.map(pool, tiles), strict=True))
    return with_light_shared(pixels, estimates.accepted(index, Hypothesis.SPARSE, delay, spread), index)


def with_pooled_second_returns(
    pixels: Pixels, estimates: Estimates, shape: tuple[int, int, int], stride: int, workers: Workers
) -> Estimates:
    """The same for a weaker layer, before or behind the surface that a pixel has."""
    known = estimates.valid & pixels.usable & ~pixels.locked & (pixels.counts >= LEAST_DETECTIONS_FOR_TWO)
    cells, ticks, (first, span) = cells_of(pixels), pixels.config.ticks, pixels.instrument.recorded_ticks
    middles, width = (
        first + (np.arange(cells) + 0.5) * span / cells,
        max(pixels.instrument.width_ticks, span / cells),
    )
    at_an_end = (span < ticks) & (np.abs(middles - first - span / 2) > span / 2 - _BLIND_WIDTHS * width)

    def beside(first_delay: Floats, other: Floats) -> Bools:
        return np.asarray(
            (other - first_delay + _BLIND_WIDTHS * width) % ticks < (_BLIND_WIDTHS + _TAIL_WIDTHS) * width
        )

    tail = beside(estimates.delay, estimates.second[:, 0]) & (
        estimates.second[:, 2] < _TAIL_SHARE * estimates.signal
    )
    tiles = _tiles(known, known & (np.isnan(estimates.second[:, 0]) | tail), shape, stride)

    def pool(numbers: Longs, pooled: Bools, wanted: Bools) -> tuple[Longs, Floats, Floats]:
        part, delay = pixels[numbers[pooled]], estimates.delay[numbers[pooled]]
        near = beside(delay[:, None], middles)
        light = (
            np.nan_to_num(values[numbers[pooled]]).clip(0, 100)
            for values in (estimates.signal, estimates.background)
        )
        twins = replace(Rig.of(part).twins(delay, *light), instrument=part.instrument)
        flaws = np.zeros((*numbers.shape, cells))
        flaws[pooled] = further_scores(twins, cells).clip(max=2 * _MOST_OF_ONE)
        window = (2 * _REACH + 1, 2 * _REACH + 1, 1)
        flaws = (
            uniform_filter(flaws, window)[pooled] / uniform_filter(pooled[..., None] * 1.0, window)[pooled]
        )
        allowed = _FLAW_ALLOWANCE * maximum_filter(flaws.clip(min=0), (1, 5), mode="wrap")
        scores = np.where(near | at_an_end, 0.0, further_scores(part, cells) - allowed)
        return _peaks(part, scores, numbers, pooled, wanted, _LEAST_LEVEL_OF_A_SECOND)

    if not tiles:
        return estimates
    index, delay, spread = map(np.concatenate, zip(*workers.map(pool, tiles), strict=True))
    apart, signal = ~beside(estimates.delay[index], delay), excess_flux(pixels[index], delay)[0]
    return estimates.changed(index[apart], second=np.column_stack([delay, spread, signal])[apart])


def _tiles(
    known: Bools, wanted: Bools, shape: tuple[int, int, int], stride: int
) -> list[tuple[Longs, Bools, Bools]]:
    """Patches of pixels' numbers, with those whose evidence is needed, and those that want an answer."""
    tiles, numbers = [], np.arange(len(known)).reshape(shape)
    for frame, row_phase, col_phase in np.ndindex(shape[0], stride, stride):
        grid = numbers[frame, row_phase::stride, col_phase::stride]
        for row, col in np.ndindex(-(-grid.shape[0] // _TILE), -(-grid.shape[1] // _TILE)):
            inner = np.s_[row * _TILE : (row + 1) * _TILE, col * _TILE : (col + 1) * _TILE]
            if len(asking := grid[inner][wanted[grid[inner]]]):
                patch = grid[tuple(slice(max(part.start - _REACH, 0), part.stop + _REACH) for part in inner)]
                asks = np.isin(patch, asking)
                tiles.append((patch, known[patch] & maximum_filter(asks, 2 * _REACH + 1), asks))
    return tiles


def _peaks(
    part: Pixels, rows: Floats, numbers: Longs, pooled: Bools, wanted: Bools, least_level: float
) -> tuple[Longs, Floats, Floats]:
    """The numbers, delays and spreads of those pixels whose neighbourhood agrees on a surface."""
    scores = np.zeros((*numbers.shape, rows.shape[1]))
    scores[pooled] = rows.clip(max=_MOST_OF_ONE)
    row, col = np.nonzero(wanted)
    sums, cell, width = _pool(scores, pooled, row, col, least_level)
    found, cell_ticks = cell >= 0, part.instrument.recorded_ticks[1] / rows.shape[1]
    return (
        numbers[wanted][found],
        peak_ticks(part, sums[found], cell[found]),
        _SPREAD_SHARE * width[found] * cell_ticks,
    )


@compiled(fastmath=True)
def _pool(
    scores: Floats, pooled: Bools, rows: Longs, cols: Longs, least_level: float
) -> tuple[Floats, Longs, Floats]:
    """For each pixel the window's sum, the cell of its surface or -1, and that peak's width in cells."""
    cells = scores.shape[2]
    sums, best, widths = np.zeros((len(rows), cells)), np.full(len(rows), -1), np.zeros(len(rows))
    for index in range(len(rows)):
        row, col, total = rows[index], cols[index], sums[index]
        window = [
            (r, c)
            for r in range(max(row - _REACH, 0), min(row + _REACH + 1, len(pooled)))
            for c in range(max(col - _REACH, 0), min(col + _REACH + 1, pooled.shape[1]))
            if pooled[r, c]
        ]
        for r, c in window:
            # The pixel's own word counts double, which tips an edge its way.
            for cell in range(cells):
                total[cell] += scores[r, c, cell] * (2.0 if r == row and c == col else 1.0)
        cell = int(total.argmax())
        level = total[cell] / (len(window) + 1)
        if len(window) < 4 or level < least_level or total[cell] < _LEAST_OF_ALL * np.sqrt(len(window) + 3):
            continue
        own = scores[row, col]
        believed = level < _PLAIN_LEVEL or own[cell] > max(_LEAST_OWN_SHARE * level, own.max() - 0.3)
        for y, x in _SIDES:
            side = [scores[r, c, cell] for r, c in window if (r - row) * y + (c - col) * x >= 0]
            believed &= sum(side) > max(
                _LEAST_OF_A_SIDE * np.sqrt(len(side)), _LEAST_SIDE_SHARE * level * len(side)
            )
        if believed:
            best[index], widths[index] = cell, 1
            for direction in (-1, 1):
                for step in range(1, cells // 4):
                    if total[(cell + direction * step) % cells] < 0.7 * total[cell]:
                        break
                    widths[index] += 1
    return sums, best, widths
