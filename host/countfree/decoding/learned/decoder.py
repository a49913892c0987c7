"""Decoding by a network, with `fast` for every pixel that it cannot vouch for."""

import numpy as np

from countfree_emulator.common.array_types import Bools

from ...data.reasons import Reason
from ...notices import Progress, notice, silently
from ...workers import Workers, tiles_of
from ..fast import decode_fast
from ..pixels import Estimates, Pixels
from .network import Network, Verdict

_TILE_PIXELS = 16_384
# Ordinary pixels look strange 0.3 % of the time. Far more than that, and those that do not may be strange
# too.
_MOST_STRANGE_SHARE, _LEAST_STRANGE_PIXELS = 0.05, 4
# Arrivals within a tick at which a pulse fires in nearly every cycle.
_SATURATING = 4.0


def decode_learned(pixels: Pixels, network: Network, workers: Workers, progress: Progress) -> Estimates:
    estimates, verdicts = Estimates.empty(len(pixels)), np.empty(len(pixels), np.uint8)
    tiles = tiles_of(len(pixels), _TILE_PIXELS, least=2048)

    def decode_tile(tile: slice) -> None:
        part, verdicts[tile] = _answered(pixels[tile], network)
        estimates.put(tile, part)

    for tile, _ in zip(tiles, workers.local.map(decode_tile, ((tile,) for tile in tiles)), strict=True):
        progress(tile.stop, len(pixels))
    strange = np.count_nonzero(verdicts == Verdict.STRANGE)
    if strange > max(
        _MOST_STRANGE_SHARE * np.count_nonzero(verdicts != Verdict.NO_RETURN), _LEAST_STRANGE_PIXELS
    ):
        notice("many pixels are unlike those that the network was trained on, so `fast` decodes them all")
        return decode_fast(pixels, workers, progress)
    if len(referred := np.flatnonzero(verdicts >= Verdict.DOUBTFUL)):
        estimates.put(referred, decode_fast(pixels[referred], workers, silently))
    return estimates


def _answered(pixels: Pixels, network: Network) -> tuple[Estimates, np.ndarray]:
    answers, estimates = network.answers(pixels), Estimates.blank(pixels)
    usable: Bools = estimates.valid
    verdict = np.where(usable, answers.verdict, Verdict.NO_RETURN)
    estimates.reason[usable & (verdict == Verdict.NO_RETURN)] = Reason.NO_RETURN
    estimates.delay, estimates.spread[:], estimates.signal[:] = answers.delay, answers.spread, answers.signal
    if pixels.cell_ticks > 1:
        estimates.spread = estimates.spread.clip(min=pixels.least_spread_ticks)
    estimates.background[:] = answers.background if pixels.background is None else pixels.background
    if not usable.all():
        estimates.background[~usable] = pixels[~usable].background_prior.median
    estimates.saturated = answers.signal > _SATURATING * max(pixels.pulse.fwhm_s / pixels.config.tick_s, 1)
    return estimates, verdict
