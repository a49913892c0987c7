"""Equi-width histograms decoded by likelihood, which makes them strong rivals."""

from dataclasses import dataclass

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.light.flux import pulse_flux

from ..decoding.fit.forward import armed_share
from .counter_likelihood import likeliest_delays
from .equi_width import EquiWidth
from .interface import Arrivals


def _posterior_mean(log_likelihood: Floats, values: Floats) -> Floats:
    weights = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    return np.asarray(np.sum(weights * values, axis=1) / weights.sum(axis=1))


class CoarseLikelihood(EquiWidth):
    """Free-running, with as many bins as our bank, as Poisson counts under our forward model.

    The return's shadow, and its end, tell where in its bin the return lies.
    """

    def estimate(self, arrivals: Arrivals) -> Floats:
        config = arrivals.config
        counter_of = np.repeat(np.arange(config.bins), np.diff(self.edges(config)))[None]
        counts, cycles = (
            self.binned(config, arrivals.histograms()),
            np.full(arrivals.photons.pixels, config.cycles),
        )
        return arrivals.distance_m(
            likeliest_delays(arrivals, counter_of, range(config.ticks), counts, cycles)
        )


@dataclass(frozen=True)
class FullLikelihood(EquiWidth):
    """Free-running, with a count for each tick: all that such a SPAD's photons hold.

    The counts tell how often each tick was armed, which makes each of them binomial.
    """

    full: bool = True

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, pulse, counts = arrivals.config, arrivals.calibration.pulse, arrivals.histograms()
        armed = np.maximum(config.cycles * armed_share(config, counts / config.cycles), counts)
        ambient = arrivals.background()[:, None] / config.ticks
        template = np.conj(np.fft.rfft(pulse_flux(config, pulse, 0.5)))

        def matched(values: Floats) -> Floats:
            return np.fft.irfft(np.fft.rfft(values) * template, config.ticks)

        expected = matched(armed * ambient).clip(min=0)
        peak = ((matched(counts) - expected) / np.sqrt(expected + 1)).argmax(axis=1)
        offsets = 0.5 + np.linspace(-1, 1, 161) * (1 + pulse.fwhm_s / config.tick_s)
        shapes = pulse_flux(config, pulse, offsets)
        lit = np.flatnonzero(shapes.max(axis=0) > 1e-6)
        near = np.arange(len(counts))[:, None], (peak[:, None] + lit) % config.ticks
        fired, unfired, shapes = counts[near][:, None], (armed - counts)[near][:, None], shapes[:, lit]

        signal = np.full((len(counts), len(offsets), 1), 0.5)
        for _ in range(12):
            # Where the likelihood's slope against the signal is zero, these two sums are equal.
            flux = signal * shapes + ambient[..., None]
            pull, push = np.sum(fired * shapes / np.expm1(flux), axis=2), np.sum(unfired * shapes, axis=2)
            signal = (signal * ((pull + 1e-9) / (push + 1e-9))[..., None] ** 0.7).clip(1e-6, 100)
        flux = signal * shapes + ambient[..., None]
        likelihood = np.sum(fired * np.log(-np.expm1(-flux)) - unfired * flux, axis=2)
        return arrivals.distance_m(peak + _posterior_mean(likelihood, offsets))
