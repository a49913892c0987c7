"""The perceived transient of a free-running pixel, by the dead-time recurrence."""

import math

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.jit import compiled

# At high flux the detections march round the period and would ring for long, so later rounds are damped.
_UNDAMPED_ROUNDS, _DAMPING = 4, 0.25


@compiled()
def settle(fire: Floats, dead_ticks: int, detections: Floats, tolerance: float, most_rounds: int) -> bool:
    """Solve d[k] = fire[k] * (1 - sum(d[k-D .. k-1])), cyclically, into `detections`.

    Both have the shape (ticks, cases): each tick waits for the last, so cases side by side cost little more.
    Returns whether all settled within `most_rounds` laser periods.
    """
    return _settle(fire, dead_ticks, detections, tolerance, most_rounds, fire.shape[1])


@compiled()
def settle_one(fire: Floats, dead_ticks: int, detections: Floats, tolerance: float, most_rounds: int) -> bool:
    """The same for the shape (ticks,). Knowing that there is one case, the compiler drops their loops."""
    return _settle(fire.reshape(-1, 1), dead_ticks, detections.reshape(-1, 1), tolerance, most_rounds, 1)


@compiled()
def any_of_several(each: Floats, spads: int, quiet_ticks: int, fire: Floats) -> None:
    """The chance that any of so many SPADs fires an armed timer, from the detections of each.

    An armed timer says that none has fired for `quiet_ticks`, so more of them are armed than on average:

        fire[k] = 1 - (1 - each[k] / (1 - sum(each[k-quiet .. k-1]))) ** spads
    """
    ticks, cases = each.shape
    periods, lag = divmod(quiet_ticks, ticks)
    for case in range(cases):
        quiet = 1.0
        for tick in range(ticks):
            quiet -= each[tick, case] * (periods + (tick >= ticks - lag))
        for tick in range(ticks):
            chance = min(max(each[tick, case], 0.0) / max(quiet, 1e-9), 1 - 1e-9)
            fire[tick, case] = -math.expm1(spads * math.log1p(-chance))
            quiet += each[tick - lag + ticks * (tick < lag), case] - each[tick, case]


@compiled(inline=True)
def _settle(
    fire: Floats, dead_ticks: int, detections: Floats, tolerance: float, most_rounds: int, cases: int
) -> bool:
    ticks = len(fire)
    # Whole periods of dead time lower the rate and leave the shape alone.
    periods, lag = divmod(dead_ticks, ticks)
    before, armed, change, total = np.empty((ticks, cases)), np.empty(cases), np.empty(cases), np.zeros(cases)
    for tick in range(ticks):
        for case in range(cases):
            total[case] += fire[tick, case]
    for tick in range(ticks):
        for case in range(cases):
            detections[tick, case] = total[case] / (ticks + lag * total[case])
    settled = False
    for turn in range(most_rounds):
        for case in range(cases):
            armed[case], change[case], total[case] = 1.0, 0.0, 0.0
        for tick in range(ticks - lag, ticks):
            for case in range(cases):
                armed[case] -= detections[np.uint64(tick), case]
        for tick in range(ticks):
            freed = np.uint64(tick - lag + ticks * (tick < lag))
            for case in range(cases):
                before[tick, case] = detections[tick, case]
            for case in range(cases):
                detections[tick, case] = fire[tick, case] * armed[case]
            for case in range(cases):
                armed[case] += detections[freed, case] - detections[tick, case]
        damping = _DAMPING * (turn >= _UNDAMPED_ROUNDS)
        for tick in range(ticks):
            for case in range(cases):
                new, old = detections[tick, case], before[tick, case]
                change[case], total[case] = change[case] + abs(new - old), total[case] + new
                detections[tick, case] = new + damping * (old - new)
        settled = True
        for case in range(cases):
            settled &= change[case] <= tolerance * total[case]
        if settled:
            break
    for tick in range(ticks if periods else 0):
        for case in range(cases):
            detections[tick, case] /= 1 + periods * total[case]
    return settled
