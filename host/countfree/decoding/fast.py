"""The `fast` decoder: a compiled fit, and a verdict on each of its answers."""

from dataclasses import replace

import numpy as np

from countfree_emulator.common.array_types import Bools

from ..notices import Progress, notice, silently
from ..workers import Workers, tiles_of
from .calibration.error_grid import corrections, thresholds
from .calibration.trials import Rig
from .estimates import Estimates, Finding
from .fit.posterior import OUTSIDE, Posterior, posterior_of
from .pixels import Pixels
from .refine.clutter import with_clutter_resolved
from .refine.crowding import with_sparse_returns

_TILE_PIXELS = 1024
_SELECTION_BIAS = 0.35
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
    wrong, free = _contradicted(pixels, fits, workers)
    estimates = _staged(pixels[~wrong], Posterior(*np.array(fits)[:, ~wrong]), workers, returns)
    if not wrong.any():
        return estimates
    notice(
        "the registers contradict the background that was given, so it is fitted where they do: see "
        "`background` in the result"
    )
    freed = _staged(pixels[wrong].with_background_unknown, free, workers, returns)
    return Estimates.joined([estimates, freed])[np.argsort(np.argsort(wrong, kind="stable"))]


def _staged(pixels: Pixels, fits: Posterior, workers: Workers, returns: int) -> Estimates:
    estimates = _one_return(pixels, fits, workers)
    estimates = with_sparse_returns(pixels, estimates)
    return with_clutter_resolved(pixels, estimates, workers, thorough=returns == 2)


def _contradicted(pixels: Pixels, fits: Posterior, workers: Workers) -> tuple[Bools, Posterior]:
    """Where a given background is wrong, and the fits of those pixels without it."""
    wrong = np.zeros(len(pixels), bool)
    if pixels.background is None or not (suspect := fits.misfit > _CONTRADICTING_MISFIT).any():
        return wrong, fits
    free = fit_tiles(pixels[suspect].with_background_unknown, workers, silently)
    gain = (fits.misfit[suspect] - free.misfit) / free.misfit.clip(min=1) * (pixels.config.bins - 1)
    differs = np.abs(np.log(free.background / pixels.background[suspect].clip(min=1e-12))) > np.log(
        _CONTRADICTING_RATIO
    )
    wrong[suspect] = (gain > _LEAST_CONTRADICTING_GAIN) & differs & free.explained
    return wrong, Posterior(*np.array(free)[:, wrong[suspect]])


def _one_return(pixels: Pixels, fits: Posterior, workers: Workers) -> Estimates:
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
        fits.spread[seen] *= 1 + _SELECTION_BIAS * np.exp(
            -3 * (fits.evidence / threshold - 1)[seen].clip(min=0)
        )
        if pixels.instrument.cell_ticks > 1:
            fits.spread[seen] = fits.spread[seen].clip(min=pixels.instrument.least_spread_ticks)
        fits.signal[seen] *= np.exp(-correction.log_signal_bias)
        estimates.saturated[seen] = correction.saturation > 0.5

    if source == "given":
        background = pixels.background_prior.median
    else:
        background = np.where(
            valid, fits.background, ambient if source == "fitted" else pixels.background_prior.median
        )
    findings = np.select(
        [~estimates.valid, valid, ~explained, fits.evidence <= threshold, fits.margin == OUTSIDE],
        [estimates.findings, 0, Finding.MISFIT, Finding.NO_RETURN, Finding.OUTSIDE_WINDOW],
        Finding.AMBIGUOUS,
    ).astype(np.uint8)
    return replace(
        estimates,
        delay=fits.delay,
        spread=fits.spread,
        signal=fits.signal,
        background=background,
        misfit=fits.misfit,
        findings=findings,
        hinted=hinted,
    )
