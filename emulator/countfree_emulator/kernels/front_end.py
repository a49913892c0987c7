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
    offsets: Longs, cycles: Ints, ticks: Ints, period: int, dead_ticks: int, synchronous: bool
) -> tuple[Longs, Ints, Ints]:
    """The (offsets, cycle, tick) of those arrivals that find the SPAD armed."""
    kept_offsets = np.zeros_like(offsets)
    kept_cycles, kept_ticks = np.empty_like(cycles), np.empty_like(ticks)
    count = 0
    for pixel in range(len(offsets) - 1):
        armed_at = ALWAYS_ARMED
        for photon in range(offsets[pixel], offsets[pixel + 1]):
            time = cycles[photon] * period + ticks[photon]
            if time >= armed_at:
                kept_cycles[count], kept_ticks[count] = cycles[photon], ticks[photon]
                count += 1
                armed_at = armed_again_at(time, period, dead_ticks, synchronous)
        kept_offsets[pixel + 1] = count
    return kept_offsets, kept_cycles[:count], kept_ticks[:count]
