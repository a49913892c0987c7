"""The earlier equi-depth histograms, each read by its narrowest bin."""

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig, plain_design

from ..decoding.fit.forward import quantile_ticks
from ..decoding.reference.narrowest import narrowest_bin_ticks
from .interface import Arrivals, Bits, counter_bits
from .photon_loops import median_tree, smoothed_binners


def _narrowest_m(arrivals: Arrivals, boundary_ticks: Floats) -> Floats:
    return arrivals.distance_m(narrowest_bin_ticks(boundary_ticks, arrivals.config.ticks))


class OracleEdh:
    """The exact quantiles of a stored free-running histogram."""

    def bits(self, config: SensorConfig) -> Bits:
        return Bits(
            config.ticks * counter_bits(config), (config.bins - 1) * plain_design(config).readout_bits
        )

    def estimate(self, arrivals: Arrivals) -> Floats:
        bins = arrivals.config.bins
        return _narrowest_m(
            arrivals, np.array([quantile_ticks(counts + 1e-9, bins) for counts in arrivals.histograms()])
        )


class HierarchicalEdh:
    """Ingle and Maier's tree of median binners, free-running. Its bins round down to a power of two."""

    def bits(self, config: SensorConfig) -> Bits:
        size = (2 ** (config.bins.bit_length() - 1) - 1) * plain_design(config).tick_bits
        return Bits(size, size)

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, found = arrivals.config, arrivals.detections()
        levels = config.bins.bit_length() - 1
        return _narrowest_m(
            arrivals, median_tree(found.offsets, found.cycle, found.tick, config.ticks, config.cycles, levels)
        )


class SmoothedPedh:
    """The proportional binners of Sadekar, Maier and Ingle (2024), free-running, in floating point."""

    def bits(self, config: SensorConfig) -> Bits:
        # A value, an error and a step for each binner, taken to be as wide as our values.
        design = plain_design(config)
        return Bits(3 * design.binners * design.value_bits, design.binners * design.readout_bits)

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, found = arrivals.config, arrivals.detections()
        boundaries = smoothed_binners(
            found.offsets, found.cycle, found.tick, config.ticks, config.cycles, config.bins
        )
        return _narrowest_m(arrivals, boundaries)
