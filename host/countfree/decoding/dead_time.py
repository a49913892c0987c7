"""Estimating the dead time from the registers of many pixels."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig

from ..data.capture import Capture
from ..workers import Workers
from .fit.posterior import posteriors_of
from .pixels import Pixels, pixels_of

_MOST_PIXELS = 1500
_REACH = 0.25
_POINTS = 13


def refine_dead_time(
    capture: Capture, *, background: ArrayLike | str | None = None, workers: Workers | None = None
) -> Capture:
    """The capture with the dead time, within 25 % of its own, that fits its pixels best.

    The dead time sets where a return's shadow ends and how many photons are counted. One pixel
    says little of that, but all of a frame share it. `background` is as for `decode`.
    """
    everything, config = pixels_of(capture, background), capture.config.resolved()
    usable = np.flatnonzero(everything.usable)
    if not len(usable):
        raise ConfigError("no pixel has photons from which to estimate the dead time")
    pixels = everything[usable[:: -(-len(usable) // _MOST_PIXELS)]]
    misfits: dict[int, float] = {}
    best, reach = config.dead_ticks, max(config.dead_ticks * _REACH, 4.0)
    while True:
        trials = {
            max(round(ticks), 0) for ticks in np.linspace(best - reach, best + reach, _POINTS)
        } - misfits.keys()
        tasks = [(pixels, replace(config, dead_time_s=ticks * config.tick_s)) for ticks in trials]
        misfits.update(zip(trials, (workers or Workers()).map(_mean_misfit, tasks), strict=True))
        # Of equal fits, as without background, keep the nearest to the calibration.
        best = min(misfits, key=lambda ticks: (round(misfits[ticks], 9), abs(ticks - config.dead_ticks)))
        if reach <= _POINTS // 2:
            return replace(capture, config=replace(config, dead_time_s=best * config.tick_s))
        reach = max(reach / (_POINTS // 2), _POINTS // 2)


def _mean_misfit(pixels: Pixels, config: SensorConfig) -> float:
    pixels = replace(pixels, instrument=replace(pixels.instrument, config=config))
    # The logarithm keeps a few pixels that no model fits from deciding for all.
    return float(np.nanmean(np.log1p(posteriors_of(pixels).sharp.misfit)))
