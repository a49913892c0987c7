"""Equi-width counting histograms, corrected for pile-up, whose peak gives the distance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.config import SensorConfig

from ..decoding.fit.forward import flux_from_detections
from .interface import Arrivals, Bits, counter_bits


@dataclass(frozen=True)
class EquiWidth:
    """With as many bins as our bank has or, if `full`, one for each tick."""

    full: bool = False

    def bits(self, config: SensorConfig) -> Bits:
        size = (len(self.edges(config)) - 1) * counter_bits(config)
        return Bits(size, size)

    def edges(self, config: SensorConfig) -> NDArray[np.int64]:
        bins = config.ticks if self.full else config.bins
        return np.arange(bins + 1) * config.ticks // bins

    def binned(self, config: SensorConfig, by_tick: Floats) -> Floats:
        return np.add.reduceat(by_tick, self.edges(config)[:-1], axis=-1)

    def corrected_flux(self, config: SensorConfig, counts: Floats) -> Floats:
        """A free-running histogram's flux in each bin, taking its counts as even within a bin."""
        widths = np.diff(self.edges(config))
        return self.binned(
            config, flux_from_detections(config, np.repeat(counts / widths, widths, axis=1) / config.cycles)
        )

    def peak_m(self, arrivals: Arrivals, flux: Floats) -> Floats:
        edges = self.edges(arrivals.config)
        peak = (flux / np.diff(edges)).argmax(axis=1)
        return arrivals.distance_m(np.where(flux.any(axis=1), (edges[peak] + edges[peak + 1]) / 2, np.nan))


class Mchc(EquiWidth):
    """Free-running, with the Markov chain histogram correction of Rapp, Ma, Dawson and Goyal."""

    def estimate(self, arrivals: Arrivals) -> Floats:
        counts = self.binned(arrivals.config, arrivals.histograms())
        return self.peak_m(arrivals, self.corrected_flux(arrivals.config, counts))


class Coates(EquiWidth):
    """Synchronous, with Coates's correction: ln(A / (A - h)), where A counts the cycles still armed."""

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, by_tick = arrivals.config, arrivals.histograms("synchronous")
        counts = self.binned(config, by_tick)
        armed_cycles = config.cycles - by_tick @ (
            (np.arange(config.ticks) + config.dead_ticks) // config.ticks
        )
        armed = armed_cycles[:, None] - np.cumsum(counts, axis=1) + counts
        # Where every armed cycle fired, half a cycle keeps the logarithm finite.
        return self.peak_m(arrivals, np.log(armed.clip(min=0.5) / (armed - counts).clip(min=0.5)))


class FivePercentRule(EquiWidth):
    """Synchronous, behind a filter that leaves 0.05 arrivals a cycle."""

    def estimate(self, arrivals: Arrivals) -> Floats:
        if arrivals.dimmed is None:
            raise ConfigError("the 5 % rule needs a scene that it can dim")
        config, photons = arrivals.config, arrivals.photons
        lit = np.bincount(photons.pixel[photons.cycle >= 0], minlength=photons.pixels) / config.cycles
        dim = arrivals.dimmed(0.05 / lit.clip(min=0.05))
        return self.peak_m(arrivals, self.binned(config, dim.histograms("synchronous")))
