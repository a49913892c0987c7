"""Noticing that the host has gone."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.device.register_map import REGISTERS, WATCHDOG_UNITS_A_SECOND


class Watchdog(wiring.Component):
    """`expired` rises `limit` tenths of a second after the last `heard`. A limit of 0 never expires."""

    def __init__(self, clock_hz: int) -> None:
        self._clocks_a_unit = max(clock_hz // WATCHDOG_UNITS_A_SECOND, 1)
        super().__init__({"limit": In(REGISTERS["watchdog"].bits), "heard": In(1), "expired": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # It counts down past zero, so that its top bit is the whole of the comparison.
        clocks_left = Signal(self._clocks_a_unit.bit_length() + 1)
        units_left, heard = Signal(len(self.limit), name="units_left"), Signal(name="heard")
        unit_over = clocks_left[-1]
        m.d.sync += [heard.eq(self.heard), clocks_left.eq(clocks_left - 1)]
        with m.If(heard | unit_over):
            m.d.sync += clocks_left.eq(self._clocks_a_unit - 2)
        with m.If(heard):
            m.d.sync += [units_left.eq(self.limit), self.expired.eq(0)]
        with m.Elif(unit_over & units_left.any()):
            m.d.sync += [units_left.eq(units_left - 1), self.expired.eq(units_left == 1)]
        return m
