"""From a recording to a capture."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from countfree_emulator.common.array_types import Longs
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.emulator import Exposure
from countfree_emulator.photons import Photons, Registers
from countfree_emulator.schedule import Schedule

from ..backends import Backend, backend_named
from ..data.capture import BLOCK_PIXELS, MAX_POOL, Capture, capture_of_registers, join_captures
from ..notices import Progress, notice, silently
from .instruments.readers import as_recording
from .recordings.clocks import whole_ratio
from .recordings.frames import Continuous
from .recordings.macro_pixels import pooled_config, pooled_registers
from .recordings.recording import Recording
from .recordings.scan import Scan
from .recordings.survey import Survey, chosen_channel, events_of, on_channel, survey

_SLOW_BLOCK_PIXELS, _TRACK_BLOCK_FRAMES = 16, 4096
_STARVED_PHOTONS, _LEAST_FRAMES_TO_STARVE = 10, 20
_MOST_MERGED_SHARE = 0.01
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def replay(
    recording: Recording | StrPath,
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    channel: int | None = None,
    backend: str = "emulator",
    pool: int = 1,
    photons_per_frame: float | None = None,
    progress: Progress = silently,
) -> Capture:
    """Send recorded photons through the sensor, as arrivals. Every `config.cycles` make a frame.

    `config` and `calibration` default to the recording's own. In a scan, the dwell time sets the
    cycles. A recording has no laser-off count, so its background is given or fitted when decoding.

    Args:
        pool: each bank takes the photons of its `pool` x `pool` neighbourhood. The image keeps its shape.
        photons_per_frame: choose the cycles so that a pixel has about so many photons in a frame.
    """
    return join_captures(
        iter_replay(
            recording,
            config,
            calibration,
            channel=channel,
            backend=backend,
            pool=pool,
            photons_per_frame=photons_per_frame,
            progress=progress,
        )
    )


def iter_replay(
    recording: Recording | StrPath,
    config: SensorConfig | None = None,
    calibration: Calibration | None = None,
    *,
    channel: int | None = None,
    backend: str | Backend = "emulator",
    pool: int = 1,
    photons_per_frame: float | None = None,
    progress: Progress = silently,
) -> Iterator[Capture]:
    """`replay`, a few whole frames at a time, so that a longer recording takes no more memory."""
    recording, pool = as_recording(recording), whole_number("pool", pool, 1, MAX_POOL)
    run = backend_named(backend) if isinstance(backend, str) else backend
    config, calibration = (
        replace(config or recording.config, laser_off_cycles=0),
        calibration or recording.calibration,
    )
    calibration.check_fits(config)
    config = config.for_pulse(calibration.pulse)
    found = survey(recording, config)
    channel = chosen_channel(recording, found, channel)
    if recording.absolute and not recording.period_s and config.period_s == recording.config.period_s:
        notice(
            f"{recording.path} does not tell its laser period; using {format_time(config.period_s)} (see "
            f"{named('period_s')})"
        )

    if (
        recording.period_s
        and not recording.altimeter
        and not whole_ratio(recording.period_s, config.period_s)
    ):
        notice(
            f"{recording.path} gives its laser period as {format_time(recording.period_s)}; using "
            f"{format_time(config.period_s)}, as asked"
        )
    scan = Scan.of(recording, found, config.period_s)
    if photons_per_frame is not None:
        config = _sized(recording, config, found, channel, photons_per_frame, scanned=bool(scan))
    if scan:
        config = replace(config, cycles=scan.cycles)
    elif recording.raster:
        recording = replace(recording, shape=(1, 1))
    framing = scan or Continuous.of(recording, found, config.cycles)
    pixels = recording.shape[0] * recording.shape[1]
    a_frame = found.photons_by_channel[channel] / (pixels * framing.frames)
    if not scan and framing.frames >= _LEAST_FRAMES_TO_STARVE and a_frame * pool**2 < _STARVED_PHOTONS:
        notice(
            f"the {framing.frames:,} frames of {recording.path} have {a_frame:.2g} photons a pixel, too few "
            f"to decode well: size them with {named('photons_per_frame', 1000)}"
        )
    if pool > 1 and pixels == 1:
        raise ConfigError(
            f"{recording.path} has one pixel, so there is nothing to pool: leave out {named('pool')}"
        )
    recorded, config = in_time_order(recording, config, channel), pooled_config(config, pool)
    photons = recording.photons or (a_frame if scan or photons_per_frame else None)
    if photons and config.schedule is None and config.stepping.scheduled:
        config = replace(
            config, schedule=Schedule.for_photons(max(photons * pool**2, 1), config.ticks, config.rule)
        )
    first_tick, span_ticks = calibration.gate_ticks(config) or (0, config.ticks)
    notes = {
        "source": f"{recording.path.name} ({recording.kind})",
        "channel": str(channel),
        **recording.notes,
    } | ({"pool": str(pool)} if pool > 1 else {})

    streamed = backend == "emulator" and pool == 1
    most_pixels = _TRACK_BLOCK_FRAMES if recording.altimeter else BLOCK_PIXELS
    step, first = max((most_pixels if streamed else _SLOW_BLOCK_PIXELS) // pixels, 1), 0

    if pool > 1:
        run = functools.partial(pooled_registers, shape=recording.shape, pool=pool, run=run)

    def begin() -> Exposure | _Gathered:
        count = min(step, framing.frames - first) * pixels
        return Exposure(config, count) if streamed else _Gathered(config, count, run)

    def finish() -> Capture:
        capture = capture_of_registers(config, calibration, block.registers, recording.shape, notes)
        if not (recording.altimeter and isinstance(framing, Continuous)):
            return capture
        frames = framing.first_frame + first + np.arange(len(capture))
        return replace(capture, track=recording.altimeter.track(config, frames))

    block, placed, fed, merged = begin(), 0, 0, 0
    for recorded_cycle, tick, recorded_pixel, horizon in recorded:
        kept, frame, pixel, cycle = framing.place(recorded_cycle, recorded_pixel)
        placed += int(kept.sum())
        kept &= (tick >= first_tick) & (tick < first_tick + span_ticks)
        while kept.any():
            now = kept & (frame < first + step)
            count = min(step, framing.frames - first) * pixels
            arrivals = Photons.gather(
                count, (frame[now] - first) * pixels + pixel[now], cycle[now], tick[now]
            )
            block.feed(arrivals)
            if not config.dead_ticks:
                fed, merged = fed + len(arrivals.tick), merged + _sharing_a_tick(arrivals)
            if (kept := kept & ~now).any():
                yield finish()
                first += step
                block = begin()
        progress(min(horizon, found.cycles), found.cycles)
    if merged > _MOST_MERGED_SHARE * fed:
        notice(
            f"{merged / fed:.0%} of the photons of {recording.path} share a tick of their cycle with "
            f"another, and count as one, as in any SPAD. The decoder allows for that; more {named('ticks')} "
            "would keep more of them"
        )
    if scan and (left_out := found.photons_by_channel[channel] - placed):
        notice(
            f"{left_out:,} of {placed + left_out:,} photons of {recording.path} fall on no pixel, and "
            "are left out"
        )
    yield finish()
    while (first := first + step) < framing.frames:
        block = begin()
        yield finish()


def _sharing_a_tick(photons: Photons) -> int:
    same = [np.diff(values) == 0 for values in (photons.pixel, photons.cycle, photons.tick)]
    return int(np.all(same, axis=0).sum())


def _sized(
    recording: Recording, config: SensorConfig, found: Survey, channel: int, photons: float, *, scanned: bool
) -> SensorConfig:
    real_number("the photons per frame", photons, 1, 1e9)
    if scanned or "spreading" in recording.notes:
        raise ConfigError(
            f"{recording.path} is a scan, whose frames are as recorded: use {named('pool')} for more photons"
        )
    length, pixels = (
        found.cycles - found.first_cycle,
        1 if recording.raster else recording.shape[0] * recording.shape[1],
    )
    frames = max(round(found.photons_by_channel[channel] / pixels / photons), 1)
    return replace(config, cycles=-(-(length if found.first_cycle > length else found.cycles) // frames))


def in_time_order(
    recording: Recording, config: SensorConfig, channel: int
) -> Iterator[tuple[Longs, Longs, Longs, int]]:
    """Batches of (cycle, tick, pixel, horizon), each wholly later than the one before."""
    waiting, seen, beyond = np.empty((3, 0), np.int64), 0, 0
    for everything in events_of(recording, config):
        events = on_channel(everything, channel)
        delay_s = events.delay_s
        if recording.resolution_s:
            # Spread each recorded bin evenly over its width. Otherwise ticks that cover one bin
            # more than their neighbours would stand out as a comb.
            delay_s = (
                delay_s
                + np.arange(seen + 1, seen + 1 + len(delay_s)) * _GOLDEN_RATIO % 1 * recording.resolution_s
            )
        if len(delay_s) and delay_s.max() > 2.0**40 * config.tick_s:
            raise ConfigError(f"{recording.path} has a delay of {delay_s.max():g} s: check its unit")
        # The nudge keeps a delay on a tick's very edge from rounding into the tick before.
        later, tick = np.divmod((delay_s / config.tick_s + 1e-9).astype(np.int64), config.ticks)
        seen, beyond = seen + len(delay_s), beyond + int(np.sum(events.delay_s > config.period_s))
        pixel = np.zeros_like(tick) if events.pixel is None else events.pixel
        waiting = np.concatenate([waiting, np.stack([events.cycle + later, tick, pixel])], axis=1)
        settled = waiting[0] < events.horizon
        cycle, tick, pixel = waiting[:, settled]
        yield cycle, tick, pixel, events.horizon
        waiting = waiting[:, ~settled]
    yield waiting[0], waiting[1], waiting[2], 1 << 62
    if beyond:
        notice(
            f"{beyond:,} of {seen:,} delays in {recording.path} pass one period, and count in a later cycle"
            + "; check the period" * (2 * beyond > seen)
        )


class _Gathered:
    """An `Exposure` for the back ends that need all of a frame's photons at once."""

    def __init__(self, config: SensorConfig, pixels: int, run: Backend) -> None:
        self._config, self._pixels, self._run = config, pixels, run
        self._batches = [np.empty((3, 0), np.int64)]

    def feed(self, photons: Photons) -> None:
        self._batches.append(np.stack([photons.pixel, photons.cycle, photons.tick]))

    @property
    def registers(self) -> Registers:
        return self._run(self._config, Photons.gather(self._pixels, *np.concatenate(self._batches, axis=1)))
