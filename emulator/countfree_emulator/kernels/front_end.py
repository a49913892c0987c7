"""The SPAD's dead time, photon by photon. Time is in ticks from the start of the exposure."""

import numpy as np

from ..common.array_types import Ints, Longs
from ..common.jit import compiled

ALWAYS_ARMED = -(1 << 62)


@compiled(inline=True)
def armed_again_at(time: int, period: int, dead_ticks: int, synchronous: bool) -> int:
    """The first tick that can fire after a detection at `time`."""
    armed_at = time + dead_ticks + 1
    if synchronous:
        armed_at += -armed_at % period
    return min(armed_at, 0) if time < 0 else armed_at  # the exposure starts armed


@compiled()
def keep_detected(
    offsets: Longs,
    cycles: Ints,
    ticks: Ints,
    period: int,
    dead_ticks: int,
    synchronous: bool,
    gate: tuple[int, int],
) -> tuple[Longs, Ints, Ints]:
    """The (offsets, cycle, tick) of those arrivals that find the SPAD armed, and that the gate passes.

    That is a first tick and a length, and passes all of the laser-off count.
    """
    kept_offsets = np.zeros_like(offsets)
    kept_cycles, kept_ticks = np.empty_like(cycles), np.empty_like(ticks)
    count = 0
    for pixel in range(len(offsets) - 1):
        armed_at = ALWAYS_ARMED
        for photon in range(offsets[pixel], offsets[pixel + 1]):
            time = cycles[photon] * period + ticks[photon]
            if time >= armed_at:
                kept_cycles[count], kept_ticks[count] = cycles[photon], ticks[photon]
                count += time < 0 or 0 <= ticks[photon] - gate[0] < gate[1]
                armed_at = armed_again_at(time, period, dead_ticks, synchronous)
        kept_offsets[pixel + 1] = count
    return kept_offsets, kept_cycles[:count], kept_ticks[:count]


@compiled()
def with_hidden(
    fired: tuple[Longs, Ints, Ints], others: tuple[Longs, Ints, Ints], period: int, dead_ticks: int,
    synchronous: bool, until: int,
) -> tuple[Longs, Ints, Ints]:  # fmt: skip
    """The detections, amid those of the `others` that come while they blind the SPAD, and before `until`."""
    offsets, size = np.zeros_like(fired[0]), len(fired[1]) + len(others[1])
    cycles, ticks, count = np.empty(size, np.int32), np.empty(size, np.int32), 0
    for pixel in range(len(offsets) - 1):
        other, last = others[0][pixel], others[0][pixel + 1]
        for photon in range(fired[0][pixel], fired[0][pixel + 1]):
            cycles[count], ticks[count], count = fired[1][photon], fired[2][photon], count + 1
            time = fired[1][photon] * period + fired[2][photon]
            armed_at = min(armed_again_at(time, period, dead_ticks, synchronous), until)
            while other < last and others[1][other] * period + others[2][other] < armed_at:
                cycles[count], ticks[count] = others[1][other], others[2][other]
                count += others[1][other] * period + others[2][other] > time
                other += 1
        offsets[pixel + 1] = count
    return offsets, cycles[:count], ticks[:count]
