"""One pixel: front end, detection counter and bank."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from countfree_emulator.design import PixelDesign

from .bank import bank_for
from .front_end import FrontEnd


class Pixel(wiring.Component):
    """Joins a front end to a bank, whose other inputs are the array's to drive.

    The one counter serves both a laser-off count and an exposure.
    """

    def __init__(self, design: PixelDesign) -> None:
        self.front_end = FrontEnd(design)
        self.bank = bank_for(design)
        super().__init__({"detections": Out(design.counter_bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.front_end, m.submodules.bank = self.front_end, self.bank
        bank = self.bank
        m.d.comb += [bank.detection.eq(self.front_end.detection), bank.count.eq(self.detections)]
        if "counts" in self.front_end.signature.members:
            m.d.comb += bank.detection.valid.eq(self.front_end.counts)
        with m.If(bank.fresh):
            m.d.sync += self.detections.eq(0)
        with m.Elif(bank.counted & ~self.detections.all()):
            m.d.sync += self.detections.eq(self.detections + 1)
        return m
