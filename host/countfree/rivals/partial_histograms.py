"""The histograms that chips use to save memory, zoomed or folded, each decoded by likelihood.

Each gets as many counters as fit the state, or the read-out, of our pixel with focus.
"""

import functools
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.config import SensorConfig
from countfree_emulator.light.flux import pulse_flux
from countfree_emulator.light.pulse import Pulse
from countfree_emulator.pacing import CHECKS_AN_EXPOSURE, LAST_CHECK

from ..decoding.fit.forward import perceived_transient
from .equi_depth import Countfree
from .interface import Arrivals, Bits, counter_bits

_SIGNALS = np.append(0.0, 2.0 ** np.arange(-7, 4.1, 1 / 3))
_PHASES_A_PULSE_WIDTH, _MOST_PHASES = 20, 48
_BACKGROUND_NODES_AN_OCTAVE = 12
_LOCK_SIGMAS = 4.5
# Twice the log likelihood ratio that plain background all but never reaches, over so many delays.
_LEAST_EVIDENCE = 16.0
_PIXELS_AT_ONCE = 16


class _Hypotheses(NamedTuple):
    delay: Floats  # (delays,)
    log_rates: NDArray[np.float32]  # (counters, signals * delays), of detections a cycle
    total: NDArray[np.float32]  # (signals * delays,)


@functools.lru_cache(maxsize=6)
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
    phases = int(np.clip(_PHASES_A_PULSE_WIDTH * config.tick_s / pulse.fwhm_s, 2, _MOST_PHASES))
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


def _delays(arrivals: Arrivals, counter_of: Longs, shifts: range, counts: Floats, cycles: Floats) -> Floats:
    """The posterior's mean near its peak, taking the counts as Poisson. NaN where there is no return."""
    config, pulse = arrivals.config, arrivals.calibration.pulse
    nodes = np.rint(np.log2(arrivals.background()) * _BACKGROUND_NODES_AN_OCTAVE).astype(int)
    delay, layout = np.empty(len(counts)), tuple(map(tuple, counter_of.tolist()))
    for node in np.unique(nodes):
        table, chosen = _hypotheses(config, pulse, layout, shifts, int(node)), np.flatnonzero(nodes == node)
        for pixels in np.array_split(chosen, -(-len(chosen) // _PIXELS_AT_ONCE)):
            # The light's scale is fitted, so that rounding the background to a node costs nothing.
            found = counts[pixels].astype(np.float32)
            likelihood = found @ (table.log_rates - np.log(table.total))
            scale = np.log(found.sum(axis=1, keepdims=True).clip(min=0.5) / cycles[pixels, None])
            spread = 1 / found.sum(axis=1, keepdims=True).clip(min=1) + 0.03**2
            likelihood -= ((np.log(table.total) - scale.astype(np.float32)) ** 2) / (
                2 * spread.astype(np.float32)
            )
            by_signal = likelihood.reshape(len(pixels), len(_SIGNALS), -1)
            profile = by_signal[:, 1:].max(axis=1).astype(np.float64)
            peak = table.delay[profile.argmax(axis=1)]
            apart = (table.delay - peak[:, None] + config.ticks / 2) % config.ticks - config.ticks / 2
            weights = np.exp(profile - profile.max(axis=1, keepdims=True)) * (
                np.abs(apart) < config.ticks / 16
            )
            sure = 2 * (profile.max(axis=1) - by_signal[:, 0, 0]) > _LEAST_EVIDENCE
            delay[pixels] = np.where(sure, peak + np.average(apart, axis=1, weights=weights), np.nan)
    return delay


@dataclass(frozen=True)
class _Budgeted:
    equal: Literal["state", "readout"] | int  # or the number of counters

    def counters(self, config: SensorConfig) -> int:
        if isinstance(self.equal, int):
            return min(self.equal, config.ticks)
        budget = getattr(Countfree("fast", "focus").bits(config), self.equal)
        return int(np.clip((budget - self._other_bits(config)) // counter_bits(config), 2, config.ticks))

    def bits(self, config: SensorConfig) -> Bits:
        size = self.counters(config) * counter_bits(config) + self._other_bits(config)
        return Bits(size, size)

    def _other_bits(self, config: SensorConfig) -> int:
        """The laser-off count, and a window's start."""
        return counter_bits(config) + (config.ticks - 1).bit_length()


class ZoomHistogram(_Budgeted):
    """Two steps: the counters span the period until one stands out, and then a window round that one.

    It gets our checks, so that it too zooms as soon as it safely can.
    """

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, found, counters = arrivals.config, arrivals.detections(), self.counters(arrivals.config)
        ticks, check_cycles = config.ticks, max(config.cycles // CHECKS_AN_EXPOSURE, 1)
        edges = -(-np.arange(counters + 1) * ticks // counters)
        early = (found.cycle >= 0) & (found.cycle < LAST_CHECK * check_cycles)
        place = (
            found.pixel[early],
            found.cycle[early] // check_cycles,
            found.tick[early] * counters // ticks,
        )
        shape = found.pixels, LAST_CHECK, counters
        coarse = (
            np.bincount(np.ravel_multi_index(place, shape), minlength=np.prod(shape))
            .reshape(shape)
            .cumsum(axis=1)
        )
        expected = coarse.sum(axis=2, keepdims=True) * np.diff(edges) / ticks
        sigmas = 2 * (np.sqrt(coarse + 0.375) - np.sqrt(expected + 0.375))
        check = np.argmax(
            (sigmas.max(axis=2) > _LOCK_SIGMAS) | (np.arange(LAST_CHECK) == LAST_CHECK - 1), axis=1
        )
        peak, first_cycle = sigmas[np.arange(found.pixels), check].argmax(axis=1), (check + 1) * check_cycles

        width_ticks = arrivals.calibration.pulse.fwhm_s / config.tick_s
        bin_ticks = int(np.ceil((ticks / counters + 4 * width_ticks) / counters))
        span = min(bin_ticks * counters, ticks)
        start = (edges[peak] + edges[peak + 1] - span) // 2
        inside = (found.tick - start[found.pixel]) % ticks
        kept = (found.cycle >= first_cycle[found.pixel]) & (inside < span)
        counter_of = np.where(np.arange(ticks) < span, np.arange(ticks) // bin_ticks, -1)
        counts = np.zeros((found.pixels, counter_of.max() + 1))
        np.add.at(counts, (found.pixel[kept], counter_of[inside[kept]]), 1)
        cycles = (config.cycles - first_cycle).clip(min=1)
        return arrivals.distance_m(start + _delays(arrivals, counter_of[None], range(span), counts, cycles))


class FoldedHistogram(_Budgeted):
    """Half the counters span the period. The others span one of those, and all the period folds onto them."""

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, tick = arrivals.config, np.arange(arrivals.config.ticks)
        coarse = self.counters(config) // 2
        fine = self.counters(config) - coarse
        bin_ticks = -(-config.ticks // (coarse * fine))
        counter_of = np.stack([tick * coarse // config.ticks, coarse + tick // bin_ticks % fine])
        sums = (counter_of == np.arange(counter_of.max() + 1)[:, None, None]).any(axis=1)
        counts = arrivals.histograms() @ sums.T
        cycles = np.full(len(counts), float(config.cycles))
        return arrivals.distance_m(_delays(arrivals, counter_of, range(config.ticks), counts, cycles))
