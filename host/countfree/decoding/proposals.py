"""The fits. Each offers a candidate for a pixel's surface: a delay, a spread, a signal and their evidence."""

import numpy as np

from .fit.posterior import POSTERIOR, posteriors_of
from .fit.tables import WIDTH_RATIO
from .pixels import Pixels
from .records import Records, either, new_records
from .refine.crowding import CROWDING, FAINT, SPARSE, crowded_places
from .refine.mixture import MIXTURE, mixtures_of

# A fit that was not tried is NaN.
PROPOSALS = np.dtype(
    [
        *((name, POSTERIOR) for name in ("sharp", "wide")),
        ("mixture", MIXTURE),
        *((name, CROWDING) for name in ("sparse", "next_sparse", "faint", "next_faint")),
    ]
)
# These only spare a pixel the fits that could not help it. The judge knows which were tried.
_LEAST_DETECTIONS_FOR_TWO, _MOST_SPARSE_DETECTIONS = 20, 250
# A true model leaves a chi-square of about 0.6 a boundary, and a richer one can gain only what is above that.
USUAL_MISFIT, _LEAST_EXCESS = 0.6, 14.0
# Less is suspect beside a faint return, or a bright one, which shows only exp(-signal) of what is behind.
_LEAST_EXCESS_IN_SHADOW, _BLINDING_SIGNAL = 5.0, 3.0
_AFTERPULSE_SHARE, _PLAIN_EVIDENCE, _PLAIN_WIDTH_GAIN, _BLIND_WIDTHS = 0.1, 20.0, 10.0, 3.0


def propose(pixels: Pixels, returns: int) -> Records:
    """Unless two `returns` are asked for, a pixel that one explains is spared the dearer fits."""
    found, fits = new_records(len(pixels), PROPOSALS), posteriors_of(pixels)
    found.sharp, found.wide = fits.sharp, fits.wide
    one, instrument = best_single(found), pixels.instrument
    excess = (one.misfit - USUAL_MISFIT) * (pixels.config.bins - 1)
    least = np.where(one.evidence > _LEAST_EXCESS, np.minimum(_LEAST_EXCESS, one.evidence / 6), _LEAST_EXCESS)
    in_shadow = np.maximum(_LEAST_EXCESS * np.exp(1 - one.signal), _LEAST_EXCESS_IN_SHADOW)
    least = np.where(one.signal < _BLINDING_SIGNAL, np.minimum(least, in_shadow), least)
    # Thin fog passes for a wide return. Afterpulses that spill into a synchronous cycle are such a fog.
    spilt = (one.signal < _AFTERPULSE_SHARE * one.background) & (pixels.config.mode == "synchronous")
    suspect = (returns == 2) | ~(excess < least) | (one.blur > 0) | spilt
    index = np.flatnonzero(suspect & pixels.usable & (pixels.counts >= _LEAST_DETECTIONS_FOR_TWO))
    if len(index):
        found.mixture[index] = mixtures_of(pixels[index], np.rint(one.blur[index]).astype(np.int64))
    if returns == 2 and len(plain := index[one.evidence[index] > _PLAIN_EVIDENCE]):
        blind = _BLIND_WIDTHS * np.hypot(instrument.width_ticks, instrument.blur_ticks(WIDTH_RATIO**one.blur))
        places = crowded_places(pixels[plain], FAINT, one.delay[plain], blind[plain])
        found.faint[plain], found.next_faint[plain] = places
    unsettled = (pixels.counts <= _MOST_SPARSE_DETECTIONS) | bool(
        instrument.gate_ticks or instrument.overhead
    )
    if len(index := np.flatnonzero(unsettled & pixels.lit & ~pixels.locked & ~pixels.saturated)):
        places = crowded_places(pixels[index], SPARSE, *np.zeros((2, len(index))))
        found.sparse[index], found.next_sparse[index] = places
    return found


def best_single(proposals: Records) -> Records:
    """The wide return where it plainly gains, and else the sharp one."""
    return either(proposals.wide.width_gain > _PLAIN_WIDTH_GAIN, proposals.wide, proposals.sharp)
