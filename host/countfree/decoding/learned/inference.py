"""A pixel's features, and the network that reads them. Both work on blocks of pixels, one in each lane."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.jit import compiled

Singles = NDArray[np.float32]

# So small a product never makes the linear algebra library start threads of its own.
LANES = 64
_NEAR_EDGES = np.array([-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6], np.float32)
_EDGES, _OFFSETS, _PAD = len(_NEAR_EDGES) + 6, 16, 2
_ANCHOR_EDGE, _FIRST_OFFSET, _FIRST_SUMMARY = _EDGES // 2, _EDGES - 1, _EDGES - 1 + _OFFSETS
_SUMMARIES, SIDE_FEATURES = 8, 4
FEATURES = _FIRST_SUMMARY + _SUMMARIES + SIDE_FEATURES
_SCOUTED_SUMMARIES = 3
_f = np.float32


def feature_count(bins: int, scouted: bool) -> int:
    return 2 * (bins - 1) + _SCOUTED_SUMMARIES + SIDE_FEATURES if scouted else FEATURES


class Geometry(NamedTuple):
    """All in ticks. A register stands for (register + half) * step."""

    half: np.float32
    step: np.float32
    unit: np.float32  # a whole number of ticks, near 0.4 pulse widths
    width: np.float32
    cell: np.float32
    scouted: bool


@compiled(allocates=False, fastmath=True)
def _scouted_features(
    geometry: Geometry, registers: NDArray[Any], shift: Singles, span: Singles, side: Singles,
    anchor: Singles, features: Singles,
) -> None:  # fmt: skip
    """Scouts have found the return already, so there is no search: the anchor is the middle boundary's tick.

    With d = (boundary - anchor) / unit, the features are d and d / (|d| + 1/2), some summaries, and `side`.
    """
    pixels, binners = registers.shape
    summary = features[2 * binners :]
    for j in range(binners):
        for lane in range(pixels):
            features[j, lane] = (_f(registers[lane, j]) + geometry.half) * geometry.step
    for lane in range(pixels):
        anchor[lane] = np.floor(features[binners // 2, lane]) + _f(0.5)
    for j in range(binners):
        plain, squashed = features[j], features[binners + j]
        for lane in range(pixels):
            plain[lane] = (plain[lane] - anchor[lane]) / geometry.unit
            squashed[lane] = plain[lane] / (abs(plain[lane]) + _f(0.5))
    for lane in range(pixels):
        phase = (np.floor(anchor[lane]) + shift[lane]) / geometry.cell
        summary[0, lane], summary[1, lane] = anchor[lane] / span[lane], phase - np.floor(phase)
        summary[2, lane] = np.floor(side[SIDE_FEATURES - 1, lane])
    for index in range(SIDE_FEATURES):
        for lane in range(pixels):
            summary[_SCOUTED_SUMMARIES + index, lane] = side[index, lane]


@compiled(allocates=False, fastmath=True)
def _block_features(
    geometry: Geometry, registers: NDArray[Any], shift: Singles, span: Singles, side: Singles,
    x: Singles, work: Singles, features: Singles,
) -> None:  # fmt: skip
    """Fill `features` (FEATURES, LANES), and `work[0]` with each pixel's anchor, from up to LANES pixels.

    With x[0] = 0 <= x[1] <= ... <= x[Q] = span the boundaries, taken round the span's end, and w = width / 2:

        score[i] = sum over k in 1, 3, 5 of k / (the width of the k bins about bin i + w)
        anchor   = the whole tick nearest to the middle of the bin with the highest score
        F(t)     = the share of the bins below t, linear within a bin

    The features are the roots of the rise of F between edges about the anchor; d / (|d| + 2) for the 16
    boundaries nearest to it, where d = (x - anchor) / unit; some summaries; and `side`.
    """
    if geometry.scouted:
        _scouted_features(geometry, registers, shift, span, side, work[0], features)
        return
    pixels, bins = len(registers), registers.shape[1] + 1
    anchor, best, rival, widest, crossed, whole = work[0], work[1], work[2], work[3], work[4], work[5]
    for lane in range(LANES):
        pixel = min(lane, pixels - 1)
        whole[lane], x[_PAD, lane], crossed[lane], best[lane], rival[lane] = span[pixel], 0, 0, 0, 0
        x[_PAD + bins, lane], widest[lane], anchor[lane] = span[pixel], 0, 0
        start = geometry.half * geometry.step - shift[pixel]
        for j in range(bins - 1):
            x[_PAD + 1 + j, lane] = _f(registers[pixel, j]) * geometry.step + start
        for index in range(SIDE_FEATURES):
            features[FEATURES - SIDE_FEATURES + index, lane] = side[index, pixel]
    for j in range(_PAD + 1, _PAD + bins):
        below, here = x[j - 1], x[j]
        for lane in range(LANES):
            crossed[lane] = max(crossed[lane], below[lane] - here[lane])
            here[lane] = min(max(here[lane], below[lane]), whole[lane])
    for j in range(_PAD):
        for lane in range(LANES):
            x[j, lane] = x[j + bins, lane] - whole[lane]
            x[_PAD + bins + 1 + j, lane] = x[_PAD + 1 + j, lane] + whole[lane]

    blur, scores, slopes = geometry.width / _f(2), work[8 + _EDGES :], work[8 + _EDGES + bins :]
    for i in range(bins):
        x0, x1, x2, x3, x4, x5, score, slope = (
            x[i],
            x[i + 1],
            x[i + 2],
            x[i + 3],
            x[i + 4],
            x[i + 5],
            scores[i],
            slopes[i],
        )
        for lane in range(LANES):
            one, three, five = (
                x3[lane] - x2[lane] + blur,
                x4[lane] - x1[lane] + blur,
                x5[lane] - x0[lane] + blur,
            )
            score[lane] = (three * five + _f(3) * one * five + _f(5) * one * three) / (one * three * five)
        for lane in range(LANES):
            slope[lane] = _f(1) / max(x3[lane] - x2[lane], _f(0.01))
        for lane in range(LANES):
            middle, held = (x2[lane] + x3[lane]) * _f(0.5), anchor[lane]
            anchor[lane] = middle if score[lane] > best[lane] else held
        for lane in range(LANES):
            best[lane], widest[lane] = max(best[lane], score[lane]), max(widest[lane], x3[lane] - x2[lane])
    for i in range(bins):
        low, score = x[i + _PAD], scores[i]
        for lane in range(LANES):
            apart = abs(low[lane] - anchor[lane])
            far = min(apart, whole[lane] - apart) > _f(3) * geometry.width
            rival[lane] = max(rival[lane], score[lane] * _f(far))
    for lane in range(LANES):
        anchor[lane] = np.floor(anchor[lane] + _f(0.5))

    place = work[6]
    for edge in range(_EDGES):
        outward, rank = abs(edge - _ANCHOR_EDGE) - len(_NEAR_EDGES) // 2, work[8 + edge]
        near = _NEAR_EDGES[min(max(edge - 3, 0), len(_NEAR_EDGES) - 1)] * geometry.unit
        share = _f(np.sign(edge - _ANCHOR_EDGE) * (1 << outward) / 16 if outward > 0 else 0)
        for lane in range(LANES):
            time = anchor[lane] + near * _f(1 - 2 * abs(share)) + share * whole[lane]
            turns = np.floor(time / whole[lane])
            place[lane], rank[lane] = time - turns * whole[lane], turns * _f(bins)
        for i in range(bins):
            low, slope = x[i + _PAD], slopes[i]
            for lane in range(LANES):
                rank[lane] += min(max((place[lane] - low[lane]) * slope[lane], _f(0)), _f(1))
    for edge in range(_EDGES - 1):
        lower, upper, root = work[8 + edge], work[9 + edge], features[edge]
        for lane in range(LANES):
            root[lane] = np.sqrt(max(upper[lane] - lower[lane], _f(0)) / _f(bins))

    rank, stride = work[8 + _ANCHOR_EDGE], max(bins // 32, 1)
    for lane in range(LANES):
        j, turned = int(rank[lane]) - (_OFFSETS // 2 - 1) * stride, -anchor[lane]
        while j < 0:
            j, turned = j + bins, turned - whole[lane]
        for index in range(_OFFSETS):
            if j >= bins:
                j, turned = j - bins, turned + whole[lane]
            features[_FIRST_OFFSET + index, lane] = x[np.uint64(_PAD + j), lane] + turned
            j += stride
    for index in range(_OFFSETS):
        offset = features[_FIRST_OFFSET + index]
        for lane in range(LANES):
            offset[lane] /= abs(offset[lane]) + _f(2) * geometry.unit
    summary = features[_FIRST_SUMMARY:]
    for lane in range(LANES):
        summary[0, lane], summary[1, lane] = rank[lane] - np.floor(rank[lane]), rank[lane] / _f(bins)
        summary[2, lane] = anchor[lane] / whole[lane]
        summary[3, lane] = (anchor[lane] + shift[min(lane, pixels - 1)]) / geometry.cell
        summary[3, lane] -= np.floor(summary[3, lane])
        summary[4, lane] = np.sqrt(np.sqrt(best[lane] * whole[lane]))
        summary[5, lane] = np.sqrt(np.sqrt(rival[lane] * whole[lane]))
        summary[6, lane] = np.sqrt(widest[lane] / whole[lane])
        summary[7, lane] = np.sqrt(crossed[lane] / whole[lane])


@compiled(inline=True)
def _room(bins: int, features: int) -> tuple[Singles, Singles, Singles]:
    return (
        np.empty((bins + 1 + 2 * _PAD, LANES), np.float32),
        np.empty((8 + _EDGES + 2 * bins, LANES), np.float32),
        np.zeros((features, LANES), np.float32),
    )


@compiled()
def features_of(
    geometry: Geometry, registers: NDArray[Any], shift: Singles, span: Singles, side: Singles, count: int
) -> tuple[Singles, Singles]:
    """Each pixel's features, shape (pixels, count), and its anchor."""
    pixels = len(registers)
    (x, work, block), features = _room(registers.shape[1] + 1, count), np.empty((pixels, count), np.float32)
    anchor = np.empty(pixels, np.float32)
    for first in range(0, pixels, LANES):
        part = slice(first, min(first + LANES, pixels))
        _block_features(geometry, registers[part], shift[part], span[part], side[:, part], x, work, block)
        for lane in range(part.stop - first):
            anchor[first + lane] = work[0, lane]
            for index in range(count):
                features[first + lane, index] = block[index, lane]
    return features, anchor


@compiled(inline=True)
def _layer(weights: Singles, bias: Singles, given: Singles, made: Singles, floor: np.float32) -> None:
    np.dot(weights, given, made)
    for unit in range(len(bias)):
        row, added = made[unit], bias[unit]
        for lane in range(LANES):
            row[lane] = max(row[lane] + added, floor)


@compiled()
def outputs_of(
    geometry: Geometry, registers: NDArray[Any], shift: Singles, span: Singles, side: Singles,
    weights: tuple[Singles, ...], biases: tuple[Singles, ...], envelope: Singles,
) -> Singles:  # fmt: skip
    """A row for each of the network's outputs, then the anchor, then how far a feature leaves `envelope`."""
    pixels, outputs = len(registers), len(biases[-1])
    x, work, block = _room(registers.shape[1] + 1, envelope.shape[1])
    table, last = np.empty((outputs + 2, pixels), np.float32), np.empty((outputs, LANES), np.float32)
    hidden, beyond = np.empty((2, len(biases[0]), LANES), np.float32), work[7]
    for first in range(0, pixels, LANES):
        part = slice(first, min(first + LANES, pixels))
        _block_features(geometry, registers[part], shift[part], span[part], side[:, part], x, work, block)
        beyond[:] = 0
        for index in range(len(block)):
            row, low, high = block[index], envelope[0, index], envelope[1, index]
            for lane in range(LANES):
                beyond[lane] = max(beyond[lane], max(low - row[lane], row[lane] - high))
        _layer(weights[0], biases[0], block, hidden[0], _f(0))
        for layer in range(1, len(weights) - 1):
            _layer(weights[layer], biases[layer], hidden[(layer - 1) % 2], hidden[layer % 2], _f(0))
        _layer(weights[-1], biases[-1], hidden[len(weights) % 2], last, _f(-1e30))
        for index in range(outputs + 2):
            source = last[index] if index < outputs else work[0] if index == outputs else beyond
            for lane in range(part.stop - first):
                table[index, first + lane] = source[lane]
    return table
