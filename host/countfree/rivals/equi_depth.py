"""Equi-depth histograms: the earlier ones, each read by its narrowest bin, and ours."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.emulator import emulate
from countfree_emulator.kinds.windows import NO_WINDOW

from ..data.capture import capture_of_registers
from ..decoding.fit.forward import quantile_ticks
from ..decoding.pipeline import decode
from ..decoding.reference.narrowest import narrowest_bin_ticks
from ..workers import Workers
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


# What each of our newer pixels changes in a sensor.
PIXELS: dict[str, dict[str, Any]] = {
    "paced": {"rule": "paced", **NO_WINDOW},
    "focus": {"rule": "paced", "focus": True},
    "gated": {"rule": "paced", "mode": "gated"},
    "scouts": {"rule": "paced", "bins": 4, "scouts": 4},
}
_TICKS_A_SCOUT, _MOST_SCOUTS = 64, 16


def with_pixel(config: SensorConfig, pixel: str | None) -> SensorConfig:
    """The same sensor with one of `PIXELS`, and as many scouts as suit it. Any other name changes nothing."""
    if pixel not in PIXELS or (pixel == "scouts" and config.scouts):
        return config
    changes = NO_WINDOW | PIXELS[pixel] if config.scouts or pixel == "scouts" else PIXELS[pixel]
    if pixel == "scouts":
        changes["scouts"] = min(max(config.ticks // _TICKS_A_SCOUT, 1), _MOST_SCOUTS)
    return replace(config, schedule=None, fraction_bits=None, **changes)


@dataclass(frozen=True)
class Countfree:
    """Our bank, with one of our decoders. `pixel` names one of `PIXELS`, in place of the sensor's own."""

    decoder: str
    pixel: str | None = None

    def bits(self, config: SensorConfig) -> Bits:
        design = with_pixel(config, self.pixel).design(lanes=1, narrow=True)
        counts = 2 * design.counter_bits + design.lock_bits
        return Bits(design.state_bits, design.binners * design.readout_bits + counts)

    def estimate(self, arrivals: Arrivals) -> Floats:
        config, photons = (
            with_pixel(arrivals.config, self.pixel).for_pulse(arrivals.calibration.pulse),
            arrivals.photons,
        )
        capture = capture_of_registers(
            config, arrivals.calibration, emulate(config, photons), (1, photons.pixels), {}
        )
        return np.asarray(decode(capture, self.decoder, workers=Workers(1)).distance_m[0, 0])
