"""Decoding by a network, with `fast` for every pixel that it cannot vouch for."""

from dataclasses import replace

import numpy as np

from countfree_emulator.common.array_types import Bools

from ...notices import Progress, notice, silently
from ...workers import Workers, tiles_of
from ..estimates import Estimates, Finding
from ..fast import decode_fast
from ..pixels import Pixels
from .network import Network, Verdict

_TILE_PIXELS = 16_384
# Ordinary pixels look strange 0.3 % of the time.
# If far more do, the light has changed, and even those that look ordinary cannot be trusted.
_MOST_STRANGE_SHARE, _LEAST_STRANGE_PIXELS = 0.05, 4
# From this signal on a far brighter return may look the same, which only `fast` is calibrated for.
_DECEPTIVE_SIGNAL = 2.5


def decode_learned(pixels: Pixels, network: Network, workers: Workers, progress: Progress) -> Estimates:
    tiles, verdicts = tiles_of(len(pixels), _TILE_PIXELS, least=2048), np.empty(len(pixels), np.uint8)
    estimates = Estimates.blank(pixels[:0]).resized(len(pixels))

    def answer(tile: slice) -> int:
        """In place: joining the tiles on one thread would take a fifth as long as the network does."""
        part, verdicts[tile] = _answered(pixels[tile], network)
        estimates.fill(tile, part)
        return int(tile.stop)

    for done in workers.local.map(answer, ((tile,) for tile in tiles)):
        progress(done, len(pixels))
    strange = np.count_nonzero(verdicts == Verdict.STRANGE)
    if strange > max(
        _MOST_STRANGE_SHARE * np.count_nonzero(verdicts != Verdict.NO_RETURN), _LEAST_STRANGE_PIXELS
    ):
        notice("many pixels are unlike those that the network was trained on, so `fast` decodes them all")
        return decode_fast(pixels, workers, progress)
    if len(referred := np.flatnonzero(verdicts >= Verdict.DOUBTFUL)):
        estimates.fill(referred, decode_fast(pixels[referred], workers, silently))
    return estimates


def _answered(pixels: Pixels, network: Network) -> tuple[Estimates, np.ndarray]:
    answers, estimates = network.answers(pixels), Estimates.blank(pixels)
    usable: Bools = estimates.valid
    verdict = np.where(usable, answers.verdict, Verdict.NO_RETURN)
    verdict[(verdict == Verdict.FOUND) & (answers.signal > _DECEPTIVE_SIGNAL)] = Verdict.DOUBTFUL
    background = answers.background if pixels.background is None else pixels.background
    estimates = replace(
        estimates,
        delay=answers.delay,
        spread=answers.spread.clip(min=pixels.instrument.least_spread_ticks).astype(float),
        signal=answers.signal.astype(float),
        background=background.astype(float),
    ).refused(usable & (verdict == Verdict.NO_RETURN), Finding.NO_RETURN)
    if not usable.all():
        estimates = estimates.changed(~usable, background=pixels[~usable].background_prior.median)
    return estimates, verdict
