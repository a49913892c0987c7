"""What photons in metres tell of their instrument: its shots, its pulse, and a sensor to suit."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.units import METRES_PER_SECOND_OF_DELAY
from countfree_emulator.config import SensorConfig

# ICESat-2's.
USUAL_FWHM_S = 1.5e-9
LEAST_SPAN_WIDTHS = 64
_TICKS_A_WIDTH, _LEAST_TICKS, _MOST_TICKS = 4, 256, 8192
_NEIGHBOURS, _LEAST_PAIRS = 4, 400
_LAYER_M, _MOST_JITTER = 2.0, 0.18


def shot_step(positions: NDArray[Any], metres: Floats) -> float:
    """From one shot to the next, in times or places of photons whose heights or ranges are `metres`.

    A slanted beam puts one shot's photons in different places, so only those of like height are compared.
    """
    layer = np.floor(metres / _LAYER_M)
    order = np.lexsort([positions, layer])
    placed, layer = positions[order].astype(np.float64), layer[order]
    gaps = np.diff(placed)[np.diff(layer) == 0]
    gaps = np.sort(gaps[gaps > 0])

    def support(step: float) -> float:
        """The length of the track that has shots so far apart, if that is more than chance would give."""
        steps = gaps[slice(*np.searchsorted(gaps, [0.25 * step, 3.5 * step]))] / step
        whole = np.count_nonzero(np.abs(steps - np.rint(steps)) < _MOST_JITTER)
        return step * (2 * whole - len(steps) - 2 * math.sqrt(len(steps)))

    step = max(np.quantile(gaps, np.linspace(0, 1, 200), method="lower"), key=support) if len(gaps) else 0.0
    if not step or support(step) <= 0:
        gaps = np.diff(np.unique(placed))
        return float(np.median(gaps)) if len(gaps) else 1.0
    # The gaps between two shots' nearest photons are a little short, and those between their means are not.
    firsts = np.flatnonzero(
        (np.diff(placed, prepend=-np.inf) > step / 2) | (np.diff(layer, prepend=np.inf) != 0)
    )
    means = np.add.reduceat(placed - placed.min(), firsts) / np.diff(firsts, append=len(placed))
    steps = np.diff(means)[np.diff(layer[firsts]) == 0] / step
    steps = steps[(steps < 3.5) & (np.abs(steps - np.rint(steps)) < 2 * _MOST_JITTER)]
    return float(step * steps.sum() / np.rint(steps).sum())


def pulse_fwhm_s(metres: Floats) -> float | None:
    """Photons that come one after another from a surface differ by the pulse, and not by the terrain."""
    apart_m = np.sort(
        np.concatenate([np.abs(metres[lag:] - metres[:-lag]) for lag in range(1, _NEIGHBOURS + 1)])
    )
    if len(apart_m) < _LEAST_PAIRS:
        return None
    core_m = max(apart_m[max(len(apart_m) // 50, 50)], apart_m[apart_m > 0].min(initial=np.inf))
    if not core_m < (widest_m := np.ptp(metres) / 4):
        return None
    radii_m = np.geomspace(core_m, widest_m, 400)
    densities = np.searchsorted(apart_m, radii_m, "right") / radii_m
    # Within 0.4 and 1 times its FWHM, the mean densities of a Gaussian's differences are in this ratio.
    found_m = radii_m[densities < 0.73 * np.interp(0.4 * radii_m, radii_m, densities)]
    return float(f"{found_m[0] / METRES_PER_SECOND_OF_DELAY:.1e}") if len(found_m) else None


def sensor_for(span_m: float, fwhm_s: float, cycles: int) -> SensorConfig:
    """The photons are detections already, of any number of detectors, so it has no dead time."""
    period_s = span_m / METRES_PER_SECOND_OF_DELAY
    ticks = int(np.clip(2 ** round(math.log2(_TICKS_A_WIDTH * period_s / fwhm_s)), _LEAST_TICKS, _MOST_TICKS))
    return SensorConfig(period_s, ticks, dead_time_s=0, cycles=cycles, rule="paced")
