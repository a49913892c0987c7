"""The `fast` decoder: the fits, and the judge's choice among them. A contradicted setting is refitted."""

import numpy as np

from countfree_emulator.common.units import format_time

from ..notices import Progress, notice, silently
from ..workers import Workers, tiles_of
from .dead_time import contradicting_dead_ticks, with_dead_ticks
from .estimates import Estimates
from .idealised import idealised
from .judge.answers import judged
from .pixels import Pixels
from .proposals import best_single, propose

_TILE_PIXELS = 2048
# A given background is overruled above this misfit, if a fitted one is so far off and gains so much.
_CONTRADICTING_MISFIT, _CONTRADICTING_RATIO, _LEAST_CONTRADICTING_GAIN = 1.5, 1.2, 30.0


def decode_fast(
    pixels: Pixels, workers: Workers, progress: Progress = silently, returns: int = 1
) -> Estimates:
    if not _distorted(pixels) and (dead_ticks := contradicting_dead_ticks(pixels, workers.local)) is not None:
        told, found = (
            format_time(float(f"{n * pixels.config.tick_s:.3g}"))
            for n in (pixels.config.dead_ticks, dead_ticks)
        )
        notice(f"the registers contradict the dead time of {told}, so {found} is used, which fits them best")
        pixels = with_dead_ticks(pixels, dead_ticks)
    estimates, tiles = Estimates.room(len(pixels), returns), tiles_of(len(pixels), _TILE_PIXELS)
    overruled = False
    for tile, (part, some) in zip(
        tiles, workers.map(_decoded, ((pixels[tile], returns) for tile in tiles)), strict=True
    ):
        estimates.fill(tile, part)
        overruled |= some
        progress(tile.stop, len(pixels))
    if overruled:
        notice(
            "the registers contradict the background that was given, so it is fitted where they do: see "
            "`background` in the result"
        )
    return estimates


def _distorted(pixels: Pixels) -> bool:
    return bool(pixels.instrument.glass or pixels.instrument.tick_widths)


def _decoded(pixels: Pixels, returns: int) -> tuple[Estimates, bool]:
    """And whether a given background was overruled."""
    if not _distorted(pixels):
        return _as_they_are(pixels, returns)
    ideal = idealised(pixels)
    estimates, overruled = _as_they_are(ideal.pixels, returns)
    ideal.restore(estimates)
    return estimates, overruled


def _as_they_are(pixels: Pixels, returns: int) -> tuple[Estimates, bool]:
    estimates = judged(pixels, propose(pixels, returns), returns)
    if pixels.background is None or not len(
        suspect := np.flatnonzero(estimates.misfit > _CONTRADICTING_MISFIT)
    ):
        return estimates, False
    unaided = pixels[suspect].with_background_unknown
    free = best_single(fits := propose(unaided, returns))
    gain = (estimates.misfit[suspect] - free.misfit) / free.misfit.clip(min=1) * (pixels.config.bins - 1)
    log_ratio = np.log(free.background / pixels.background[suspect].clip(min=1e-12))
    wrong = (gain > _LEAST_CONTRADICTING_GAIN) & (np.abs(log_ratio) > np.log(_CONTRADICTING_RATIO))
    estimates.fill(suspect[wrong], judged(unaided, fits, returns)[wrong])
    return estimates, bool(wrong.any())
