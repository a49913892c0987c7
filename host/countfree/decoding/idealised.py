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

from countfree_emulator.common.array_types import Bools, Floats
from countfree_emulator.common.wrapping import wrapped
from countfree_emulator.config import plain_design
from countfree_emulator.light.pulse import FWHM_PER_SIGMA, Pulse

from .estimates import Estimates
from .fit.forward import edge_cdf, perceived_transient
from .fit.posterior import posteriors_of
from .fit.tables import WIDTH_RATIO
from .instrument import Instrument
from .pixels import Pixels
from .proposals import USUAL_MISFIT, best_single
from .shadow import awake, dimmed, glass_flux, share_left, stretch, undimmed

_ROUNDS, _NEAR_WIDTHS, _LEAST_EVIDENCE = 3, 3.0, 12.0
# Glass is the same for all pixels, so a few are asked. It must lower their chi-square by so much in all.
_SURVEYED_PIXELS, _ASKED_PIXELS, _LEAST_GLASS_GAIN, _GLASSES = 512, 24, 12.0, np.geomspace(0.06, 8, 11)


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
        moved = self._moved(delay, self.ideal, self.real)
        return np.where(self._supposed(delay - self.shifts), delay - self.shifts, moved)

    def ideal_delay(self, delay: Floats) -> Floats:
        return np.where(self._supposed(delay), delay + self.shifts, self._moved(delay, self.real, self.ideal))

    def _supposed(self, real_delay: Floats) -> Bools:
        instrument = self.pixels.instrument
        width = np.hypot(instrument.width_ticks, instrument.blur_ticks(WIDTH_RATIO**self.light.blur))
        apart = wrapped(real_delay - self.light.delay, instrument.config.ticks)
        return np.asarray(np.abs(apart) < _NEAR_WIDTHS * width)

    def _moved(self, delay: Floats, cdfs: list[Floats], other_cdfs: list[Floats]) -> Floats:
        moved, place = delay.copy(), (delay - self.pixels.origin_ticks) % self.pixels.config.ticks
        for index in np.flatnonzero(place < self.pixels.span_ticks):
            moved[index] += _matched(place[index], cdfs[index], other_cdfs[index]) - place[index]
        return moved

    def restore(self, estimates: Estimates) -> None:
        """Turn what was found in these pixels into what the real ones saw."""
        instrument, background = self.pixels.instrument, estimates.background
        for delay, sigma, noise, signal in estimates.returns:
            stretched = ~self._supposed(delay - self.shifts)
            delay[:] = self.real_delay(delay)
            for spread in sigma, noise:
                spread[stretched] *= stretch(instrument, background, delay).clip(min=1)[stretched]
            signal /= awake(instrument, background, delay)
        background[:] = undimmed(instrument, background)


def idealised(pixels: Pixels) -> Idealised:
    nothing = np.zeros(len(pixels))
    known = pixels.background_source != "fitted"
    ambient = dimmed(pixels.instrument, pixels.ambient) if known else pixels.ambient
    seen = _under(pixels, Light(nothing * np.nan, nothing, nothing, ambient))
    for _ in range(_ROUNDS - 1):
        fit = best_single(posteriors_of(seen.pixels))
        delay = np.where(fit.evidence > _LEAST_EVIDENCE, seen.real_delay(fit.delay), np.nan)
        background = np.where(np.isnan(delay), ambient, fit.background)
        seen = _under(pixels, Light(delay, np.rint(np.nan_to_num(fit.blur)), fit.signal, background))
    return seen


def with_glass(pixels: Pixels) -> Pixels:
    """With the signal of any glass outside the gate, as its shadow shows it. A window shows too little."""
    if not pixels.instrument.may_hide_glass:
        return pixels
    sample = pixels.sample(_SURVEYED_PIXELS)
    if not len(sample := sample[sample.usable & ~sample.locked]):
        return pixels
    # A bright return casts a shadow of its own, which would hide that of the glass.
    sample = sample[np.argsort(posteriors_of(sample).sharp.signal)[:_ASKED_PIXELS]]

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
        signal=light.signal / awake(instrument, light.background, light.delay),
        background=undimmed(instrument, light.background),
    )
    glass, ticks = glass_flux(instrument), pixels.boundary_ticks.copy()
    even_edges, (shifts, gains) = np.arange(design.ticks + 1.0), np.zeros((2, len(pixels)))
    spans, reals, ideals = np.column_stack([pixels.origin_ticks, pixels.span_ticks]).astype(int), [], []
    for index, (first, span) in enumerate(spans):
        inside = (first + np.arange(span)) % design.ticks
        armed = np.isin(even_edges[:-1], inside) if pixels.gated[index] else 1
        real, ideal = (
            perceived_transient(pixels.config, flux * armed) + 1e-15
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
    scales = {"detections": gains, "laser_off_detections": share_left(instrument, pixels.ambient)}
    changes = {"boundaries": np.where(pixels.usable[:, None], moved, readout.boundaries)}
    for name in scales.keys() & readout.arrays().keys():
        changes[name] = getattr(readout, name) * np.where(pixels.usable, scales[name], 1)
    given = None if pixels.background is None else dimmed(instrument, pixels.background)
    seen = replace(pixels, readout=readout._replace(**changes), background=given)
    return Idealised(seen, light, reals, ideals, shifts)


def _flux(instrument: Instrument, light: Light, index: int, edges: Floats) -> Floats:
    """Of one pixel, on ticks that begin at these true times."""
    ticks = instrument.config.ticks
    flux = np.asarray(light.background[index] * np.diff(edges) / ticks)
    if np.isfinite(light.delay[index]):
        delay = np.interp(light.delay[index] % ticks, np.arange(ticks + 1), edges)
        pulse = _blurred(instrument.uncalibrated, light.blur[index])
        flux += light.signal[index] * instrument.shares_between(edges - delay, pulse)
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


def to_true_time(edges: Floats, estimates: Estimates) -> None:
    """From an uneven timer's own ticks. A wide tick places a return less well."""
    ticks = len(edges) - 1
    for delay, *spreads, _ in estimates.returns:
        widths = np.diff(edges)[np.nan_to_num(delay % ticks).astype(int) % ticks]
        delay[:] = np.interp(delay % ticks, np.arange(ticks + 1), edges)
        for spread in spreads:
            spread *= widths.clip(min=1)
