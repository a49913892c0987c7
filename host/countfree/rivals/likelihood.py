"""Equi-width histograms decoded by likelihood, which makes them strong rivals."""

import functools
from dataclasses import dataclass

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import Pulse

from ..decoding.fit.forward import armed_share, perceived_transient
from .equi_width import EquiWidth
from .interface import Arrivals

_SIGNALS = 2.0 ** np.arange(-6, 5.1, 0.25)
_PHASES = 4
_BACKGROUND_NODES_AN_OCTAVE = 12
_PEAKS_TRIED = 3


def _posterior_mean(log_likelihood: Floats, values: Floats) -> Floats:
    weights = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    return np.asarray(np.sum(weights * values, axis=1) / weights.sum(axis=1))


class CoarseLikelihood(EquiWidth):
    """Free-running, with as many bins as our bank, as Poisson counts under our forward model.

    The return's shadow, and its end, tell where in its bin the return lies.
    """

    def estimate(self, arrivals: Arrivals) -> Floats:
        config = arrivals.config
        if config.ticks % config.bins:
            raise ConfigError("the coarse likelihood needs bins that divide the ticks")
        counts = self.binned(config, arrivals.histograms())
        peaks = np.argsort(-self.corrected_flux(config, counts), axis=1)[:, :_PEAKS_TRIED]
        nodes = np.rint(np.log2(arrivals.background()) * _BACKGROUND_NODES_AN_OCTAVE).astype(int)
        delay = np.empty(len(counts))
        for node in np.unique(nodes):
            offsets, log_means, totals = _expected_counts(config, arrivals.calibration.pulse, int(node))
            for pixel in np.flatnonzero(nodes == node):
                rolled = counts[pixel, (peaks[pixel, :, None] + np.arange(config.bins)) % config.bins]
                likelihood = rolled @ log_means.T - totals
                best = likelihood.max(axis=1).argmax()
                within = _posterior_mean(likelihood[best, None], offsets).item()
                delay[pixel] = peaks[pixel, best] * config.ticks / config.bins + within
        return arrivals.distance_m(delay)


@functools.lru_cache(maxsize=32)
def _expected_counts(
    config: SensorConfig, pulse: Pulse, background_node: int
) -> tuple[Floats, Floats, Floats]:
    """For each hypothesis near bin 0: its delay, the logs of its mean counts, and their total."""
    ambient = 2 ** (background_node / _BACKGROUND_NODES_AN_OCTAVE) / config.ticks
    bin_ticks, phases = config.ticks // config.bins, np.arange(_PHASES) / _PHASES
    shifts = np.arange(-bin_ticks, 2 * bin_ticks + int(pulse.fwhm_s / config.tick_s))
    shapes = pulse_flux(config, pulse, phases)
    perceived = np.array(
        [[perceived_transient(config, signal * shape + ambient) for shape in shapes] for signal in _SIGNALS]
    )
    means = config.cycles * np.array(
        [EquiWidth().binned(config, np.roll(perceived, shift, axis=2)) for shift in shifts]
    )
    offsets = np.broadcast_to(shifts[:, None, None] + phases, means.shape[:3])
    return offsets.ravel(), np.log(means.clip(min=1e-30)).reshape(-1, config.bins), means.sum(axis=3).ravel()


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
