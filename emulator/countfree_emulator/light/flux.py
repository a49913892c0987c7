"""The laser's flux on each tick of a period."""

import numpy as np
from numpy.typing import ArrayLike

from ..common.array_types import Floats
from ..common.errors import ConfigError
from ..common.units import METRES_PER_SECOND_OF_DELAY
from ..config import Calibration, SensorConfig
from ..constants import MAX_TICKS
from ..kernels.flux import add_pulses
from .faults import Faults
from .pulse import Pulse
from .scene import Scene

_MOST_PARTS_OF_A_TICK = 32
_SAMPLED_PIXELS = 64
_SHARPER = 0.75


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
    flux = _surfaces_flux(config, calibration, faults, tile)
    if faults.glass:
        delay_ticks = delay_ticks_of(config, calibration, faults.glass_m)
        flux += pulse_flux(config, calibration.pulse.blurred(faults.jitter_s), delay_ticks, faults.glass)
    return flux


def code_edges(widths: ArrayLike) -> Floats:
    """Where each of a timer's codes begins, and the last ends, as shares of the whole. Along the last axis.

    Counts of steady light will do for widths, since it knows nothing of the timer.
    """
    passed = np.insert(np.cumsum(widths, axis=-1, dtype=float), 0, 0, axis=-1)
    return np.asarray(passed / passed[..., -1:].clip(min=1e-300))


def tick_edges(widths: ArrayLike) -> Floats:
    """The true time at which each of an uneven timer's ticks begins, and then the period, in mean ticks."""
    return code_edges(widths) * np.size(widths)


def uneven_flux(
    config: SensorConfig, calibration: Calibration, faults: Faults, tile: Scene, widths: ArrayLike
) -> Floats:
    """`scene_flux` on ticks of these widths."""
    parts = min(_MOST_PARTS_OF_A_TICK, MAX_TICKS // config.ticks)
    fine = scene_flux(SensorConfig(config.period_s, config.ticks * parts, 2, 0), calibration, faults, tile)
    place, before = tick_edges(widths) * parts, np.pad(np.cumsum(fine, axis=1), ((0, 0), (1, 0)))
    index = place.astype(int).clip(max=fine.shape[1] - 1)
    return np.asarray(np.diff(before[:, index] + (place - index) * fine[:, index], axis=1).clip(min=0))


def _surfaces_flux(config: SensorConfig, calibration: Calibration, faults: Faults, tile: Scene) -> Floats:
    behind_ticks = faults.second_return_m / config.range_m * config.ticks
    if tile.transients is None:
        pulse = calibration.pulse.blurred(faults.jitter_s)
        flux = np.zeros((tile.signal.size, config.ticks))
        for distance_m, share in (
            [(tile.distance_m, 1)] if tile.patches is None else tile.patches[0].transpose(1, 2, 0)
        ):
            delays, signal = delay_ticks_of(config, calibration, distance_m), tile.signal * share
            flux += pulse_flux(config, pulse, delays, signal)
            if faults.second_return:
                flux += pulse_flux(config, pulse, delays + behind_ticks, signal * faults.second_return)
        return flux

    shapes, bin_ticks = tile.transients[0], _bin_s(config, tile) / config.tick_s
    offset_ticks = (calibration.time_offset_s + tile.transient_start_s) / config.tick_s
    # The pulse must blur a transient before the ticks round it, or a surface would snap to its tick.
    parts = int(np.clip(np.ceil(2 / bin_ticks), 2, _MOST_PARTS_OF_A_TICK)) if tile.apply_pulse else 1
    fine = shapes, bin_ticks * parts, config.ticks * parts
    flux = _rebinned(*fine, offset_ticks * parts)
    if faults.second_return:
        flux += faults.second_return * _rebinned(*fine, (offset_ticks + behind_ticks) * parts)
    if tile.apply_pulse:
        blur = _pulse_in_bins(calibration.pulse, config.tick_s / parts, config.ticks * parts, np.array([0.5]))
        flux = _convolved(flux, blur).reshape(-1, config.ticks, parts).sum(axis=2)
    if faults.jitter_s:
        blur = pulse_flux(config, Pulse.measured([1.0], config.tick_s).blurred(faults.jitter_s), 0.5)
        flux = _convolved(flux, blur)
    return np.asarray(flux * tile.signal[0, :, None])


def _pulse_in_bins(pulse: Pulse, bin_s: float, bins: int, delay_bins: Floats) -> Floats:
    flux = np.zeros((len(delay_bins), bins))
    starts = delay_bins + pulse.start_s / bin_s
    add_pulses(flux, pulse.cumulative, pulse.bin_s / bin_s, starts, np.ones(len(delay_bins)))
    return flux


def _convolved(flux: Floats, blur: Floats) -> Floats:
    return np.asarray(np.fft.irfft(np.fft.rfft(flux) * np.fft.rfft(blur), flux.shape[1]).clip(min=0))


def is_sharper_than_pulse(config: SensorConfig, pulse: Pulse, scene: Scene) -> bool:
    """Whether the peaks of a scene's transients are narrower than any that this pulse could make."""
    bin_s, bins, pixels = _bin_s(config, scene), scene.transients.shape[2], scene.distance_m.size
    reach = min(int(np.ceil(pulse.fwhm_s / bin_s)), bins // 2)

    def widths(shapes: Floats) -> Floats:
        shapes = shapes[shapes.any(axis=1)]
        near = (shapes.argmax(axis=1)[:, None] + np.arange(-reach, reach + 1)) % bins
        return np.asarray(np.take_along_axis(shapes, near, axis=1).sum(axis=1) / shapes.max(axis=1))

    samples = np.unique(np.linspace(0, pixels - 1, _SAMPLED_PIXELS).astype(int))
    found = np.concatenate([widths(scene.tile(pixel, pixel + 1).transients[0]) for pixel in samples])
    narrowest = widths(_pulse_in_bins(pulse, bin_s, bins, np.array([0.0, 0.25, 0.5, 0.75]))).min()
    return bool(len(found) and np.median(found) < _SHARPER * narrowest)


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
    """The truth of a tile, shape (pixels,). For a transient with no distance it is its highest bin's."""
    if tile.transients is None:
        return np.asarray(tile.distance_m[0])
    shapes = tile.transients[0]
    peak_m = (
        (shapes.argmax(axis=1) + 0.5) * _bin_s(config, tile) + tile.transient_start_s
    ) * METRES_PER_SECOND_OF_DELAY
    return np.where(np.isnan(tile.distance_m[0]) & shapes.any(axis=1), peak_m, tile.distance_m[0])
