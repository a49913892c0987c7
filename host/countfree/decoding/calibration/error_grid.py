"""Calibrating the `fast` decoder on pixels emulated in the light that it found.

The fit's noise model is linearised. Decoding emulated pixels at nodes of a (signal, background)
grid measures what that leaves over: how large the errors really are, the bias of signal and of
distance, and how much evidence pure background gives. The nodes have fixed seeds and depend on no
capture's truth.
"""

import functools
from collections.abc import Callable

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.wrapping import wrapped

from ...workers import Workers
from ..fit.posterior import posterior_of
from ..refine.mixture import mixture_of
from .cache import remembered
from .corrections import Correction, Errors, joint_corrections
from .trials import LEAST_RUNS, Rig

_SIGNAL_OCTAVES, _BACKGROUND_OCTAVES = 1.0, 1.5
_RUNS = 600

_LEAST_THRESHOLD = 10.0
# At the edge of detection few pixels are valid, and even rare false ones would be many of those.
_THRESHOLD_MARGIN, _PACED_THRESHOLD_MARGIN = 1.3, 1.8
_LEAST_SURPLUS, _SURPLUS_MARGIN = 16.0, 1.15
# A pulse that fires in most cycles can look the same brighter and later, so above this fitted signal
# all of these true ones are calibrated together. Each has a weight for how likely it is to be met.
_BRIGHT_SIGNAL, _BRIGHT_OCTAVES, _BRIGHT_NODES = 1.3, 0.5, 12
_BRIGHT_TRIALS = {
    1.0: 1,
    1.4: 1,
    2.0: 1,
    2.8: 1,
    4.0: 1,
    5.6: 1,
    8.0: 1,
    12.0: 1,
    20.0: 1,
    100.0: 0.5,
    1000.0: 0.2,
}
# Where too few runs find the return, or a run has too many photons to repeat.
_UNMEASURED = Correction(1.5, 0.0, 0.0, 0.0)


def thresholds(rig: Rig, background: Floats, workers: Workers) -> Floats:
    """The evidence that a pixel in this background, with no return, all but never reaches."""
    places = _place(rig, background, 2, _BACKGROUND_OCTAVES)[:, None]
    return _interpolate(_threshold_at, rig, places, workers)[:, 0]


def surplus_thresholds(rig: Rig, signal: Floats, background: Floats, workers: Workers) -> Floats:
    """The evidence for a second return or fog that a single surface all but never gives."""
    places = np.column_stack(
        [_place(rig, signal, 2, 2 * _SIGNAL_OCTAVES), _ambient_place(rig, signal, background)]
    )
    return _interpolate(_surplus_at, rig, places, workers)[:, 0]


def corrections(rig: Rig, signal: Floats, background: Floats, workers: Workers) -> Correction:
    ambient = _ambient_place(rig, signal, background)
    bright, table = signal > _BRIGHT_SIGNAL, np.empty((len(signal), len(Correction._fields)))
    for chosen, value_at, places in (
        (~bright, _correction_at, _place(rig, signal, 2, _SIGNAL_OCTAVES)),
        (bright, _bright_correction_at, _bright_place(signal).clip(max=_BRIGHT_NODES - 1.001)),
    ):
        if chosen.any():
            table[chosen] = _interpolate(value_at, rig, np.column_stack([places, ambient])[chosen], workers)
    return Correction(*table.T)


def _place(rig: Rig, flux: Floats, least_photons: float, octaves: float) -> Floats:
    return np.asarray(np.log2(flux.clip(least_photons / rig.config.cycles, 44.0) / 2) / octaves)


def _ambient_place(rig: Rig, signal: Floats, background: Floats) -> Floats:
    # Background far below the signal changes nothing, and would need many nodes.
    return _place(rig, np.maximum(background, signal.clip(max=20) / 200), 0.5, _BACKGROUND_OCTAVES)


def _background_at(node: int) -> float:
    return float(2 * 2 ** (node * _BACKGROUND_OCTAVES))


@remembered
def _threshold_at(rig: Rig, background_node: int) -> Floats:
    trial = rig.trial(0.0, _background_at(background_node), 2 * _RUNS)
    if trial is None:
        return np.array([3 * _LEAST_THRESHOLD])
    fits = posterior_of(trial[1])
    evidence = np.where(fits.explained, fits.evidence, 0.0)
    margin = _PACED_THRESHOLD_MARGIN if rig.config.rule == "paced" else _THRESHOLD_MARGIN
    return np.array([max(margin * np.quantile(evidence, 0.995), _LEAST_THRESHOLD)])


@remembered
def _surplus_at(rig: Rig, signal_node: int, background_node: int) -> Floats:
    trial = rig.trial(2 * 4 ** (signal_node * _SIGNAL_OCTAVES), _background_at(background_node), _RUNS // 2)
    if trial is None:
        return np.array([3 * _LEAST_SURPLUS])
    surplus = np.nan_to_num(mixture_of(trial[1]).surplus(rig.config.bins))
    return np.array([max(_SURPLUS_MARGIN * np.quantile(surplus, 0.993), _LEAST_SURPLUS)])


@remembered
def _correction_at(rig: Rig, signal_node: int, background_node: int) -> Floats:
    signal = 2 * 2 ** (signal_node * _SIGNAL_OCTAVES)
    errors = _errors_at(rig, signal, background_node)
    if errors is None:
        return np.array(_UNMEASURED)
    # Keep only so much of the bias as the runs are enough to show.
    bias = errors.ticks.clip(*np.quantile(errors.ticks, [0.02, 0.98])).mean()
    doubt = 2 * np.median(errors.spread) / np.sqrt(len(errors.ticks))
    return np.array(errors.correction(float(bias - np.clip(bias, -doubt, doubt))))


def _bright_place(fitted_signal: Floats) -> Floats:
    return np.asarray(np.log2(fitted_signal / _BRIGHT_SIGNAL) / _BRIGHT_OCTAVES)


def _bright_correction_at(rig: Rig, signal_node: int, background_node: int) -> Floats:
    return np.asarray(_bright_corrections(rig, background_node)[signal_node])


@remembered
def _bright_corrections(rig: Rig, background_node: int) -> Floats:
    trials = [errors for signal in _BRIGHT_TRIALS if (errors := _errors_at(rig, signal, background_node))]
    if not trials:
        return np.array([_UNMEASURED] * _BRIGHT_NODES)
    priors = [_BRIGHT_TRIALS[errors.true_signal] for errors in trials]
    return np.array(joint_corrections(trials, priors, _bright_place, _BRIGHT_NODES))


@functools.lru_cache(maxsize=256)
def _errors_at(rig: Rig, signal: float, background_node: int) -> Errors | None:
    trial, ticks = rig.trial(signal, _background_at(background_node), _RUNS), rig.config.ticks
    if trial is None:
        return None
    delay, fits = trial[0], posterior_of(trial[1])
    found = fits.decided & (fits.evidence > _threshold_at(rig, background_node)[0])
    if found.sum() < LEAST_RUNS // 2:
        return None
    errors = wrapped(fits.delay - delay, ticks)
    return Errors(errors[found], fits.spread[found], fits.signal[found], signal)


def _interpolate(value_at: Callable[..., Floats], rig: Rig, places: Floats, workers: Workers) -> Floats:
    """Multilinear interpolation, at places of shape (n, axes), between nodes computed on demand."""
    below = np.floor(places).astype(np.int64)
    axes = places.shape[1]
    corners = np.array(list(np.ndindex((2,) * axes)))
    cells, cell_of_place = np.unique(np.ravel_multi_index((below + 64).T, (128,) * axes), return_inverse=True)
    corner_nodes = np.column_stack(np.unravel_index(cells, (128,) * axes))[:, None] - 64 + corners
    nodes, node_of_corner = np.unique(corner_nodes.reshape(-1, axes), axis=0, return_inverse=True)
    values = np.array(list(workers.map(value_at, ((rig, *node) for node in nodes.tolist()))))
    by_cell = values[node_of_corner.reshape(len(cells), len(corners))]
    total = np.zeros((len(places), values.shape[1]))
    for index, corner in enumerate(corners):
        weight = np.prod(np.where(corner, places - below, 1 - places + below), axis=1)
        total += weight[:, None] * by_cell[cell_of_place, index]
    return total
