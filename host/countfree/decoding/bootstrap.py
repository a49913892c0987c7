"""Calibrating the `fast` decoder on pixels emulated in the light that it found.

The fit's noise model is linearised. Decoding emulated pixels at nodes of a (signal, background)
grid measures what that leaves over: how large the errors really are, the signal's bias, and how much
evidence pure background gives. The nodes have fixed seeds and depend on no capture's truth.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Registers
from countfree_emulator.pulse import Pulse
from countfree_emulator.sampling import PhotonSource
from countfree_emulator.scene import Scene

from ..workers import Workers
from .background import BackgroundSource
from .pixels import Pixels
from .posterior import Posterior, posterior_of

Floats = NDArray[np.float64]

_NODE_OCTAVES = 1.5
_RUNS, _LEAST_RUNS = 600, 60
_MOST_PHOTONS_A_NODE = 2e7
_SEED = 0xCA11B8A7E

_LEAST_THRESHOLD = 16.0
_THRESHOLD_MARGIN = 1.3


class Correction(NamedTuple):
    spread_factor: float
    log_signal_bias: float


# Where too few runs find the return, or a run has too many photons to repeat.
_UNMEASURED = Correction(1.3, 0.0)


@dataclass(frozen=True)
class Bootstrap:
    """The calibration of one sensor and pulse, for captures with the same kinds of counts."""

    config: SensorConfig
    pulse: Pulse
    background_source: BackgroundSource
    counted: bool

    def thresholds(self, background: Floats, workers: Workers) -> Floats:
        """The evidence that a pixel in this background, with no return, all but never reaches."""
        return _interpolate(_threshold_at, self, self._place(background, photons=2)[:, None], workers)[:, 0]

    def corrections(self, signal: Floats, background: Floats, workers: Workers) -> Floats:
        """The fields of `Correction` for each pixel, shape (n, 2)."""
        # Background far below the signal changes nothing, and would need many nodes.
        places = (
            self._place(signal, photons=2),
            self._place(np.maximum(background, signal / 200), photons=0.5),
        )
        return _interpolate(_correction_at, self, np.column_stack(places), workers)

    def _place(self, flux: Floats, photons: float) -> Floats:
        return np.asarray(np.log2(flux.clip(photons / self.config.cycles, 64) / 2) / _NODE_OCTAVES)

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
        stream = abs(hash((round(np.log2(signal + 1e-30) * 8), round(np.log2(background) * 8)))) % 2**31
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


def _flux_at(node: int) -> float:
    return float(2 * 2 ** (node * _NODE_OCTAVES))


@functools.lru_cache(maxsize=4096)
def _threshold_at(bootstrap: Bootstrap, background_node: int) -> tuple[float]:
    trial = bootstrap.trial(0.0, _flux_at(background_node), 2 * _RUNS)
    if trial is None:
        return (2 * _LEAST_THRESHOLD,)
    evidence = np.where(trial[1].explained, trial[1].evidence, 0.0)
    return (max(_THRESHOLD_MARGIN * float(np.quantile(evidence, 0.995)), _LEAST_THRESHOLD),)


@functools.lru_cache(maxsize=4096)
def _correction_at(bootstrap: Bootstrap, signal_node: int, background_node: int) -> Correction:
    signal, ticks = _flux_at(signal_node), bootstrap.config.ticks
    trial = bootstrap.trial(signal, _flux_at(background_node), _RUNS)
    if trial is None:
        return _UNMEASURED
    delay, fits = trial
    found = fits.decided & (fits.evidence > _LEAST_THRESHOLD)
    if found.sum() < _LEAST_RUNS // 2:
        return _UNMEASURED
    errors = (((fits.delay - delay + ticks / 2) % ticks - ticks / 2) / fits.spread)[found]
    # Put 95 % within two sigma. Averaging the quantiles round that one steadies it.
    two_sigma = np.quantile(np.abs(errors), np.linspace(0.93, 0.97, 5)).mean()
    return Correction(float(two_sigma / 2), float(np.median(np.log(fits.signal[found] / signal))))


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
