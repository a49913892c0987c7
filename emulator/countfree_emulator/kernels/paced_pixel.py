"""The paced pixel, photon by photon, with or without focus."""

from typing import NamedTuple

import numpy as np

from ..common.array_types import Ints, Longs
from ..common.jit import compiled
from .binner_vector import VECTOR_BINNERS, paced_step_vector
from .front_end import armed_again_at
from .pixel import ARMED_AT, DETECTIONS, LASER_OFF_DETECTIONS, Parameters, two_banks

# Further columns of a pixel's state.
WINDOW_START, CHECKS_MADE, LOCK_CHECK = range(4, 7)
_PHOTONS_AT_ONCE = 512
_NEVER = 1 << 62


class Pace(NamedTuple):
    counter_max: int
    measuring_exponents: Longs  # by the count's bit length
    searching_exponents: Longs
    lock_gaps: Longs
    gated: bool
    window_ticks: int  # 0 without focus
    window_halvings: int
    window_values: Ints
    check_cycles: int
    checks: int


@compiled()
def feed_paced_pixels(
    pixel: Parameters, pace: Pace, offsets: Longs, cycles: Ints, ticks: Ints, values: Ints, states: Longs,
    until_cycle: int,
) -> None:  # fmt: skip
    """Advance each pixel by its photons, and then through the checks that come before `until_cycle`."""
    banks = two_banks(pixel.bins, pixel.value_max)
    detections = np.empty((2, _PHOTONS_AT_ONCE, 3), np.int32)
    next_photon, counts, wide_gap_log2 = np.zeros(2, np.int64), np.zeros(2, np.int64), np.zeros(2, np.int64)
    for first in range(0, len(values), 2):
        pair = min(2, len(values) - first)
        for side in range(pair):
            next_photon[side] = offsets[first + side]
            for binner in range(pixel.bins):
                banks[side, binner] = values[first + side, binner]
            _set_top(pixel, pace, banks[side], states[first + side])
        busy = True
        while busy:
            busy, counts[1] = False, 0
            for side in range(pair):
                state, begin, stop = states[first + side], next_photon[side], offsets[first + side + 1]
                _check_before(
                    pixel, pace, banks[side], state, cycles[begin] if begin < stop else until_cycle - 1
                )
                end = min(begin + _PHOTONS_AT_ONCE, stop)
                taken, counts[side] = _detect(
                    pixel, pace, cycles[begin:end], ticks[begin:end], state, detections[side]
                )
                next_photon[side] += taken
                wide_gap_log2[side] = pixel.wide_gap_log2 - pace.window_halvings * (state[LOCK_CHECK] > 0)
                busy |= begin < stop
            _step_in_turns(pixel, banks, detections, counts, wide_gap_log2)
        for side in range(pair):
            for binner in range(pixel.bins):
                values[first + side, binner] = banks[side, binner]


@compiled(inline=True)
def _bit_length(count: int) -> int:
    bits = 0
    while count >> bits:
        bits += 1
    return bits


@compiled(inline=True)
def _next_check_cycle(pace: Pace, state: Longs) -> int:
    due = not state[LOCK_CHECK] and state[CHECKS_MADE] < pace.checks
    return (state[CHECKS_MADE] + 1) * pace.check_cycles if due else _NEVER


@compiled(allocates=False)
def _set_top(pixel: Parameters, pace: Pace, bank: Ints, state: Longs) -> None:
    for slot in range(pixel.bins, len(bank)):
        bank[slot] = pace.window_values[-1] if state[LOCK_CHECK] else pixel.value_max


@compiled(allocates=False)
def _check_before(pixel: Parameters, pace: Pace, bank: Ints, state: Longs, cycle: int) -> None:
    """Make the checks that are due before `cycle` begins."""
    while _next_check_cycle(pace, state) <= cycle:
        state[CHECKS_MADE] += 1
        limit = pace.lock_gaps[_bit_length(min(state[DETECTIONS], pace.counter_max))]
        narrowest, twice_middle = _NEVER, 0
        for low in range(pixel.bins):
            below, above = bank[low] >> pixel.hidden_bits, bank[low + 1] >> pixel.hidden_bits
            if above - below < narrowest:
                narrowest, twice_middle = above - below, above + below
        if limit and (narrowest < limit or state[CHECKS_MADE] == pace.checks):
            middle_tick = twice_middle >> (pixel.fraction_bits - pixel.hidden_bits + 1)
            state[WINDOW_START] = (middle_tick - pace.window_ticks // 2) % pixel.ticks
            state[LOCK_CHECK], state[DETECTIONS] = state[CHECKS_MADE], 0
            for binner in range(1, pixel.bins):
                bank[binner] = pace.window_values[binner - 1]
            _set_top(pixel, pace, bank, state)


@compiled(allocates=False)
def _detect(
    pixel: Parameters, pace: Pace, cycles: Ints, ticks: Ints, state: Longs, detections: Ints
) -> tuple[int, int]:
    """The front end, the window and the counter, up to the next check.

    Returns how many photons it took, and how many rows of (stamp, exponent, most halvings) it listed.
    """
    armed_at, fractions, locked = state[ARMED_AT], len(pixel.stamp_fractions) - 1, state[LOCK_CHECK] > 0
    start, span = state[WINDOW_START], pace.window_ticks if locked else pixel.ticks
    exponents = pace.searching_exponents if pace.window_ticks and not locked else pace.measuring_exponents
    fewer_halvings, end_cycle = pace.window_halvings * locked, _next_check_cycle(pace, state)
    before, taken, ungated = state[DETECTIONS], len(cycles), not pace.gated
    count = next_pace = exponent = most_halvings = 0
    for photon in range(len(cycles)):
        cycle, tick = cycles[photon], ticks[photon]
        if cycle >= end_cycle:
            taken = photon
            break
        time, place = cycle * pixel.ticks + tick, tick - start + pixel.ticks * (tick < start)
        inside = place < span
        armed = time >= armed_at
        again = armed_again_at(time, pixel.ticks, pixel.dead_ticks, pixel.synchronous)
        armed_at += (again - armed_at) * (armed & (inside | ungated))
        if cycle < 0:
            state[LASER_OFF_DETECTIONS] += armed
            continue
        if before + count >= next_pace:
            bits = _bit_length(min(before + count, pace.counter_max))
            next_pace = 1 << bits if bits < len(exponents) - 1 else _NEVER
            exponent = max(exponents[bits] - fewer_halvings, 0)
            most_halvings = min(pixel.wide_gap_log2 - fewer_halvings, exponent)
        row = np.uint64(count)
        fraction = pixel.stamp_fractions[np.uint64(cycle & fractions)] + 1
        detections[row, 0] = (place << pixel.fraction_bits) + fraction
        detections[row, 1], detections[row, 2] = exponent, most_halvings
        # With no branch, which no processor could foresee.
        count += armed & inside & (tick >= pixel.first_tick) & (tick <= pixel.last_tick)
    state[ARMED_AT] = armed_at
    state[DETECTIONS] += count
    return taken, count


@compiled(allocates=False)
def _step_in_turns(
    pixel: Parameters, banks: Ints, detections: Ints, counts: Longs, wide_gap_log2: Longs
) -> None:
    left_bank, right_bank, left, right = banks[0], banks[1], detections[0], detections[1]
    left_count, right_count, left_wide, right_wide = counts[0], counts[1], wide_gap_log2[0], wide_gap_log2[1]
    for turn in range(max(left_count, right_count)):
        if turn < left_count:
            _step(pixel, left_bank, left[turn, 0], left[turn, 1], left[turn, 2], left_wide)
        if turn < right_count:
            _step(pixel, right_bank, right[turn, 0], right[turn, 1], right[turn, 2], right_wide)


@compiled(inline=True)
def _step(
    pixel: Parameters, bank: Ints, stamp: int, exponent: int, most_halvings: int, wide_gap_log2: int
) -> None:
    step, design = (exponent, most_halvings), (pixel.bins, pixel.hidden_bits, wide_gap_log2, pixel.value_max)
    below = bank[VECTOR_BINNERS]
    paced_step_vector(bank, 1, np.int32(0), stamp, step, design)
    for first in range(VECTOR_BINNERS + 1, pixel.bins, VECTOR_BINNERS):
        last = bank[first + VECTOR_BINNERS - 1]
        paced_step_vector(bank, first, below, stamp, step, design)
        below = last
