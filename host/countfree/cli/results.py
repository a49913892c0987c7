"""The commands `demo`, `samples`, `decode`, `export`, `info`, `plot` and `score`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import countfree

from ..io.setting_keys import READING, SCHEDULE
from ..io.settings import Settings
from .console import progress_bar, say, say_json
from .flags import SCENE, Flags
from .options import AsJson, Folder, Output, applies_only, keys_of, reading_options, whole_option
from .scenes import camera_of

_FOR_IMAGES = "An output that is an image or a point cloud"
ResultOutput = Annotated[
    Path, Option("-o", "--output", help=".npz, .h5, .mat, .csv, .png, .tif, .ply, .las or .laz.")
]
Fov = Annotated[
    float | None,
    Option(
        metavar="DEGREES",
        help="Horizontal field of view, for a point cloud or --z-depth.",
        rich_help_panel=_FOR_IMAGES,
    ),
]
Intrinsics = Annotated[
    tuple[float, float, float, float] | None,
    Option(metavar="FX FY CX CY", help="Or the camera, in the result's pixels.", rich_help_panel=_FOR_IMAGES),
]
ZDepth = Annotated[
    bool,
    Option(
        "--z-depth",
        help="A .png or .tif holds z, and not distance along each ray.",
        rich_help_panel=_FOR_IMAGES,
    ),
]
PngScale = Annotated[
    float | None, Option(metavar="M_PER_UNIT", help="For .png. Default: 0.001.", rich_help_panel=_FOR_IMAGES)
]


def demo(output: Folder = Path("demo")) -> None:
    """Take a built-in scene from photons to depth.

    A patch of it also goes through the Verilog.
    """
    with progress_bar("running the demo") as progress:
        report = countfree.run_demo(output, progress=progress)
    say(f"without the decoder:\n{report.uncompensated}\n\nwith it:\n{report.compensated}\n")
    if report.verilog_agrees is None:
        say(f"Verilog: left out, because {report.verilog_left_out}")
    else:
        say(
            "Verilog: the registers of a patch "
            f"{'are equal to' if report.verilog_agrees else 'DIFFER from'} the emulator's"
        )
    say(f"picture: {report.picture}")
    raise Exit(report.verilog_agrees is False)


def samples(output: Folder = Path("samples")) -> None:
    """Write small simulated inputs to try the other commands on."""
    with progress_bar("simulating"):
        folder = countfree.write_samples(output)
    say(
        f"wrote {folder}: depth.png and photo.png, the frames of a video, wall.csv, boundaries.csv and "
        "track.csv"
    )


def decode(
    settings: Settings,
    flags: Flags,
    file: Annotated[
        Path, Argument(metavar="CAPTURE", help="A capture, a CSV or NPY table of boundaries, or a VCD.")
    ],
    output: ResultOutput,
    method: Annotated[
        str, Option(help="fast, learned, paper, narrowest, or auto (learned, if trained).")
    ] = "fast",
    background: Annotated[
        str | None, Option(help="Ambient arrivals a cycle, or fit. Default: by the laser-off counts.")
    ] = None,
    refine_dead_time: Annotated[
        bool, Option("--refine-dead-time", help="Estimate the dead time from the frame.")
    ] = False,
    spatial_filter: Annotated[
        str, Option("--filter", help="For images: auto, edge, median or none.")
    ] = "auto",
    loss: Annotated[
        str, Option(help="For paper: dual, dual-quantile, nll, boundary-mse or quantile-mse.")
    ] = "dual",
    returns: Annotated[int, whole_option("2 gives both surfaces where there are two.")] = 1,
    weights: Annotated[
        Path | None, Option(metavar="FILE", help="For learned: take the network from here, or keep it here.")
    ] = None,
    rough: Annotated[
        bool, Option(help="Sigma allows for a hidden slope or echo. With --no-rough, surfaces are sharp.")
    ] = True,
    time_filter: Annotated[
        int | None, whole_option("Average still surfaces over about so many frames.")
    ] = None,
    frame: Annotated[int | None, whole_option("Decode this frame alone, counted from 0.")] = None,
    boundary_unit: Annotated[str, Option(help="Of a table: registers or ticks.")] = "registers",
    z_depth: ZDepth = False,
    fov: Fov = None,
    intrinsics: Intrinsics = None,
    png_scale: PngScale = None,
) -> None:
    """Recover distance from registers. A table or a VCD takes its configuration from the flags."""
    from ..decoding.from_files import tally_for

    _check_output(output, z_depth)
    applies_only(method == "paper", "--method paper", "loss")
    table_keys = (
        "boundary_unit",
        "gate",
        "laser_off_cycles",
        *keys_of(SCHEDULE),
        *["decimal"] * (not settings.pulse),
    )
    applies_only(_kind_of(file) == "other", "a table or a VCD, since a capture has its own", *table_keys)
    settings |= Settings(background=None if background == "fit" else background)
    tally = tally_for(file, settings)
    with countfree.Workers(flags.threads, flags.scheduler) as workers, progress_bar("decoding") as progress:
        blocks = countfree.iter_decode(
            file,
            settings,
            frame=frame,
            boundary_unit=boundary_unit,
            background="fit" if background == "fit" else None,
            refit_dead_time=refine_dead_time,
            workers=workers,
            progress=progress,
            method=method,
            spatial_filter=spatial_filter,
            loss=loss,
            returns=returns,
            weights=weights,
            rough=rough,
            time_filter=time_filter,
        )
        files = countfree.save_result(
            output,
            map(tally.add, blocks),
            fov_deg=fov,
            intrinsics=intrinsics,
            z_depth=z_depth,
            png_scale_m=png_scale,
        )
    say(f"{_named(files)}: {tally}")


def _check_output(output: Path, z_depth: bool) -> None:
    needs_camera = z_depth or output.suffix.lower() in (".ply", ".las", ".laz")
    applies_only(needs_camera, "--z-depth, or an output that ends in .ply, .las or .laz", "fov", "intrinsics")
    applies_only(output.suffix.lower() == ".png", "an output that ends in .png", "png_scale")


def _kind_of(file: Path | str) -> str:
    from ..io.kinds import kind_of  # here, as it loads NumPy

    return kind_of(file)


def _named(files: list[Path]) -> str:
    return str(files[0]) if len(files) == 1 else f"{files[0]} to {files[-1]}"


def export(
    file: Annotated[Path, Argument(metavar="RESULT", help="A result: .npz, .h5 or .mat.")],
    output: ResultOutput,
    frame: Annotated[int | None, whole_option("Export this frame alone, counted from 0.")] = None,
    z_depth: ZDepth = False,
    fov: Fov = None,
    intrinsics: Intrinsics = None,
    png_scale: PngScale = None,
) -> None:
    """Write a stored result in another format.

    A video gives a numbered PNG or point cloud for each frame.
    """
    _check_output(output, z_depth)
    with progress_bar("exporting"):
        blocks = countfree.iter_result(file, frame=frame)
        files = countfree.save_result(
            output, blocks, fov_deg=fov, intrinsics=intrinsics, z_depth=z_depth, png_scale_m=png_scale
        )
    say(f"wrote {_named(files)}")


def info(
    settings: Settings,
    flags: Flags,
    file: Annotated[Path, Argument(help="A capture, a result or a recording.")],
    as_json: AsJson = False,
) -> None:
    """Say what is in a file."""
    applies_only(_kind_of(file) == "other", "a recording", "gate", *keys_of(READING))
    facts = countfree.describe(file, numbers=as_json, **reading_options(settings, flags))
    say_json(facts) if as_json else say("\n".join(f"{name + ':':20}{text}" for name, text in facts.items()))


def plot(
    settings: Settings,
    flags: Flags,
    file: Annotated[Path, Argument(help="A result or a capture.")],
    output: Output,
    pixel: Annotated[
        tuple[int, int] | None, Option(metavar="ROW COL", help="Draw this pixel of a capture.")
    ] = None,
    frame: Annotated[int | None, whole_option("Counted from 0. Default: 0.")] = None,
    background: Annotated[float | None, Option(help="For decoding a capture.")] = None,
    fps: Annotated[float, Option(help="Frames a second of an animation.")] = 10,
    photons: Annotated[
        Path | None,
        Option(metavar="FILE", help="For an altimeter: its recording, to draw under the profile."),
    ] = None,
) -> None:
    """Draw maps, a track, one pixel, or an animation.

    An output that ends in .gif shows every frame.
    """
    applies_only(photons, "--photons", *keys_of(READING))
    applies_only(output.suffix.lower() == ".gif", "an output that ends in .gif", "fps")
    applies_only(_kind_of(file) == "capture", "a capture", "background")
    with progress_bar("drawing") as progress:
        countfree.plot_file(
            file,
            output,
            pixel=pixel,
            frame=frame,
            background=background,
            frames_a_second=fps,
            photons=photons and countfree.open_recording(photons, **reading_options(settings, flags)),
            progress=progress,
        )
    say(f"wrote {output}")


def score(
    settings: Settings,
    flags: Flags,
    file: Annotated[Path, Argument(metavar="RESULT", help="A result: .npz, .h5 or .mat.")],
    truth: Annotated[str, Option(help="A simulated capture, depth maps, or a distance in metres.")],
    by_frame: Annotated[bool, Option("--by-frame", help="Also give each frame's own figures.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compare a result with the truth.

    It gives the mean error, SD and RMSE, the shares within 1 % and 5 % of the true distance, and those within
    2 sigma and beyond 5.
    """
    from ..scenes.truth import is_depth_map

    applies_only(is_depth_map(truth), "a truth of depth maps", *keys_of(SCENE, READING))
    maps: dict[str, Any] = {"variable": flags.variable, "decimal": settings.decimal} | camera_of(flags)
    whole, frames = countfree.score_file(file, truth, flags.depth_scale, **maps)
    if as_json:
        say_json(asdict(whole) | ({"frames": [asdict(each) for each in frames]} if by_frame else {}))
        return
    say(f"{whole.pixels:,} pixels with a known truth\n{whole}")
    for number, each in enumerate(frames if by_frame else ()):
        say(f"frame {number}: RMSE {each.rmse_m * 1e3:.1f} mm, valid {each.valid:.1%}")
