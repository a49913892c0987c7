"""The likeliest delay, given a few counters that each sum some of the ticks."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.special import ndtri

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import Pulse

from ..decoding.fit.forward import perceived_transient
from .interface import Arrivals

_SIGNALS = np.append(0.0, 2.0 ** np.arange(-7, 4.1, 1 / 3))
_PHASES_A_PULSE_WIDTH, _MOST_PHASES = 20, 48
_BACKGROUND_NODES_AN_OCTAVE = 12
# The share of pixels that may show a return by chance, as for `fast`. No threshold need be higher than this.
_FALSE_ALARMS, _MOST_THRESHOLD = 0.002, 16.0
_PIXELS_AT_ONCE = 16


class _Hypotheses(NamedTuple):
    delay: Floats  # (delays,)
    log_rates: NDArray[np.float32]  # (counters, signals * delays), of detections a cycle
    total: NDArray[np.float32]  # (signals * delays,)


@functools.lru_cache(maxsize=10)
def _hypotheses(
    config: SensorConfig,
    pulse: Pulse,
    counters_of_ticks: tuple[tuple[int, ...], ...],
    shifts: range,
    node: int,
) -> _Hypotheses:
    """`counters_of_ticks` has a row for each counter that a tick adds to, with -1 for none."""
    counter_of = np.array(counters_of_ticks)
    sums = (counter_of == np.arange(counter_of.max() + 1)[:, None, None]).any(axis=1).astype(np.float32)
    least = np.clip(8192 // len(shifts), 2, 8)  # a coarser grid would add to the error in bright light
    phases = int(np.clip(_PHASES_A_PULSE_WIDTH * config.tick_s / pulse.fwhm_s, least, _MOST_PHASES))
    shapes = pulse_flux(config, pulse, np.arange(phases) / phases)
    ambient = 2 ** (node / _BACKGROUND_NODES_AN_OCTAVE) / config.ticks
    rates = np.empty((len(sums), len(_SIGNALS), phases, len(shifts)), np.float32)
    for index, signal in enumerate(_SIGNALS):
        perceived = np.array([perceived_transient(config, signal * shape + ambient) for shape in shapes])
        rates[:, index] = _counted(counter_of, sums, perceived, np.array(shifts))
    flat = rates.clip(min=1e-12).reshape(len(sums), -1)
    delay = (np.arange(phases)[:, None] / phases + np.array(shifts)).ravel()
    return _Hypotheses(delay, np.log(flat), flat.sum(axis=0))


def _counted(counter_of: Longs, sums: NDArray[np.float32], perceived: Floats, shifts: Longs) -> Floats:
    """What each counter gets of each transient at each shift, shape (counters, transients, shifts)."""
    ticks, used = perceived.shape[1], counter_of[counter_of >= 0]
    if len(counter_of) == 1 and np.all(np.diff(used) >= 0) and counter_of[0, len(used) - 1] >= 0:
        # A zoom's counters are runs of ticks from the first, so a running sum gives them.
        edges = np.append(0, np.cumsum(np.bincount(used)))
        passed = np.pad(np.cumsum(np.tile(perceived, 2), axis=1), ((0, 0), (1, 0)))
        return np.diff(passed[:, edges[:, None] + -shifts % ticks], axis=1).swapaxes(0, 1)
    spectrum = scipy.fft.rfft(sums)[:, None] * np.conj(scipy.fft.rfft(perceived))
    return np.asarray(scipy.fft.irfft(spectrum, ticks)[..., shifts % ticks])


def likeliest_delays(
    arrivals: Arrivals, counter_of: Longs, shifts: range, counts: Floats, cycles: Floats
) -> Floats:
    """The posterior's mean near its peak, taking the counts as Poisson. NaN where there is no return."""
    config, pulse = arrivals.config, arrivals.calibration.pulse
    nodes = np.rint(np.log2(arrivals.background()) * _BACKGROUND_NODES_AN_OCTAVE).astype(int)
    delay, layout = np.empty(len(counts)), tuple(map(tuple, counter_of.tolist()))
    places = max(len(shifts) / max(pulse.fwhm_s / config.tick_s, 1), 1)
    threshold = min(ndtri(_FALSE_ALARMS / places) ** 2, _MOST_THRESHOLD)
    for node in np.unique(nodes):
        table, chosen = _hypotheses(config, pulse, layout, shifts, int(node)), np.flatnonzero(nodes == node)
        for pixels in np.array_split(chosen, -(-len(chosen) // _PIXELS_AT_ONCE)):
            # The light's scale is fitted, so that rounding the background to a node costs nothing.
            found = counts[pixels].astype(np.float32)
            likelihood = found @ (table.log_rates - np.log(table.total))
            scale = np.log(found.sum(axis=1, keepdims=True).clip(min=0.5) / cycles[pixels, None])
            spread = 1 / found.sum(axis=1, keepdims=True).clip(min=1) + 0.03**2
            likelihood -= (np.log(table.total) - scale.astype(np.float32)) ** 2 / (
                2 * spread.astype(np.float32)
            )
            by_signal = likelihood.reshape(len(pixels), len(_SIGNALS), -1)
            profile = by_signal[:, 1:].max(axis=1).astype(np.float64)
            peak = table.delay[profile.argmax(axis=1)]
            apart = (table.delay - peak[:, None] + config.ticks / 2) % config.ticks - config.ticks / 2
            weights = np.exp(profile - profile.max(axis=1, keepdims=True)) * (
                np.abs(apart) < config.ticks / 16
            )
            sure = 2 * (profile.max(axis=1) - by_signal[:, 0, 0]) > threshold
            delay[pixels] = np.where(sure, peak + np.average(apart, axis=1, weights=weights), np.nan)
    return delay
