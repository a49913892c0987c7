"""Keeping a device's TDC calibrated: measuring its codes, writing their tables, and following drift."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from countfree_emulator.common.array_types import Floats, Longs
from countfree_emulator.common.errors import ConfigError, DeviceError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.common.waits import waiting
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.constants import LOST_COUNTER_BITS, TDC_LEAST_DEAD_CLOCKS, TDC_TURN_CLOCKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import (
    CODE_COUNT_BITS,
    CODE_FRACTION_BITS,
    CODE_TIME,
    LAPS,
    REGISTERS,
    pixel_address,
)

from ..notices import notice
from .code_density import LEAST_COUNTS, WANTED_COUNTS, CodeDensity
from .drift import LEAST_JUMP, SETTLED_ERROR
from .frames import Frame, FrameRunner, Table
from .laser_sync import SYNC_READ, LaserSync
from .link import Link, Request, reads, writes

# A round trip within the chip, where the build's own figures are not given.
TYPICAL_LEAD_TAPS = 87.0
_MOST_JUMPS = 50
_FIRST_LOOK_S, _LONGEST_LOOK_S = 1e-3, 10.0
# A laser that keeps in step with our clock for so long is taken to be locked to it.
_LOCKED_LOOK_S, _MOST_UNEVEN_CLOCKS = 20e-3, 2e-3
_LAPS_OF_AN_EXPOSURE = 16
_MOST_IGNORED_SHARE = 0.02
_WIDEST_CODE_TAPS = 3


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
    """The first frame is preceded by a long count of codes. After that, each frame's laps say whether its
    tables were right, and one channel's table is rewritten with each frame, in turn.

    A bitstream without `queues` has no laps either. Its codes' counts do instead, more slowly.
    """

    def __init__(
        self, link: Link, runner: FrameRunner, device: _Device, queues: bool, sync: LaserSync | None
    ) -> None:
        self._link, self._runner, self._device = link, runner, device
        self._queues, self._sync, self._channels = queues, sync, range(device.pixels + bool(sync))
        self._offsets, self._period_clocks = Offsets(np.zeros(device.pixels)), np.nan
        self._density: CodeDensity | None = None
        self._counts = np.zeros((len(self._channels), device.taps), np.int64)
        # The scale for which each table was written, or NaN if it is out of date for another reason.
        self._written, self._lap_taps = np.full((2, len(self._channels)), np.nan)
        self._turn, self._told_of_ignored = 0, False

    def check(self, config: SensorConfig) -> None:
        device = self._device
        least_s = (TDC_LEAST_DEAD_CLOCKS if self._queues else TDC_TURN_CLOCKS) / device.clock_hz
        if config.dead_time_s < least_s - 1.5 / (device.clock_hz * device.design.lanes):
            raise ConfigError(
                f"this TDC takes a photon every {format_time(round(least_s, 12))}: it needs SPADs of at "
                "least that "
                f"{named('dead_time')}{'' if self._queues else ', or a bitstream that is built anew'}"
            )
        if config.mode != "free-running":
            raise ConfigError(f"a TDC's SPADs run freely: leave out {named('mode', config.mode)}")

    def use(self, offsets: Offsets) -> None:
        if not all(
            np.array_equal(new, old, equal_nan=True) for new, old in zip(offsets, self._offsets, strict=True)
        ):
            self._written[:] = np.nan
        self._offsets = offsets

    @property
    def tap_s(self) -> float:
        """The mean delay of a tap, once a frame has been taken."""
        return (self._density.tap if self._density else np.nan) / self._device.clock_hz

    def calibration(self, plain: Calibration) -> Calibration:
        """With the lines' blur and their error, once a frame has been taken."""
        if self._density is None:
            return plain
        clock_s, lead_s = 1 / self._device.clock_hz, np.abs(self._offsets.lead_taps).mean() * self.tap_s
        # The offsets were measured with the same errors again.
        error_s = np.sqrt(2) * np.hypot(self._density.error * clock_s, SETTLED_ERROR * (lead_s + clock_s / 2))
        pulse = plain.pulse.blurred(round(self._density.blur * clock_s, 12))
        return replace(plain, pulse=pulse, timing_error_s=round(float(error_s), 12))

    def run(self, frames: Sequence[Frame]) -> list[Table]:
        """The frames' tables. Channels that have no calibration show no photons."""
        exposure, pixels = frames[-1], self._device.pixels
        if exposure.period_clocks != self._period_clocks:
            self._period_clocks, self._written[:] = exposure.period_clocks, np.nan
        if self._density is None:
            with waiting("measuring the delay lines, by counting ambient photons"):
                self._density = self._measure(exposure)
        density = self._density
        follows = self._sync is not None or len(frames) > 1
        checks = [Request(REGISTERS["ignored"].address), *([SYNC_READ] if self._sync else [])]
        for _ in range(_MOST_JUMPS):
            if self._outdated(density):
                self._link.transact_all([each for c in self._channels for each in self._table(density, c)])
                self._written[:] = density.scale
            self._turn, scale, watching = (
                (self._turn + 1) % len(self._channels),
                density.scale,
                self._watching,
            )
            tables, words = self._runner.run(frames, [*watching, *checks, *self._table(density, self._turn)])
            most_laps = _LAPS_OF_AN_EXPOSURE if self._sync else np.inf
            if follows and self._follow(density, words[: len(watching)], most_laps):
                self._written[:] = np.nan
                self._settle(density, exposure)
            # Otherwise the frame was timed by tables that have just proved wrong.
            if not self._outdated(density):
                self._written[self._turn] = scale
                break
        else:
            raise DeviceError(
                f"the delay lines on {self._link.port} will not settle: check the board's supply, and "
                "that no light pulses in step with its clock while the laser is off"
            )
        if self._sync:
            self._sync.check(words[len(watching) + 1], exposure)
        self._tell_of_ignored(words[len(watching)][0], exposure)
        for table in tables:
            table[~density.lit[:pixels] | np.isnan(self._offsets.times_s)] = 0
        return tables

    def _outdated(self, density: CodeDensity) -> bool:
        return not (np.abs(self._written / density.scale - 1) <= LEAST_JUMP + 2 * density.drift.error).all()

    def _tell_of_ignored(self, ignored: int, exposure: Frame) -> None:
        blind_clocks = ignored * exposure.settings.dead_ticks / self._device.design.lanes
        clocks = exposure.settings.cycles * exposure.period_clocks * self._device.pixels
        many = blind_clocks > _MOST_IGNORED_SHARE * clocks or ignored == 2**LOST_COUNTER_BITS - 1
        if many and not self._told_of_ignored:
            self._told_of_ignored = True
            notice(
                f"{ignored:,} pulses of a frame came within the dead time, so the SPADs are quicker than "
                "that, or their cables ring. Distances and sigma are wrong until you give the SPADs' own "
                f"{named('dead_time')}"
            )

    @property
    def _watching(self) -> list[Request]:
        if self._queues:
            return [Request(pixel_address(channel, LAPS.address)) for channel in self._channels]
        return self._count_reads

    def _follow(self, density: CodeDensity, words: list[list[int]], most_laps: float = np.inf) -> bool:
        """Take the words of `_watching`. Returns whether they show a jump."""
        if self._queues:
            counts, taps = _laps(words)
            return density.drift.heed_laps(self._lap_taps, counts, taps, most_laps)
        return density.follow(np.array(self._channels), self._new_counts(words))

    def _count(self, like: Frame, seconds: float, requests: Sequence[Request]) -> list[list[int]]:
        """Count with the laser off, or ignored, and with a hold-off that keeps the queues empty."""
        device = self._device
        cycles = round(seconds * device.clock_hz / like.period_clocks)
        settings = replace(
            like.settings,
            laser_off=1,
            cycles=min(max(cycles, 1), 1 << device.design.cycle_bits - 1),
            dead_ticks=max(like.settings.dead_ticks, TDC_TURN_CLOCKS * device.design.lanes),
        )
        return self._runner.run([like._replace(settings=settings)], requests)[1]

    def _settle(self, density: CodeDensity, like: Frame) -> None:
        """After a jump, one frame's light may say too little of the new scale."""
        seconds = _FIRST_LOOK_S
        while density.drift.error > 1.5 * SETTLED_ERROR and seconds < _LONGEST_LOOK_S:
            self._follow(density, self._count(like, seconds, self._watching))
            seconds *= 2

    def _measure(self, like: Frame) -> CodeDensity:
        port, pixels, counting = self._link.port, self._device.pixels, self._count_reads
        further = [*(self._watching if self._queues else []), *([SYNC_READ] if self._sync else [])]
        self._new_counts(self._link.transact_all(counting))
        counts, laps = np.zeros_like(self._counts), np.zeros((2, len(self._channels)), np.int64)
        seconds, more_s, bent = 0.0, _FIRST_LOOK_S, 0.0
        while more_s > 0:
            words = self._count(like, more_s, [*counting, *further])
            counts, seconds = counts + self._new_counts(words[: len(counting)]), seconds + more_s
            if self._queues:
                laps += _laps(words[len(counting) :][: len(self._channels)])
            if self._sync:
                bent += more_s * self._unevenness_clocks(self._sync, words[-1], more_s)
            totals = counts[:pixels].sum(axis=1)
            # Pins with no SPAD, or a far dimmer one, must not hold the others up.
            least = totals[totals >= totals.max() / 10].min()
            for_counts_s = min(1.03 * seconds * (WANTED_COUNTS / max(least, 1) - 1), 100 * seconds)
            for_beats_s = min(2 * (bent / _MOST_UNEVEN_CLOCKS - seconds), max(4 * seconds, _LOCKED_LOOK_S))
            more_s = min(max(for_counts_s, for_beats_s), _LONGEST_LOOK_S - seconds)
        # A sync's edges sweep the clock evenly, so far fewer of them will do.
        density = CodeDensity(counts, np.array([LEAST_COUNTS] * pixels + [1] * bool(self._sync)))
        if not density.lit[:pixels].any():
            raise DeviceError(
                f"no SPAD on {port} gave the {LEAST_COUNTS:,} counts in {seconds:.0f} s that calibrate its "
                "delay line: check the wiring, and let some steady light in, such as daylight or a torch"
            )
        if not density.lit.all():
            notice(
                f"channel(s) {np.flatnonzero(~density.lit).tolist()} saw too little light to "
                "calibrate, and give no depth"
            )
        self._lap_taps = np.where(density.lit & (laps[0] > 0), laps[1] / np.maximum(laps[0], 1), np.nan)
        if self._queues and np.isnan(self._lap_taps).all():
            raise DeviceError(
                f"the delay lines on {port} barely outlast a clock, so their drift cannot be followed: "
                f"build with more than these {self._device.taps} {named('taps')}"
            )
        return density

    def _unevenness_clocks(self, sync: LaserSync, words: list[int], seconds: float) -> float:
        clocks, in_step = sync.unevenness_clocks(words)
        if in_step and seconds >= _LOCKED_LOOK_S:
            raise DeviceError(
                f"the laser keeps in step with the clock of {self._link.port}, to about a part in a "
                "million, so its light cannot calibrate the delay lines: detune it a little, or trigger it "
                f"from a bitstream without {named('sync_pin')}"
            )
        return clocks

    @property
    def _count_reads(self) -> list[Request]:
        taps = self._device.taps
        return [each for c in self._channels for each in reads(pixel_address(c, CODE_TIME.address), taps)]

    def _new_counts(self, words: list[list[int]]) -> Longs:
        before, self._counts = self._counts, np.concatenate(words).reshape(self._counts.shape)
        return np.asarray((self._counts - before) % (1 << CODE_COUNT_BITS))

    def _table(self, density: CodeDensity, channel: int) -> list[Request]:
        device, offsets, clocks = self._device, self._offsets, density.edges(channel)
        period, widest = device.design.ticks << CODE_FRACTION_BITS, (1 << CODE_TIME.field("width").bits) - 1
        if _WIDEST_CODE_TAPS * density.tap * period / self._period_clocks > widest:
            raise ConfigError(
                f"these ticks are far finer than the taps: build with fewer {named('ticks')} or "
                f"{named('lanes')}"
            )
        if channel < device.pixels:
            lead_taps = np.broadcast_to(offsets.lead_taps, device.pixels)[channel]
            drift_s = lead_taps * np.nan_to_num(self.tap_s - offsets.tap_s)
            clocks = clocks + np.nan_to_num(offsets.times_s[channel] + drift_s) * device.clock_hz
        edges = np.rint(clocks * period / self._period_clocks).astype(np.int64)
        delays, widths = edges[:-1], np.diff(edges).clip(max=widest)
        if channel == device.pixels:  # dither would only shake the sync's loop
            delays, widths = delays + widths // 2, 0 * widths
        fields: dict[str, Any] = {"delay": delays % period, "width": widths}
        return writes(
            pixel_address(channel, CODE_TIME.address), np.asarray(CODE_TIME.pack(**fields)).tolist()
        )


def _laps(words: list[list[int]]) -> Longs:
    """Each channel's count of laps, and the taps that they passed."""
    return np.array([list(LAPS.unpack(word).values()) for (word,) in words]).T
