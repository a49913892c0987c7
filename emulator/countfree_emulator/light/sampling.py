"""Poisson photon sources."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..common.array_types import Floats, Longs
from ..common.checks import whole_number
from ..common.errors import ConfigError
from ..config import Calibration, SensorConfig
from ..kernels.front_end import with_hidden
from ..kernels.poisson import draw_pixels, pixel_keys
from ..photons import Photons
from .faults import Faults
from .flux import scene_flux, uneven_flux
from .pulse import Pulse
from .scene import Scene

MAX_PHOTONS_A_PIXEL = 1 << 26

# Enough to hide Python's share, and few enough to stay in cache between the sampler and the bank.
_PHOTONS_AT_ONCE = 1 << 18
_ARMED, _BLIND = range(2)
# A SPAD with so many arrivals on a tick fires for sure, and more would cost faint ticks their precision.
_SURE_FLUX = 30.0


def emulation_cost(
    config: SensorConfig, pulse: Pulse, signal: float, background: float, every_arrival: bool = False
) -> float:
    """About how many photons are drawn for one pixel and frame, with its tables counted as photons too."""
    # A return fires each of its few ticks once at the most.
    arrivals = min(signal, 4 * pulse.fwhm_s / config.tick_s + 2) + background
    if config.spads > 1:
        arrivals = min(signal, config.spads) + background
        arrivals /= 1 + arrivals / config.spads * config.spad_dead_ticks / config.ticks
    elif not (every_arrival or config.mode == "gated"):
        arrivals /= 1 + arrivals * config.dead_ticks / config.ticks
    return max(arrivals, 0.05) * (config.cycles + config.laser_off_settings.cycles) + 4 * config.ticks


@dataclass(frozen=True)
class PhotonSource:
    """Draws photons from a random stream keyed by seed, frame and pixel alone."""

    config: SensorConfig
    calibration: Calibration = field(default_factory=Calibration)
    faults: Faults = field(default_factory=Faults)
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number("seed", self.seed, 0, 2**63 - 1)
        self.calibration.check_fits(self.config)
        if self._pixel_decides and self.faults.afterpulse_probability:
            raise ConfigError(
                "afterpulses are not simulated for a gated pixel or several SPADs: leave out one or the other"
            )

    @property
    def _pixel_decides(self) -> bool:
        """Whether only the pixel knows which photons it will miss."""
        return self.config.mode == "gated" or self.config.spads > 1

    def photons(self, tile: Scene, frame: int, first_pixel: int, *, blind_too: bool) -> Iterator[Photons]:
        """The photons of a tile, a few pixels at a time.

        Without `blind_too` they are the detections alone, which is much quicker. With it they also
        hold the arrivals that dead time hides, for a front end to reject. The registers are equal.
        A gated pixel gets every arrival either way, since only the pixel knows when its SPAD sleeps.
        Of several SPADs they are all that any fires, of which the timer's dead time then hides some.
        """
        every_one = self._pixel_decides
        widths = self.faults.tick_widths(self.config.ticks) or self.calibration.tick_widths
        background = tile.background[0] + self.faults.dark_count_hz * self.config.period_s
        room = self._most_photons(
            float(np.max(tile.signal[0] + background)) + self.faults.glass, blind_too or every_one
        )
        step = min(max(_PHOTONS_AT_ONCE // room, 1), max(_PHOTONS_AT_ONCE // self.config.ticks, 1))
        for start in range(0, len(background), step):
            scene = self.config, self.calibration, self.faults, tile.tile(start, start + step)
            flux = uneven_flux(*scene, widths) if widths else scene_flux(*scene)
            if widths:  # a wide tick takes more ambient light too
                flux += background[start : start + step, None] * (np.array(widths) - 1) / len(widths)
            light = flux, background[start : start + step], frame, first_pixel + start, room * len(flux)
            detections = self._draw(_ARMED, *light)
            yield (
                self._with_blind(detections, self._draw(_BLIND, *light))
                if blind_too and self.config.spads == 1
                else detections
            )

    def photons_in(self, flux: Floats, background: Floats) -> Iterator[Photons]:
        """The detections, a few pixels at a time, where the laser's arrivals on each tick are given."""
        flux = flux.clip(max=_SURE_FLUX * self.config.spads)
        room = self._most_photons(
            float(np.mean(flux.clip(max=1).sum(axis=1) + background)), self.config.spads > 1
        )
        for start in range(0, len(flux), step := max(_PHOTONS_AT_ONCE // room, 1)):
            part = slice(start, start + step)
            yield self._draw(_ARMED, flux[part], background[part], 0, start, room * step)

    def _most_photons(self, flux: float, blind_too: bool) -> int:
        config = self.config
        flux *= (1 + self.faults.second_return) / (1 - self.faults.afterpulse_probability)
        a_cycle = min(flux, config.ticks / (1 if blind_too else config.dead_ticks + 1))
        photons = int(a_cycle * (config.cycles + config.laser_off_settings.cycles)) + 64
        if photons > MAX_PHOTONS_A_PIXEL:
            raise ConfigError(
                f"a pixel would get about {photons:,} photons in a frame, and the limit is "
                f"{MAX_PHOTONS_A_PIXEL:,}: use fewer cycles and more frames"
            )
        return photons

    def _rearm(self) -> tuple[Longs, Longs]:
        """Cycles ahead, and the tick, at which the SPAD is armed again after firing on each tick."""
        config = self.config
        dead_ticks = config.spad_dead_ticks if config.spads > 1 else config.dead_ticks
        cycles, tick = np.divmod(np.arange(config.ticks) + dead_ticks + 1, config.ticks)
        return (cycles + (tick > 0), np.zeros_like(tick)) if config.mode == "synchronous" else (cycles, tick)

    def _draw(
        self, purpose: int, flux: Floats, background: Floats, frame: int, first: int, room: int
    ) -> Photons:
        config, faults = self.config, self.faults
        keys = pixel_keys(np.uint64(self.seed), purpose, frame, first, len(flux))
        if purpose == _ARMED:
            rearm = self._rearm()
            afterpulse = float(faults.afterpulse_probability), faults.afterpulse_delay_s / config.tick_s
        else:
            rearm, afterpulse = np.divmod(np.arange(config.ticks) + 1, config.ticks), (0.0, 0.0)
        phase_cycles = config.laser_off_settings.cycles, config.cycles
        detector = rearm, afterpulse, config.spads
        return Photons(
            *draw_pixels(flux, background, keys, phase_cycles, *detector, room + 1024, config.mode == "gated")
        )

    def _with_blind(self, detections: Photons, arrivals: Photons) -> Photons:
        """Add those of the independent `arrivals` that fall while `detections` keep the SPAD blind."""
        config, parts = (
            self.config,
            [(each.offsets, each.cycle, each.tick) for each in (detections, arrivals)],
        )
        until = 0 if config.mode == "gated" else config.cycles * config.ticks
        return Photons(
            *with_hidden(
                parts[0], parts[1], config.ticks, config.dead_ticks, config.mode == "synchronous", until
            )
        )
