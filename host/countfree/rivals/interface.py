"""What a comparison method is given, and what it must give."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.checks import one_of
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import detect, emulate
from countfree_emulator.light.flux import distance_m_of, tick_edges
from countfree_emulator.photons import Photons

from ..data.capture import Capture, capture_of_registers
from ..decoding.background import passive_flux
from .sizes import with_pixel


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
        """Those photons that a SPAD in this mode detects, within any gate."""
        if one_of("mode", mode, ("free-running", "synchronous")) not in self._detections:
            self._detections[mode] = detect(self.config, self.photons, synchronous=mode == "synchronous")
        return self._detections[mode]

    def histograms(self, mode: str = "free-running") -> Floats:
        """The exposure's detections on each tick, shape (pixels, ticks)."""
        return self.detections(mode).histograms(self.config.ticks).astype(np.float64)

    def capture(self, pixel: str | None = None, bins: int | None = None) -> Capture:
        """Our registers, as one row: of the sensor's own pixel, or of one that `Decoder` names."""
        config = with_pixel(self.config, pixel, bins).for_pulse(self.calibration.pulse)
        registers = emulate(config, self.photons)
        return capture_of_registers(config, self.calibration, registers, (1, self.photons.pixels), {})

    def background(self) -> Floats:
        """Each pixel's ambient arrivals a cycle, from its free-running laser-off count."""
        if not (cycles := self.config.laser_off_settings.cycles):
            raise ConfigError(f"this method needs the laser-off count: give some {named('laser_off_cycles')}")
        found = self.detections()
        counts = np.bincount(found.pixel[found.cycle < 0], minlength=found.pixels)
        return passive_flux(with_pixel(self.config, "gap"), counts + 0.5, cycles)

    def distance_m(self, delay_ticks: Floats) -> Floats:
        """The distance of a return at this delay."""
        if widths := self.calibration.tick_widths:
            delay_ticks = np.interp(delay_ticks % len(widths), range(len(widths) + 1), tick_edges(widths))
        return distance_m_of(self.config, self.calibration, delay_ticks)


class Method(Protocol):
    """A pixel design with its decoder. Any object with `estimate` will do, and `bits` may be left out."""

    def bits(self, config: SensorConfig) -> Bits:
        """The memory and read-out of one pixel."""
        ...

    def estimate(self, arrivals: Arrivals) -> Any:
        """Each pixel's distance in metres, shape (pixels,), or NaN. Or a pair: those, and their sigmas."""
        ...


@dataclass(frozen=True)
class Decoder:
    """A method that reads the registers of our pixel, and so brings only a function.

    Attributes:
        decode: gets a `Capture` of the whole frame, with no truth. It gives a `Result`, or what
            `Method.estimate` does. If it has a parameter `workers`, it gets those too.
        pixel: "gap", "paced", "focus", "gated" or "scouts". Default: the sensor's own.
        bins: in place of that pixel's own.
    """

    decode: Callable[..., Any]
    pixel: str | None = None
    bins: int | None = None

    def bits(self, config: SensorConfig) -> Bits:
        return bits_of(with_pixel(config, self.pixel, self.bins))

    def estimate(self, arrivals: Arrivals) -> Any:
        found = self.decode(arrivals.capture(self.pixel, self.bins))
        return np.ravel(found.distance_m) if hasattr(found, "distance_m") else found


@dataclass(frozen=True)
class Rival:
    """A method that is told of a plain pixel of so many bins, whatever the sensor's own."""

    method: Method
    bins: int | None = None

    def bits(self, config: SensorConfig) -> Bits:
        return self.method.bits(with_pixel(config, "gap", self.bins))

    def estimate(self, arrivals: Arrivals) -> Any:
        plain = replace(arrivals, config=with_pixel(arrivals.config, "gap", self.bins))
        object.__setattr__(plain, "_detections", arrivals._detections)
        return self.method.estimate(plain)


def bits_of(config: SensorConfig) -> Bits:
    """Of our pixel. They are the same at any dead time, though a short one cannot be built."""
    design = replace(config.resolved(), dead_time_s=config.period_s).design(lanes=1, narrow=True)
    counts = 2 * design.counter_bits + design.lock_bits
    return Bits(design.state_bits, design.binners * design.readout_bits + counts)


def counter_bits(config: SensorConfig) -> int:
    """The least that counts every detection that an exposure can have."""
    return (config.cycles * config.ticks // (config.dead_ticks + 1) + 1).bit_length()
