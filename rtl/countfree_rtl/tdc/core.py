"""The TDC's array behind a Wishbone port."""

from collections.abc import Mapping

from amaranth import Module, Value
from amaranth.lib.wiring import In

from countfree_emulator.constants import TDC_LEAST_DEAD_CLOCKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device.register_map import LAPS, SOURCES, SYNC_SETTINGS, SYNC_VERSION

from ..sensor.registers import RegisterCore, netlist_hash
from .array import TDC_READ_CLOCKS, TdcArray
from .sync import SYNC_READINGS


class TdcCore(RegisterCore):
    """A sensor whose one source is the `lines` of its pins, `taps` each. With any other it stays dark.

    With `has_sync`, the last line is the sync's, and has the slots of one more pixel.
    """

    read_clocks = TDC_READ_CLOCKS

    def __init__(
        self,
        design: PixelDesign,
        pixels: int,
        clock_hz: int,
        taps: int,
        design_hash: int | None = None,
        link: Mapping[str, int] | None = None,
        has_sync: bool = False,
    ) -> None:
        if design_hash is None:
            design_hash = netlist_hash(TdcCore(design, pixels, clock_hz, taps, 0, link, has_sync))
        self.array, self._taps = TdcArray(design, pixels, taps, has_sync), taps
        constants = {
            "design_hash": design_hash,
            "taps": taps,
            "stamp_queue": self.array.depth,
            **(link or {}),
        }
        if has_sync:
            constants |= {"version": SYNC_VERSION, "pixels": pixels}
        channels = pixels + has_sync
        super().__init__(design, channels, clock_hz, constants, {"lines": In(channels * taps)}, has_sync)

    def _feed(self, m: Module, written: dict[str, Value]) -> dict[str, Value]:
        array, using_pins = self.array, self.stored["source"] == SOURCES.index("pins")
        m.d.comb += [array.lines.eq(self.lines), array.entry.eq(self.wb_dat_w)]
        m.d.comb += array.write.eq(written["pixel"] & (self._pixel_slot[1] < self._taps) & ~array.busy)
        m.d.sync += self.laser.eq(array.laser & using_pins & ~array.cancel)
        readable = {"saturated": array.saturated, "ignored": array.ignored}
        if array.sync is not None:
            m.d.comb += [getattr(array.sync, name).eq(self.stored[name]) for name in SYNC_SETTINGS]
            readable |= {name: getattr(array.sync, name) for name in SYNC_READINGS}
        return readable

    def _further_slots(self, slot: Value) -> dict[str, tuple[Value, Value]]:
        return {
            "code": (slot < self._taps, self.array.count),
            "laps": (slot == LAPS.address, self.array.laps),
        }

    @property
    def _least_dead_ticks(self) -> int:
        return int(self.design.lanes * TDC_LEAST_DEAD_CLOCKS)
