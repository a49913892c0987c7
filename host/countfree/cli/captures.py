"""The commands `simulate`, `replay`, `calibrate` and `capture`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import countfree
from countfree_emulator.common.errors import ConfigError

from ..io.setting_keys import LIGHT, OPTICS, READING
from ..io.settings import Settings
from .console import progress_bar, say
from .flags import Flags
from .options import (
    Output,
    applies_only,
    given,
    keys_of,
    metres_option,
    reading_options,
    whole_option,
)
from .scenes import faults_of, scenes_of

Frames = Annotated[int, whole_option("Frames to take.")]
_PHOTONS = Argument(metavar="PHOTONS", help="A recording or a photon table.")


def _report(output: Path, shape: tuple[int, int, int]) -> None:
    say(f"{output}: {shape[0]:,} frame(s) of {shape[1]} x {shape[2]} pixels")


def simulate(
    settings: Settings,
    flags: Flags,
    output: Output,
    pixels: Annotated[int, whole_option("With --distance: how many pixels.")] = 1,
    frames: Frames = 1,
    histograms: Annotated[
        bool, Option("--histograms", help="Also store each pixel's detections on every tick.")
    ] = False,
) -> None:
    """Make a capture of a simulated scene.

    The scene is a wall, depth maps or transients. Signal and background default to 1.
    """
    config, calibration = settings.config(), settings.calibration()
    faults, scenes = faults_of(settings, flags), scenes_of(settings, flags, pixels)
    with countfree.Workers(flags.threads, flags.scheduler) as workers, progress_bar("simulating") as progress:
        blocks = countfree.iter_simulate(
            scenes,
            config,
            calibration,
            frames=frames,
            seed=settings.get("seed", 0),
            faults=None if faults == countfree.Faults() else faults,
            backend=settings.get("backend", "emulator"),
            histograms=histograms,
            workers=workers,
            progress=progress,
        )
        shape = countfree.save_capture(output, blocks)
    _report(output, shape)


def replay(
    settings: Settings,
    flags: Flags,
    photons_file: Annotated[Path, _PHOTONS],
    output: Output,
    pool: Annotated[int, whole_option("Each bank takes the photons of its N x N neighbourhood.")] = 1,
    photons_per_frame: Annotated[
        float | None, Option(metavar="N", help="Choose the cycles to give a pixel so many.")
    ] = None,
) -> None:
    """Make a capture from recorded photons.

    It reads PTU, PT3, HT3, SPC, Photon-HDF5, ICESat-2's ATL03, MAT, NPZ and CSV.
    """
    applies_only(photons_per_frame is None, "no --photons-per-frame, which chooses them", "cycles")
    with progress_bar("replaying") as progress:
        recording = countfree.open_recording(photons_file, **reading_options(settings, flags))
        calibration = settings.calibration(recording.calibration)
        blocks = countfree.iter_replay(
            recording,
            settings.without("gate").config(recording.config),
            replace(calibration, gate_s=recording.calibration.gate_s) if settings.gate else calibration,
            channel=settings.channel,
            pool=pool,
            photons_per_frame=photons_per_frame,
            backend=settings.get("backend", "emulator"),
            progress=progress,
        )
        shape = countfree.save_capture(output, blocks)
    _report(output, shape)


def calibrate(
    settings: Settings,
    flags: Flags,
    photons_file: Annotated[Path | None, _PHOTONS] = None,
    port: Annotated[
        str | None, Option(help="In place of a recording: a board, whose laser will fire.")
    ] = None,
    output: Annotated[Path | None, Option("-o", "--output", help="The TOML file to write.")] = None,
    distance: Annotated[float | None, metres_option("The target's distance, for the time offset.")] = None,
    empty: Annotated[
        bool, Option("--empty", help="Nothing is in range: find the gate that shuts out cover glass.")
    ] = False,
    flat: Annotated[bool, Option("--flat", help="The laser is off: find the ticks' widths.")] = False,
) -> None:
    """Measure a sensor on a flat target, or on none.

    It writes a settings file. A recording gives the period, dead time, pulse and recorded span. A board gives
    each pin's time offset.
    """
    if (photons_file is None) == (port is None):
        raise ConfigError("give either a recording or --port")
    applies_only(photons_file, "a recording", "gate", "empty", "flat", *keys_of(READING))
    applies_only(port, "--port", "sync_divider", "fwhm", "dead_time")
    with progress_bar("calibrating") as progress:
        if photons_file is not None:
            recording = countfree.open_recording(photons_file, **reading_options(settings, flags))
            found = countfree.calibrate(
                recording,
                settings.without("gate"),
                channel=settings.channel,
                distance_m=distance,
                empty=empty,
                flat=flat,
            )
        elif port is not None and distance is not None:
            with countfree.Sensor(port) as sensor:
                found = countfree.calibrate_device(sensor, distance, settings, progress=progress)
        else:
            raise ConfigError("--port needs the --distance of a flat target, in metres")
    if "gate" not in given:  # that flag tells of the recording, and a file's key of the pixel
        found = Settings(gate=settings.as_written().get("gate")) | found
    if output:
        countfree.save_settings(output, found)
    for name, value in found.as_written().items():
        if name == "pulse" and isinstance(value, list):
            value = f"{len(value)} samples, FWHM {found.calibration().pulse.fwhm_s * 1e9:.3g}ns"
        elif name == "tick_widths":
            value = f"{len(value)}, from {min(value):.3g} to {max(value):.3g}"
        elif name == "gate":
            value = " to ".join(value)
        say(f"{name.replace('_', ' ')}: {value}")
    users = "capture and view" if port else "replay and decode"
    say(f"wrote {output}, for --config of {users}" if output else "give -o FILE.toml to keep these")


def capture(
    settings: Settings,
    flags: Flags,
    port: Annotated[str, Option(help="The serial port of a board, or of `countfree virtual-board`.")],
    output: Output,
    source: Annotated[str, Option(help="scene (on the chip), pins, or replay of --recording.")] = "scene",
    recording: Annotated[Path | None, Option(help="The photons to replay.")] = None,
    frames: Frames = 1,
) -> None:
    """Take frames from a board. Those taken before a failure or Ctrl-C are kept."""
    applies_only(source == "scene", "--source scene", *keys_of(LIGHT, OPTICS))
    applies_only(recording, "--recording", *(key for key in keys_of(READING) if key != "decimal"))
    applies_only(not recording, "the scene or the pins", "frames")
    opened = countfree.open_recording(recording, **reading_options(settings, flags)) if recording else None
    settings = settings.without("gate") if recording else settings
    with open_sensor(port, flags) as sensor, progress_bar("capturing") as progress:
        blocks = countfree.iter_device(
            sensor, settings, source=source, frames=frames, recording=opened, progress=progress
        )
        shape = countfree.record(output, blocks)
    _report(output, shape)


def open_sensor(port: str, flags: Flags) -> "countfree.Sensor":
    return countfree.Sensor(port, timeout_s=1.0 if flags.timeout is None else flags.timeout)
