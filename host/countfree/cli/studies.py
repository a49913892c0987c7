"""The commands `study` and `bench`."""

from itertools import zip_longest
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import countfree
from countfree_emulator.common.errors import ConfigError

from ..io.setting_keys import OPTICS
from ..io.settings import Settings
from .console import printable, progress_bar, say, say_json
from .flags import Flags
from .options import AsJson, Folder, applies_only, keys_of


def study(
    settings: Settings,
    flags: Flags,
    name: Annotated[str, Argument(help="Which study.")],
    output: Folder,
    quick: Annotated[bool, Option("--quick", help="A small version, in under a minute.")] = False,
    recording: Annotated[Path | None, Option(help="For real-pulse: a low-flux recording.")] = None,
    depth: Annotated[list[Path] | None, Option(help="For scenes: a depth map. May be repeated.")] = None,
    depth_scale: Annotated[float | None, Option(metavar="M_PER_UNIT", help="Of the depth maps.")] = None,
    reflectance: Annotated[list[Path] | None, Option(help="An image for each depth map.")] = None,
    transient: Annotated[list[Path] | None, Option(help="For scenes: transients. May be repeated.")] = None,
    liberty: Annotated[Path | None, Option(help="For design-space: standard cells, for area.")] = None,
) -> None:
    """Run an experiment.

    It writes a CSV, a figure and the settings.

    The paper's: monte-carlo, robustness, period, stationary, convergence, losses, real-pulse, scenes.

    Ours: design-space, accuracy, envelope, few-photons, stepping, faults, sunlight,
    clutter, learned.

    The light is that of your own scenes, where the signal defaults to 2. With --config, envelope checks that
    one sensor.
    """
    own_sensor, variable = (
        name == "envelope" and bool(settings.as_written().keys() - {"seed"}),
        flags.variable,
    )
    applies_only(depth, "--depth", "depth_scale", "reflectance")
    applies_only(depth or transient, "--depth or --transient", "variable", "decimal")
    applies_only(
        depth or transient or own_sensor, "--depth or --transient", "signal", "background", *keys_of(OPTICS)
    )
    if reflectance and len(reflectance) != len(depth or ()):
        raise ConfigError("give one --reflectance for each --depth, or none")
    lit = Settings(signal=2) | settings
    scenes = {
        str(file): countfree.Scenes.from_transients(lit, file, variable=variable) for file in transient or ()
    }
    for file, image in zip_longest(depth or (), reflectance or ()):
        scenes[str(file)] = countfree.Scenes.from_depth(
            lit, file, depth_scale, reflectance=image, variable=variable
        )
    size = "quick" if quick else "full"
    with (
        countfree.Workers(flags.threads, flags.scheduler) as workers,
        progress_bar(f"running the study {printable(name)}") as progress,
    ):
        rows = countfree.run_study(
            name,
            output,
            size=size,
            seed=settings.get("seed", 0),
            scenes={file: next(iter(frames)) for file, frames in scenes.items()},
            liberty=liberty,
            recording=recording,
            settings=settings if own_sensor else None,
            workers=workers,
            progress=progress,
        )
    if (report := output / f"{name}.txt").is_file():
        say(report.read_text(encoding="utf-8"))
    say(f"{output / name}.csv ({len(rows)} rows), .png and .json")


def bench(
    full: Annotated[bool, Option("--full", help="Add whole frames and memory. It takes minutes.")] = False,
    as_json: AsJson = False,
) -> None:
    """Measure the speed of the emulator and decoders."""
    with progress_bar("measuring") as progress:
        measurements = countfree.bench(full=full, progress=progress)
    if as_json:
        say_json({name: each.value for name, each in measurements.items()})
        return
    for name, each in measurements.items():
        bound = (
            f"at most {each.at_most:g}"
            if each.at_most
            else f"at least {each.at_least:g}"
            if each.at_least
            else ""
        )
        say(f"{name:30}{each.value:10.2f}   {bound}{'' if each.met else ': MISSED'}".rstrip())
