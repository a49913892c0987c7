"""Emulating pixels like a capture's, in light of the decoder's choosing."""

import zlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.sampling import PhotonSource, emulation_cost
from countfree_emulator.light.scene import Scene
from countfree_emulator.photons import Photons, Registers

from ..background import BackgroundSource
from ..coarse_timer import as_timed, lag_ticks
from ..instrument import Instrument
from ..pixels import Pixels, Readout

LEAST_RUNS = 60
_MOST_PHOTONS_A_TRIAL = 2e7
_SEED = 0xCA11B8A7E


@dataclass(frozen=True)
class Rig:
    """One sensor and pulse, for captures with the same kinds of counts: all that a trial depends on."""

    instrument: Instrument
    background_source: BackgroundSource
    counted: bool

    @classmethod
    def of(cls, pixels: Pixels) -> Self:
        instrument = replace(pixels.instrument, flash_ticks=0.0, near_ticks=0.0)
        return cls(instrument, pixels.background_source, pixels.readout.detections is not None)

    @property
    def config(self) -> SensorConfig:
        return self.instrument.config

    def cost(self, signal: float, background: float) -> float:
        return emulation_cost(self.config, self.instrument.pulse, signal, background)

    def trial(
        self, signal: float, background: float, most_runs: int, most_detections: int | None = None
    ) -> tuple[Floats, Pixels] | None:
        """True delays and the registers of emulated pixels, or None if they would take too long."""
        config = self.config
        runs = int(min(most_runs, _MOST_PHOTONS_A_TRIAL / self.cost(signal, background)))
        if runs < LEAST_RUNS:
            return None
        # The golden ratio spreads the runs evenly over the period and over a tick's phases.
        first, span = self.instrument.recorded_ticks
        share = first / config.ticks + span / config.ticks * (np.arange(runs) * (np.sqrt(5) - 1) / 2 % 1)
        stream = zlib.crc32(f"{signal:.6g} {background:.6g}".encode())
        scene = Scene.flat(share * config.range_m, signal, background)
        return share * config.ticks, self.emulated(scene, stream, most_detections)

    def twins(self, delay: Floats, signal: Floats, background: Floats) -> Pixels:
        """Pixels that see just these returns."""
        distance_m = delay % self.config.ticks / self.config.ticks * self.config.range_m
        return self.emulated(Scene(distance_m[None], signal[None], background[None]), 0)

    def emulated(
        self, scene: Scene, stream: int, most_detections: int | None = None, faults: Faults | None = None
    ) -> Pixels:
        """The registers of a list of pixels, as this rig's timer would give them."""
        config = self.config
        calibration = Calibration(
            self.instrument.pulse, time_offset_s=lag_ticks(self.instrument.cell_ticks) * config.tick_s
        )
        batches = PhotonSource(config, calibration, faults or Faults(), _SEED).photons(
            scene, stream, 0, blind_too=False
        )
        registers = Registers.joined(
            [emulate(config, self._recorded(batch, most_detections)) for batch in batches]
        )
        readout = Readout(*registers)._replace(
            detections=registers.detections if self.counted else None,
            laser_off_detections=registers.laser_off_detections
            if self.background_source == "counted"
            else None,
        )
        return Pixels(
            self.instrument, readout, scene.background[0] if self.background_source == "given" else None
        )

    def _recorded(self, photons: Photons, most: int | None) -> Photons:
        if self.instrument.cell_ticks > 1:
            photons = as_timed(photons, self.instrument.cell_ticks)
        if not (self.instrument.gate_ticks or most):
            return photons
        first, span = self.instrument.recorded_ticks
        pixel, kept = (
            photons.pixel,
            (photons.tick >= first) & (photons.tick < first + span) & (photons.cycle >= 0),
        )
        if most:
            passed = np.concatenate([[0], np.cumsum(kept)])
            kept &= passed[1:] - passed[photons.offsets[pixel]] <= most
        kept |= photons.cycle < 0
        return Photons.gather(photons.pixels, pixel[kept], photons.cycle[kept], photons.tick[kept])
