"""The `fast` decoder: the first three of the four steps that `pipeline` lists."""

import numpy as np

from countfree_emulator.common.array_types import Bools

from ..notices import Progress, notice, silently
from ..workers import Workers, tiles_of
from .calibration.corrections import calibrate
from .calibration.thresholds import thresholds_of
from .choice import choose, explained
from .estimates import Estimates
from .pixels import Pixels
from .proposals import best_single, propose
from .records import Records, joined

_TILE_PIXELS, _BLOCK_PIXELS = 2048, 65_536
# A given background is overruled above this misfit, if a fitted one is so far off and gains so much.
_CONTRADICTING_MISFIT, _CONTRADICTING_RATIO, _LEAST_CONTRADICTING_GAIN = 1.5, 1.2, 30.0


def decode_fast(
    pixels: Pixels, workers: Workers, progress: Progress = silently, returns: int = 1
) -> Estimates:
    """In blocks, since a pixel's proposals take far more memory than its estimates."""
    parts, overruled = [], False
    for first in range(0, len(pixels), _BLOCK_PIXELS):

        def report(done: int, _: int, first: int = first) -> None:
            progress(first + done, len(pixels))

        block = pixels[first : first + _BLOCK_PIXELS]
        proposals = proposals_of(block, returns, workers, report)
        wrong, refitted = _contradicted(block, proposals, returns, workers)
        if not wrong.any():
            parts.append(_estimates(block, proposals, returns, workers.local))
            continue
        kinds = (block[~wrong], proposals[~wrong]), (block[wrong].with_background_unknown, refitted)
        both = Estimates.joined([_estimates(part, fits, returns, workers.local) for part, fits in kinds])
        parts.append(both[np.argsort(np.argsort(wrong, kind="stable"))])
        overruled = True
    if overruled:
        notice(
            "the registers contradict the background that was given, so it is fitted where they do: see "
            "`background` in the result"
        )
    return Estimates.joined(parts)


def proposals_of(pixels: Pixels, returns: int, workers: Workers, progress: Progress = silently) -> Records:
    tiles, parts = tiles_of(len(pixels), _TILE_PIXELS), []
    for tile, part in zip(
        tiles, workers.map(propose, ((pixels[tile], returns) for tile in tiles)), strict=True
    ):
        parts.append(part)
        progress(tile.stop, len(pixels))
    return joined(parts)


def _estimates(pixels: Pixels, proposals: Records, returns: int, workers: Workers) -> Estimates:
    chosen = choose(pixels, proposals, thresholds_of(pixels, proposals, returns, workers))
    return calibrate(pixels, chosen, returns, workers)


def _contradicted(
    pixels: Pixels, proposals: Records, returns: int, workers: Workers
) -> tuple[Bools, Records]:
    """Where a given background is wrong, and the proposals of those pixels without it."""
    wrong = np.zeros(len(pixels), bool)
    if (
        pixels.background is None
        or not (suspect := (misfit := best_single(proposals).misfit) > _CONTRADICTING_MISFIT).any()
    ):
        return wrong, proposals
    refitted = proposals_of(pixels[suspect].with_background_unknown, returns, workers)
    free = best_single(refitted)
    gain = (misfit[suspect] - free.misfit) / free.misfit.clip(min=1) * (pixels.config.bins - 1)
    log_ratio = np.log(free.background / pixels.background[suspect].clip(min=1e-12))
    wrong[suspect] = (
        (gain > _LEAST_CONTRADICTING_GAIN)
        & (np.abs(log_ratio) > np.log(_CONTRADICTING_RATIO))
        & explained(free)
    )
    return wrong, refitted[wrong[suspect]]
