"""The gate that shuts out the return of cover glass."""

import math

import numpy as np

from ..config import Calibration, SensorConfig
from .flux import delay_ticks_of

# Of the glass's light, on each side. That is under a photon in any usual frame.
_LEAKED_SHARE = 1e-6


def gate_clear_of(config: SensorConfig, first_tick: int, stop_tick: int) -> tuple[float, float]:
    """The longest span that has none of these ticks. They may lie round the period's end."""
    ticks, length = config.ticks, stop_tick - first_tick
    first = first_tick % ticks
    spans = (max(first + length - ticks, 0), first), (min(first + length, ticks), ticks)
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    return start * config.tick_s, stop * config.tick_s


def gate_behind_glass(config: SensorConfig, calibration: Calibration, glass_m: float) -> tuple[float, float]:
    pulse, shares = calibration.pulse, [_LEAKED_SHARE, 1 - _LEAKED_SHARE]
    ends_s = pulse.start_s + pulse.bin_s * np.interp(shares, pulse.cumulative, range(len(pulse.cumulative)))
    first, last = delay_ticks_of(config, calibration, glass_m) + ends_s / config.tick_s
    return gate_clear_of(config, math.floor(first), math.floor(last) + 1)
