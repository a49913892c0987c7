"""The commands `verilog`, `cosim`, `bitstream` and `virtual-board`."""

import contextlib
import signal
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import countfree
from countfree_emulator.common.errors import ConfigError
from countfree_emulator.common.units import format_time

from ..io.settings import Settings
from .console import progress_bar, say, tell
from .gateware_options import GATEWARE, Lanes, Pipelined, Pixels, Sharing, build_options
from .options import Folder, Output, group, refuse_unless, time_s, whole_option, with_settings

Tdc = Annotated[bool, Option("--tdc", help="Time each SPAD pin with a delay line. For the ulx3s.")]
SyncPin = Annotated[
    bool, Option("--sync-pin", help="With --tdc: time a laser's own sync, and leave the trigger inactive.")
]
Taps = Annotated[int | None, whole_option("With --tdc: taps of each delay line. Default: 148.")]


def _described(design: "countfree.PixelDesign", pixels: int) -> str:
    bank = (
        f"sharing {design.sharing}" if design.sharing > 1 else "pipelined" if design.pipelined else "parallel"
    )
    window = f" with a window of {design.window_ticks} ticks" if design.window_ticks else ""
    window += f" and {design.scouts} scout(s)" * bool(design.scouts)
    return (
        f"{pixels} pixel(s), {design.ticks} ticks, {design.bins} bins, {design.lanes} lane(s), "
        f"{design.rule}{window}, {bank}"
    )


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


@with_settings("narrow", *GATEWARE)
def verilog(
    settings: Settings,
    output: Output,
    top: Annotated[
        str, Option(help="pixel (plain ports), core (Wishbone), sensor (UART) or stream (time stamps).")
    ] = "pixel",
    pixels: Pixels = None,
    lanes: Lanes = None,
    sharing: Sharing = None,
    pipelined: Pipelined = False,
    name: Annotated[str | None, Option(help="Of the top module. Default: countfree_<top>.")] = None,
    clock_hz: Annotated[int, whole_option("For core and sensor.")] = 80_000_000,
    header: Annotated[Path | None, Option(help="Also write the register map as a C header.")] = None,
    engines: Annotated[int, whole_option("For stream: datapaths side by side.")] = 1,
    package: Annotated[
        bool, Option("--package", help="Make -o a folder: Verilog, benches, FuseSoC, SystemRDL, C and SDC.")
    ] = False,
) -> None:
    """Write the gateware as Verilog-2005."""
    built = {"pixels": _or_one(pixels), "pipelined": pipelined, **build_options(settings, lanes, sharing)}
    if package:
        given = {"top": top != "pixel" or None, "engines": engines != 1 or None, "header": header}
        refuse_unless(False, "one Verilog file, and not with --package", **given)
        design = countfree.write_package(output, settings.config(), name=name or "countfree", **built)
    else:
        if top == "stream":  # a file's lanes and sharing are a pixel's
            built |= {"lanes": lanes, "sharing": _or_one(sharing)}
        config = _paced(settings) if top == "stream" else settings.config()
        design = countfree.write_verilog(
            output, config, engines=engines, top=top, name=name, clock_hz=clock_hz, header=header, **built
        )
    say(f"{output}: {_described(design, _or_one(pixels))}")


@with_settings("seed", "narrow", *GATEWARE)
def cosim(
    settings: Settings,
    simulator: Annotated[str, Option(help="verilator or icarus.")] = "verilator",
    output: Annotated[Path, Option("-o", "--output", help="The folder for a mismatch's VCD.")] = Path(),
    pixels: Pixels = None,
    lanes: Lanes = None,
    sharing: Sharing = None,
    pipelined: Pipelined = False,
) -> None:
    """Check the Verilog against the golden model.

    It compares every output on every clock. With no design given, it checks a matrix of them. A mismatch ends
    with status 1.
    """
    designs = None
    if pipelined or any(
        value is not None for value in (pixels, lanes, sharing, *map(settings.get, GATEWARE))
    ):
        designs = [
            (
                settings.config().design(pipelined=pipelined, **build_options(settings, lanes, sharing)),
                _or_one(pixels),
            )
        ]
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


@with_settings(*GATEWARE)
def bitstream(
    settings: Settings,
    board: Annotated[str, Option(help="icebreaker or ulx3s.")],
    output: Folder,
    pixels: Pixels = None,
    lanes: Lanes = None,
    sharing: Sharing = None,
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
    if not sync_pin:
        settings, lanes = _triggered(settings, board, lanes)
    with progress_bar("building"):
        report = countfree.build_bitstream(
            board,
            output,
            _paced(settings) if tdc else settings.config(),
            tdc=tdc,
            sync_pin=sync_pin,
            taps=taps,
            pixels=pixels,
            lanes=lanes,
            sharing=sharing,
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


@with_settings("distance", "signal", "background", "seed", "sync_divider", *GATEWARE, *group("Light"))
def virtual_board(
    settings: Settings,
    board: Annotated[
        str | None, Option(help="Whose design to serve: icebreaker (default), or ulx3s, as with --tdc.")
    ] = None,
    pixels: Pixels = None,
    lanes: Lanes = None,
    sharing: Sharing = None,
    tdc: Tdc = False,
    delay_scale: Annotated[
        float | None, Option(help="With --tdc: the chip's delays over the routed ones. Default: 0.7.")
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", help="With --tdc: write the board.toml that a build would.")
    ] = None,
    sync_pin: SyncPin = False,
    taps: Taps = None,
    spad_pulse: Annotated[
        str | None, Option(metavar="TIME", help="With --tdc: the width of a SPAD's pulse. Default: 10ns.")
    ] = None,
    sync_jitter: Annotated[
        str | None, Option(metavar="TIME", help="With --sync-pin: the sync's, as an RMS. Default: 30ps.")
    ] = None,
) -> None:
    """Serve a simulated board.

    It prints the port to use, and runs until Ctrl-C. With --tdc its SPADs see a wall at --distance, or else a
    staircase from 2 m, and have the --dead-time. With --sync-pin a laser runs freely at --period, or 9.7 MHz.
    """
    refuse_unless(tdc, "--tdc", delay_scale=delay_scale, spad_pulse=spad_pulse)
    refuse_unless(sync_pin, "--sync-pin", sync_jitter=sync_jitter, sync_divider=settings.get("sync_divider"))
    board, world, laser = board or ("ulx3s" if tdc else "icebreaker"), None, None
    if sync_pin:
        given = {
            "period_s": settings.get("period"),
            "divider": settings.get("sync_divider"),
            "jitter_s": time_s(sync_jitter, "--sync-jitter"),
        }
        laser = countfree.FreeLaser(**{name: value for name, value in given.items() if value is not None})
    elif tdc:
        settings, lanes = _triggered(settings, board, lanes)
    if tdc:
        distances_m = settings.get("distance", [2 + 0.25 * step for step in range(16)])
        (scene,) = countfree.Scenes.wall(settings, distances_m)
        scale = countfree.TdcWorld.delay_scale if delay_scale is None else delay_scale
        width_s = time_s(spad_pulse, "--spad-pulse") if spad_pulse else countfree.TdcWorld.output_width_s
        world = countfree.TdcWorld(
            scene,
            settings.calibration().pulse,
            scale,
            seed=settings.get("seed", 0),
            output_width_s=width_s or 0.0,
            laser=laser,
        )
    with countfree.virtual_board(
        board,
        _paced(settings) if tdc else settings.config(),
        pixels=pixels,
        lanes=lanes,
        sharing=sharing,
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
