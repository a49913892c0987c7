"""Laying a pulse over the ticks of one laser period."""

import math

from ..common.array_types import Floats
from ..common.jit import compiled


@compiled()
def add_pulses(
    flux: Floats, cumulative: Floats, bin_ticks: float, start_ticks: Floats, energy: Floats
) -> None:
    """Add to each row of `flux` a pulse that begins at its `start_ticks`, wrapping round the period."""
    ticks = flux.shape[1]
    bins = len(cumulative) - 1
    for pixel in range(len(flux)):
        if not energy[pixel] > 0:
            continue
        start = start_ticks[pixel] % ticks
        before = 0.0
        for tick in range(math.floor(start), math.floor(start + bins * bin_ticks) + 1):
            position = min((tick + 1 - start) / bin_ticks, float(bins))
            index = min(int(position), bins - 1)
            share = cumulative[index] + (position - index) * (cumulative[index + 1] - cumulative[index])
            flux[pixel, tick % ticks] += energy[pixel] * max(share - before, 0.0)
            before = share
