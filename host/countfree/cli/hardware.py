"""The commands `verilog`, `cosim`, `bitstream` and `virtual-board`."""

import contextlib
import signal
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import countfree
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import format_time

from ..io.setting_keys import BUILD, CALIBRATION, LIGHT, OPTICS, PIXEL, SCHEDULE, SENSOR, STEPPING
from ..io.settings import Settings
from .console import progress_bar, say, tell
from .flags import Flags
from .options import Folder, Output, applies_only, given, keys_of, whole_option

Pixels = Annotated[int | None, whole_option("Pixels in the array. Default: the board's, or 1.")]
Tdc = Annotated[bool, Option("--tdc", help="Time each SPAD pin with a delay line. For the ulx3s.")]
SyncPin = Annotated[
    bool, Option("--sync-pin", help="With --tdc: time a laser's own sync, and leave the trigger inactive.")
]
Taps = Annotated[int | None, whole_option("With --tdc: taps of each delay line. Default: 148.")]


def _described(design: "countfree.PixelDesign", pixels: int) -> str:
    bank = (
        f"sharing {design.sharing}" if design.sharing > 1 else "pipelined" if design.pipelined else "parallel"
    )
    sizes = f"{pixels} pixel(s), {design.ticks} ticks, {design.bins} bins, {design.lanes} lane(s)"
    return f"{sizes}, {design.rule}{design.window}, {bank}"


def _own_build(settings: Settings) -> dict[str, Any]:
    """A file's lanes and sharing are those of a plain pixel. A board or a stream takes only the flags."""
    return {key: settings.get(key) if key in given else None for key in ("lanes", "sharing")}


def _paced(settings: Settings) -> "countfree.SensorConfig":
    if settings.get("rule", "paced") != "paced":
        raise ConfigError("time stamps go to paced engines: leave out --rule")
    return (settings | Settings(rule="paced")).config()


def _triggered(settings: Settings, board: str, lanes: int | None) -> tuple[Settings, int | None]:
    """With the ticks and lanes that make the board's trigger keep any period that is given."""
    from ..backends import board_timing  # here, as it loads NumPy

    if settings.get("period") is None:
        return settings, lanes
    period_s = countfree.SensorConfig(settings.get("period"), dead_time_s=0).period_s
    ticks, lanes = board_timing(board, period_s, settings.get("ticks"), lanes)
    return settings | Settings(ticks=ticks), lanes


def _or_one(count: int | None) -> int:
    return 1 if count is None else count


def verilog(
    settings: Settings,
    flags: Flags,
    output: Output,
    top: Annotated[
        str, Option(help="pixel (plain ports), core (Wishbone), sensor (UART) or stream (time stamps).")
    ] = "pixel",
    pixels: Pixels = None,
    name: Annotated[str | None, Option(help="Of the top module. Default: countfree_<top>.")] = None,
    clock_hz: Annotated[int, whole_option("For core and sensor, or a stream's package.")] = 80_000_000,
    header: Annotated[Path | None, Option(help="Also write the register map as a C header.")] = None,
    engines: Annotated[int, whole_option("For stream: datapaths side by side.")] = 1,
    package: Annotated[
        bool, Option("--package", help="Make -o a folder: Verilog, benches, FuseSoC, SystemRDL, C and SDC.")
    ] = False,
) -> None:
    """Write the gateware as Verilog-2005."""
    built = {"pixels": _or_one(pixels), "pipelined": bool(flags.pipelined), **settings.build_options()}
    applies_only(not package, "one Verilog file, and not with --package", "header")
    applies_only(
        not package or top in ("pixel", "stream"), "one Verilog file, since a package has both", "top"
    )
    applies_only(top == "stream", "--top stream", "engines")
    applies_only(
        top == "stream" if package else top in ("core", "sensor"),
        "--top core or sensor, or a stream's package",
        "clock_hz",
    )
    applies_only(top != "stream", "a top other than stream", "narrow")
    if package and top == "stream":
        applies_only(False, "a top other than stream", "lanes", "sharing")
        design = countfree.write_stream_package(
            output,
            _paced(settings),
            pixels=_or_one(pixels),
            engines=engines,
            pipelined=bool(flags.pipelined),
            clock_hz=clock_hz,
            name=name or "countfree",
        )
    elif package:
        design = countfree.write_package(output, settings.config(), name=name or "countfree", **built)
    else:
        if top == "stream":
            built |= (own := _own_build(settings)) | {"sharing": _or_one(own["sharing"])}
        config = _paced(settings) if top == "stream" else settings.config()
        design = countfree.write_verilog(
            output, config, engines=engines, top=top, name=name, clock_hz=clock_hz, header=header, **built
        )
    say(f"{output}: {_described(design, _or_one(pixels))}")


def cosim(
    settings: Settings,
    flags: Flags,
    simulator: Annotated[str, Option(help="verilator or icarus.")] = "verilator",
    output: Annotated[Path, Option("-o", "--output", help="The folder for a mismatch's VCD.")] = Path(),
    pixels: Pixels = None,
) -> None:
    """Check the Verilog against the golden model.

    It compares every output on every clock. With no design given, it checks a matrix of them. A mismatch ends
    with status 1.
    """
    designs, sensor = None, keys_of(SENSOR, PIXEL, STEPPING, SCHEDULE, BUILD, CALIBRATION)
    if pixels is not None or flags.pipelined or settings.as_written().keys() & sensor:
        design = settings.config().design(pipelined=bool(flags.pipelined), **settings.build_options())
        designs = [(design, _or_one(pixels))]
    failed = False
    with progress_bar(f"simulating under {simulator}"):
        for report in countfree.cosim(
            simulator, designs, seed=settings.get("seed", 0), waveform_folder=output
        ):
            verdict = f"{report.cases} cases and {report.clocks:,} clocks agree"
            if report.mismatch:
                failed, verdict = True, f"MISMATCH at {report.mismatch}; see {report.waveform}"
            say(f"{_described(report.design, report.pixels)}: {verdict}")
    raise Exit(failed)


def bitstream(
    settings: Settings,
    board: Annotated[str, Option(help="icebreaker or ulx3s.")],
    output: Folder,
    pixels: Pixels = None,
    seed: Annotated[int, whole_option("The placer's.")] = 1,
    program: Annotated[bool, Option("--program", help="Load it with openFPGALoader.")] = False,
    laser_active_low: Annotated[
        bool, Option("--laser-active-low", help="The laser's trigger pin rests high, and fires low.")
    ] = False,
    tdc: Tdc = False,
    sync_pin: SyncPin = False,
    taps: Taps = None,
) -> None:
    """Build a sensor for an FPGA board.

    A --period must be a whole number of the board's clocks, and sets the ticks unless you give them.
    """
    built = _own_build(settings)
    if not sync_pin:
        settings, built["lanes"] = _triggered(settings, board, built["lanes"])
    with progress_bar("building"):
        report = countfree.build_bitstream(
            board,
            output,
            _paced(settings) if tdc else settings.config(),
            tdc=tdc,
            sync_pin=sync_pin,
            taps=taps,
            pixels=pixels,
            **built,
            seed=seed,
            program=program,
            laser_active_low=laser_active_low,
            tell=tell,
        )
    cost = report.cost
    say(f"{report.bitstream}: {_described(report.design, report.pixels)}")
    say(
        f"{cost.lut4:,} LUT4, {cost.flip_flops:,} flip-flops, {cost.block_rams} block RAMs, "
        f"{cost.lut_rams} LUT RAMs"
    )
    say(f"placed and routed: Fmax {report.fmax_mhz:g} MHz, for a clock of {report.clock_mhz:g} MHz")
    if report.trigger_hz is None:
        say("the trigger stays inactive: the laser's own sync times the frames")
    else:
        period = format_time(float(f"{1 / report.trigger_hz:.4g}"))
        say(f"the laser is triggered at {report.trigger_hz / 1e6:.4g} MHz, every {period}")
    if lines := report.lines:
        say(
            f"delay lines, by the routed delays: bins of at most {lines.widest_bin_ps} ps, "
            f"{lines.shortest_line_ps / 1000:.1f} ns in all; give {output / 'board.toml'} to calibrate"
        )


def virtual_board(
    settings: Settings,
    flags: Flags,
    board: Annotated[
        str | None, Option(help="Whose design to serve: icebreaker (default), or ulx3s, as with --tdc.")
    ] = None,
    pixels: Pixels = None,
    tdc: Tdc = False,
    output: Annotated[
        Path | None, Option("-o", "--output", help="With --tdc: write the board.toml that a build would.")
    ] = None,
    sync_pin: SyncPin = False,
    taps: Taps = None,
) -> None:
    """Serve a simulated board.

    It prints the port to use, and runs until Ctrl-C. With --tdc its SPADs see a wall at --distance, or else a
    staircase from 2 m, and have the --dead-time. With --sync-pin a laser runs freely at --period, or 9.7 MHz.
    """
    applies_only(tdc, "--tdc", "delay_scale", "spad_pulse", *keys_of(LIGHT, OPTICS))
    applies_only(sync_pin, "--sync-pin", "sync_jitter", "sync_divider")
    board, built, world, laser = board or ("ulx3s" if tdc else "icebreaker"), _own_build(settings), None, None
    if sync_pin:
        own: dict[str, Any] = {
            "period_s": settings.period,
            "divider": settings.sync_divider,
            "jitter_s": flags.sync_jitter,
        }
        laser = countfree.FreeLaser(**{name: value for name, value in own.items() if value is not None})
    elif tdc:
        settings, built["lanes"] = _triggered(settings, board, built["lanes"])
    if tdc:
        distances_m = settings.get("distance", [2 + 0.25 * step for step in range(16)])
        (scene,) = countfree.Scenes.wall(settings, distances_m)
        own = {"delay_scale": flags.delay_scale, "output_width_s": flags.spad_pulse, "seed": settings.seed}
        known = {name: value for name, value in own.items() if value is not None}
        world = countfree.TdcWorld(scene, settings.calibration().pulse, laser=laser, **known)
    with countfree.virtual_board(
        board,
        _paced(settings) if tdc else settings.config(),
        pixels=pixels,
        **built,
        tdc=world,
        settings_path=output,
        sync_pin=sync_pin,
        taps=taps,
    ) as port:
        say(port)
        hint = "calibrate --distance M -o sensor.toml" if tdc else "capture -o capture.h5"
        tell(f"serving; in another terminal: countfree {hint} --port {port}")
        with contextlib.suppress(KeyboardInterrupt):
            signal.pause()
