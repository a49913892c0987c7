"""The laser's flux on each tick of a period."""

import numpy as np
from numpy.typing import ArrayLike

from ..common.array_types import Floats
from ..common.errors import ConfigError
from ..common.units import METRES_PER_SECOND_OF_DELAY
from ..config import Calibration, SensorConfig
from ..kernels.flux import add_pulses
from .faults import Faults
from .pulse import Pulse
from .scene import Scene


def pulse_flux(config: SensorConfig, pulse: Pulse, delay_ticks: ArrayLike, signal: ArrayLike = 1.0) -> Floats:
    """Mean arrivals on each tick from returns at these delays, shape (returns, ticks)."""
    delays, energy = np.broadcast_arrays(np.ravel(delay_ticks), np.ravel(signal))
    flux = np.zeros((len(delays), config.ticks))
    start_ticks = np.nan_to_num(delays + pulse.start_s / config.tick_s)
    energy = np.where(np.isnan(delays), 0.0, energy)
    add_pulses(flux, pulse.cumulative, pulse.bin_s / config.tick_s, start_ticks, energy)
    return flux


def delay_ticks_of(config: SensorConfig, calibration: Calibration, distance_m: ArrayLike) -> Floats:
    """When a surface at this distance answers, before wrapping round the period."""
    delay_s = np.asarray(distance_m, float) / METRES_PER_SECOND_OF_DELAY + calibration.time_offset_s
    return delay_s / config.tick_s


def distance_m_of(config: SensorConfig, calibration: Calibration, delay_ticks: ArrayLike) -> Floats:
    """The distance, within the unambiguous range, of a surface that answers at this delay."""
    delay_s = np.asarray(delay_ticks, float) * config.tick_s - calibration.time_offset_s
    start_m = calibration.range_start_m
    return np.asarray((delay_s * METRES_PER_SECOND_OF_DELAY - start_m) % config.range_m + start_m)


def scene_flux(config: SensorConfig, calibration: Calibration, faults: Faults, tile: Scene) -> Floats:
    """Mean laser arrivals on each tick of each pixel of a tile, shape (pixels, ticks)."""
    behind_ticks = faults.second_return_m / config.range_m * config.ticks
    if tile.transients is None:
        pulse = calibration.pulse.blurred(faults.jitter_s)
        delays = delay_ticks_of(config, calibration, tile.distance_m)
        flux = pulse_flux(config, pulse, delays, tile.signal)
        if faults.second_return:
            flux += pulse_flux(config, pulse, delays + behind_ticks, tile.signal * faults.second_return)
        return flux

    shapes, bin_ticks = tile.transients[0], _bin_s(config, tile) / config.tick_s
    offset_ticks = calibration.time_offset_s / config.tick_s
    flux = _rebinned(shapes, bin_ticks, config.ticks, offset_ticks)
    if faults.second_return:
        flux += faults.second_return * _rebinned(shapes, bin_ticks, config.ticks, offset_ticks + behind_ticks)
    if faults.jitter_s:
        blur = pulse_flux(config, Pulse.measured([1.0], config.tick_s).blurred(faults.jitter_s), 0.5)
        flux = np.fft.irfft(np.fft.rfft(flux) * np.fft.rfft(blur), config.ticks).clip(min=0)
    return np.asarray(flux * tile.signal[0, :, None])


def _bin_s(config: SensorConfig, tile: Scene) -> float:
    bins = tile.transients.shape[2]
    if tile.transient_bin_s and tile.transient_bin_s * bins > 64 * config.period_s:
        raise ConfigError("the transients span more than 64 laser periods: check the unit of their bin")
    return tile.transient_bin_s or config.period_s / bins


def _rebinned(shapes: Floats, bin_ticks: float, ticks: int, delay_ticks: float) -> Floats:
    """Each row, delayed and wrapped, spread over `ticks` by area, and scaled to sum to 1 if it can be."""
    bins, delay_ticks = shapes.shape[1], delay_ticks % ticks
    before = np.pad(np.cumsum(shapes, axis=1), ((0, 0), (1, 0)))
    passed = np.zeros((len(shapes), ticks + 1))
    for period_start in np.arange(0, delay_ticks + bins * bin_ticks - 1e-9, ticks):
        position = ((period_start + np.arange(ticks + 1) - delay_ticks) / bin_ticks).clip(0, bins)
        index = position.astype(int).clip(max=bins - 1)
        passed += before[:, index] + (position - index) * shapes[:, index]
    return np.asarray(np.diff(passed, axis=1).clip(min=0) / np.where(before[:, -1:] > 0, before[:, -1:], 1))


def true_distance_m(config: SensorConfig, tile: Scene) -> Floats:
    """The truth of a tile, shape (pixels,). For a transient it is the middle of the highest bin."""
    if tile.transients is None:
        return np.asarray(tile.distance_m[0])
    shapes = tile.transients[0]
    peak_m = (shapes.argmax(axis=1) + 0.5) * _bin_s(config, tile) * METRES_PER_SECOND_OF_DELAY
    return np.where(shapes.any(axis=1), peak_m, np.nan)
