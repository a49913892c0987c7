"""The pixel array and its photon sources behind a Wishbone port."""

from collections.abc import Mapping

from amaranth import Module, Mux, Value
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import READ_LATENCY_CLOCKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import SOURCES

from ..idioms import delayed
from ..pixel.array import PixelArray
from .registers import RegisterCore, netlist_hash
from .sources import SOURCE_CLOCKS, Replay, Scene

_SOURCE_CHOICE_CLOCKS = 1
# With the sources' own two, this covers the registers on the way out to a SPAD and back.
_GATE_LEAD_CLOCKS = 3


class Core(RegisterCore):
    """A sensor for someone else's system on chip.

    `arrivals` is the source "pins": `lanes` ticks a pixel in each clock. Any `gate` runs five
    clocks ahead of `arrivals`. `link` holds the registers that describe a serial link in front of it.
    """

    read_clocks = READ_LATENCY_CLOCKS

    def __init__(
        self,
        design: PixelDesign,
        pixels: int,
        clock_hz: int,
        design_hash: int | None = None,
        link: Mapping[str, int] | None = None,
    ) -> None:
        if design_hash is None:
            design_hash = netlist_hash(Core(design, pixels, clock_hz, 0, link))
        self.array = PixelArray(design, pixels, SOURCE_CLOCKS + _SOURCE_CHOICE_CLOCKS, _GATE_LEAD_CLOCKS)
        ports = {"arrivals": In(pixels * design.lanes)}
        if design.window.has_gate:
            ports["gate"] = Out(pixels * design.lanes)
        super().__init__(design, pixels, clock_hz, {"design_hash": design_hash, **(link or {})}, ports)

    def _feed(self, m: Module, written: dict[str, Value]) -> dict[str, Value]:
        design, array, stored = self.design, self.array, self.stored
        m.submodules.replay = replay = Replay(design, self._pixels)
        m.submodules.scene = scene = Scene(design, self._pixels)
        for name in "distance", "signal", "background", "seed":
            m.d.comb += getattr(scene, name).eq(stored[f"scene_{name}"])
        using = {name: delayed(m, stored["source"] == i, f"using_{name}") for i, name in enumerate(SOURCES)}
        m.d.sync += array.arrivals.eq(
            Mux(using["pins"], self.arrivals, 0) | Mux(using["scene"], scene.arrivals, 0) | replay.arrivals
        )
        m.d.comb += [
            array.advance.eq(replay.advance | ~using["replay"]),
            self._hold.eq(replay.advance),
            replay.event.eq(self.wb_dat_w),
            replay.take_event.eq(written["replay"] & using["replay"]),
            replay.frame_busy.eq(array.busy),
            replay.word_taken.eq(array.beat.valid),
            scene.beat.eq(array.beat),
            scene.laser_off.eq(stored["laser_off"]),
        ]
        if design.window.has_gate:
            m.d.comb += self.gate.eq(array.gate)
        # A real laser must not fire for simulated photons.
        m.d.sync += self.laser.eq(array.laser & using["pins"] & ~array.cancel)
        return {}
