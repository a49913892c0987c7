"""The pixel with scouts, photon by photon."""

from typing import NamedTuple

import numpy as np

from ..common.array_types import Ints, Longs
from ..common.jit import compiled
from .front_end import armed_again_at
from .paced_pixel import WINDOW_START
from .pixel import ARMED_AT, DETECTIONS, LASER_OFF_DETECTIONS, Parameters

# Further columns of a pixel's state. Each scout's place and score follow, in turn.
LEADER, SCORE, WINDOW_CYCLE, FIRST_SCOUT = range(WINDOW_START + 1, WINDOW_START + 5)


class Search(NamedTuple):
    segment_of_tick: Ints
    reach_ticks: int
    reward: int
    top_score: int
    window_ticks: int
    gate_epoch_cycles: int  # 0 unless gated
    counter_max: int
    exponents: Longs  # by the count's bit length
    start_values: Ints


@compiled(allocates=False)
def feed_scouted_pixels(
    pixel: Parameters, search: Search, offsets: Longs, cycles: Ints, ticks: Ints, values: Ints, states: Longs
) -> None:
    """Advance each pixel by its photons. A row of `values` is 0 and then the binners."""
    for index in range(len(values)):
        begin, end = offsets[index], offsets[index + 1]
        _feed(pixel, search, cycles[begin:end], ticks[begin:end], values[index], states[index])


@compiled(allocates=False)
def _feed(pixel: Parameters, search: Search, cycles: Ints, ticks: Ints, bank: Ints, state: Longs) -> None:
    epoch, fractions, count_bits = search.gate_epoch_cycles, len(pixel.stamp_fractions) - 1, 0
    for photon in range(len(cycles)):
        cycle, tick = cycles[photon], ticks[photon]
        time = cycle * pixel.ticks + tick
        if time < state[ARMED_AT]:
            continue
        place = tick - state[WINDOW_START] + pixel.ticks * (tick < state[WINDOW_START])
        inside, sure = place < search.window_ticks, state[SCORE] == search.top_score
        awaits_gate = sure and epoch > 0 and cycle < (state[WINDOW_CYCLE] // epoch + 2) * epoch
        if sure and epoch > 0 and not (awaits_gate or inside):
            continue
        state[ARMED_AT] = armed_again_at(time, pixel.ticks, pixel.dead_ticks, False)
        if cycle < 0:
            state[LASER_OFF_DETECTIONS] += 1
        elif tick < pixel.first_tick or tick > pixel.last_tick:
            continue
        elif not sure and _moves_window(pixel, search, tick, state):
            state[WINDOW_CYCLE], state[DETECTIONS], count_bits = cycle, 0, 0
            for binner in range(1, pixel.bins):
                bank[binner] = search.start_values[binner - 1]
        elif inside and not awaits_gate:
            while min(state[DETECTIONS], search.counter_max) >> count_bits:
                count_bits += 1
            stamp = (place << pixel.fraction_bits) + pixel.stamp_fractions[np.uint64(cycle & fractions)] + 1
            unit = 1 << search.exponents[count_bits]
            for binner in range(1, pixel.bins):
                value = bank[np.uint64(binner)]
                higher, lower = (
                    min(value + binner * unit, stamp),
                    max(value - (pixel.bins - binner) * unit, stamp),
                )
                bank[np.uint64(binner)] = higher if stamp > value else lower
            state[DETECTIONS] += 1


@compiled(inline=True)
def _moves_window(pixel: Parameters, search: Search, tick: int, state: Longs) -> bool:
    """Let the stamp's scout see it. Returns whether the bank must start again."""
    segment = search.segment_of_tick[np.uint64(tick)]
    column = np.uint64(FIRST_SCOUT + 2 * segment)
    place, score = state[column], state[column + np.uint64(1)]
    hit = score > 0 and abs(tick - place) <= search.reach_ticks
    if hit:
        place, score = place + np.sign(tick - place), min(score + search.reward, search.top_score)
    else:
        place, score = (place, score - 1) if score else (tick, search.reward >> 1)
    state[column], state[column + np.uint64(1)] = place, score
    if segment != state[LEADER] and not (hit and score > state[SCORE]):
        return False
    state[LEADER], state[SCORE] = segment, score
    quarter = (place - state[WINDOW_START]) % pixel.ticks * 4 // search.window_ticks
    shuts_gate = score == search.top_score and search.gate_epoch_cycles > 0
    if not hit or (1 <= quarter <= 2 and not shuts_gate):
        return False
    state[WINDOW_START] = (place + 1 - search.window_ticks // 2) % pixel.ticks
    return True
