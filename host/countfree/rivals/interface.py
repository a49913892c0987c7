"""What a comparison method is given, and what it must give."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import one_of
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import detect
from countfree_emulator.kinds.windows import NO_WINDOW
from countfree_emulator.light.flux import distance_m_of
from countfree_emulator.photons import Photons

from ..decoding.background import passive_flux


class Bits(NamedTuple):
    """What a pixel keeps during an exposure, and what it sends afterwards."""

    state: int
    readout: int


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The photons that reach some pixels in one frame, before any dead time. It holds no truth.

    Attributes:
        photons: `offsets`, `cycle` and `tick` arrays. Cycles with the laser off are negative.
        dimmed: gives the same scene behind a filter, with each pixel's transmission.
    """

    config: SensorConfig
    calibration: Calibration
    photons: Photons
    dimmed: Callable[[Floats], "Arrivals"] | None = None
    _detections: dict[str, Photons] = field(default_factory=dict, repr=False, init=False)

    def detections(self, mode: str = "free-running") -> Photons:
        """Those photons that a SPAD in this mode detects."""
        if one_of("mode", mode, ("free-running", "synchronous")) not in self._detections:
            timer = replace(self.config, mode=mode, gate_s=None, spads=1, spad_dead_time_s=None, **NO_WINDOW)
            self._detections[mode] = detect(timer, self.photons)
        return self._detections[mode]

    def histograms(self, mode: str = "free-running") -> Floats:
        """The exposure's detections on each tick, shape (pixels, ticks)."""
        found, ticks = self.detections(mode), self.config.ticks
        cells = (found.pixel * ticks + found.tick)[found.cycle >= 0]
        return np.bincount(cells, minlength=found.pixels * ticks).reshape(-1, ticks).astype(np.float64)

    def background(self) -> Floats:
        """Each pixel's ambient arrivals a cycle, from its free-running laser-off count."""
        found = self.detections()
        counts = np.bincount(found.pixel[found.cycle < 0], minlength=found.pixels)
        return passive_flux(self.config, counts + 0.5, self.config.laser_off_settings.cycles)

    def distance_m(self, delay_ticks: Floats) -> Floats:
        """The distance of a return at this delay."""
        return distance_m_of(self.config, self.calibration, delay_ticks)


class Method(Protocol):
    """A pixel design with its decoder. Any object with these two methods will do."""

    def bits(self, config: SensorConfig) -> Bits:
        """The memory and read-out of one pixel."""
        ...

    def estimate(self, arrivals: Arrivals) -> Floats:
        """Each pixel's distance in metres, shape (pixels,), or NaN."""
        ...


def counter_bits(config: SensorConfig) -> int:
    """The least that counts every detection that an exposure can have."""
    return (config.cycles * config.ticks // (config.dead_ticks + 1) + 1).bit_length()
