"""What a decode tells its user of the sensor, where many pixels show the same trouble."""

import numpy as np

from countfree_emulator.common.errors import named
from countfree_emulator.common.wrapping import wrapped

from ..notices import notice
from .estimates import Estimates
from .pixels import Pixels

# Background alone gives a locked pixel such log odds of a return in under half of this share.
_HINTING_ODDS, _STARVED_SHARE = 0.0, 0.08
_LEAST_PIXELS_FOR_GLASS, _GLASS_REACH_M = 4, 0.05


def tell_of_short_frames(pixels: Pixels, estimates: Estimates) -> None:
    """A lock throws away the photons that came before it, which a short frame cannot spare."""
    if not pixels.config.window.checks:
        return
    starved = pixels.locked & (pixels.counts < 2 * pixels.config.bins) & (estimates.odds > _HINTING_ODDS)
    if np.count_nonzero(starved & ~estimates.valid) > _STARVED_SHARE * len(pixels):
        notice(
            f"the frames are too short for focus: {starved.mean():.0%} of the pixels lock, and then get "
            f"only about {np.median(pixels.counts[starved]):.0f} photons. Use more {named('cycles')}, or "
            f"{named('rule', 'paced')} in place of focus"
        )


def tell_of_glass(pixels: Pixels, estimates: Estimates) -> None:
    instrument, config = pixels.instrument, pixels.config
    if instrument.overhead or len(pixels) < _LEAST_PIXELS_FOR_GLASS:
        return
    width, some = instrument.width_ticks, slice(None, None, max(len(pixels) // 1024, 1))
    after = wrapped(estimates.delay[some] - instrument.flash_ticks, config.ticks)
    near = np.abs(after) < max(width, _GLASS_REACH_M / config.range_m * config.ticks)
    if (share := np.mean(near & estimates.valid[some])) > 0.5:
        notice(
            f"{share:.0%} of the pixels find a return at the lens, which may be cover glass that hides the "
            f"scene. Shut it out with a gate, which `countfree calibrate --empty` finds"
        )
