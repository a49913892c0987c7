"""A Verilated sensor, UART and all, on a pseudo-terminal."""

import contextlib
import ctypes
import os
import select
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterator

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath, write_text
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.config import SensorConfig
from countfree_emulator.device.protocol import BAUD, FAST_BAUD
from countfree_rtl.export import to_verilog
from countfree_rtl.fpga.boards import board_named
from countfree_rtl.fpga.routed_lines import board_settings
from countfree_rtl.sensor.serial_sensor import SerialSensor

from .spad_lines import TdcWorld, packed, routed_lines
from .tools import simulator_environment
from .verilated import verilated_library

SENSOR_MODULE = "countfree_sensor"

_CLOCKS_AT_ONCE = 2000
_POWER_ON_CLOCKS = 400
# A host polls all through a frame, so a line this quiet means that the board can rest.
_QUIET_S = 2.0
_FAST_SPEED = getattr(termios, f"B{FAST_BAUD}", FAST_BAUD)


@contextlib.contextmanager
def virtual_board(
    board: str = "icebreaker",
    config: SensorConfig | None = None,
    *,
    pixels: int | None = None,
    lanes: int | None = None,
    sharing: int | None = None,
    tdc: TdcWorld | Callable[[], TdcWorld] | None = None,
    settings_path: StrPath | None = None,
    sync_pin: bool = False,
    taps: int | None = None,
) -> Iterator[str]:
    """Serve the design that `build_bitstream` would build, and give the path of its serial port.

    Args:
        tdc: serve the design with a TDC, whose SPADs see this world and have the dead time of `config`.
            A function is asked again as the board runs, so that the scene can move or the chip drift.
        settings_path: with `tdc`, where to write the `board.toml` that a build would leave.
        sync_pin: with `tdc`, time the frames by the sync of the world's `laser`.
        taps: with `tdc`, of each line.
    """
    simulator_environment("verilator")
    target, config = board_named(board), config or SensorConfig()
    if settings_path is not None and tdc is None:
        raise ConfigError(f"only a design with a TDC has a settings file: add {named('tdc')}")
    if tdc is not None and not sync_pin:
        lanes = target.lanes_for(config, lanes)
    sensor = target.sensor(
        config, pixels, lanes, sharing, tdc is not None, True, sync_pin=sync_pin, taps=taps
    )
    spads = None
    if tdc is not None:
        lines = routed_lines(sensor.channels, sensor.taps, sync_pin)
        period_s, latest = target.period_s(sensor.design), list[TdcWorld]()
        # A world that cannot be is refused here, and not in the serving thread.
        packed(tdc() if callable(tdc) else tdc, lines, target.clock_hz, period_s, config.dead_time_s)
        if settings_path is not None:
            write_text(settings_path, board_settings(sensor.core.constants["design_hash"], lines))

        def spads() -> Floats | None:
            world = tdc() if callable(tdc) else tdc
            if latest and world is latest[0]:
                return None
            latest[:] = [world]
            return packed(world, lines, target.clock_hz, period_s, config.dead_time_s)

    with serving(compiled(sensor), sensor.clocks_per_bit, spads) as port:
        yield port


def compiled(sensor: SerialSensor) -> ctypes.CDLL:
    options = ["-CFLAGS", f"-DTAPS={sensor.taps} -DCHANNELS={sensor.channels}"] if sensor.taps else []
    return verilated_library(
        {"sensor.v": to_verilog(sensor, SENSOR_MODULE, {})}, SENSOR_MODULE, "serial.cpp", options
    )


@contextlib.contextmanager
def serving(
    library: ctypes.CDLL, clocks_per_bit: int, new_spads: Callable[[], Floats | None] | None = None
) -> Iterator[str]:
    """Run any design that was compiled with the serial harness behind a pseudo-terminal.

    The host's end of the line runs at the fast rate while the host has the terminal set to it.
    """
    library.open_board.restype = ctypes.c_void_p
    board = ctypes.c_void_p(library.open_board(_POWER_ON_CLOCKS))
    # Holding the port open ourselves lets hosts come and go.
    line, port = os.openpty()
    tty.setraw(port)
    os.set_blocking(line, False)
    stop = threading.Event()

    def serve() -> None:
        reply, last_traffic = ctypes.create_string_buffer(_CLOCKS_AT_ONCE), 0.0
        while not stop.is_set():
            resting = time.monotonic() - last_traffic > _QUIET_S
            request = os.read(line, 4096) if select.select([line], [], [], 0.05 if resting else 0)[0] else b""
            if resting and not request:
                continue
            if new_spads and (world := new_spads()) is not None:
                library.set_spads(board, ctypes.c_void_p(world.ctypes.data))
            baud = FAST_BAUD if termios.tcgetattr(port)[5] == _FAST_SPEED else BAUD
            bit = ctypes.c_double(clocks_per_bit * BAUD / baud)
            count = library.run_board(board, bit, request, len(request), _CLOCKS_AT_ONCE, reply)
            if request or count:
                last_traffic = time.monotonic()
            # As on a real line, what nobody reads is lost.
            with contextlib.suppress(BlockingIOError):
                os.write(line, reply.raw[:count])

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield os.ttyname(port)
    finally:
        stop.set()
        thread.join()
        os.close(line)
        os.close(port)
        library.close_board(board)
