"""What a decoder knows of the sensor, its pulse and its timer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from countfree_emulator.common.array_types import Bools, Floats
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.flux import tick_edges
from countfree_emulator.light.pulse import Pulse

# A return leaves a ripple in the SPAD's arming, which dies out within so many dead times.
_RIPPLE_DEAD_TIMES = 8
# A surface may spread a return over so many widths of the pulse, tails included.
_SPREAD_WIDTHS = 32


@dataclass(frozen=True)
class Instrument:
    config: SensorConfig
    pulse: Pulse
    cell_ticks: float = 1.0  # the timer's true step
    gate_ticks: tuple[int, int] | None = None  # the first tick that the timer records, and how many
    flash_ticks: float = 0.0  # when a surface at distance zero would answer
    near_ticks: float = 0.0  # how much later the nearest of the range would
    white_signal: float | None = None  # at 1 m, where it is known
    overhead: bool = False  # an altimeter, under which the ground passes during a frame
    tick_widths: tuple[float, ...] | None = None
    glass: float = 0.0  # the signal that fires the SPAD at distance zero, outside the gate

    @classmethod
    def of(cls, config: SensorConfig, calibration: Calibration) -> Self:
        calibration.check_fits(config)
        return cls(
            config,
            calibration.pulse,
            max(calibration.resolution_s / config.tick_s, 1.0),
            calibration.gate_ticks(config),
            calibration.time_offset_s / config.tick_s,
            max(calibration.range_start_m, 0.0) / config.range_m * config.ticks,
            None if calibration.white_signal == Calibration.white_signal else calibration.white_signal,
            tick_widths=calibration.tick_widths,
        )

    @property
    def uncalibrated(self) -> "Instrument":
        """Without what only turns delays into distances, so that more captures share tables and trials."""
        return Instrument(self.config, self.pulse, self.cell_ticks, self.gate_ticks, overhead=self.overhead)

    @property
    def world(self) -> str:
        """That on which its judge was trained."""
        return "tracks" if self.overhead else "chips" if self.config.spads > 1 or self.glass else "surfaces"

    @property
    def pulse_ticks(self) -> float:
        """The pulse's FWHM."""
        return self.pulse.fwhm_s / self.config.tick_s

    @property
    def width_ticks(self) -> float:
        """That of a return, as the timer sees it."""
        return max(self.pulse_ticks, self.cell_ticks)

    @property
    def timer_sigma_ticks(self) -> float:
        """A coarse timer's steps may lie anywhere against the ticks, which no fit can see."""
        return float(np.ceil(self.cell_ticks - 1e-9) / np.sqrt(12)) * (self.cell_ticks > 1)

    @property
    def lag_ticks(self) -> float:
        """How far stretching a coarse timer's tick over its cell moves the tick's middle."""
        return (self.cell_ticks - 1) / 2

    @property
    def recorded_ticks(self) -> tuple[int, int]:
        return self.gate_ticks or (0, self.config.ticks)

    @cached_property
    def recorded(self) -> Bools:
        """Of each tick."""
        first, span = self.recorded_ticks
        return np.asarray((np.arange(self.config.ticks) - first) % self.config.ticks < span)

    @cached_property
    def tick_edges(self) -> Floats:
        return tick_edges(self.tick_widths or np.ones(self.config.ticks))

    @property
    def may_hide_glass(self) -> bool:
        """Whether light from distance zero could blind the SPAD, and not be recorded."""
        blinds = self.config.dead_ticks or self.config.spad_dead_ticks
        return bool(blinds and not self.recorded[int(self.flash_ticks // 1) % self.config.ticks])

    def shares_between(self, edges: Floats, pulse: Pulse) -> Floats:
        """Of a return's energy, between each two edges. Those are in ticks from its delay."""
        ticks, times_s = self.config.ticks, pulse.start_s + pulse.bin_s * np.arange(len(pulse.cumulative))
        repeated_s = np.add.outer([-ticks, 0, ticks], edges) * self.config.tick_s
        return np.diff(np.interp(repeated_s, times_s, pulse.cumulative).sum(axis=0)).clip(min=0)

    def blur_ticks(self, times_as_wide: ArrayLike) -> Floats:
        """The FWHM of the Gaussian blur that makes a return so many times as wide as the pulse."""
        return np.asarray(max(self.pulse_ticks, self.cell_ticks / 2) * np.sqrt(np.square(times_as_wide) - 1))

    def cycle_round(self, span_ticks: int) -> SensorConfig:
        """The sensor, with its period cut down to a span and all the time from which light can bear on it."""
        config, extent_s = self.config, len(self.pulse.weights) * self.pulse.bin_s
        margin = (
            _RIPPLE_DEAD_TIMES * max(config.dead_ticks, config.spad_dead_ticks)
            + _SPREAD_WIDTHS * self.width_ticks
        )
        ticks = int(2 * span_ticks + margin + extent_s / config.tick_s)
        if ticks >= config.ticks:
            return config
        timing = ticks * config.tick_s, ticks, 2, config.dead_ticks * config.tick_s
        return SensorConfig(*timing, config.cycles, config.mode, laser_off_cycles=0)
