"""The pixel, photon by photon: dead time, counter and binner bank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import compiled
from .xorshift import next_xorshift32

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]

# Columns of a pixel's state beside its control values.
ARMED_AT, DETECTIONS, LASER_OFF_DETECTIONS, RANDOM = range(4)

# The bank is padded to a multiple of this, so that its loops need no scalar remainder.
VECTOR_BINNERS = 32


class Parameters(NamedTuple):
    ticks: int
    bins: int
    dead_ticks: int
    synchronous: bool
    markov: bool
    fraction_bits: int
    hidden_bits: int
    value_max: int
    wide_gap_log2: int
    stamp_fractions: Longs  # by cycle modulo its length
    stages: Longs  # rows of (end cycle, exponent, most halvings)


@compiled()
def feed_pixels(
    pixel: Parameters, offsets: Longs, cycles: Ints, ticks: Ints, values: Ints, states: Longs
) -> None:
    """Advance each pixel by its photons. A row of `values` is 0, the binners, and then the maximum."""
    padded = -(-pixel.bins // VECTOR_BINNERS) * VECTOR_BINNERS
    bank, exponents = np.full(padded + 2, pixel.value_max, np.int32), np.empty(padded, np.int32)
    fractions = len(pixel.stamp_fractions) - 1
    for index in range(len(values)):
        armed_at, detections, laser_off_detections, random = states[index]
        for binner in range(pixel.bins):
            bank[binner] = values[index, binner]
        stage = 0
        for photon in range(offsets[index], offsets[index + 1]):
            cycle, tick = cycles[photon], ticks[photon]
            time = cycle * pixel.ticks + tick
            if time < armed_at:
                continue
            armed_at = time + pixel.dead_ticks + 1
            if pixel.synchronous:
                armed_at += -armed_at % pixel.ticks
            if cycle < 0:
                laser_off_detections += 1
                armed_at = min(armed_at, 0)  # the exposure starts armed
                continue
            detections += 1
            if pixel.markov:
                random = _step_markov(bank, pixel.bins, tick, random)
                continue
            while cycle >= pixel.stages[stage, 0]:
                stage += 1
            stamp = (tick << pixel.fraction_bits) + pixel.stamp_fractions[cycle & fractions]
            _step(pixel, bank, exponents, stamp, pixel.stages[stage, 1], pixel.stages[stage, 2])
        for binner in range(pixel.bins):
            values[index, binner] = bank[binner]
        states[index, ARMED_AT], states[index, RANDOM] = armed_at, random
        states[index, DETECTIONS], states[index, LASER_OFF_DETECTIONS] = detections, laser_off_detections


@compiled(inline=True)
def _step(pixel: Parameters, bank: Ints, exponents: Ints, stamp: int, exponent: int, halvings: int) -> None:
    # The casts keep Numba from widening to 64 bits, which would halve the binners in a vector.
    # Padding binners sit at the maximum and only ever step up, so they stay there.
    i32 = np.int32
    hidden, bins, top = i32(pixel.hidden_bits), i32(pixel.bins), i32(pixel.value_max)
    full, least = i32(exponent), i32(exponent - halvings)
    from_float_exponent = i32(exponent - pixel.wide_gap_log2 - 127)
    for binner in range(len(exponents)):
        here = i32(bank[binner + 1] >> hidden)
        below, above = i32(here - i32(bank[binner] >> hidden)), i32(i32(bank[binner + 2] >> hidden) - here)
        gap = min(i32(below ^ (below >> 31)), i32(above ^ (above >> 31)))
        # A float's exponent is the leading-one detector that every vector unit has.
        leading_one = i32(np.float32(gap).view(np.int32) >> 23)
        exponents[binner] = min(max(i32(leading_one + from_float_exponent), least), full)
    for binner in range(len(exponents)):
        value, rank = bank[binner + 1], min(i32(binner + 1), bins)
        units = rank if i32(stamp) >= value else i32(rank - bins)
        bank[binner + 1] = min(max(i32(value + i32(units << (exponents[binner] & 31))), i32(0)), top)


@compiled(inline=True)
def _step_markov(bank: Ints, bins: int, tick: int, random: int) -> int:
    draw = (random >> 16) * bins >> 16
    for binner in range(1, bins):
        if tick >= bank[binner]:
            bank[binner] += draw < binner
        else:
            bank[binner] -= draw >= binner
    return next_xorshift32(random) ^ tick
