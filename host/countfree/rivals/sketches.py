"""Pixels that keep a few sums over their photons."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.light.flux import pulse_flux

from .interface import Arrivals, Bits, counter_bits
from .photon_loops import linearised_means

_CODE_BITS = 8
_DELAYS_A_TICK = 8


class HistogramLess:
    """Tontini et al.: the mean stamp of the laser's photons, with the laser-off runs taken away."""

    def bits(self, config: SensorConfig) -> Bits:
        # A sum of stamps and a count of them, a count of runs, and the running maximum.
        tick_bits, count_bits = plain_design(config).tick_bits, config.cycles.bit_length()
        return Bits(3 * count_bits + 2 * tick_bits, 2 * (3 * count_bits + tick_bits))

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, found = arrivals.config, arrivals.detections("synchronous")
        arrivals.background()  # which refuses a sensor with no laser-off count
        on, off = (
            linearised_means(found.offsets, found.cycle, found.tick, config.ticks, config.dead_ticks, *span)
            for span in ((0, config.cycles), (-config.laser_off_settings.cycles, 0))
        )
        count, total = (on - off).T
        return arrivals.distance_m((total / np.where(count == 0, np.nan, count)).clip(0, config.ticks - 0.5))


@dataclass(frozen=True)
class CompressiveHistogram:
    """Gutierrez-Barragan et al.'s CSPH, free-running, with the lowest harmonics or with `octaves`.

    It decodes by normalised correlation with the code blurred by the pulse.
    """

    octaves: bool = False

    def bits(self, config: SensorConfig) -> Bits:
        size = 2 * len(self._harmonics(config)) * (counter_bits(config) + _CODE_BITS)
        return Bits(size, size)

    def _harmonics(self, config: SensorConfig) -> NDArray[np.int64]:
        count = config.bins // 2
        harmonics = 2 ** np.arange(min(count, 15)) if self.octaves else np.arange(1, count + 1)
        return np.asarray(harmonics[harmonics <= config.ticks // 2])

    def estimate(self, arrivals: Arrivals) -> Floats:
        config = arrivals.config
        harmonics, delays = self._harmonics(config), np.arange(config.ticks * _DELAYS_A_TICK) / _DELAYS_A_TICK
        sketch = np.fft.rfft(arrivals.histograms())[:, harmonics]
        phases = np.fft.rfft(pulse_flux(config, arrivals.calibration.pulse, delays[:_DELAYS_A_TICK]))[
            :, harmonics
        ]
        turns = np.exp(-2j * np.pi * np.outer(np.arange(config.ticks), harmonics) / config.ticks)
        templates = (turns[:, None] * phases / np.linalg.norm(phases, axis=1, keepdims=True)).reshape(
            len(delays), -1
        )
        return arrivals.distance_m(delays[np.real(sketch @ templates.conj().T).argmax(axis=1)])


class SplineSketch:
    """Sheehan et al.'s linear spline sketch, free-running, decoded by the local mean at its peak."""

    def bits(self, config: SensorConfig) -> Bits:
        size = config.bins * (counter_bits(config) + (config.ticks // config.bins).bit_length())
        return Bits(size, size)

    def estimate(self, arrivals: Arrivals) -> Floats:
        knots, spacing = arrivals.config.bins, arrivals.config.ticks / arrivals.config.bins
        apart = (np.arange(arrivals.config.ticks)[:, None] + 0.5) / spacing - np.arange(knots)
        sketch = arrivals.histograms() @ (1 - np.abs((apart + knots / 2) % knots - knots / 2)).clip(min=0)
        peak, sides = sketch.argmax(axis=1), np.arange(-1, 2)
        near = np.take_along_axis(sketch, (peak[:, None] + sides) % knots, axis=1) - np.median(
            sketch, axis=1, keepdims=True
        )
        signal = np.where(near.sum(axis=1) > 0, near.sum(axis=1), np.nan)
        return arrivals.distance_m((peak + (near @ sides / signal).clip(-1, 1)) * spacing)
