"""The pixel, photon by photon: dead time, counter and binner bank."""

from typing import NamedTuple

import numpy as np

from ..common.array_types import Ints, Longs
from ..common.jit import compiled
from ..kinds.rules import RULES
from .binner_vector import VECTOR_BINNERS, step_vector
from .front_end import armed_again_at
from .xorshift import next_xorshift32

# Columns of a pixel's state beside its control values.
ARMED_AT, DETECTIONS, LASER_OFF_DETECTIONS, RANDOM = range(4)

_CACHE_LINE_INTS = 16
_PHOTONS_AT_ONCE = 512
_MARKOV = list(RULES).index("markov")


class Parameters(NamedTuple):
    ticks: int
    bins: int
    dead_ticks: int
    synchronous: bool
    first_tick: int  # of those on which an exposure's detection counts
    last_tick: int
    rule: int  # its place in `RULES`
    fraction_bits: int
    hidden_bits: int
    value_max: int
    wide_gap_log2: int
    stamp_fractions: Longs  # by cycle modulo its length
    stages: Longs  # rows of (end cycle, exponent, most halvings)


@compiled()
def two_banks(bins: int, value_max: int) -> Ints:
    """Room for the values of two pixels, as the vector steps want it."""
    width = -(-(bins - 1) // VECTOR_BINNERS) * VECTOR_BINNERS + _CACHE_LINE_INTS
    # A vector that straddles cache lines cannot be forwarded from one step's store to the next's load.
    room = np.full(2 * width + _CACHE_LINE_INTS, value_max, np.int32)
    start = -(np.int64(room.ctypes.data) // 4 + 1) % _CACHE_LINE_INTS
    return room[start : start + 2 * width].reshape(2, width)


@compiled()
def feed_pixels(
    pixel: Parameters, offsets: Longs, cycles: Ints, ticks: Ints, values: Ints, states: Longs
) -> None:
    """Advance each pixel by its photons. A row of `values` is 0 and then the binners."""
    banks = two_banks(pixel.bins, pixel.value_max)
    detections = np.empty((2, _PHOTONS_AT_ONCE, 3), np.int32)
    # A step must wait for the one before it, so two pixels take turns to keep the processor busy.
    for first in range(0, len(values), 2):
        pair = min(2, len(values) - first)
        longest = 0
        for side in range(pair):
            longest = max(longest, offsets[first + side + 1] - offsets[first + side])
            for binner in range(pixel.bins):
                banks[side, binner] = values[first + side, binner]
        for done in range(0, longest, _PHOTONS_AT_ONCE):
            left = right = 0
            for side in range(pair):
                begin = offsets[first + side] + done
                end = min(begin + _PHOTONS_AT_ONCE, offsets[first + side + 1])
                count = _detect(
                    pixel, cycles[begin:end], ticks[begin:end], states[first + side], detections[side]
                )
                left, right = (left, count) if side else (count, 0)
                if pixel.rule == _MARKOV:
                    _step_markov(pixel.bins, banks[side], detections[side, :count], states[first + side])
            if pixel.rule != _MARKOV:
                _step_in_turns(pixel, banks[0], detections[0, :left], banks[1], detections[1, :right])
        for side in range(pair):
            for binner in range(pixel.bins):
                values[first + side, binner] = banks[side, binner]


@compiled(allocates=False)
def _detect(pixel: Parameters, cycles: Ints, ticks: Ints, state: Longs, detections: Ints) -> int:
    """The front end and the counter. Lists the exposure's (stamp, exponent, most halvings)."""
    armed_at, fractions = state[ARMED_AT], len(pixel.stamp_fractions) - 1
    count = stage = 0
    end_cycle, exponent, most_halvings = pixel.stages[0]
    for photon in range(len(cycles)):
        cycle, tick = cycles[photon], ticks[photon]
        time = cycle * pixel.ticks + tick
        if time < armed_at:
            continue
        armed_at = armed_again_at(time, pixel.ticks, pixel.dead_ticks, pixel.synchronous)
        if cycle < 0:
            state[LASER_OFF_DETECTIONS] += 1
            continue
        if tick < pixel.first_tick or tick > pixel.last_tick:
            continue
        while cycle >= end_cycle:
            stage += 1
            end_cycle, exponent, most_halvings = pixel.stages[stage]
        row = np.uint64(count)
        detections[row, 0] = (tick << pixel.fraction_bits) + pixel.stamp_fractions[
            np.uint64(cycle & fractions)
        ]
        detections[row, 1], detections[row, 2] = exponent, most_halvings
        count += 1
    state[ARMED_AT] = armed_at
    state[DETECTIONS] += count
    return count


@compiled(allocates=False)
def _step_in_turns(pixel: Parameters, left_bank: Ints, left: Ints, right_bank: Ints, right: Ints) -> None:
    for turn in range(max(len(left), len(right))):
        if turn < len(left):
            _step(pixel, left_bank, left[turn, 0], left[turn, 1], left[turn, 2])
        if turn < len(right):
            _step(pixel, right_bank, right[turn, 0], right[turn, 1], right[turn, 2])


@compiled(inline=True)
def _step(pixel: Parameters, bank: Ints, stamp: int, exponent: int, most_halvings: int) -> None:
    step, design = (
        (exponent, most_halvings),
        (pixel.bins, pixel.hidden_bits, pixel.wide_gap_log2, pixel.value_max),
    )
    below = bank[VECTOR_BINNERS]
    step_vector(bank, 1, np.int32(0), stamp, step, design)
    for first in range(VECTOR_BINNERS + 1, pixel.bins, VECTOR_BINNERS):
        last = bank[first + VECTOR_BINNERS - 1]
        step_vector(bank, first, below, stamp, step, design)
        below = last


@compiled(allocates=False)
def _step_markov(bins: int, bank: Ints, detections: Ints, state: Longs) -> None:
    for tick in detections[:, 0]:
        draw = (state[RANDOM] >> 16) * bins >> 16
        for binner in range(1, bins):
            bank[binner] += draw < binner if tick >= bank[binner] else -np.int32(draw >= binner)
        state[RANDOM] = next_xorshift32(state[RANDOM]) ^ tick
