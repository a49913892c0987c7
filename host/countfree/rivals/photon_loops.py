"""The comparison methods' loops over photons."""

import numpy as np

from countfree_emulator.common.array_types import Floats, Ints, Longs
from countfree_emulator.common.jit import compiled


@compiled()
def linearised_means(
    offsets: Longs, cycles: Ints, ticks: Ints, period: int, dead_ticks: int, first_cycle: int, end_cycle: int
) -> Floats:
    """Each pixel's mean (count, sum of stamps) over its finished runs, from synchronous detections.

    A run keeps a stamp only if it is later than all that it has kept, and ends on an armed cycle
    with no photon. What it kept is then one cycle's arrivals, as if there were no dead time.
    """
    means = np.full((len(offsets) - 1, 2), np.nan)
    for pixel in range(len(means)):
        runs, count, total, run_count, run_total = 0, 0, 0.0, 0, 0.0
        latest, armed_cycle = -1, first_cycle
        for photon in range(offsets[pixel], offsets[pixel + 1] + 1):
            cycle = min(cycles[photon], end_cycle) if photon < offsets[pixel + 1] else end_cycle
            if cycle < first_cycle:
                continue
            if cycle > armed_cycle:
                runs, count, total = runs + cycle - armed_cycle, count + run_count, total + run_total
                latest, run_count, run_total = -1, 0, 0.0
            if cycle == end_cycle:
                break
            if ticks[photon] > latest:
                latest, run_count, run_total = ticks[photon], run_count + 1, run_total + ticks[photon] + 0.5
            armed_cycle = cycle + 1 + (ticks[photon] + dead_ticks) // period
        if runs:
            means[pixel, 0], means[pixel, 1] = count / runs, total / runs
    return means


@compiled()
def median_tree(offsets: Longs, cycles: Ints, ticks: Ints, period: int, exposure: int, levels: int) -> Floats:
    """Boundaries from a tree of median binners that step by one tick, one level after another."""
    bins = 1 << levels
    boundaries = np.empty((len(offsets) - 1, bins - 1))
    edges = np.empty(bins + 1)
    for pixel in range(len(boundaries)):
        edges[0], edges[bins] = 0.0, period
        photon = offsets[pixel]
        for level in range(levels):
            reach = bins >> (level + 1)
            for node in range(reach, bins, 2 * reach):
                edges[node] = (edges[node - reach] + edges[node + reach]) / 2
            while photon < offsets[pixel + 1] and cycles[photon] * levels < (level + 1) * exposure:
                stamp = ticks[photon] + 0.5
                for node in range(reach, bins if cycles[photon] >= 0 else 0, 2 * reach):
                    low, high = edges[node - reach], edges[node + reach]
                    if low <= stamp < high:
                        edges[node] = min(max(edges[node] + (1 if stamp >= edges[node] else -1), low), high)
                photon += 1
        for node in range(1, bins):
            boundaries[pixel, node - 1] = edges[node]
    return boundaries


@compiled(fastmath=True)
def smoothed_binners(
    offsets: Longs, cycles: Ints, ticks: Ints, period: int, exposure: int, bins: int
) -> Floats:
    """Proportional binners whose error and step are each smoothed from cycle to cycle."""
    boundaries = np.empty((len(offsets) - 1, bins - 1))
    late, error, step = np.empty(bins - 1), np.empty(bins - 1), np.empty(bins - 1)
    decay = 0.02 ** (1 / (0.8 * exposure))
    for pixel in range(len(boundaries)):
        values, photon, gain = boundaries[pixel], offsets[pixel], 1.0
        for binner in range(bins - 1):
            values[binner], error[binner], step[binner] = (binner + 1) * period / bins, 0.0, 0.0
        for cycle in range(exposure):
            late[:], photons = 0.0, 0
            while photon < offsets[pixel + 1] and cycles[photon] <= cycle:
                if cycles[photon] == cycle:
                    photons += 1
                    for binner in range(bins - 1):
                        late[binner] += ticks[photon] + 0.5 >= values[binner]
                photon += 1
            for binner in range(bins - 1):
                # q * late - (1 - q) * early, for each photon
                now = (late[binner] - (1 - (binner + 1) / bins) * photons) / max(photons, 1)
                error[binner] = 0.95 * error[binner] + 0.05 * now
                step[binner] = gain * (0.8 * step[binner] + 0.2 * 0.03 * period * error[binner])
                values[binner] = min(max(values[binner] + step[binner], 0.0), period)
            gain = max(gain * decay, 0.02)
    return boundaries
