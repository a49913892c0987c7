"""One pixel: front end, detection counter and bank."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import PixelDesign

from .bank import bank_for
from .bounds import bounds_layout, within_word
from .front_end import FrontEnd


class Pixel(wiring.Component):
    """Joins a front end to a bank, whose other inputs are the array's to drive.

    The one counter serves both a laser-off count and an exposure.
    """

    def __init__(self, design: PixelDesign) -> None:
        self.front_end = FrontEnd(design)
        self.bank = bank_for(design)
        self._bounded = design.bounded
        bounds = {"bounds": In(bounds_layout(design))} if design.bounded else {}
        super().__init__({"detections": Out(design.counter_bits), **bounds})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.front_end, m.submodules.bank = self.front_end, self.bank
        bank = self.bank
        m.d.comb += [bank.detection.eq(self.front_end.detection), bank.count.eq(self.detections)]
        if self._bounded:
            with m.If(~within_word(self.bounds, self.front_end.detection.tick)):
                m.d.comb += bank.detection.valid.eq(0)
        with m.If(bank.fresh):
            m.d.sync += self.detections.eq(0)
        with m.Elif(bank.counted & ~self.detections.all()):
            m.d.sync += self.detections.eq(self.detections + 1)
        return m
