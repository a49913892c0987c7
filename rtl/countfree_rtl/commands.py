"""The gateware's public functions, which `countfree` exports."""

import os
from collections.abc import Callable
from functools import partial

from countfree_emulator.common.atomic import StrPath, replacing, write_text
from countfree_emulator.common.checks import flag, one_of, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import MAX_ARRAY_PIXELS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.protocol import BAUD
from countfree_emulator.device.register_docs import c_header

from .export import check_module_name, pixel_verilog, stream_verilog, to_verilog
from .fpga import bitstream
from .fpga.boards import board_named
from .review import for_review
from .sensor.core import Core
from .sensor.serial_sensor import SerialSensor
from .stream.top import MAX_STREAM_PIXELS, engine_shares, stream_design


def write_verilog(
    path: StrPath,
    config: SensorConfig | None = None,
    *,
    top: str = "pixel",
    pixels: int = 1,
    lanes: int | None = None,
    sharing: int = 1,
    pipelined: bool = False,
    name: str | None = None,
    clock_hz: int = 80_000_000,
    header: StrPath | None = None,
    engines: int = 1,
    narrow: bool = False,
) -> PixelDesign:
    """Write Verilog-2005, the same text on every machine. Returns the design's parameters.

    Args:
        top: "pixel" (plain ports), "core" (Wishbone and photon sources), "sensor" (that on a UART), or
            "stream" (time stamps in and registers out, by AXI4-Stream).
        pixels: pixels on the one controller.
        lanes: ticks a clock; with `sharing`, `pipelined` and `narrow`, as for `SensorConfig.design`.
        name: of the top module, and the prefix of the others. Default: countfree_<top>.
        clock_hz: for the register of that name, and for the UART's divider.
        header: where to write the register map as a C header too.
        engines: for "stream": datapaths side by side, each with its own ports and its share of the pixels.
    """
    config = config or SensorConfig()
    streams = one_of("top", top, ("pixel", "core", "sensor", "stream")) == "stream"
    if streams and (lanes not in (None, 1) or sharing != 1 or header is not None):
        raise ConfigError("the top stream has no lanes, sharing or register map: leave those out")
    if not streams and engines != 1:
        raise ConfigError(f"{named('engines')} applies only with {named('top', 'stream')}")
    design = (
        stream_design(config, pipelined)
        if streams
        else config.design(lanes, sharing, pipelined, narrow=narrow)
    )
    name = name or f"countfree_{top}"
    check_module_name(name)
    whole_number("pixels", pixels, 1, MAX_STREAM_PIXELS if streams else MAX_ARRAY_PIXELS)
    engine_shares(pixels, engines)
    whole_number("the clock (Hz)", clock_hz, 16 * BAUD if top == "sensor" else 1, 2**32 - 1)
    if header is not None and os.path.realpath(header) == os.path.realpath(path):
        raise ConfigError(
            f"{path} cannot hold both the Verilog and the C header: give each a name of its own"
        )
    with replacing(path) as draft:
        if top == "pixel":
            text = pixel_verilog(design, pixels, name, config.settings)
        elif streams:
            text = stream_verilog(design, pixels, engines, name, config.settings)
        else:
            component = (Core if top == "core" else SerialSensor)(design, pixels, clock_hz)
            text = to_verilog(
                component, name, {"Built with": {**design.parameters, "pixels": pixels, "clock_hz": clock_hz}}
            )
        draft.write_text(for_review(text), newline="\n")
        if header is not None:
            write_text(header, c_header())
    return design


def build_bitstream(
    board: str,
    folder: StrPath,
    config: SensorConfig | None = None,
    *,
    pixels: int | None = None,
    lanes: int | None = None,
    sharing: int | None = None,
    seed: int = 1,
    program: bool = False,
    laser_active_low: bool = False,
    tdc: bool = False,
    sync_pin: bool = False,
    taps: int | None = None,
    tell: Callable[[str], None] = lambda line: None,
) -> bitstream.BitstreamReport:
    """Build a sensor for "icebreaker" or "ulx3s", leaving the bitstream, logs and report in `folder`.

    `pixels`, `lanes` and `sharing` default to the board's. `seed` is the placer's. With `program`,
    openFPGALoader then loads it. With `laser_active_low` the trigger pin rests high. With `tdc` each SPAD
    pin gets a time-to-digital converter, in front of paced engines, whose lines have so many `taps`. With
    `sync_pin` one more channel times a laser that runs on its own clock, and the trigger stays inactive.

    A period other than the default is honoured or refused. Missed timing, or a design that does not fit,
    raises `ToolError`.
    """
    target = board_named(board)
    if program:
        bitstream.find_programmer()
    config = config or SensorConfig()
    lanes = lanes if sync_pin else target.lanes_for(config, lanes)
    sensor = partial(target.sensor, config, pixels, lanes, sharing, tdc, sync_pin=sync_pin, taps=taps)
    report = bitstream.build(board, sensor, folder, seed, tell, flag("laser_active_low", laser_active_low))
    if program:
        bitstream.program(report)
    return report
