"""A laser on its own clock: measuring its sync, and making sure that a frame was timed by it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from countfree_emulator.common.errors import ConfigError, DeviceError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import TDC_LEAST_DEAD_CLOCKS, TDC_TURN_CLOCKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import (
    CODE_FRACTION_BITS,
    REGISTERS,
    SOURCES,
    SYNC_FRACTION_BITS,
    SYNC_SETTLING_LOG2,
)

from .frames import Frame, FrameRunner
from .link import Request

MOST_DIVIDER = 1 << 16
SYNC_READ = Request(REGISTERS["sync_edges"].address, length=5)

_SLOWEST_SYNC_S, _SHORTEST_PERIOD_CLOCKS, _LONGEST_FRAME_S = 100e-6, 0.64, 10.0
_LOOKS_S, _LOOK_EDGES, _LOOK_PERIOD_CLOCKS = (2e-3, 20e-3), 100, 8
_LEAST_TIMED_CLOCKS = 32
# A period as people state it is right to this share. Beyond so many periods to a sync, it tells no divider.
_NOMINAL_SHARE, _MOST_GUESSED_DIVIDER = 0.02, 16
# A change in the period moves the far end of the range by as much: 3 mm.
_WANDER_S, _WANDER_SHARE = 20e-12, 20e-6
_MOST_JITTER_S = 1e-9
_HARMONICS = np.arange(1, 33)


class SyncReading(NamedTuple):
    """The registers of `SYNC_READ`."""

    edges: int
    first: int
    last: int
    clocks: int
    error: int

    @property
    def gap_clocks(self) -> float:
        return (self.last - self.first) / (self.edges - 1)


def agree(period_s: float, other_s: float, slack_s: float = 0) -> bool:
    """Whether two periods give the same distances."""
    return abs(period_s - other_s) <= max(_WANDER_S, _WANDER_SHARE * period_s) + slack_s


def _named(period_s: float) -> str:
    return f"{format_time(float(f'{period_s:.6g}'))} ({1e-6 / period_s:.6g} MHz)"


class LaserSync:
    """The gateware follows the laser's phase. It needs only the period, and how often the sync comes."""

    def __init__(self, runner: FrameRunner, design: PixelDesign, clock_hz: int, port: str) -> None:
        self._runner, self._design, self._clock_hz = runner, design, clock_hz
        self._pin, self._gap_s = f"the sync pin of {port}", math.nan

    @property
    def gap_s(self) -> float:
        """From one edge of the sync to the next, as last measured."""
        return self._measure() if math.isnan(self._gap_s) else self._gap_s

    def laser_period_s(self, stated_s: float | None, divider: int | None) -> float:
        """Measured afresh. A stated period is checked, and without a divider, tells that."""
        gap_s = self._measure()
        if divider is None:
            divider = max(round(gap_s / (stated_s or gap_s)), 1)
            if divider > _MOST_GUESSED_DIVIDER:
                raise ConfigError(
                    f"the sync comes every {_named(gap_s)}, or about {divider} periods: give "
                    f"{named('sync_divider')}"
                )
        period_s = gap_s / divider
        if stated_s and abs(period_s / stated_s - 1) > _NOMINAL_SHARE:
            raise DeviceError(
                f"{self._pin} has an edge every {_named(gap_s)}, which is not {divider} times the period of "
                f"{format_time(stated_s)}: check the sync's source, {named('period')} and "
                f"{named('sync_divider')}"
            )
        return period_s

    def frame(self, config: SensorConfig) -> Frame:
        """An exposure at the period of `config`."""
        clocks = config.period_s * self._clock_hz
        if config.laser_off_settings.cycles:
            raise ConfigError(
                f"a laser on its own clock cannot be turned off: give {named('laser_off_cycles', 0)}"
            )
        if clocks < _SHORTEST_PERIOD_CLOCKS:
            raise ConfigError(
                f"a period of {_named(config.period_s)} is too short: the least is "
                f"{_named(_SHORTEST_PERIOD_CLOCKS / self._clock_hz)}. Check {named('sync_divider')}"
            )
        if config.cycles * config.period_s > _LONGEST_FRAME_S:
            raise ConfigError(
                f"with a sync pin a frame lasts at most {_LONGEST_FRAME_S:g} s: give fewer {named('cycles')}"
            )
        timed_clocks = self._stride * self.gap_s * self._clock_hz
        # The hold-off keeps to the board's clock, and not to the laser's ticks.
        dead_ticks = round(config.dead_time_s * self._clock_hz * self._design.lanes)
        return self._frame(
            Frame(replace(config.settings, dead_ticks=dead_ticks), {}, period_clocks=clocks),
            self._stride,
            int(math.log2(timed_clocks)),
        )

    def check(self, words: list[int], frame: Frame) -> None:
        """Refuse a frame unless the sync came throughout, steadily, and at its period."""
        reading, period_s = self._steady(SyncReading(*words)), frame.period_clocks / self._clock_hz
        divider = max(round(self.gap_s / period_s), 1)
        found_s = reading.gap_clocks / divider / self._clock_hz
        if not agree(period_s, found_s, period_s / (reading.last - reading.first)):
            self._gap_s = math.nan
            raise DeviceError(
                f"{self._pin} gave a period of {_named(found_s)} in a frame, and not {_named(period_s)}: it "
                "has lost or gained pulses, or the laser's rate has changed. Check the cable and its level, "
                "let the laser warm up, and start again"
            )
        tick_s = period_s / self._design.ticks
        if (error_s := reading.error * tick_s / 2**CODE_FRACTION_BITS) > max(_MOST_JITTER_S, tick_s / 2):
            raise DeviceError(
                f"an edge on {self._pin} came {error_s * 1e9:.3g}ns from where a steady laser would put it: "
                "check the sync's level and termination, and that it is the laser's"
            )

    def unevenness_clocks(self, words: list[int]) -> tuple[float, bool]:
        """How far a count of codes can be bent by a laser that keeps nearly in step with our clock; and
        whether it kept in step throughout.

        Each harmonic of the laser's phase against the clock averages out over its beats.
        """
        reading = self._steady(SyncReading(*words))
        turns = _HARMONICS * self._stride * reading.gap_clocks
        beats = np.abs(turns - np.rint(turns)) * reading.edges / self._stride - _HARMONICS
        left = 1 / np.maximum(np.pi * beats, 1)
        return float((left / (np.pi * _HARMONICS)).max()), bool((left == 1).any())

    @property
    def _stride(self) -> int:
        return math.ceil(_LEAST_TIMED_CLOCKS / (self.gap_s * self._clock_hz))

    def _frame(self, frame: Frame, stride: int, shift: int) -> Frame:
        more = {
            "source": SOURCES.index("pins"),
            "sync_step": round(2**SYNC_FRACTION_BITS / frame.period_clocks),
            "sync_loop": REGISTERS["sync_loop"].pack(skipped=stride - 1, shift=shift),
        }
        return frame._replace(more=more, settling_clocks=1 << shift + SYNC_SETTLING_LOG2)

    def _measure(self) -> float:
        design = self._design
        plain = SensorConfig().settings
        for seconds in _LOOKS_S:
            cycles = round(seconds * self._clock_hz / _LOOK_PERIOD_CLOCKS)
            settings = replace(plain, laser_off=1, cycles=cycles, dead_ticks=TDC_TURN_CLOCKS * design.lanes)
            look = self._frame(Frame(settings, {}, period_clocks=_LOOK_PERIOD_CLOCKS), _LEAST_TIMED_CLOCKS, 0)
            reading = SyncReading(*self._runner.run([look], [SYNC_READ])[1][0])
            if reading.edges >= _LOOK_EDGES:
                break
        gap_clocks = self._steady(reading).gap_clocks
        if not 0.99 * TDC_LEAST_DEAD_CLOCKS <= gap_clocks <= 1.01 * _SLOWEST_SYNC_S * self._clock_hz:
            raise DeviceError(
                f"{self._pin} has an edge every {_named(gap_clocks / self._clock_hz)}: {self._needs}"
            )
        self._gap_s = gap_clocks / self._clock_hz
        return self._gap_s

    def _steady(self, reading: SyncReading) -> SyncReading:
        if reading.edges < 3:
            raise DeviceError(f"there is no sync on {self._pin}: switch the laser on; {self._needs}")
        if max(reading.first, reading.clocks - reading.last) > 2 * reading.gap_clocks + _LEAST_TIMED_CLOCKS:
            raise DeviceError(f"the edges on {self._pin} stopped or started within a frame: {self._needs}")
        return reading

    @property
    def _needs(self) -> str:
        return (
            f"the pin needs positive 3.3 V pulses at a steady {1e-3 / _SLOWEST_SYNC_S:g} kHz to "
            f"{self._clock_hz / TDC_LEAST_DEAD_CLOCKS / 1e6:g} MHz, so divide a quicker laser's sync"
        )
