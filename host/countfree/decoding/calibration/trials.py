"""Emulating pixels like a capture's, in light of the decoder's choosing. No capture's truth comes into it."""

import zlib
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from countfree_emulator.common.array_types import Floats
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import emulate
from countfree_emulator.light.faults import Faults
from countfree_emulator.light.pulse import FWHM_PER_SIGMA
from countfree_emulator.light.sampling import PhotonSource, emulation_cost
from countfree_emulator.light.scene import MAX_FLUX, Scene
from countfree_emulator.photons import Photons, Registers

from ..background import BackgroundSource
from ..coarse_timer import as_timed, lag_ticks
from ..instrument import Instrument
from ..pixels import Pixels, Readout
from ..records import Records, floats, new_records

Family = Literal["single", "pair", "faint", "fog"]
# A trial's batches share no photons. Those from the 13th on have a wide return, each of its own width.
BATCHES, _WIDTHS = 16, (1.15, 1.5, 2.2, 3.5)
TRUTH = floats("delay second_delay signal second_signal blur_ticks")
# The bounds on a second return's signal, as a multiple of the first's.
_SECOND_RATIOS = {"pair": (1, 20), "faint": (0.03, 0.3)}
_SEED = 0xCA11B8A7E
_FOG_BINS = 1024


class Rung(NamedTuple):
    """Bounds on the signal and the background, between which they are drawn evenly in their logarithms."""

    signal: tuple[float, float]
    background: tuple[float, float]

    @classmethod
    def exactly(cls, signal: float, background: float) -> Self:
        return cls((signal, signal), (background, background))


@dataclass(frozen=True)
class Rig:
    """One instrument, for captures with the same kinds of counts: all that a trial depends on."""

    instrument: Instrument
    background_source: BackgroundSource
    counted: bool

    @classmethod
    def of(cls, pixels: Pixels) -> Self:
        return cls(
            pixels.instrument.uncalibrated, pixels.background_source, pixels.readout.detections is not None
        )

    @property
    def config(self) -> SensorConfig:
        return self.instrument.config

    def cost(self, signal: float, background: float) -> float:
        lit = self._lit_cycle
        return emulation_cost(lit, self.instrument.pulse, signal, background * lit.ticks / self.config.ticks)

    def trial(
        self, rung: Rung, family: Family, batch: int, runs: int, most_detections: int | None = None
    ) -> tuple[Pixels, Records]:
        """One batch of emulated pixels, and their truth."""
        config, instrument, truth = self.config, self.instrument, new_records(runs, TRUTH)
        stream = zlib.crc32(repr((np.array(rung, np.float32).tolist(), family, batch)).encode())
        numbers, (first, span) = np.random.default_rng(stream), instrument.recorded_ticks
        truth.signal, background = (
            low * (high / low if low else 1) ** numbers.random(runs) for low, high in rung
        )
        # The golden ratio spreads the runs evenly over the span and over a tick's phases.
        truth.delay = first + span * ((batch * runs + np.arange(runs)) * (np.sqrt(5) - 1) / 2 % 1)
        times_as_wide = ((1.0,) * BATCHES + _WIDTHS)[batch % BATCHES - BATCHES]
        truth.blur_ticks = instrument.blur_ticks(times_as_wide)
        metres_a_tick = config.range_m / config.ticks
        faults = Faults(truth.blur_ticks[0] * config.tick_s / FWHM_PER_SIGMA)
        scene = Scene(truth.delay[None] * metres_a_tick, truth.signal[None], background[None])
        if family in _SECOND_RATIOS:
            least = 2 * instrument.width_ticks * times_as_wide
            ratio = np.exp(numbers.uniform(*np.log(_SECOND_RATIOS[family])))
            apart = least * max(span / 2 / least, 1) ** numbers.random()
            apart *= numbers.choice([-1, 1])
            faults = replace(faults, second_return=ratio, second_return_m=apart * metres_a_tick)
            truth.second_delay, truth.second_signal = truth.delay + apart, truth.signal * ratio
        elif family == "fog":
            scene = _in_fog(scene, truth, config, numbers)
        return self.emulated(scene, stream, most_detections, faults), truth

    def twins(self, delay: Floats, signal: Floats, background: Floats) -> Pixels:
        """Pixels that see just these returns."""
        distance_m = delay % self.config.ticks / self.config.ticks * self.config.range_m
        return self.emulated(Scene(distance_m[None], signal[None], background[None]), 0)

    def emulated(
        self, scene: Scene, stream: int, most_detections: int | None = None, faults: Faults | None = None
    ) -> Pixels:
        """The registers of a list of pixels, as this rig's timer would give them."""
        config, instrument = self.config, self.instrument
        lit = config if scene.transients is not None else self._lit_cycle
        start = instrument.recorded_ticks[0] * (lit.ticks < config.ticks)
        offset_s = (lag_ticks(instrument.cell_ticks) - start) * config.tick_s
        source = PhotonSource(lit, Calibration(instrument.pulse, offset_s), faults or Faults(), _SEED)
        dimmed = replace(scene, background=scene.background * (lit.ticks / config.ticks))
        batches = source.photons(dimmed, stream, 0, blind_too=False)
        registers = Registers.joined(
            [emulate(config, self._recorded(batch, start, most_detections)) for batch in batches]
        )
        readout = Readout(*registers)
        if self.background_source != "counted":
            readout = readout._replace(laser_off_detections=None)
        given = scene.background[0] if self.background_source == "given" else None
        return Pixels(instrument, readout if self.counted else readout._replace(detections=None), given)

    @property
    def _lit_cycle(self) -> SensorConfig:
        """Light is drawn only round the recorded span, unless the laser-off count needs all of it."""
        whole = self.background_source == "counted"
        return self.config if whole else self.instrument.cycle_round(self.instrument.recorded_ticks[1])

    def _recorded(self, photons: Photons, start: int, most: int | None) -> Photons:
        photons = replace(photons, tick=photons.tick + np.int32(start)) if start else photons
        if self.instrument.cell_ticks > 1:
            photons = as_timed(photons, self.instrument.cell_ticks)
        if not (self.instrument.gate_ticks or most):
            return photons
        (first, span), pixel = self.instrument.recorded_ticks, photons.pixel
        kept = (photons.tick >= first) & (photons.tick < first + span) & (photons.cycle >= 0)
        if most:
            passed = np.concatenate([[0], np.cumsum(kept)])
            kept &= passed[1:] - passed[photons.offsets[pixel]] <= most
        kept |= photons.cycle < 0
        return Photons.gather(photons.pixels, pixel[kept], photons.cycle[kept], photons.tick[kept])


def _in_fog(scene: Scene, truth: Records, config: SensorConfig, numbers: np.random.Generator) -> Scene:
    """Fog scatters back in proportion to t exp(-t / peak), with half to four times the return's light."""
    bins, runs = max(2 * config.ticks, _FOG_BINS), np.arange(len(truth))
    time = (np.arange(bins) + 0.5) / bins
    fog = time * np.exp(-time / numbers.uniform(0.01, 0.1))
    light = np.outer(8 ** numbers.random(len(runs)) / 2, fog / fog.sum())
    place = (truth.delay / config.ticks * bins).astype(int) % bins
    light[runs, place], truth.delay = light[runs, place] + 1, time[place] * config.ticks
    signal = (truth.signal * light.sum(axis=1)).clip(max=MAX_FLUX)
    return Scene(scene.distance_m * np.nan, signal, scene.background, light[None], apply_pulse=True)
