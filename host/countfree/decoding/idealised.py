"""The registers that a pixel would have had with an even timer, and with no glass to blind it.

The fits' tables shift with the delay, which neither uneven ticks nor a shadow does. So each boundary moves
to where the ideal pixel has the same quantile, under the light that fits so far:

    ideal boundary = F_ideal^-1(F_real(boundary))

Its residual is then what the real pixel's model would leave. The first round supposes no return. Later ones
shift it by whole ticks, to where it has the same rank, so that the boundaries which lay on it still do.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.wrapping import wrapped
from countfree_emulator.config import plain_design
from countfree_emulator.light.pulse import FWHM_PER_SIGMA, Pulse

from ..data.reasons import Reason
from .background import passive_flux
from .estimates import DELAY, Estimates
from .fit.forward import edge_cdf, perceived_transient
from .fit.posterior import posteriors_of
from .fit.tables import WIDTH_RATIO
from .instrument import Instrument
from .pixels import Pixels
from .proposals import USUAL_MISFIT, best_single

_ROUNDS, _NEAR_WIDTHS = 3, 3.0
# Boundaries that straggle in a shadow crowd once they are moved, so only a plain return is believed.
_LEAST_EVIDENCE, _LEAST_EVIDENCE_IN_SHADOW = 12.0, 30.0
_BACKGROUNDS = np.geomspace(1e-6, 100, 65)
# Glass is the same for all pixels, so a few are asked. It must lower their chi-square by so much in all.
_ASKED_PIXELS, _LEAST_GLASS_GAIN, _GLASSES = 24, 12.0, np.geomspace(0.06, 8, 11)


class Light(NamedTuple):
    """As the ideal pixel sees it. `delay` is in the timer's own ticks, and NaN with no return."""

    delay: Floats
    blur: Floats
    signal: Floats
    background: Floats


class Idealised(NamedTuple):
    """`real` and `ideal` are the CDFs at each tick's edge, from each pixel's origin."""

    pixels: Pixels
    light: Light
    real: list[Floats]
    ideal: list[Floats]
    shifts: Floats  # by which the ideal pixel's return is later

    def real_delay(self, delay: Floats) -> Floats:
        """The supposed return has kept its shape. Any other has moved with the ambient light."""
        pixels, ticks, moved = self.pixels, self.pixels.config.ticks, delay.copy()
        stayed = np.abs(wrapped(delay - self.shifts - self.light.delay, ticks)) < _NEAR_WIDTHS * np.hypot(
            pixels.instrument.width_ticks, pixels.instrument.blur_ticks(WIDTH_RATIO**self.light.blur)
        )
        place = (delay - pixels.origin_ticks) % ticks
        for index in np.flatnonzero(~stayed & (place < pixels.span_ticks)):
            moved[index] += _matched(place[index], self.ideal[index], self.real[index]) - place[index]
        return np.asarray(moved - self.shifts * stayed)

    def restore(self, estimates: Estimates) -> None:
        """Turn what was found in these pixels into what the real ones saw."""
        instrument, background = self.pixels.instrument, estimates.background
        estimates.delay[:] = self.real_delay(estimates.delay)
        if estimates.second.size:
            estimates.second[:, DELAY] = self.real_delay(estimates.second[:, DELAY])
        stretch = _stretch(instrument, background, estimates.delay).clip(min=1)
        if instrument.glass:
            doubtful = estimates.valid & np.isnan(self.light.delay)
            estimates.reason[doubtful], estimates.odds[doubtful] = Reason.NO_RETURN, 0
        for spread in estimates.sigma, estimates.noise:
            spread *= np.sqrt(stretch)
        estimates.signal[:] /= _awake(instrument, background, estimates.delay)
        background[:] = _undimmed(instrument, background)


def idealised(pixels: Pixels) -> Idealised:
    nothing = np.zeros(len(pixels))
    known = pixels.background_source != "fitted"
    ambient = _dimmed(pixels.instrument, pixels.ambient) if known else pixels.ambient
    seen = _under(pixels, Light(nothing * np.nan, nothing, nothing, ambient))
    least = _LEAST_EVIDENCE_IN_SHADOW if pixels.instrument.glass else _LEAST_EVIDENCE
    for _ in range(_ROUNDS - 1):
        fit = best_single(posteriors_of(seen.pixels))
        delay = np.where(fit.evidence > least, seen.real_delay(fit.delay), np.nan)
        background = np.where(np.isnan(delay), ambient, fit.background)
        seen = _under(pixels, Light(delay, np.rint(np.nan_to_num(fit.blur)), fit.signal, background))
    return seen


def with_glass(pixels: Pixels) -> Pixels:
    """With the signal of any glass outside the gate, as its shadow shows it. A window shows too little."""
    sample = pixels.sample(_ASKED_PIXELS)
    sample = sample[sample.usable & ~sample.locked]
    if not (pixels.instrument.may_hide_glass and len(sample)):
        return pixels

    def behind(some: Pixels, glass: float) -> Pixels:
        return replace(some, instrument=replace(some.instrument, glass=float(glass)))

    @functools.cache
    def misfit(glass: float) -> float:
        """The logarithm keeps a few pixels that no model fits from deciding for all."""
        fit = best_single(posteriors_of(idealised(behind(sample, glass)).pixels))
        return float(np.nansum(np.log1p(fit.misfit))) * (1 + USUAL_MISFIT) * (pixels.config.bins - 1)

    best = min(_GLASSES, key=misfit)
    for ratio in 1.25, 1.1, 1.04:
        best = min(best, best * ratio, best / ratio, key=misfit)
    return behind(pixels, best) if misfit(0.0) - misfit(best) > _LEAST_GLASS_GAIN else pixels


def _under(pixels: Pixels, light: Light) -> Idealised:
    instrument, design, readout = pixels.instrument, plain_design(pixels.config), pixels.readout
    real_light = light._replace(
        signal=light.signal / _awake(instrument, light.background, light.delay),
        background=_undimmed(instrument, light.background),
    )
    glass, ticks = _glass_flux(instrument), pixels.boundary_ticks.copy()
    even_edges, (shifts, gains) = np.arange(design.ticks + 1.0), np.zeros((2, len(pixels)))
    spans, reals, ideals = np.column_stack([pixels.origin_ticks, pixels.span_ticks]).astype(int), [], []
    for index, (first, span) in enumerate(spans):
        inside = (first + np.arange(span)) % design.ticks
        awake = np.isin(even_edges[:-1], inside) if pixels.gated[index] else 1
        real, ideal = (
            perceived_transient(pixels.config, flux * awake) + 1e-15
            for flux in (
                _flux(instrument, real_light, index, instrument.tick_edges) + glass,
                _flux(instrument, light, index, even_edges),
            )
        )
        if np.isfinite(light.delay[index]) and not pixels.locked[index]:
            shifts[index] = _shift_to_same_rank(
                real, ideal, int(light.delay[index] % design.ticks), first, span
            )
        real, ideal = real[inside], np.roll(ideal, int(shifts[index]))[inside]
        reals.append(edge_cdf(real))
        ideals.append(edge_cdf(ideal))
        ticks[index], gains[index] = _matched(ticks[index], reals[-1], ideals[-1]), ideal.sum() / real.sum()
    ticks += (pixels.origin_ticks * ~pixels.locked)[:, None]
    moved = ticks * 2**design.readout_fraction_bits - 0.5 * bool(design.hidden_bits)
    shade = _shadows(instrument)[1].mean(axis=1, where=instrument.recorded)
    scales = {"detections": gains, "laser_off_detections": np.interp(pixels.ambient, _BACKGROUNDS, shade)}
    changes = {"boundaries": np.where(pixels.usable[:, None], moved, readout.boundaries)}
    for name in scales.keys() & readout.arrays().keys():
        changes[name] = getattr(readout, name) * np.where(pixels.usable, scales[name], 1)
    given = None if pixels.background is None else _dimmed(instrument, pixels.background)
    seen = replace(pixels, readout=readout._replace(**changes), background=given)
    return Idealised(seen, light, reals, ideals, shifts)


def _flux(instrument: Instrument, light: Light, index: int, edges: Floats) -> Floats:
    """Of one pixel, on ticks that begin at these true times."""
    ticks = instrument.config.ticks
    flux = np.asarray(light.background[index] * np.diff(edges) / ticks)
    if np.isfinite(light.delay[index]):
        delay = np.interp(light.delay[index] % ticks, np.arange(ticks + 1), edges)
        pulse = _blurred(instrument.uncalibrated, light.blur[index])
        flux += light.signal[index] * _shares(instrument, pulse, edges - delay)
    return flux


def _shift_to_same_rank(real: Floats, ideal: Floats, tick: int, first: int, span: int) -> int:
    """Within the recorded span, the same share of ambient light must lie before the return."""
    reach, passed = np.arange(span + 1), np.append(0, np.cumsum(np.tile(ideal, 3)))
    middle, place = len(ideal) + tick, (tick - first) % len(ideal)
    before, after = passed[middle] - passed[middle - reach], passed[middle + span - reach] - passed[middle]
    recorded = np.roll(real, -first)[:span]
    wanted = recorded[:place].sum() / recorded.sum()
    return int(np.abs(before / (before + after) - wanted).argmin() - place) * (place < span)


def _matched(ticks: Floats, cdf: Floats, other_cdf: Floats) -> Floats:
    edges = np.arange(len(cdf))
    return np.asarray(np.interp(np.interp(ticks, edges, cdf), other_cdf, edges))


@functools.lru_cache(maxsize=32)
def _blurred(instrument: Instrument, level: float) -> Pulse:
    blur_s = instrument.blur_ticks(WIDTH_RATIO**level) * instrument.config.tick_s
    return instrument.pulse.blurred(float(blur_s) / FWHM_PER_SIGMA)


def _shares(instrument: Instrument, pulse: Pulse, edges: Floats) -> Floats:
    """Of a return's energy, between each two edges. Those count from its delay."""
    ticks, times_s = instrument.config.ticks, pulse.start_s + pulse.bin_s * np.arange(len(pulse.cumulative))
    repeated_s = np.add.outer([-ticks, 0, ticks], edges) * instrument.config.tick_s
    return np.diff(np.interp(repeated_s, times_s, pulse.cumulative).sum(axis=0)).clip(min=0)


def _glass_flux(instrument: Instrument) -> Floats:
    edges = instrument.tick_edges - instrument.flash_ticks % instrument.config.ticks
    return instrument.glass * _shares(instrument, instrument.pulse, edges) * ~instrument.recorded


@functools.lru_cache(maxsize=4)
def _shadows(instrument: Instrument) -> tuple[Floats, Floats]:
    """For each of `_BACKGROUNDS`: the one that gives as many detections with no glass, and the share of them
    that the glass leaves on each tick.
    """
    config, glass = instrument.config, _glass_flux(instrument)
    if not instrument.glass:
        return _BACKGROUNDS, np.ones((len(_BACKGROUNDS), config.ticks))
    clear, shaded = (
        np.array([perceived_transient(config, more + each / config.ticks) for each in _BACKGROUNDS])
        for more in (0 * glass, glass)
    )
    rates = shaded.mean(axis=1, where=instrument.recorded) * config.ticks
    return np.maximum.accumulate(passive_flux(config, rates, 1)), shaded / clear


def _dimmed(instrument: Instrument, background: Floats) -> Floats:
    return np.asarray(
        background * np.interp(background, _BACKGROUNDS, _shadows(instrument)[0] / _BACKGROUNDS)
    )


def _undimmed(instrument: Instrument, background: Floats) -> Floats:
    dimmed = _shadows(instrument)[0]
    return np.asarray(background * np.interp(background, dimmed, _BACKGROUNDS / dimmed))


def _stretch(instrument: Instrument, background: Floats, delay: Floats) -> Floats:
    """How many times thinner the ambient detections are at this delay than on average."""
    (dimmed, shares), ticks = _shadows(instrument), instrument.config.ticks
    row = np.searchsorted(dimmed, np.nan_to_num(background)).clip(max=len(dimmed) - 1)
    left = shares[row, np.nan_to_num(delay % ticks).astype(int) % ticks]
    return np.asarray(shares.mean(axis=1, where=instrument.recorded)[row] / left.clip(min=1e-4))


def _awake(instrument: Instrument, background: Floats, delay: Floats) -> Floats:
    """How much of a return at this delay the ideal pixel sees, in its dimmed `background`."""
    dimmed = _shadows(instrument)[0]
    dimming = np.interp(np.nan_to_num(background), dimmed, dimmed / _BACKGROUNDS)
    return np.asarray(dimming / _stretch(instrument, background, delay))
