"""The commands `design` and `area`."""

import math
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import countfree
from countfree_emulator.common.atomic import replacing
from countfree_emulator.common.checks import one_of
from countfree_emulator.common.units import parse_time_s

from ..io.setting_keys import LIGHT, OPTICS
from ..io.settings import Settings
from .console import progress_bar, say, say_json
from .flags import Flags
from .options import AsJson, Output, applies_only, keys_of, metres_option, whole_option


def design(
    settings: Settings,
    flags: Flags,
    range_m: Annotated[float, metres_option("The farthest target, as in 30 or 30m.", "--range")],
    accuracy: Annotated[float, metres_option("The RMSE that is allowed, as in 0.01 or 1cm.")],
    frame_time: Annotated[str, Option(metavar="TIME", help="The time for one frame, as in 33ms.")],
    output: Output,
    near: Annotated[
        float | None, metres_option("The nearest target. Default: a twentieth of the range.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="The picture of error against distance. Default: OUTPUT.range.png."),
    ] = None,
    valid: Annotated[float, Option(help="The share of frames that must give a distance.")] = 0.99,
    as_json: AsJson = False,
) -> None:
    """Find the smallest pixel for a specification.

    It holds from --near to --range, and from any --target-reflectance up to white. Signal and background are
    those at the far end. Any of the sensor's flags that you give is kept, and the
    rest are searched. Eye safety is not assessed.
    """
    from ..display.figures import figure_format

    applies_only(settings.array, "--array", "frame_rate")
    applies_only(settings.glass, "--glass", "glass_distance")
    plot = plot or output.with_name(f"{output.stem}.range.png")
    kind, frame_time_s = figure_format(plot), parse_time_s(frame_time, "--frame-time")
    with replacing(output) as settings_draft, replacing(plot) as picture_draft:
        with (
            countfree.Workers(flags.threads) as workers,
            progress_bar("emulating pixels, near and far") as progress,
        ):
            proposal = countfree.design_pixel(
                range_m,
                accuracy,
                frame_time_s,
                settings,
                valid=valid,
                near_m=near,
                workers=workers,
                progress=progress,
            )
        proposal.plot().savefig(picture_draft, format=kind, dpi=100)
        countfree.save_settings(settings_draft, proposal.settings)
    if as_json:
        say_json({**asdict(proposal), "settings": proposal.settings.as_written()})
        return
    light = f" --signal {proposal.signal:.3g} --background {proposal.background:.3g}"
    say(f"{proposal}\n\nwrote {plot}, and {output} for --config. To try it:")
    say(
        f"  countfree simulate --config {shlex.quote(str(output))} --distance {range_m:g}{light} -o "
        f"capture.h5"
    )


def area(
    settings: Settings,
    flags: Flags,
    liberty: Annotated[
        list[Path],
        Option(metavar="FILE", help="Your standard cells: .lib, or .lib.gz. Repeat it for each file."),
    ],
    timing: Annotated[bool, Option("--timing", help="Map for the clock, and give Fmax by OpenSTA.")] = False,
    energy: Annotated[
        bool, Option("--energy", help="Give a frame's energy in the given light, and the power in the dark.")
    ] = False,
    clock_gating: Annotated[
        bool | None, Option(help="Use the library's clock gates. Default: with --energy, if it has any.")
    ] = None,
    netlist: Annotated[Path | None, Option(metavar="FILE", help="Also write the mapped Verilog.")] = None,
    top: Annotated[str, Option(help="pixel, or stream, whose RAM is given in bits.")] = "pixel",
    pixels: Annotated[int | None, whole_option("For stream. Default: those of --array, or 1.")] = None,
    engines: Annotated[int, whole_option("For stream: datapaths side by side.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Give a pixel's area, clock and energy in your cells.

    They are estimates by Yosys and OpenSTA, before layout.
    """
    from ..io.liberty_file import has_clock_gate

    applies_only(energy, "--energy", *(key for key in keys_of(LIGHT, OPTICS) if key != "pixel_pitch"))
    applies_only(settings.array, "--array", "frame_rate")
    streams = one_of("top", top, ("pixel", "stream")) == "stream"
    applies_only(streams, "--top stream", "pixels", "engines")
    own = "timing", "energy", "netlist", "lanes", "sharing", "narrow", "small", "frame_rate", "pixel_pitch"
    applies_only(not streams, "--top pixel", *own)
    if streams:
        applies_only(pixels is None, "no --pixels", "array")
        with progress_bar("synthesising"):
            logic = countfree.measure_stream_area(
                settings.config(),
                liberty,
                pixels=math.prod(settings.get("array", [1])) if pixels is None else pixels,
                engines=engines,
                pipelined=bool(flags.pipelined),
                clock_gating=bool(clock_gating),
            )
        say_json(asdict(logic)) if as_json else say(str(logic))
        return
    built = settings.config().design(pipelined=bool(flags.pipelined), **settings.build_options())
    with progress_bar("synthesising") as progress:
        found = countfree.measure_area(
            built,
            liberty,
            clock_gating=energy and has_clock_gate(liberty) if clock_gating is None else clock_gating,
            netlist=netlist,
            timing=timing,
            energy=energy,
            settings=settings,
            progress=progress,
        )
    say_json({k: v for k, v in asdict(found).items() if v is not None}) if as_json else say(str(found))
