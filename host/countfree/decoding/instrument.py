"""What a decoder knows of the sensor, its pulse and its timer."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.light.pulse import Pulse


@dataclass(frozen=True)
class Instrument:
    config: SensorConfig
    pulse: Pulse
    cell_ticks: float = 1.0  # the timer's true step
    gate_ticks: tuple[int, int] | None = None  # the first tick that the timer records, and how many
    flash_ticks: float = 0.0  # when a surface at distance zero would answer
    near_ticks: float = 0.0  # how much later the nearest of the range would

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
        )

    @property
    def pulse_ticks(self) -> float:
        """The pulse's FWHM."""
        return self.pulse.fwhm_s / self.config.tick_s

    @property
    def width_ticks(self) -> float:
        """That of a return, as the timer sees it."""
        return max(self.pulse_ticks, self.cell_ticks)

    @property
    def least_spread_ticks(self) -> float:
        """With a coarse timer a narrow return may lie anywhere in its cell, however many photons come."""
        return float(np.ceil(self.cell_ticks - 1e-9) / np.sqrt(12)) * (self.cell_ticks > 1)

    @property
    def recorded_ticks(self) -> tuple[int, int]:
        return self.gate_ticks or (0, self.config.ticks)
