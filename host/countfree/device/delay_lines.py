"""Keeping a device's TDC calibrated: measuring its codes, writing their tables, and following drift."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.errors import ConfigError, DeviceError
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig
from countfree_emulator.design import TDC_TURN_CLOCKS, PixelDesign
from countfree_emulator.device.register_map import (
    CODE_COUNT_BITS,
    CODE_FRACTION_BITS,
    CODE_TIME,
    pixel_address,
)

from ..notices import notice
from .code_density import LEAST_COUNTS, WANTED_COUNTS, CodeDensity
from .frames import Frame, FrameRunner, Table
from .link import Link, Request, reads, writes

# A round trip within the chip, where the build's own figures are not given.
TYPICAL_LEAD_TAPS = 87.0
_MOST_JUMPS = 50
_FIRST_LOOK_S, _LONGEST_LOOK_S = 1e-3, 10.0


class Offsets(NamedTuple):
    """When each channel sees a surface at distance zero, or NaN, as measured when a tap took `tap_s`.

    `lead_taps` is the part of each that lies within the chip, and so drifts as the taps do.
    """

    times_s: Floats
    tap_s: float = np.nan
    lead_taps: Floats | float = TYPICAL_LEAD_TAPS


class _Device(Protocol):
    design: PixelDesign
    pixels: int
    taps: int
    clock_hz: int


class DelayLines:
    """The first frame is preceded by a long laser-off count. After that, each frame's own is enough:
    one channel's counts are read and its table rewritten with each frame, in turn.
    """

    def __init__(self, link: Link, runner: FrameRunner, device: _Device) -> None:
        self._link, self._runner, self._device = link, runner, device
        self._offsets = Offsets(np.zeros(device.pixels))
        self._density: CodeDensity | None = None
        self._counts, self._turn, self._stale = np.zeros((device.pixels, device.taps), np.int64), 0, True

    def check(self, config: SensorConfig) -> None:
        least_s = TDC_TURN_CLOCKS / self._device.clock_hz
        if config.dead_ticks < TDC_TURN_CLOCKS * self._device.design.lanes - 1:
            raise ConfigError(
                f"a TDC takes a photon every {format_time(least_s)}: give at least that --dead-time. It "
                "holds off a SPAD that is quicker"
            )
        if config.mode != "free-running":
            raise ConfigError(f"a TDC's SPADs run freely: leave out --mode {config.mode}")

    def use(self, offsets: Offsets) -> None:
        self._stale |= not all(
            np.array_equal(new, old, equal_nan=True) for new, old in zip(offsets, self._offsets, strict=True)
        )
        self._offsets = offsets

    @property
    def tap_s(self) -> float:
        """The mean delay of a tap, once a frame has been taken."""
        return (self._density.tap if self._density else np.nan) / self._device.clock_hz

    def run(self, frames: Sequence[Frame]) -> list[Table]:
        """The frames' tables. Channels that have no calibration show no photons."""
        pixels = self._device.pixels
        density = self._density = self._density or self._measure(frames[-1])
        for _ in range(_MOST_JUMPS):
            if self._stale:
                self._link.transact_all(
                    [each for channel in range(pixels) for each in self._table(density, channel)]
                )
            channel, self._turn = self._turn, (self._turn + 1) % pixels
            counting = self._count_reads(channel)
            tables, words = self._runner.run(frames, [*counting, *self._table(density, channel - 1)])
            # After a jump, the frame was timed by tables that have just proved wrong.
            self._stale = density.follow(channel, self._new_counts(channel, words[: len(counting)]))
            if not self._stale:
                break
        else:
            raise DeviceError(
                f"the delay lines on {self._link.port} will not settle: check the board's supply, and "
                "that no "
                "light pulses in step with its clock while the laser is off"
            )
        for table in tables:
            table[~density.lit | np.isnan(self._offsets.times_s)] = 0
        return tables

    def _measure(self, like: Frame) -> CodeDensity:
        device, port = self._device, self._link.port
        cycles_a_second = device.clock_hz * device.design.lanes / device.design.ticks

        def count(seconds: float) -> Longs:
            cycles = min(max(round(seconds * cycles_a_second), 1), (1 << device.design.cycle_bits - 1))
            self._runner.run([Frame(replace(like.settings, laser_off=1, cycles=cycles), like.more)])
            return self._all_new_counts()

        self._all_new_counts()
        counts, seconds = count(_FIRST_LOOK_S), _FIRST_LOOK_S
        while seconds < _LONGEST_LOOK_S:
            totals = counts.sum(axis=1)
            # Pins with no SPAD, or a far dimmer one, must not hold the others up.
            least = totals[totals >= totals.max() / 10].min()
            if least >= WANTED_COUNTS:
                break
            more_s = min(
                1.03 * seconds * (WANTED_COUNTS / max(least, 1) - 1), 100 * seconds, _LONGEST_LOOK_S - seconds
            )
            counts, seconds = counts + count(more_s), seconds + more_s
        density = CodeDensity(counts)
        if not density.lit.any():
            raise DeviceError(
                f"no SPAD on {port} gave the {LEAST_COUNTS:,} counts in {seconds:.0f} s that calibrate its "
                "delay line: check the wiring, and let some steady light in, such as daylight or a torch"
            )
        if not density.lit.all():
            notice(
                f"channel(s) {np.flatnonzero(~density.lit).tolist()} saw too little light to "
                "calibrate, and give no depth"
            )
        return density

    def _count_reads(self, channel: int) -> list[Request]:
        return reads(pixel_address(channel, CODE_TIME.address), self._device.taps)

    def _new_counts(self, channel: int, words: list[list[int]]) -> Longs:
        before, self._counts[channel] = self._counts[channel].copy(), np.concatenate(words)
        return np.asarray((self._counts[channel] - before) % (1 << CODE_COUNT_BITS))

    def _all_new_counts(self) -> Longs:
        channels = range(self._device.pixels)
        return np.array(
            [self._new_counts(c, self._link.transact_all(self._count_reads(c))) for c in channels]
        )

    def _table(self, density: CodeDensity, channel: int) -> list[Request]:
        device, offsets = self._device, self._offsets
        channel %= device.pixels
        drift_s = np.broadcast_to(offsets.lead_taps, device.pixels)[channel] * (
            np.nan_to_num(self.tap_s - offsets.tap_s)
        )
        clocks = density.edges(channel) + np.nan_to_num(offsets.times_s[channel] + drift_s) * device.clock_hz
        edges = np.rint(clocks * (device.design.lanes << CODE_FRACTION_BITS)).astype(np.int64)
        widths = np.diff(edges).clip(max=(1 << CODE_TIME.field("width").bits) - 1)
        words = CODE_TIME.pack(delay=edges[:-1] % (device.design.ticks << CODE_FRACTION_BITS), width=widths)
        return writes(pixel_address(channel, CODE_TIME.address), np.asarray(words).tolist())
