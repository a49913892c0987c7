"""Emulating pixels like a capture's, in light of our own choosing. No capture's truth comes into it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.sampling import PhotonSource, emulation_cost
from countfree_emulator.photons import Photons, Registers

from ..background import BackgroundSource
from ..coarse_timer import as_timed
from ..instrument import Instrument
from ..pixels import Pixels


class Flaws(NamedTuple):
    """Ways in which a sensor differs from what the decoder is told."""

    pulse_width: float = 1.0  # times the calibrated one
    dead_time: float = 1.0  # likewise
    afterpulsing: float = 0.0
    uneven_codes: float = 0.0  # the rms of the ticks' widths about 1
    motion_ticks: float = 0.0  # how far the surface moves during the frame


@dataclass(frozen=True)
class Setup:
    """One instrument, and which counts are kept of it."""

    instrument: Instrument
    background_source: BackgroundSource
    counted: bool

    @classmethod
    def of(cls, pixels: Pixels) -> Self:
        counted = pixels.readout.detections is not None
        return cls(pixels.instrument.uncalibrated, pixels.background_source, counted)

    @property
    def config(self) -> SensorConfig:
        return self.instrument.config

    def cost(self, signal: float, background: float) -> float:
        return emulation_cost(self.config, self.instrument.pulse, signal, background)

    def emulated(self, flux: Floats, background: Floats, seed: int, flaws: Flaws | None = None) -> Pixels:
        """`flux` has the laser's arrivals on each tick of each pixel."""
        flaws, numbers = flaws or Flaws(), np.random.default_rng(seed)
        config = replace(self.config.resolved(), dead_time_s=self.config.dead_time_s * flaws.dead_time)
        if config.spad_dead_time_s:
            config = replace(config, spad_dead_time_s=config.spad_dead_time_s * flaws.dead_time)
        if flaws.uneven_codes:
            widths, ambient = numbers.normal(1, flaws.uneven_codes, config.ticks), background[:, None]
            flux = flux * widths + ambient / config.ticks * (widths - 1)
        faults = Faults(0, 0, flaws.afterpulsing * (config.mode != "gated"), config.dead_time_s / 7)
        batches = PhotonSource(config, faults=faults, seed=seed).photons_in(flux, background)
        parts = [emulate(config, self._recorded(batch, flaws.motion_ticks, numbers)) for batch in batches]
        readout = Registers.joined(parts)
        if self.background_source != "counted":
            readout = readout._replace(laser_off_detections=None)
        given = background if self.background_source == "given" else None
        return Pixels(self.instrument, readout if self.counted else readout._replace(detections=None), given)

    def _recorded(self, photons: Photons, motion_ticks: float, numbers: np.random.Generator) -> Photons:
        if motion_ticks:
            moved = motion_ticks * (photons.cycle / self.config.cycles - 0.5) * (photons.cycle >= 0)
            tick = (photons.tick + np.floor(moved + numbers.random(len(moved)))) % self.config.ticks
            photons = Photons.gather(photons.pixels, photons.pixel, photons.cycle, tick)
        if self.instrument.cell_ticks > 1:
            photons = as_timed(photons, self.instrument.cell_ticks)
        if not self.instrument.gate_ticks:
            return photons
        first, span = self.instrument.gate_ticks
        kept = ((photons.tick >= first) & (photons.tick < first + span)) | (photons.cycle < 0)
        return Photons.gather(photons.pixels, photons.pixel[kept], photons.cycle[kept], photons.tick[kept])
