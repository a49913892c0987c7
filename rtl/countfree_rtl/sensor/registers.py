"""The register map behind a Wishbone port, round any array of pixels."""

import zlib
from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import SETTING_PORTS, PixelDesign
from countfree_emulator.device import register_map
from countfree_emulator.device.register_map import REGISTERS
from countfree_emulator.kinds.rules import RULES

from ..idioms import delayed, field_of
from ..pixel.interfaces import setting_widths
from .watchdog import Watchdog
from .wishbone import WISHBONE_PORTS, Handshake

_REGISTER_ADDRESS_BITS = max(register.address for register in REGISTERS.values()).bit_length()
_SLOT_BITS = (register_map.PIXEL_STRIDE - 1).bit_length()


def netlist_hash(component: wiring.Component) -> int:
    return zlib.crc32(rtlil.convert(component, emit_src=False).encode())


class RegisterCore(wiring.Component):
    """A subclass sets `array`, and gives it photons in `_feed`.

    A strobe on `link_error` counts in the register of that name. `constants` are further registers that
    never change.
    """

    array: Any
    read_clocks: int

    def __init__(
        self,
        design: PixelDesign,
        pixels: int,
        clock_hz: int,
        constants: Mapping[str, int],
        ports: Mapping[str, wiring.Member],
        has_sync: bool = False,
    ) -> None:
        self.design, self._pixels = design, pixels
        self.constants = {
            **design.parameters,
            "identity": register_map.IDENTITY,
            "version": design.window.map_version,
            "pixels": pixels,
            "rule": list(RULES).index(design.rule),
            "clock_hz": clock_hz,
            **constants,
        }
        absent = () if has_sync else register_map.SYNC_SETTINGS
        widths = {
            name: each.bits
            for name, each in REGISTERS.items()
            if each.access == "rw" and name not in (*SETTING_PORTS, *absent)
        }
        widths |= {**setting_widths(design), "scene_distance": design.tick_bits}
        self.stored = {name: Signal(bits, name=name) for name, bits in widths.items()}
        self._hold = Signal(name="hold")  # the acknowledgement
        super().__init__({**WISHBONE_PORTS, "link_error": In(1), "laser": Out(1), **ports})

    def _feed(self, m: Module, written: dict[str, Value]) -> dict[str, Value]:
        """Connect the photon sources and the laser. Returns the further registers that can be read."""
        raise NotImplementedError

    def _further_slots(self, slot: Value) -> dict[str, tuple[Value, Value]]:
        """Of a pixel, by name: whether it is this slot, and its word."""
        return {}

    @property
    def _least_dead_ticks(self) -> int:
        return self.design.least_dead_ticks

    @property
    def _pixel_slot(self) -> tuple[Value, Value]:
        """Whether the address is a pixel's, and which of its slots."""
        return self.wb_adr[-1] & (self.wb_adr[_SLOT_BITS:-1] < self._pixels), self.wb_adr[:_SLOT_BITS]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.array = array = self.array
        m.submodules.watchdog = watchdog = Watchdog(self.constants["clock_hz"])
        stored, written = self.stored, self._handshake(m)
        for name, register in stored.items():
            with m.If(written[name] & ~array.busy):
                m.d.sync += register.eq(self.wb_dat_w)
            if name in setting_widths(self.design):
                m.d.comb += getattr(array, name).eq(register)
        m.d.comb += [watchdog.limit.eq(stored["watchdog"]), watchdog.heard.eq(self.wb_ack)]

        start, cancel = (written["control"] & field_of(self.wb_dat_w, f) for f in REGISTERS["control"].fields)
        m.d.sync += array.start.eq(start)
        m.d.sync += array.cancel.eq(cancel | (array.cancel | watchdog.expired) & array.busy)

        frames = Signal(REGISTERS["frames"].bits)
        with m.If(array.done & ~delayed(m, array.done, "was_done")):
            m.d.sync += frames.eq(frames + 1)
        refused = written["partly"] | array.busy & Cat(written[name] for name in stored).any()
        readable = {
            **self.constants,
            **stored,
            **self._feed(m, written),
            "status": Cat(array.busy, array.done, stored["dead_ticks"] < self._least_dead_ticks),
            "frames": frames,
            "lost": array.lost,
            "refused_writes": _fault_counter(m, "refused_writes", refused),
            "link_errors": _fault_counter(m, "link_errors", self.link_error),
        }
        self._read(m, readable)
        return m

    def _handshake(self, m: Module) -> dict[str, Value]:
        """Each register's write strobe. A write takes effect as it is acknowledged, and not otherwise.

        Only a replay's event is taken sooner, since its acknowledgement says that it has been played.
        """
        m.submodules.handshake = bus = Handshake(self.read_clocks)
        m.d.comb += [bus.wb_cyc.eq(self.wb_cyc), bus.wb_stb.eq(self.wb_stb), bus.hold.eq(self._hold)]
        m.d.comb += self.wb_ack.eq(bus.wb_ack)
        whole = self.wb_we & self.wb_sel.all()
        addressed = {
            name: whole & (self.wb_adr == each.address)
            for name, each in REGISTERS.items()
            if each.access == "w" or name in self.stored
        }
        addressed |= {"partly": self.wb_we & ~whole, "pixel": whole & self._pixel_slot[0]}
        return {
            name: delayed(m, chosen, f"writing_{name}") & (bus.begun if name == "replay" else bus.wb_ack)
            for name, chosen in addressed.items()
        }

    def _read(self, m: Module, readable: dict[str, Value]) -> None:
        array, address, (of_pixel, slot) = self.array, self.wb_adr, self._pixel_slot
        binner = slot[:-1]
        m.d.comb += [array.read_pixel.eq(address[_SLOT_BITS:-1]), array.read_binner.eq(binner)]

        register = Signal(32)
        with m.Switch(address[:_REGISTER_ADDRESS_BITS]):
            for name, value in readable.items():
                with m.Case(REGISTERS[name].address):
                    m.d.comb += register.eq(value)
        slots = {
            "detections": (slot == register_map.DETECTIONS_SLOT, array.detections),
            "boundary": (slot[-1] & (binner < self.design.binners), array.boundary),
            **self._further_slots(slot),
        }
        for name in self.design.window.registers:
            slots[name] = slot == register_map.WINDOW_SLOTS[name], getattr(array, name)
        choices = {"register": (address[_REGISTER_ADDRESS_BITS:] == 0, register)}
        choices |= {name: (of_pixel & chosen, value) for name, (chosen, value) in slots.items()}
        word = Value.cast(0)
        for name, (chosen, value) in choices.items():
            word |= Mux(delayed(m, chosen, f"reading_{name}"), value, 0)
        m.d.sync += self.wb_dat_r.eq(word)


def _fault_counter(m: Module, name: str, strobe: Value) -> Value:
    count = Signal(REGISTERS[name].bits, name=name)
    with m.If(delayed(m, strobe, f"{name}_strobe") & ~count.all()):
        m.d.sync += count.eq(count + 1)
    return count
