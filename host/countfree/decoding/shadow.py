"""The shadow of cover glass: the time after the flash in which it leaves the SPAD mostly blind.

A `background` here is the ideal pixel's, dimmed so that it gives as many detections with no glass, unless a
function says otherwise.
"""

import functools

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs

from .background import passive_flux
from .fit.forward import perceived_transient
from .instrument import Instrument

_BACKGROUNDS = np.geomspace(1e-6, 100, 65)
_RANKS, _LEAST_SHARE_LEFT = 256, 1e-4


def glass_flux(instrument: Instrument) -> Floats:
    edges = instrument.tick_edges - instrument.flash_ticks % instrument.config.ticks
    return instrument.glass * instrument.shares_between(edges, instrument.pulse) * ~instrument.recorded


@functools.lru_cache(maxsize=4)
def _shadows(instrument: Instrument) -> tuple[Floats, Floats]:
    """For each of `_BACKGROUNDS`: its dimmed value, and the share of its detections left on each tick."""
    config, glass = instrument.config, glass_flux(instrument)
    if not instrument.glass:
        return _BACKGROUNDS, np.ones((len(_BACKGROUNDS), config.ticks))
    clear, shaded = (
        np.array([perceived_transient(config, more + each / config.ticks) for each in _BACKGROUNDS])
        for more in (0 * glass, glass)
    )
    rates = shaded.mean(axis=1, where=instrument.recorded) * config.ticks
    return np.maximum.accumulate(passive_flux(config, rates, 1)), (shaded / clear).clip(_LEAST_SHARE_LEFT)


def share_left(instrument: Instrument, background: Floats) -> Floats:
    """Of the detections that this true background would give."""
    shares = _shadows(instrument)[1].mean(axis=1, where=instrument.recorded)
    return np.asarray(np.interp(background, _BACKGROUNDS, shares))


def dimmed(instrument: Instrument, background: Floats) -> Floats:
    """Of this true background."""
    ratios = _shadows(instrument)[0] / _BACKGROUNDS
    return np.asarray(background * np.interp(background, _BACKGROUNDS, ratios))


def undimmed(instrument: Instrument, background: Floats) -> Floats:
    levels = _shadows(instrument)[0]
    return np.asarray(background * np.interp(background, levels, _BACKGROUNDS / levels))


def _rows(instrument: Instrument, background: Floats) -> Longs:
    return np.searchsorted(_shadows(instrument)[0], np.nan_to_num(background)).clip(max=len(_BACKGROUNDS) - 1)


def stretch(instrument: Instrument, background: Floats, delay: Floats) -> Floats:
    """How many times thinner the ambient detections are at this true delay than on average."""
    shares, ticks, rows = _shadows(instrument)[1], instrument.config.ticks, _rows(instrument, background)
    left = shares[rows, np.nan_to_num(delay % ticks).astype(int) % ticks]
    return np.asarray(shares.mean(axis=1, where=instrument.recorded)[rows] / left)


def stretch_at_rank(instrument: Instrument, background: Floats, rank: Floats) -> Floats:
    """The same, where this share of the ambient detections lies before."""
    first, span = instrument.recorded_ticks
    shares = np.roll(_shadows(instrument)[1], -first, axis=1)[:, :span]
    passed = shares.cumsum(axis=1) / shares.sum(axis=1, keepdims=True)
    ticks = np.array([np.searchsorted(each, (np.arange(_RANKS) + 0.5) / _RANKS) for each in passed])
    nearest = (rank * _RANKS).clip(0, _RANKS - 1).astype(int)
    return stretch(instrument, background, first + ticks[_rows(instrument, background), nearest])


def awake(instrument: Instrument, background: Floats, delay: Floats) -> Floats:
    """How much of a return at this true delay the ideal pixel sees."""
    levels = _shadows(instrument)[0]
    dimming = np.interp(np.nan_to_num(background), levels, levels / _BACKGROUNDS)
    return np.asarray(dimming / stretch(instrument, background, delay))
