"""The `fast` decoder: a compiled fit, and a verdict on each of its answers."""

from dataclasses import replace

import numpy as np

from countfree_emulator.common.array_types import Bools

from ..data.reasons import Reason
from ..notices import Progress, notice, silently
from ..workers import Workers, tiles_of
from .calibration.error_grid import corrections, thresholds
from .calibration.trials import Rig
from .fit.posterior import OUTSIDE, Posterior, posterior_of
from .pixels import Estimates, Pixels
from .refine.clutter import resolve_clutter
from .refine.crowding import add_sparse_returns

_TILE_PIXELS = 1024
_LUCK = 0.35
_HINT_SHARE_OF_THRESHOLD = 0.3
# A vaguer hint would agree with any neighbours, and so fill a hole.
_MOST_HINT_SPREAD_PERIODS = 0.03
# A given background is overruled above this misfit, if a fitted one is so far off and gains so much.
_CONTRADICTING_MISFIT, _CONTRADICTING_RATIO, _LEAST_CONTRADICTING_GAIN = 1.5, 1.2, 30.0


def fit_tiles(pixels: Pixels, workers: Workers, progress: Progress) -> Posterior:
    table = np.empty((len(Posterior._fields), len(pixels)))
    tiles = tiles_of(len(pixels), _TILE_PIXELS)
    for tile, fits in zip(tiles, workers.map(posterior_of, ((pixels[tile],) for tile in tiles)), strict=True):
        table[:, tile] = fits
        progress(tile.stop, len(pixels))
    return Posterior(*table)


def decode_fast(pixels: Pixels, workers: Workers, progress: Progress, returns: int = 1) -> Estimates:
    fits = fit_tiles(pixels, workers, progress)
    wrong = _contradicted(pixels, fits, workers)
    if not wrong.any():
        return _judged(pixels, fits, workers, returns)
    estimates, freed = (
        Estimates.blank(pixels),
        replace(pixels[wrong], background=None, laser_off_detections=None),
    )
    for chosen, part in (
        (~wrong, _judged(pixels[~wrong], Posterior(*np.array(fits)[:, ~wrong]), workers, returns)),
        (wrong, decode_fast(freed, workers, silently, returns)),
    ):
        estimates.put(chosen, part)
    notice(
        "the registers contradict the background that was given, so it is fitted where they do: see "
        "`background` in the result"
    )
    return estimates


def _contradicted(pixels: Pixels, fits: Posterior, workers: Workers) -> Bools:
    wrong = np.zeros(len(pixels), bool)
    if pixels.background is None or not (suspect := fits.misfit > _CONTRADICTING_MISFIT).any():
        return wrong
    free = fit_tiles(replace(pixels[suspect], background=None, laser_off_detections=None), workers, silently)
    gain = (fits.misfit[suspect] - free.misfit) / free.misfit.clip(min=1) * (pixels.config.bins - 1)
    differs = np.abs(np.log(free.background / pixels.background[suspect].clip(min=1e-12))) > np.log(
        _CONTRADICTING_RATIO
    )
    wrong[suspect] = (gain > _LEAST_CONTRADICTING_GAIN) & differs & free.explained
    return wrong


def _judged(pixels: Pixels, fits: Posterior, workers: Workers, returns: int) -> Estimates:
    config, source, rig = pixels.config, pixels.background_source, Rig.of(pixels)
    estimates = Estimates.blank(pixels)

    # With no return, a fitted background would have to explain every detection.
    ambient = pixels.explaining_flux if source == "fitted" else fits.background
    threshold, explained = np.full(len(pixels), np.inf), fits.explained
    if explained.any():
        threshold[explained] = thresholds(rig, ambient[explained], workers.local)
    valid = fits.decided & (fits.evidence > threshold)
    located = fits.spread < _MOST_HINT_SPREAD_PERIODS * config.ticks
    hinted = ~valid & located & (fits.evidence > _HINT_SHARE_OF_THRESHOLD * threshold)

    if (seen := valid | hinted).any():
        correction = corrections(rig, fits.signal[seen], fits.background[seen], workers.local)
        fits.delay[seen] -= correction.bias_ticks
        fits.spread[seen] = correction.sigma(fits.spread[seen])
        # Near the threshold only lucky pixels pass, and they look surer than they are.
        fits.spread[seen] *= 1 + _LUCK * np.exp(-3 * (fits.evidence / threshold - 1)[seen].clip(min=0))
        if pixels.cell_ticks > 1:
            fits.spread[seen] = fits.spread[seen].clip(min=pixels.least_spread_ticks)
        fits.signal[seen] *= np.exp(-correction.log_signal_bias)
        estimates.saturated[seen] = correction.saturation > 0.5

    if source == "given":
        background = pixels.background_prior.median
    else:
        background = np.where(
            valid, fits.background, ambient if source == "fitted" else pixels.background_prior.median
        )
    estimates.reason = np.select(
        [~estimates.valid, valid, ~explained, fits.evidence <= threshold, fits.margin == OUTSIDE],
        [estimates.reason, Reason.VALID, Reason.MISFIT, Reason.NO_RETURN, Reason.OUTSIDE_WINDOW],
        Reason.AMBIGUOUS,
    ).astype(np.uint8)
    estimates = replace(
        estimates,
        delay=fits.delay,
        spread=fits.spread,
        signal=fits.signal,
        background=background.copy(),
        misfit=fits.misfit,
        hinted=hinted,
    )
    add_sparse_returns(pixels, estimates)
    resolve_clutter(pixels, estimates, workers, thorough=returns == 2)
    if source == "given":
        estimates.background = background
    return estimates
