"""The commands `design` and `area`."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

import countfree

from ..io.settings import Settings
from .console import progress_bar, say, say_json
from .gateware_options import GATEWARE, Lanes, Pipelined, Sharing, build_options
from .options import AsJson, Output, Threads, check_not_an_input, group, time_s, with_settings

_FIXED = "rule", "focus", "scouts", "window", "dither", "fraction_bits", "counter_bits"


@with_settings(
    "signal", "background", "seed", "fwhm", "pulse", "pulse_bin", *_FIXED, *group("Sensor", "Light")
)
def design(
    settings: Settings,
    range_m: Annotated[float, Option("--range", metavar="M", help="The farthest target, in metres.")],
    accuracy: Annotated[float, Option(metavar="M", help="The RMSE allowed there, in metres.")],
    frame_time: Annotated[str, Option(metavar="TIME", help="The time for one frame, as in 33ms.")],
    output: Output,
    valid: Annotated[float, Option(help="The share of frames that must give a distance.")] = 0.99,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Find the smallest pixel for a specification.

    Signal and background are those at the far end. Any of the sensor's flags that you give is kept, and the
    rest are searched. Eye safety is not assessed.
    """
    with countfree.Workers(threads) as workers, progress_bar("searching") as progress:
        frame_time_s = time_s(frame_time, "--frame-time") or 0.0
        proposal = countfree.design_pixel(
            range_m, accuracy, frame_time_s, settings, valid=valid, workers=workers, progress=progress
        )
    countfree.save_settings(output, proposal.settings)
    if as_json:
        say_json({**asdict(proposal), "settings": proposal.settings.as_written()})
        return
    light = f" --signal {proposal.signal:.3g} --background {proposal.background:.3g}"
    say(f"{proposal}\n\nwrote {output}, for --config. To try it:")
    say(
        f"  countfree simulate --config {shlex.quote(str(output))} --distance {range_m:g}{light} -o "
        f"capture.h5"
    )


@with_settings("narrow", *GATEWARE)
def area(
    settings: Settings,
    liberty: Annotated[Path, Option(metavar="FILE", help="Your standard cells: .lib, or .lib.gz.")],
    clock_gating: Annotated[bool, Option("--clock-gating", help="Use the library's clock gates.")] = False,
    netlist: Annotated[Path | None, Option(metavar="FILE", help="Also write the mapped Verilog.")] = None,
    lanes: Lanes = None,
    sharing: Sharing = None,
    pipelined: Pipelined = False,
    as_json: AsJson = False,
) -> None:
    """Give a pixel's area in your standard cells.

    It is cell area by Yosys, before layout.
    """
    if netlist:
        check_not_an_input(netlist, liberty)
    built = settings.config().design(pipelined=pipelined, **build_options(settings, lanes, sharing))
    with progress_bar("synthesising"):
        found = countfree.measure_area(built, liberty, clock_gating=clock_gating, netlist=netlist)
    say_json(asdict(found)) if as_json else say(str(found))
