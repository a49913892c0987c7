"""Drawing Poisson photons by inverting the cumulative flux.

A position is a 64-bit number: the laser cycle above bit 32, and below it the share of a cycle's
flux that has passed. On that scale the waits between arrivals are exponential.
"""

import numpy as np
from numpy.typing import NDArray

from ..common.array_types import Floats, Ints, Longs
from ..common.jit import compiled
from ..constants import MAX_SPADS
from .random_stream import draw_bits, draw_exponential, draw_uniform, fill_waits

_ONE_CYCLE = 1 << 32
_LONGEST_WAIT = 2.0**62
_WAITS_AT_ONCE = 256


@compiled()
def draw_pixels(
    signal: Floats,
    background: Floats,
    keys: NDArray[np.uint64],
    phase_cycles: tuple[int, int],
    rearm: tuple[Longs, Longs],
    afterpulse: tuple[float, float],
    spads: int,
    room: int,
    never_blind_in_exposure: bool,
) -> tuple[Longs, Ints, Ints]:
    """Each pixel's photons, as (offsets, cycle, tick), with none drawn while the SPAD is blind.

    A photon on tick k leaves it blind until tick `rearm[1][k]`, `rearm[0][k]` cycles later. Poisson
    arrivals have no memory, so skipping that time is exact. `afterpulse` is a probability and a
    mean delay in ticks. With `never_blind_in_exposure` only the laser-off count skips.
    Of several `spads`, each tick is given on which any fires. `room` is a guess at the number of photons.
    """
    pixels, ticks = signal.shape
    offsets = np.zeros(pixels + 1, np.int64)
    cycle_of, tick_of = np.empty(room, np.int32), np.empty(room, np.int32)
    guide_bits = int(np.ceil(np.log2(ticks))) + 1
    edges, guide = np.empty(ticks + 1, np.int64), np.empty((1 << guide_bits) + 1, np.uint16)
    resume, waits = np.empty(ticks, np.int64), np.empty(_WAITS_AT_ONCE, np.int64)
    wakes, count = np.empty(MAX_SPADS, np.int64), 0
    for pixel in range(pixels):
        for laser in range(2):
            start_cycle, end_cycle = (0, phase_cycles[1]) if laser else (-phase_cycles[0], 0)
            if start_cycle == end_cycle:
                continue
            total = _tabulate(signal[pixel], laser, background[pixel], edges, guide, guide_bits)
            if total == 0:
                continue
            for index in range(ticks):
                resume[index] = rearm[0][index] * _ONE_CYCLE + edges[rearm[1][index]]
                if laser and never_blind_in_exposure:
                    resume[index] = edges[index + 1]
            first, position, drawn, woken = count, start_cycle * _ONE_CYCLE, 0, 0
            wait_key, echo_key = draw_bits(keys[pixel], laser), draw_bits(keys[pixel], 2 + laser)
            while position < end_cycle * _ONE_CYCLE:
                if count + _WAITS_AT_ONCE > len(cycle_of):
                    cycle_of, tick_of = _grown(cycle_of), _grown(tick_of)
                fill_waits(waits, wait_key, drawn, _ONE_CYCLE / total, _LONGEST_WAIT)
                if spads > 1:
                    position, woken, count = _walk_shared(
                        position, end_cycle, waits, edges, guide, guide_bits, resume, cycle_of, tick_of,
                        count, first, spads, wakes, drawn, woken,
                    )  # fmt: skip
                elif afterpulse[0] > 0:
                    position, count = _walk_with_afterpulses(
                        position, end_cycle, waits, edges, guide, guide_bits, resume, cycle_of, tick_of,
                        count, first, rearm, afterpulse, echo_key,
                    )  # fmt: skip
                else:
                    position, count = _walk(
                        position, end_cycle, waits, edges, guide, guide_bits, resume, cycle_of, tick_of, count
                    )
                drawn += _WAITS_AT_ONCE
        offsets[pixel + 1] = count
    return offsets, cycle_of[:count], tick_of[:count]


@compiled(allocates=False)
def _walk_shared(
    position: int, end_cycle: int, waits: Longs, edges: Longs, guide: NDArray[np.uint16], guide_bits: int,
    resume: Longs, cycle_of: Ints, tick_of: Ints, count: int, first: int, spads: int, wakes: Longs,
    fired: int, woken: int,
) -> tuple[int, int, int]:  # fmt: skip
    """A wait runs down at a rate in proportion to the SPADs that are armed.

    The SPADs are alike and wake in the order in which they fired, so one queue stands for them all.
    """
    for index in range(len(waits)):
        left = float(waits[index]) * spads
        while woken < fired:
            wake = wakes[np.uint64(woken & (MAX_SPADS - 1))]
            spent = float(wake - position) * (spads - fired + woken)
            if left < spent:
                break
            left, position, woken = left - spent, wake, woken + 1
        position += int(min(left / (spads - fired + woken), _LONGEST_WAIT))
        cycle = position >> 32
        if cycle >= end_cycle:
            break
        tick = _tick_at(position, edges, guide, guide_bits)
        wakes[np.uint64(fired & (MAX_SPADS - 1))] = (cycle << 32) + resume[tick]
        fired += 1
        if count == first or cycle != cycle_of[count - 1] or np.int64(tick) != tick_of[count - 1]:
            cycle_of[np.uint64(count)], tick_of[np.uint64(count)] = cycle, tick
            count += 1
    return position, woken, count


@compiled()
def _grown(array: Ints) -> Ints:
    larger = np.empty(2 * len(array) + _WAITS_AT_ONCE, np.int32)
    for index in range(len(array)):
        larger[index] = array[index]
    return larger


@compiled(allocates=False)
def _tabulate(
    signal: Floats, laser: int, background: float, edges: Longs, guide: NDArray[np.uint16], guide_bits: int
) -> float:
    """Fill in each tick's starting position, and a guide from positions to ticks. Return the flux."""
    ticks = len(signal)
    total = background
    for tick in range(ticks * laser):
        total += signal[tick]
    if total < 1e-200:
        return 0.0
    passed, scale, per_tick = 0.0, _ONE_CYCLE / total, background / ticks
    for tick in range(ticks):
        edges[tick] = min(int(passed * scale + 0.5), _ONE_CYCLE)
        passed += signal[tick] * laser + per_tick
    edges[ticks] = _ONE_CYCLE
    shift = 32 - guide_bits
    for slot in range(len(guide)):
        guide[slot] = 0
    for tick in range(ticks):
        guide[np.uint64((edges[tick] + (1 << shift) - 1) >> shift)] = tick
    highest = guide[0]
    for slot in range(len(guide)):
        highest = max(highest, guide[slot])
        guide[slot] = highest
    return total


@compiled(inline=True)
def _tick_at(position: int, edges: Longs, guide: NDArray[np.uint16], guide_bits: int) -> np.uint64:
    # Unsigned indices spare Numba's test for negative ones, which would lengthen the critical path.
    share = position & (_ONE_CYCLE - 1)
    one = np.uint64(1)
    tick = np.uint64(guide[np.uint64(share >> (32 - guide_bits))])
    tick += np.uint64(edges[tick + one] <= share)
    while edges[tick + one] <= share:
        tick += one
    return tick


@compiled(allocates=False)
def _walk(
    position: int, end_cycle: int, waits: Longs, edges: Longs, guide: NDArray[np.uint16], guide_bits: int,
    resume: Longs, cycle_of: Ints, tick_of: Ints, count: int,
) -> tuple[int, int]:  # fmt: skip
    for index in range(len(waits)):
        position += waits[index]
        cycle = position >> 32
        if cycle >= end_cycle:
            break
        tick = _tick_at(position, edges, guide, guide_bits)
        cycle_of[np.uint64(count)], tick_of[np.uint64(count)] = cycle, tick
        count += 1
        position = (cycle << 32) + resume[tick]
    return position, count


@compiled(allocates=False)
def _walk_with_afterpulses(
    position: int, end_cycle: int, waits: Longs, edges: Longs, guide: NDArray[np.uint16], guide_bits: int,
    resume: Longs, cycle_of: Ints, tick_of: Ints, count: int, first: int, rearm: tuple[Longs, Longs],
    afterpulse: tuple[float, float], key: np.uint64,
) -> tuple[int, int]:  # fmt: skip
    """`_walk`, but a trapped carrier may fire the SPAD after it re-arms, before light does."""
    ticks = len(resume)
    for index in range(len(waits)):
        position += waits[index]
        cycle, tick = position >> 32, np.int64(_tick_at(position, edges, guide, guide_bits))
        if count > first and draw_uniform(key, 2 * (count - first)) < afterpulse[0]:
            last = tick_of[count - 1]
            delay = rearm[1][last] + int(draw_exponential(key, 2 * (count - first) + 1) * afterpulse[1])
            released = (cycle_of[count - 1] + rearm[0][last] + delay // ticks, delay % ticks)
            if released < (cycle, tick):
                cycle, tick = released
        if cycle >= end_cycle:
            break
        cycle_of[count], tick_of[count] = cycle, tick
        count += 1
        position = (cycle << 32) + resume[tick]
    return position, count


@compiled()
def pixel_keys(seed: np.uint64, purpose: int, frame: int, first: int, pixels: int) -> NDArray[np.uint64]:
    """The key of the random stream of each pixel from `first` on."""
    frame_key = draw_bits(draw_bits(draw_bits(seed, 0), purpose), frame)
    keys = np.empty(pixels, np.uint64)
    for pixel in range(pixels):
        keys[pixel] = draw_bits(frame_key, first + pixel)
    return keys
