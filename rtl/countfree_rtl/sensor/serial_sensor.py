"""The top level of a board design, less its clock and its pads."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import PixelDesign
from countfree_emulator.device.protocol import BAUD, FAST_BAUD
from countfree_emulator.device.register_map import SOURCES

from ..tdc.core import TdcCore
from .bridge import Bridge
from .core import Core
from .registers import RegisterCore
from .sources import PinSampler
from .wishbone import WISHBONE_PORTS

QUEUE_BYTES = 2048
_HURRIED_CLOCKS_PER_BIT = 12, 4
_LEAST_CLOCKS_PER_BIT, _MOST_RATE_ERROR = 8, 0.02


class SerialSensor(wiring.Component):
    """A core on a UART. `spad_samples` are those of `PinSampler`; with `taps`, `lines` are a TDC's instead,
    of which the last is that of any sync pin.

    With a gate and no TDC, `gate` has a bit for each pixel, high in each clock that its window touches.
    A `hurried` link counts fewer clocks to a bit, so that a simulator spends less time on it.
    """

    def __init__(
        self,
        design: PixelDesign,
        pixels: int,
        clock_hz: int,
        taps: int = 0,
        queue_bytes: int = QUEUE_BYTES,
        hurried: bool = False,
        has_sync: bool = False,
    ) -> None:
        self.design, self.pixels, self.taps = design, pixels, taps
        self.has_sync, self.channels = has_sync, pixels + has_sync
        self.clocks_per_bit, fast = round(clock_hz / BAUD), round(clock_hz / FAST_BAUD)
        suits = fast >= _LEAST_CLOCKS_PER_BIT and abs(fast * FAST_BAUD / clock_hz - 1) <= _MOST_RATE_ERROR
        self.fast_clocks_per_bit = fast if suits else 0
        if hurried:
            self.clocks_per_bit, self.fast_clocks_per_bit = _HURRIED_CLOCKS_PER_BIT
        self._bridge = Bridge(self.clocks_per_bit, self.fast_clocks_per_bit, queue_bytes)
        link = {"link_queue": queue_bytes - 1, "fast_baud": FAST_BAUD * bool(self.fast_clocks_per_bit)}
        self.core: RegisterCore
        if taps:
            self.core, ports = (
                TdcCore(design, pixels, clock_hz, taps, link=link, has_sync=has_sync),
                {"lines": In(self.channels * taps), "busy": Out(1)},
            )
        else:
            self.core, ports = Core(design, pixels, clock_hz, link=link), {"spad_samples": In(2 * pixels)}
        self.has_gates = design.window.has_gate and not taps
        super().__init__(
            {"rx": In(1, init=1), "tx": Out(1, init=1), **ports, "laser": Out(1)}
            | ({"gate": Out(pixels)} if self.has_gates else {})
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, bridge = self.core, self._bridge
        m.submodules.core, m.submodules.bridge = core, bridge
        for name, member in WISHBONE_PORTS.items():
            driver, driven = (bridge, core) if member.flow == In else (core, bridge)
            m.d.comb += getattr(driven, name).eq(getattr(driver, name))
        m.d.comb += [bridge.rx.eq(self.rx), self.tx.eq(bridge.tx), core.link_error.eq(bridge.link_error)]
        # A replay goes on only by further requests, so they must never wait for it.
        m.d.sync += bridge.busy.eq(core.array.busy & (core.stored["source"] != SOURCES.index("replay")))
        m.d.comb += self.laser.eq(core.laser)
        if self.taps:
            m.d.comb += [core.lines.eq(self.lines), self.busy.eq(core.array.busy)]
            return m
        m.submodules.pins = sampler = PinSampler(self.design.lanes, self.pixels)
        m.d.comb += [sampler.samples.eq(self.spad_samples), core.arrivals.eq(sampler.arrivals)]
        for pixel in range(self.pixels if self.has_gates else 0):
            m.d.sync += self.gate[pixel].eq(core.gate.word_select(pixel, self.design.lanes).any())
        return m
