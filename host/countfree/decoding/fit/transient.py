"""The perceived transient of a free-running pixel, by the dead-time recurrence."""

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled


@compiled()
def settle(fire: Floats, dead_ticks: int, detections: Floats, tolerance: float, most_rounds: int) -> bool:
    """Solve d[k] = fire[k] * (1 - sum(d[k-D .. k-1])), cyclically, into `detections`.

    Returns whether it settled within `most_rounds` laser periods.
    """
    ticks = len(fire)
    # Whole periods of dead time lower the rate and leave the shape alone.
    periods, lag = divmod(dead_ticks, ticks)
    mean = fire.sum() / ticks
    detections[:] = mean / (1 + lag * mean)
    before = np.empty(ticks)
    settled = False
    for _ in range(most_rounds):
        armed = 1.0 - detections[ticks - lag :].sum()
        for tick in range(ticks):
            before[tick] = detections[tick]
            detections[tick] = fire[tick] * armed
            armed += detections[tick - lag] - detections[tick]
        change = total = 0.0
        for tick in range(ticks):
            change += abs(detections[tick] - before[tick])
            total += detections[tick]
            # Damping: at high flux the detections march round the period and would ring for long.
            detections[tick] = 0.75 * detections[tick] + 0.25 * before[tick]
        if change <= tolerance * total:
            settled = True
            break
    scale = 1 / (1 + periods * detections.sum())
    for tick in range(ticks):
        detections[tick] *= scale
    return settled
