"""Captures from a sensor on a serial port."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import one_of, real_number, whole_number
from countfree_emulator.common.errors import ConfigError, DeviceError, named
from countfree_emulator.common.interrupts import handling_stop_signals
from countfree_emulator.common.units import format_time
from countfree_emulator.config import Calibration, SensorConfig
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_pulse
from countfree_emulator.device.register_map import SOURCES
from countfree_emulator.light.flux import delay_ticks_of

from ..data.capture import Capture, Truth, capture_of_registers
from ..io.capture_file import save_capture
from ..io.instruments.readers import as_recording
from ..io.recordings.recording import Recording
from ..io.replay import iter_replay
from ..io.settings import Settings
from ..notices import Progress, notice, silently
from ..simulation import MAX_FRAMES
from .delay_lines import TYPICAL_LEAD_TAPS, Offsets
from .laser_sync import MOST_DIVIDER, agree
from .sensor import Sensor, delay_lines_of, laser_sync_of


def iter_device(
    sensor: Sensor,
    settings: Settings | None = None,
    *,
    source: str = "scene",
    frames: int = 1,
    recording: Recording | StrPath | None = None,
    progress: Progress = silently,
) -> Iterator[Capture]:
    """Frames from a device, which supplies its own ticks, bins and rule.

    Args:
        settings: the dead time, cycles and the like; for the on-chip scene also its `distance`,
            `signal`, `background` and `seed`. With a sync pin the period is measured, and `period`,
            if given, is checked; `sync_divider` is the laser's pulses to each of the sync's.
        source: "scene", "pins", or "replay" of `recording`, which then sets the number of frames.
    """
    settings = settings or Settings()
    whole_number("frames", frames, 1, MAX_FRAMES)
    if (one_of("source", source, SOURCES) == "replay") != (recording is not None):
        raise ConfigError(f"{named('source', 'replay')} and {named('recording')} go together")
    if settings.get("design_hash", sensor.design_hash) != sensor.design_hash:
        raise DeviceError(
            f"the settings are for design {settings.get('design_hash')}, and the board holds "
            f"{sensor.design_hash}: load that bitstream, or run `countfree calibrate "
            "--port` again with this one's board.toml"
        )
    notes = {"device_source": source, "design_hash": str(sensor.design_hash)}
    if recording is not None:
        opened = as_recording(recording, settings)
        config, calibration = (
            settings.config(sensor.fitted(opened.config)),
            settings.calibration(opened.calibration),
        )
        channel = settings.get("channel")
        for block in iter_replay(
            opened, config, calibration, channel=channel, backend=sensor.replay, progress=progress
        ):
            yield replace(block, notes={**block.notes, **notes})
        return

    config = _config(sensor, settings, source)
    if source == "scene" and (config.spads > 1 or settings.tick_widths):
        raise ConfigError(
            f"a board's own scene has one SPAD and even ticks: leave out {named('spads')} and any widths"
        )
    lines, shape = delay_lines_of(sensor), (1, sensor.pixels)
    calibration = settings.calibration(Calibration() if lines else Calibration(scene_pulse(config)))
    if source == "pins" and lines:
        lines.use(_offsets(sensor, settings, config))
    elif source == "pins" and sensor.design.lanes > 2:
        config = config.window.for_coarse_timer(config, sensor.design.lanes // 2)
        calibration = replace(calibration, resolution_s=config.tick_s * sensor.design.lanes / 2)
        notice(
            f"the pins resolve {calibration.resolution_s * 1e9:.3g}ns, which is {sensor.design.lanes / 2:g} "
            "ticks; the capture records that, and sigma will cover it"
        )
    distance_m = real_number(
        "distance (m)", settings.get("distance", 0.35 * config.range_m), 0, config.range_m
    )
    light = settings.light(distance_m, config.period_s)
    truth = Truth(*(np.full(shape, value) for value in (distance_m, *light))) if source == "scene" else None
    notes["source"] = "a device's SPAD pins" if truth is None else "a device's pseudo-random scene"
    for frame in range(frames):
        delay_ticks = float(delay_ticks_of(config, calibration, distance_m))
        scene = truth and SceneRegisters.of(config, delay_ticks, *light, settings.get("seed", 0) + frame)
        registers = sensor.expose(config, scene)
        if lines and not frame:
            calibration = lines.calibration(calibration)
        yield capture_of_registers(config, calibration, registers, shape, notes, truth)
        progress(frame + 1, frames)


def _config(sensor: Sensor, settings: Settings, source: str) -> SensorConfig:
    """Pins keep the time of the clock or of the sync. The scene's ticks stand for whatever time one likes."""
    stated_s, divider = settings.get("period"), settings.get("sync_divider")
    if (sync := laser_sync_of(sensor)) and source == "pins":
        if divider is not None:
            whole_number("the sync's divider", divider, 1, MOST_DIVIDER)
        period_s = sync.laser_period_s(stated_s and real_number("period (s)", stated_s, 1e-12, 1), divider)
        if stated_s and settings.get("channel_offsets") and not agree(period_s, stated_s):
            raise DeviceError(
                f"the laser's period is {period_s * 1e9:.6g}ns, and the offsets are for "
                f"{stated_s * 1e9:.6g}ns: leave out {named('period')}, or run `countfree calibrate --port` "
                "again"
            )
        measured = settings | Settings(period=format_time(float(f"{period_s:.9g}")))
        return measured.config(sensor.fitted(SensorConfig(laser_off_cycles=0)))
    if divider is not None and not sync:
        raise ConfigError(
            f"{named('sync_divider')} applies only to a bitstream that was built with {named('sync_pin')}"
        )
    period_s = sensor.period_s if source == "pins" else stated_s or SensorConfig.period_s
    config = settings.config(sensor.fitted(SensorConfig(period_s, dead_time_s=0.75 * period_s)))
    if abs(config.period_s / period_s - 1) > 1e-3:
        raise ConfigError(
            f"this bitstream triggers the laser every {period_s * 1e9:.6g}ns, and not every "
            f"{format_time(config.period_s)}: build one with that {named('period')}, or give the bitstream's"
        )
    return config


def _offsets(sensor: Sensor, settings: Settings, config: SensorConfig) -> Offsets:
    if settings.get("channel_offsets") is None and settings.get("time_offset") is None:
        raise ConfigError(
            "a TDC's channels are each off by metres until they are calibrated: run `countfree calibrate "
            f"--port` on a flat target and give its file as {named('config')}, or give "
            f"{named('time_offset', 0)} for raw times"
        )
    for name in "channel_offsets", "lead_taps":
        if len(settings.get(name, range(sensor.pixels))) != sensor.pixels:
            raise ConfigError(f"{name} must have one entry for each of the board's {sensor.pixels} channels")
    if not (config.laser_off_settings.cycles or sensor.has_sync):
        notice("with no laser-off cycles the delay lines' drift is not followed")
    return Offsets(
        np.array(settings.get("channel_offsets", [0.0] * sensor.pixels)),
        settings.get("tap_time", np.nan),
        np.array(settings.get("lead_taps", 0.0 if sensor.has_sync else TYPICAL_LEAD_TAPS)),
    )


def record(path: StrPath, frames: Iterable[Capture]) -> tuple[int, int, int]:
    """`save_capture`, but frames taken before a device fails, or before Ctrl-C, are saved all the same.

    The error or the interruption is then raised. Returns (frames, rows, cols).
    """
    stopped: list[BaseException] = []
    acquiring = False

    def on_signal(number: int, stack: object) -> None:
        # Interrupting the writer would lose the file, so there the signal waits.
        stopped.append(KeyboardInterrupt())
        if acquiring:
            raise stopped[-1]

    def until_stopped() -> Iterator[Capture]:
        nonlocal acquiring
        remaining, any_taken = iter(frames), False
        while not stopped:
            try:
                acquiring = True
                block = next(remaining, None)
                acquiring = False
            except (DeviceError, KeyboardInterrupt) as error:
                acquiring = False
                stopped.append(error)
                break
            if block is None:
                return
            any_taken = True
            yield block
        if not any_taken:
            raise stopped[0]

    with handling_stop_signals(on_signal):
        shape = save_capture(path, until_stopped())
    if stopped:
        notice(f"stopped early; {path} holds the {shape[0]} frame(s) taken until then")
        raise stopped[0]
    return shape
