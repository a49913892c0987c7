"""A second look at pixels whose one return does not explain them: two surfaces, or fog."""

import numpy as np

from countfree_emulator.common.array_types import Bools, Floats, Longs
from countfree_emulator.common.wrapping import wrapped

from ...workers import Workers, tiles_of
from ..calibration.error_grid import surplus_thresholds
from ..calibration.trials import Rig
from ..estimates import Estimates, Finding
from ..pixels import Pixels
from .mixture import Mixture, evidence, mixture_of

_TILE_PIXELS = 256
LEAST_DETECTIONS = 20
# One return, if it is true, leaves about 0.6.
_SUSPECT_MISFIT = 0.8
_PLAIN_SURPLUS, _SURE_SURPLUS = 16.0, 400.0
_AFTERPULSE_SHARE, _LEAST_LEAD_OVER_AFTERPULSES = 0.1, 8.0
_LEAST_APART_WIDTHS = 1.6
_MOST_MISFIT, _MOST_SHARE_LEFT = 4.0, 0.15
_LEAST_EVIDENCE_IN_FOG, _SPREAD_FACTOR_IN_FOG = 32.0, 1.4
_SPREAD_FACTOR, _LEAST_SPREAD_WIDTHS = 1.15, 0.03


def with_clutter_resolved(
    pixels: Pixels, estimates: Estimates, workers: Workers, *, thorough: bool
) -> Estimates:
    """Where a second return or fog fits far better, take the surfaces from that fit, or give none.

    Unless `thorough`, pixels that one return fits well are spared the work.
    """
    # A synchronous SPAD's afterpulses spill into the start of the next cycle, as a faint fog.
    like_afterpulses = (
        estimates.valid
        & (pixels.config.mode == "synchronous")
        & (estimates.signal < _AFTERPULSE_SHARE * estimates.background)
    )
    suspect = (
        pixels.usable
        & (pixels.counts >= LEAST_DETECTIONS)
        & (thorough | like_afterpulses | ~(estimates.misfit < _SUSPECT_MISFIT))
    )
    index, bins = np.flatnonzero(suspect), pixels.config.bins
    index = index[pixels[index].orderly]
    if not len(index):
        return estimates
    tiles = ((pixels[index[tile]],) for tile in tiles_of(len(index), _TILE_PIXELS))
    table = np.concatenate([np.array(tile) for tile in workers.map(mixture_of, tiles)], axis=1)
    fits = Mixture(*table)
    estimates = estimates.refused(
        index[like_afterpulses[index] & (fits.fog < fits.one + _LEAST_LEAD_OVER_AFTERPULSES)], Finding.FOG
    )
    surplus = fits.surplus(bins)
    cluttered = surplus > _PLAIN_SURPLUS
    if (doubtful := cluttered & (surplus < _SURE_SURPLUS)).any():
        signal, background = (
            np.nan_to_num(values[index[doubtful]]) for values in (estimates.signal, estimates.background)
        )
        cluttered[doubtful] = surplus[doubtful] > surplus_thresholds(
            Rig.of(pixels), signal, background, workers.local
        )
    return _take(pixels[index[cluttered]], estimates, index[cluttered], Mixture(*table[:, cluttered]))


def _take(pixels: Pixels, estimates: Estimates, index: Longs, fits: Mixture) -> Estimates:
    bins, ticks = pixels.config.bins, pixels.config.ticks
    width = pixels.instrument.width_ticks

    def sigma(spread: Floats) -> Floats:
        # The pulse's place within a tick, or within a cell of the timer, is not in the fit's spread.
        unresolved = pixels.instrument.cell_ticks * max(
            1 - pixels.instrument.pulse_ticks / pixels.instrument.cell_ticks, 0
        )
        return np.hypot(_SPREAD_FACTOR * spread, np.hypot(_LEAST_SPREAD_WIDTHS * width, unresolved / 3.5))

    def apart(first: Floats, second: Floats) -> Floats:
        return np.abs(wrapped(first - second, ticks))

    def in_view(delay: Floats, inset: float = 0.0) -> Bools:
        windowed = pixels.span_ticks < ticks
        return np.asarray(
            ~windowed | ((delay - pixels.origin_ticks - inset) % ticks < pixels.span_ticks - 2 * inset)
        )

    best = np.minimum(fits.fog_and_one, fits.two)
    more_than_fog = evidence(fits.fog, best, bins) > _LEAST_EVIDENCE_IN_FOG
    foggy = (fits.fog_and_one < fits.two) | ~more_than_fog
    good = best < np.maximum(_MOST_MISFIT * bins, _MOST_SHARE_LEFT * fits.one)
    resolved = (apart(fits.stronger_delay, fits.weaker_delay) > _LEAST_APART_WIDTHS * width) & (
        fits.weaker_signal > 0
    )

    # Two returns closer than the pulse can part are one thick surface: a slope, a leaf, or jitter.
    thick = ~foggy & ~resolved
    depth = np.maximum(
        0.6 * apart(estimates.delay[index], fits.stronger_delay),
        0.3 * apart(fits.stronger_delay, fits.weaker_delay),
    )
    estimates = estimates.changed(index[thick], spread=np.hypot(estimates.spread[index], depth)[thick])

    estimates = estimates.refused(index[~thick], Finding.MISFIT)
    estimates = estimates.refused(index[foggy & good], Finding.FOG)
    wall = foggy & good & more_than_fog & in_view(fits.fogged_delay)
    estimates = estimates.accepted(
        index[wall],
        fits.fogged_delay[wall],
        sigma(_SPREAD_FACTOR_IN_FOG * fits.fogged_spread[wall]),
        fits.fogged_signal[wall],
    )
    pair = ~foggy & resolved & good & in_view(fits.stronger_delay)
    # Boundaries that are slow to come in crowd at a window's ends.
    both = pair & in_view(fits.weaker_delay, inset=width)
    stronger = np.stack([fits.stronger_delay, sigma(fits.stronger_spread), fits.stronger_signal])
    weaker = np.stack([fits.weaker_delay, sigma(fits.weaker_spread), fits.weaker_signal])
    # The plain fit found the return with more detections, which a shadow may keep from the stronger.
    plain = estimates.delay[index]
    swapped = both & (apart(plain, fits.weaker_delay) < apart(plain, fits.stronger_delay))
    estimates = estimates.accepted(index[pair], *np.where(swapped, weaker, stronger)[:, pair])
    estimates = estimates.changed(index[both], second=np.where(swapped, stronger, weaker).T[both])

    told = ~thick & good & (pixels.background_source == "fitted")
    ambient = np.where(foggy, fits.ambient_in_fog, fits.ambient_of_two).clip(min=0)
    return estimates.changed(index[told], background=ambient[told])
