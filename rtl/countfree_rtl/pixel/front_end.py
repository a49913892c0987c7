"""The SPAD's dead time."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.design import PixelDesign

from ..idioms import FOR_EXPORT, delayed, from_bit, lowest_set_bit
from .bounds import bounds_layout, within_word
from .interfaces import beat_layout, detection_layout, tick_of_lane


def blind_after_word(design: PixelDesign, dead_ticks: Value) -> Value:
    """Ticks that a detection on lane 0 blinds beyond its own word. All pixels share the result."""
    return Mux(dead_ticks < design.lanes, 0, dead_ticks - (design.lanes - 1))[: design.dead_time_bits]


class FrontEnd(wiring.Component):
    """Passes the first arrival of a word that finds the SPAD armed, one clock later.

    In a bounded design, `counts` says that there is one, and that it lay within the `bounds` of its word.
    """

    def __init__(self, design: PixelDesign) -> None:
        self._design = design
        # Blind ticks, counted from this word's lane 0. With a power of two of lanes the carry out
        # of the low bits is kept apart, as one more word: that spares a long adder after the lane.
        self.blind_ticks, self.one_more_word = (
            Signal(design.dead_time_bits, name="blind_ticks"),
            Signal(name="one_more_word"),
        )
        self.awaits_cycle = Signal()
        super().__init__(
            {
                "beat": In(beat_layout(design)),
                "blind_after_word": In(design.dead_time_bits),
                "synchronous": In(1),
                "arrivals": In(design.lanes),
                "detection": Out(detection_layout(design)),
                **({"bounds": In(bounds_layout(design)), "counts": Out(1)} if design.bounded else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        beat, lanes = self.beat, self._design.lanes
        lane_bits = (lanes - 1).bit_length()
        power_of_two = lanes == 1 << lane_bits

        blind_ticks, one_more_word, awaits_cycle = self.blind_ticks, self.one_more_word, self.awaits_cycle
        high_bits, low_bits = blind_ticks[lane_bits:], blind_ticks[:lane_bits] if lane_bits else Const(0)
        soon = (high_bits == 0) & ~one_more_word
        cycle_rearms = beat.cycle_start & soon & (low_bits == 0)
        listening = delayed(m, soon & (~awaits_cycle | cycle_rearms), "listening", 0)
        seen = delayed(m, self.arrivals & from_bit(low_bits, lanes), "seen", 0)
        fires, lane = listening & seen.any(), delayed(m, lowest_set_bit(seen), "lane", 0)
        recovering = Cat(blind_ticks, one_more_word, awaits_cycle).any()

        m.d.sync += self.detection.valid.eq(beat.valid & fires)
        if self._design.bounded:
            inside = within_word(self.bounds, tick_of_lane(self._design, beat, lane))
            m.d.sync += self.counts.eq(beat.valid & fires & inside)
        with m.If(beat.clear):
            m.d.sync += [blind_ticks.eq(0), one_more_word.eq(0), awaits_cycle.eq(0)]
        with m.Elif(beat.valid & fires):
            m.d.sync += self.detection.tick.eq(tick_of_lane(self._design, beat, lane))
            m.d.sync += [awaits_cycle.eq(self.synchronous), blind_ticks.eq(self.blind_after_word)]
            if not power_of_two:
                m.d.sync += blind_ticks.eq(self.blind_after_word + lane)
            elif lane_bits:
                m.d.sync += Cat(low_bits, one_more_word).eq(self.blind_after_word[:lane_bits] + lane)
        with m.Elif(beat.valid & recovering if platform == FOR_EXPORT else beat.valid):
            with m.If(cycle_rearms):
                m.d.sync += awaits_cycle.eq(0)
            with m.If(one_more_word):
                m.d.sync += one_more_word.eq(0)
            with m.Elif(soon if power_of_two else blind_ticks < lanes):
                m.d.sync += blind_ticks.eq(0)
            with m.Else():
                m.d.sync += (
                    high_bits.eq(high_bits - 1) if power_of_two else blind_ticks.eq(blind_ticks - lanes)
                )
        return m
