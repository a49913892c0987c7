"""The supported boards: clock, pins, and the array that each gets by default."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from amaranth import ClockSignal, Instance, Module, Signal, Value
from amaranth.build import Attrs, Pins, Resource
from amaranth.lib import io

from countfree_emulator.common.checks import flag, one_of, whole_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import format_time
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import MAX_ARRAY_PIXELS, MAX_TICKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import LEAST_TAPS, MOST_TAPS

from ..sensor.serial_sensor import QUEUE_BYTES, SerialSensor
from ..stream.top import stream_design

_TDC_CHANNELS = 12
_PERIOD_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Board:
    """A board. `make_clock` drives the `sync` domain at `clock_hz`, and returns the PLL's lock.

    `hold_pins` drives any pins that keep the board's other chips out of the way. `pulled_up` is what
    an active-low pin adds to `io_attributes`. `queue_bytes` is the link's, for bursts. `taps` is the length
    of a TDC's line, which must outlast a clock on the fastest silicon; 0 if it has none.
    """

    make_platform: Callable[[], Any]
    make_clock: Callable[[Module, Any], Value]
    clock_hz: int
    connector: tuple[str, int]
    spad_pins: tuple[str, ...]
    laser_pin: tuple[str, tuple[str, int]]
    gate_pins: tuple[str, ...]  # on the laser's connector
    io_attributes: dict[str, str]
    bitstream_suffix: str
    programmer_name: str
    synthesis_options: str
    yosys_setup: str
    pixels: int
    pixels_of_kind: dict[str, int]
    lanes: int
    sharing: int
    dead_time_bits: int
    cycle_bits: int
    pulled_up: dict[str, str]
    hold_pins: Callable[[Module, Any], None]
    queue_bytes: int
    taps: int = 0
    sync_pin: str = ""
    laser_drive: dict[str, str] = field(default_factory=dict)

    def pixels_for(self, design: PixelDesign) -> int:
        """How many pixels it gets by default."""
        return self.pixels_of_kind.get(design.window.name or design.rule, self.pixels)

    def sensor(
        self,
        config: SensorConfig,
        pixels: int | None,
        lanes: int | None,
        sharing: int | None,
        tdc: bool = False,
        simulated: bool = False,
        *,
        sync_pin: bool = False,
        taps: int | None = None,
    ) -> SerialSensor:
        """What it is loaded with. `None` stands for the board's own choice."""
        if not flag("tdc", tdc):
            if flag("sync_pin", sync_pin) or taps is not None:
                raise ConfigError(
                    f"{named('sync_pin')} and {named('taps')} apply only to a TDC: add {named('tdc')}"
                )
            design = self.design(config, lanes, sharing)
            count = whole_number(
                "pixels", self.pixels_for(design) if pixels is None else pixels, 1, MAX_ARRAY_PIXELS
            )
            return SerialSensor(design, count, self.clock_hz, queue_bytes=self.queue_bytes)
        if not self.taps:
            raise ConfigError(
                f"this board's carry chain is too slow for a TDC: use {named('board', 'ulx3s')}"
            )
        if sharing not in (None, 1):
            raise ConfigError(f"a TDC's engines share nothing: leave out {named('sharing')}")
        design = self._sized(
            replace(stream_design(config), lanes=self.lanes if lanes is None else lanes), config
        )
        if design.lanes not in (8, 16, 32, 64) or design.ticks < 32:
            raise ConfigError("a TDC needs 8, 16, 32 or 64 lanes, and at least 32 ticks")
        if flag("sync_pin", sync_pin) and design.ticks.bit_count() != 1:
            raise ConfigError(
                f"with {named('sync_pin')} the ticks must be a power of two, not {design.ticks}"
            )
        count = whole_number(
            "pixels, with a TDC,",
            _TDC_CHANNELS - sync_pin if pixels is None else pixels,
            1,
            len(self.spad_pins),
        )
        taps = whole_number("taps", self.taps if taps is None else taps, LEAST_TAPS, MOST_TAPS)
        return SerialSensor(design, count, self.clock_hz, taps, self.queue_bytes, simulated, sync_pin)

    def period_s(self, design: PixelDesign) -> float:
        """That of its trigger."""
        return design.ticks / design.lanes / self.clock_hz

    def timing_for(self, period_s: float, ticks: int | None, lanes: int | None) -> tuple[int, int]:
        """The ticks and lanes that give its trigger this period. Those that are given are kept."""
        clocks, asked = max(round(period_s * self.clock_hz), 1), format_time(period_s)
        if abs(clocks / self.clock_hz / period_s - 1) > _PERIOD_TOLERANCE:
            raise ConfigError(
                f"a period of {asked} is no whole number of this board's {self.clock_hz / 1e6:g} MHz "
                f"clocks: use {named('period', format_time(round(clocks / self.clock_hz, 13)))}, or leave "
                "it out"
            )
        if ticks is None:
            lanes = self.lanes if lanes is None else lanes
            ticks = clocks * lanes
        elif lanes is None:
            lanes = ticks // clocks if ticks % clocks == 0 else self.lanes
        if ticks != clocks * lanes or ticks > MAX_TICKS:
            fit = min(lanes, 1 << max((MAX_TICKS // clocks).bit_length() - 1, 0))
            remedy = (
                f"{named('ticks', clocks * fit)} {named('lanes', fit)}"
                if clocks <= MAX_TICKS
                else "a shorter period"
            )
            raise ConfigError(
                f"a period of {asked} is {clocks:,} clocks on this board, so its ticks must be that many "
                f"times the lanes, and at most {MAX_TICKS:,}: give {remedy}"
            )
        return ticks, lanes

    def lanes_for(self, config: SensorConfig, lanes: int | None) -> int | None:
        """Those that honour its period. The default period stands for whatever the board's lanes give."""
        if config.period_s == SensorConfig.period_s:
            return lanes
        return self.timing_for(config.period_s, config.ticks, lanes)[1]

    def design(
        self, config: SensorConfig, lanes: int | None = None, sharing: int | None = None
    ) -> PixelDesign:
        sharing = min(self.sharing, config.bins) if sharing is None else sharing
        return self._sized(
            config.design(self.lanes if lanes is None else lanes, sharing, pipelined=True), config
        )

    def _sized(self, design: PixelDesign, config: SensorConfig) -> PixelDesign:
        return replace(
            design,
            dead_time_bits=max(self.dead_time_bits, config.dead_ticks.bit_length()),
            cycle_bits=max(self.cycle_bits, config.cycles.bit_length()),
        )


def _icebreaker_platform() -> Any:
    from amaranth_boards.icebreaker import ICEBreakerPlatform

    return ICEBreakerPlatform()


def _icebreaker_clock(m: Module, platform: Any) -> Value:
    """12 MHz * 64 / 32. The oscillator's pad is the PLL's own."""
    locked = Signal()
    m.submodules.pll = Instance(
        "SB_PLL40_PAD",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=0,
        p_DIVF=63,
        p_DIVQ=5,
        p_FILTER_RANGE=1,
        i_PACKAGEPIN=platform.request("clk12", dir="-").io,
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=ClockSignal(),
        o_LOCK=locked,
    )
    return locked


def _ulx3s_platform() -> Any:
    from amaranth_boards.ulx3s import ULX3S_85F_Platform

    return ULX3S_85F_Platform()


def _ulx3s_clock(m: Module, platform: Any) -> Value:
    """25 MHz * 16 / 5.

    The phase detector needs 10 MHz or more, so the input cannot be divided by 5. One output closes
    the loop at 25 MHz, and a second divides the 400 MHz oscillator down to the clock.
    """
    locked, feedback = Signal(), Signal()
    m.submodules.oscillator = oscillator = io.Buffer("i", platform.request("clk25", dir="-"))
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_CLKI_DIV=1,
        p_CLKFB_DIV=1,
        p_CLKOP_DIV=16,
        p_CLKOP_CPHASE=15,
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOS_DIV=5,
        p_CLKOS_CPHASE=4,
        p_CLKOS_ENABLE="ENABLED",
        p_FEEDBK_PATH="CLKOP",
        i_CLKI=oscillator.i,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        o_CLKOP=feedback,
        o_CLKOS=ClockSignal(),
        o_LOCK=locked,
    )
    return locked


def _keep_esp32_off(m: Module, platform: Any) -> None:
    """With `wifi_gpio0` low, the ESP32 of some boards loads a bitstream of its own over ours.

    That pin is L2 up to v3.0.8, and F1 from v3.1.6. The other is then the ESP32's enable or a spare pin,
    and may be high too.
    """
    pins = Pins("L2 F1", dir="o")
    platform.add_resources([Resource("wifi_gpio0", 0, pins, Attrs(IO_TYPE="LVCMOS33"))])
    m.submodules.wifi_gpio0 = pin = io.Buffer("o", platform.request("wifi_gpio0", dir="-"))
    m.d.comb += pin.o.eq(-1)


BOARDS = {
    "icebreaker": Board(
        make_platform=_icebreaker_platform,
        make_clock=_icebreaker_clock,
        clock_hz=24_000_000,
        connector=("pmod", 0),
        spad_pins=("1", "2", "3", "4", "7", "8", "9", "10"),
        laser_pin=("1", ("pmod", 1)),
        gate_pins=("2", "3", "4", "7", "8", "9", "10"),
        io_attributes={"IO_STANDARD": "SB_LVCMOS"},
        bitstream_suffix=".bin",
        programmer_name="ice40_generic",
        synthesis_options="-dffe_min_ce_use 4",
        # The part is nearly full, so map for area and not for depth.
        yosys_setup="scratchpad -set abc9.script +&dc2;&dch,-f;&if,-a;&mfs;&st;&dch;&if,-a;&mfs",
        pixels=8,
        pixels_of_kind={"paced": 7, "focus": 4, "scouts": 2},
        lanes=2,
        sharing=32,
        dead_time_bits=12,
        cycle_bits=24,
        pulled_up={},
        hold_pins=lambda m, platform: None,
        queue_bytes=512,
    ),
    "ulx3s": Board(
        make_platform=_ulx3s_platform,
        make_clock=_ulx3s_clock,
        clock_hz=80_000_000,
        connector=("gpio", 0),
        # GP11 to GP13 also go to the ESP32, and GP14 to GP17 to the ADC.
        spad_pins=tuple(f"{number}+" for number in (*range(8), *range(18, 26))),
        laser_pin=("27+", ("gpio", 0)),
        gate_pins=tuple(f"{number}-" for number in (*range(8), *range(18, 26))),
        io_attributes={"IO_TYPE": "LVCMOS33", "PULLMODE": "DOWN"},
        bitstream_suffix=".bit",
        programmer_name="ulx3s",
        synthesis_options="-nowidelut",
        yosys_setup="",
        pixels=16,
        pixels_of_kind={"paced": 16, "focus": 16, "scouts": 8},
        lanes=32,
        sharing=6,
        dead_time_bits=16,
        cycle_bits=31,
        pulled_up={"PULLMODE": "UP"},
        hold_pins=_keep_esp32_off,
        queue_bytes=QUEUE_BYTES,
        taps=148,
        sync_pin="26+",
        laser_drive={"DRIVE": "16", "SLEWRATE": "FAST"},
    ),
}


def board_named(name: str) -> Board:
    return BOARDS[one_of("board", name, BOARDS)]
