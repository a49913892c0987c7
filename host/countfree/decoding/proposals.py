"""Step 1: each hypothesis gives its best fit, and its evidence."""

import numpy as np

from countfree_emulator.common.array_types import Bools

from .fit.posterior import POSTERIOR, posteriors_of
from .fit.tables import WIDTH_RATIO
from .pixels import Pixels
from .records import Records, either, new_records
from .refine.crowding import CROWDING, sparse_returns_of
from .refine.faint import faint_returns_of
from .refine.mixture import MIXTURE, mixtures_of

# A hypothesis that was not tried is NaN.
PROPOSALS = np.dtype(
    [
        ("sharp", POSTERIOR),
        ("wide", POSTERIOR),
        ("mixture", MIXTURE),
        ("faint", CROWDING),
        ("sparse", CROWDING),
    ]
)
LEAST_DETECTIONS_FOR_TWO = 20
# A true model leaves a chi-square of about 0.6 a boundary. A richer one must gain 16 on it, and cannot if
# little more than that is left. Beside a faint return, less is suspect.
_USUAL_MISFIT, _LEAST_EXCESS = 0.6, 14.0
# So it is beside a bright one, which lets exp(-signal) of what lies behind it be seen, until that is nil.
_LEAST_EXCESS_IN_SHADOW, _BLINDING_SIGNAL = 5.0, 3.0
_AFTERPULSE_SHARE = 0.1
# A faint second return is sought only beside a first that is beyond doubt.
_PLAIN_EVIDENCE = 50.0
# Until thresholds are known, a return that gains so much by a width is taken for a wide one.
_PLAIN_WIDTH_GAIN = 10.0


def propose(pixels: Pixels, returns: int, filters: bool = True) -> Records:
    """Unless two `returns` are asked for, a pixel that one explains is spared the dearer hypotheses.

    The matched `filters` come calibrated, so trials do without them.
    """
    found, fits = new_records(len(pixels), PROPOSALS), posteriors_of(pixels)
    found.sharp, found.wide = fits.sharp, fits.wide
    one = best_single(found)
    excess = (one.misfit - _USUAL_MISFIT) * (pixels.config.bins - 1)
    least = np.where(one.evidence > _LEAST_EXCESS, np.minimum(_LEAST_EXCESS, one.evidence / 6), _LEAST_EXCESS)
    in_shadow = np.maximum(_LEAST_EXCESS * np.exp(1 - one.signal), _LEAST_EXCESS_IN_SHADOW)
    least = np.where(one.signal < _BLINDING_SIGNAL, np.minimum(least, in_shadow), least)
    suspect = (returns == 2) | ~(excess < least) | like_fog(pixels, one)
    index = np.flatnonzero(suspect & pixels.usable & (pixels.counts >= LEAST_DETECTIONS_FOR_TWO))
    index = index[pixels[index].orderly]
    if filters:
        found.sparse = sparse_returns_of(pixels)
    if filters and returns == 2 and len(plain := index[one.evidence[index] > _PLAIN_EVIDENCE]):
        blur_ticks = pixels.instrument.blur_ticks(WIDTH_RATIO ** one.blur[plain])
        found.faint[plain] = faint_returns_of(pixels[plain], one[plain], blur_ticks)
    if len(index):
        blur = np.rint(one.blur[index]).astype(np.int64)
        found.mixture[index] = mixtures_of(pixels[index], blur, found.faint.evidence[index] > 1)
    return found


def best_single(proposals: Records, least_gain: np.ndarray | float = _PLAIN_WIDTH_GAIN) -> Records:
    """The wide return where it gains so much, and else the sharp one."""
    return either(proposals.wide.width_gain > least_gain, proposals.wide, proposals.sharp)


def like_fog(pixels: Pixels, one: Records) -> Bools:
    """Thin fog passes for a wide return. Afterpulses that spill into a synchronous cycle are such a fog."""
    faint = one.signal < _AFTERPULSE_SHARE * one.background
    return np.asarray((one.blur > 0) | (faint & (pixels.config.mode == "synchronous")))
