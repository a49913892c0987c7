"""The pixel array and its photon sources behind a Wishbone port."""

import zlib
from dataclasses import asdict

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import READ_LATENCY_CLOCKS, RULES, PixelDesign
from countfree_emulator.device import register_map
from countfree_emulator.device.register_map import REGISTERS, SOURCES

from ..idioms import delayed, field_of
from ..pixel.array import PixelArray
from ..pixel.interfaces import setting_widths
from .sources import SOURCE_CLOCKS, Replay, Scene

# Classic cycles, word addresses, 32-bit data. Directions are the core's.
WISHBONE_PORTS = {
    "wb_adr": In(register_map.ADDRESS_BITS),
    "wb_dat_w": In(32),
    "wb_dat_r": Out(32),
    "wb_sel": In(4),
    "wb_we": In(1),
    "wb_cyc": In(1),
    "wb_stb": In(1),
    "wb_ack": Out(1),
}

_SOURCE_CHOICE_CLOCKS = 1
_REGISTER_ADDRESS_BITS = max(register.address for register in REGISTERS.values()).bit_length()


class Core(wiring.Component):
    """A sensor for someone else's system on chip.

    `arrivals` is the source "pins": `lanes` ticks a pixel in each clock. A strobe on `link_error`
    counts in the register of that name.
    """

    def __init__(
        self, design: PixelDesign, pixels: int, clock_hz: int, design_hash: int | None = None
    ) -> None:
        self._design, self._pixels = design, pixels
        if design_hash is None:
            design_hash = zlib.crc32(
                rtlil.convert(Core(design, pixels, clock_hz, 0), emit_src=False).encode()
            )
        self.constants = {
            **asdict(design),
            "identity": register_map.IDENTITY,
            "version": register_map.VERSION,
            "design_hash": design_hash,
            "pixels": pixels,
            "rule": RULES.index(design.rule),
            "clock_hz": clock_hz,
        }
        super().__init__(
            {**WISHBONE_PORTS, "arrivals": In(pixels * design.lanes), "link_error": In(1), "laser": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, pixels = self._design, self._pixels
        m.submodules.array = array = PixelArray(design, pixels, SOURCE_CLOCKS + _SOURCE_CHOICE_CLOCKS)
        m.submodules.replay = replay = Replay(design, pixels)
        m.submodules.scene = scene = Scene(design, pixels)

        widths = {name: each.bits for name, each in REGISTERS.items() if each.access == "rw"}
        widths |= {**setting_widths(design), "scene_distance": design.tick_bits}
        stored = {name: Signal(bits, name=name) for name, bits in widths.items()}
        written = self._handshake(m, hold=replay.advance)
        for name, register in stored.items():
            with m.If(written[name] & ~array.busy):
                m.d.sync += register.eq(self.wb_dat_w)
            owner, port = (scene, name[len("scene_") :]) if name.startswith("scene_") else (array, name)
            if name != "source":
                m.d.comb += getattr(owner, port).eq(register)

        using = {name: delayed(m, stored["source"] == i, f"using_{name}") for i, name in enumerate(SOURCES)}
        m.d.sync += array.arrivals.eq(
            Mux(using["pins"], self.arrivals, 0) | Mux(using["scene"], scene.arrivals, 0) | replay.arrivals
        )
        m.d.comb += [
            array.advance.eq(replay.advance | ~using["replay"]),
            replay.event.eq(self.wb_dat_w),
            replay.take_event.eq(written["replay"] & using["replay"]),
            replay.frame_busy.eq(array.busy),
            replay.word_taken.eq(array.beat.valid),
            scene.beat.eq(array.beat),
            scene.laser_off.eq(stored["laser_off"]),
        ]
        # A real laser must not fire for simulated photons.
        m.d.sync += self.laser.eq(array.laser & using["pins"])

        start, cancel = (written["control"] & field_of(self.wb_dat_w, f) for f in REGISTERS["control"].fields)
        m.d.sync += [array.start.eq(start), array.cancel.eq(cancel | array.cancel & array.busy)]

        frames = Signal(REGISTERS["frames"].bits)
        with m.If(array.done & ~delayed(m, array.done, "was_done")):
            m.d.sync += frames.eq(frames + 1)
        refused = written["partly"] | array.busy & Cat(written[name] for name in stored).any()
        readable = {
            **self.constants,
            **stored,
            "status": Cat(array.busy, array.done, stored["dead_ticks"] < design.least_dead_ticks),
            "frames": frames,
            "lost": array.lost,
            "refused_writes": _fault_counter(m, "refused_writes", refused),
            "link_errors": _fault_counter(m, "link_errors", self.link_error),
        }
        self._read(m, array, readable)
        return m

    def _handshake(self, m: Module, hold: Value) -> dict[str, Value]:
        """Acknowledge each cycle once a read has had its time. Returns each register's write strobe."""
        clocks = Signal(range(READ_LATENCY_CLOCKS + 2))
        asking = self.wb_cyc & self.wb_stb & ~self.wb_ack
        ready = clocks == READ_LATENCY_CLOCKS + 1
        m.d.sync += [clocks.eq(Mux(asking, clocks + ~ready, 0)), self.wb_ack.eq(asking & ready & ~hold)]

        writing = delayed(m, asking & self.wb_we & (clocks == 0), "writing")
        whole = writing & self.wb_sel.all()
        strobes = {
            name: whole & (self.wb_adr == each.address)
            for name, each in REGISTERS.items()
            if "w" in each.access
        }
        strobes["partly"] = writing & ~whole
        return {name: delayed(m, strobe, f"write_{name}") for name, strobe in strobes.items()}

    def _read(self, m: Module, array: PixelArray, readable: dict[str, Value]) -> None:
        slot_bits, address = (register_map.PIXEL_STRIDE - 1).bit_length(), self.wb_adr
        slot, pixel, in_window = address[:slot_bits], address[slot_bits:-1], address[-1]
        binner = slot[:-1]
        m.d.comb += [array.read_pixel.eq(pixel), array.read_binner.eq(binner)]

        register = Signal(32)
        with m.Switch(address[:_REGISTER_ADDRESS_BITS]):
            for name, value in readable.items():
                with m.Case(REGISTERS[name].address):
                    m.d.comb += register.eq(value)
        of_pixel = in_window & (pixel < self._pixels)
        choices = {
            "register": (address[_REGISTER_ADDRESS_BITS:] == 0, register),
            "detections": (of_pixel & (slot == register_map.DETECTIONS_SLOT), array.detections),
            "boundary": (of_pixel & slot[-1] & (binner < self._design.binners), array.boundary),
        }
        word = Value.cast(0)
        for name, (chosen, value) in choices.items():
            word |= Mux(delayed(m, chosen, f"reading_{name}"), value, 0)
        m.d.sync += self.wb_dat_r.eq(word)


def _fault_counter(m: Module, name: str, strobe: Value) -> Value:
    count = Signal(REGISTERS[name].bits, name=name)
    with m.If(delayed(m, strobe, f"{name}_strobe") & ~count.all()):
        m.d.sync += count.eq(count + 1)
    return count
