"""Calibrating the `fast` decoder on pixels emulated in the light that it found.

The fit's noise model is linearised. Decoding emulated pixels at nodes of a (signal, background)
grid measures what that leaves over: how large the errors really are, the bias of signal and of
distance, and how much evidence pure background gives. The nodes have fixed seeds and depend on no
capture's truth.
"""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.light.sampling import PhotonSource
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Registers

from ..workers import Workers
from .background import BackgroundSource
from .pixels import Pixels
from .posterior import Posterior, posterior_of

_SIGNAL_OCTAVES, _BACKGROUND_OCTAVES = 1.0, 1.5
_RUNS, _LEAST_RUNS = 600, 60
_MOST_PHOTONS_A_NODE = 2e7
_SEED = 0xCA11B8A7E

_LEAST_THRESHOLD = 10.0
_THRESHOLD_MARGIN = 1.3

# A fit's own spread is noisy, and its smallest are the least deserved. This share of the variance
# is taken from what is typical in the same light.
_POOLED_SHARE = 0.25
# A pulse narrower than a tick, if it fires every time, looks the same brighter and later. Over
# this span of signals the errors are then calibrated together.
_SATURATING_SIGNALS = (5.0, 20.0)


class Correction(NamedTuple):
    """sigma = hypot(spread_factor * spread, pooled_ticks)."""

    spread_factor: float
    pooled_ticks: float
    bias_ticks: float
    log_signal_bias: float


class _Errors(NamedTuple):
    """Of the runs of a trial that found their return."""

    ticks: Floats
    spread: Floats
    log_signal_bias: float
    coverage: float = 0.955

    def two_sigma(self, bias_ticks: float) -> float:
        """The multiple of the pooled spread that holds `coverage` of the errors. Averaging steadies it."""
        pooled = np.sqrt((1 - _POOLED_SHARE) * self.spread**2 + _POOLED_SHARE * np.median(self.spread) ** 2)
        return float(
            np.quantile(
                np.abs(self.ticks - bias_ticks) / pooled, self.coverage + np.linspace(-0.02, 0.02, 5)
            ).mean()
        )

    def correction(self, bias_ticks: float, log_signal_bias: float) -> Correction:
        factor = self.two_sigma(bias_ticks) / 2
        pooled_ticks = factor * np.sqrt(_POOLED_SHARE) * np.median(self.spread)
        return Correction(factor * np.sqrt(1 - _POOLED_SHARE), pooled_ticks, bias_ticks, log_signal_bias)


# Where too few runs find the return, or a run has too many photons to repeat.
_UNMEASURED = Correction(1.5, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Bootstrap:
    """The calibration of one sensor and pulse, for captures with the same kinds of counts."""

    config: SensorConfig
    pulse: Pulse
    background_source: BackgroundSource
    counted: bool

    def thresholds(self, background: Floats, workers: Workers) -> Floats:
        """The evidence that a pixel in this background, with no return, all but never reaches."""
        places = self._place(background, 2, _BACKGROUND_OCTAVES)[:, None]
        return _interpolate(_threshold_at, self, places, workers)[:, 0]

    def corrections(self, signal: Floats, background: Floats, workers: Workers) -> Floats:
        """The fields of `Correction` for each pixel, shape (n, 4)."""
        # Background far below the signal changes nothing, and would need many nodes.
        ambient = self._place(np.maximum(background, signal / 200), 0.5, _BACKGROUND_OCTAVES)
        places = np.column_stack([self._place(signal, 2, _SIGNAL_OCTAVES, most=15.9), ambient])
        return _interpolate(_correction_at, self, places, workers)

    def _place(self, flux: Floats, least_photons: float, octaves: float, most: float = 44.0) -> Floats:
        return np.asarray(np.log2(flux.clip(least_photons / self.config.cycles, most) / 2) / octaves)

    def trial(self, signal: float, background: float, most_runs: int) -> tuple[Floats, Posterior] | None:
        """True delays and fits of emulated pixels, or None if they would take too long."""
        config = self.config
        photons = config.cycles * min(signal + background, config.ticks / (config.dead_ticks + 1))
        runs = int(min(most_runs, _MOST_PHOTONS_A_NODE / photons))
        if runs < _LEAST_RUNS:
            return None
        # The golden ratio spreads the runs evenly over the period and over a tick's phases.
        share = np.arange(runs) * (np.sqrt(5) - 1) / 2 % 1
        source = PhotonSource(config, Calibration(self.pulse), seed=_SEED)
        stream = zlib.crc32(f"{signal:.6g} {background:.6g}".encode())
        batches = source.photons(
            Scene.flat(share * config.range_m, signal, background), stream, 0, blind_too=False
        )
        boundaries, detections, laser_off = Registers.joined([emulate(config, batch) for batch in batches])
        pixels = Pixels(
            config,
            self.pulse,
            boundaries,
            detections if self.counted else None,
            laser_off if self.background_source == "counted" else None,
            np.full(runs, background) if self.background_source == "given" else None,
        )
        return share * config.ticks, posterior_of(pixels)


def _background_at(node: int) -> float:
    return float(2 * 2 ** (node * _BACKGROUND_OCTAVES))


@functools.lru_cache(maxsize=4096)
def _threshold_at(bootstrap: Bootstrap, background_node: int) -> tuple[float]:
    trial = bootstrap.trial(0.0, _background_at(background_node), 2 * _RUNS)
    if trial is None:
        return (3 * _LEAST_THRESHOLD,)
    evidence = np.where(trial[1].explained, trial[1].evidence, 0.0)
    return (max(_THRESHOLD_MARGIN * float(np.quantile(evidence, 0.995)), _LEAST_THRESHOLD),)


@functools.lru_cache(maxsize=4096)
def _correction_at(bootstrap: Bootstrap, signal_node: int, background_node: int) -> Correction:
    signal = 2 * 2 ** (signal_node * _SIGNAL_OCTAVES)
    if signal > 2 and (together := _saturated_correction(bootstrap, background_node)):
        return together
    errors = _errors_at(bootstrap, signal, background_node)
    if errors is None:
        return _UNMEASURED
    # Keep only so much of the bias as the runs are enough to show.
    bias = errors.ticks.clip(*np.quantile(errors.ticks, [0.02, 0.98])).mean()
    doubt = 2 * np.median(errors.spread) / np.sqrt(len(errors.ticks))
    return errors.correction(float(bias - np.clip(bias, -doubt, doubt)), errors.log_signal_bias)


@functools.lru_cache(maxsize=256)
def _saturated_correction(bootstrap: Bootstrap, background_node: int) -> Correction | None:
    """What serves both ends of the saturating signals, or None if the fit can tell them apart."""
    dim, bright = (_errors_at(bootstrap, signal, background_node) for signal in _SATURATING_SIGNALS)
    if dim is None or bright is None or dim.log_signal_bias - bright.log_signal_bias < 0.5:
        return None
    # The dim ones that look dimmer still take the next node's correction, which covers them.
    dim = dim._replace(coverage=0.935)
    biases = np.linspace(np.median(bright.ticks), np.median(dim.ticks), 21).tolist()
    bias = min(biases, key=lambda ticks: max(dim.two_sigma(ticks), bright.two_sigma(ticks)))
    return max(dim.correction(bias, 0.0), bright.correction(bias, 0.0))


def _errors_at(bootstrap: Bootstrap, signal: float, background_node: int) -> _Errors | None:
    trial, ticks = bootstrap.trial(signal, _background_at(background_node), _RUNS), bootstrap.config.ticks
    if trial is None:
        return None
    delay, fits = trial
    found = fits.decided & (fits.evidence > _threshold_at(bootstrap, background_node)[0])
    if found.sum() < _LEAST_RUNS // 2:
        return None
    errors = (fits.delay - delay + ticks / 2) % ticks - ticks / 2
    return _Errors(errors[found], fits.spread[found], float(np.median(np.log(fits.signal[found] / signal))))


def _interpolate(
    value_at: Callable[..., tuple[float, ...]], bootstrap: Bootstrap, places: Floats, workers: Workers
) -> Floats:
    """Multilinear interpolation, at places of shape (n, axes), between nodes computed on demand."""
    below = np.floor(places).astype(np.int64)
    axes = places.shape[1]
    corners = np.array(list(np.ndindex((2,) * axes)))
    cells, cell_of_place = np.unique(np.ravel_multi_index((below + 64).T, (128,) * axes), return_inverse=True)
    corner_nodes = np.column_stack(np.unravel_index(cells, (128,) * axes))[:, None] - 64 + corners
    nodes, node_of_corner = np.unique(corner_nodes.reshape(-1, axes), axis=0, return_inverse=True)
    values = np.array(list(workers.map(value_at, ((bootstrap, *node) for node in nodes.tolist()))))
    by_cell = values[node_of_corner.reshape(len(cells), len(corners))]
    total = np.zeros((len(places), values.shape[1]))
    for index, corner in enumerate(corners):
        weight = np.prod(np.where(corner, places - below, 1 - places + below), axis=1)
        total += weight[:, None] * by_cell[cell_of_place, index]
    return total
