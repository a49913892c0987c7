"""Pixels on one time base, with their read-out."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from countfree_emulator.constants import LOST_COUNTER_BITS
from countfree_emulator.design import PixelDesign

from ..idioms import FOR_EXPORT, count_set_bits, delayed, load_on_change, only_if, select
from .bank import picked_boundary
from .bounds import bounds_of_word
from .controller import Controller
from .focus import Gate
from .front_end import blind_after_word
from .interfaces import setting_widths
from .pixel import Pixel

_FRONT_END_CLOCKS = 1
_LOST_COUNTER_CLOCKS = 2


class PixelArray(wiring.Component):
    """The exported top level. Its ports are described in docs/pixel.md.

    A photon source that follows `beat` may take `arrival_clocks` to answer with its `arrivals`.
    Any `gate` runs `gate_lead_clocks` ahead of `beat`.
    """

    def __init__(
        self, design: PixelDesign, pixels: int = 1, arrival_clocks: int = 0, gate_lead_clocks: int = 0
    ) -> None:
        self._design, self._arrival_clocks, self._gate_lead_clocks = design, arrival_clocks, gate_lead_clocks
        settling_clocks = design.window.clocks + max(design.update_latency_clocks, _LOST_COUNTER_CLOCKS)
        self.controller = Controller(
            design, arrival_clocks + _FRONT_END_CLOCKS + settling_clocks, gate_lead_clocks
        )
        self._pixels = [Pixel(design) for _ in range(pixels)]
        self.beat = self.controller.beat
        super().__init__(
            {
                **{name: In(bits) for name, bits in setting_widths(design).items()},
                "start": In(1),
                "cancel": In(1),
                "advance": In(1),
                "arrivals": In(pixels * design.lanes),
                "read_pixel": In(max((pixels - 1).bit_length(), 1)),
                "read_binner": In(design.binners.bit_length()),
                "busy": Out(1),
                "done": Out(1),
                "sampling": Out(1),
                "laser": Out(1),
                "detected": Out(pixels),
                "detected_tick": Out(pixels * design.tick_bits),
                "boundary": Out(design.readout_bits),
                "detections": Out(design.counter_bits),
                "lost": Out(LOST_COUNTER_BITS),
                **({"gate": Out(pixels * design.lanes)} if design.window.has_gate else {}),
                **{name: Out(bits) for name, bits in design.window.registers.items()},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, controller = self._design, self.controller
        m.submodules.controller = controller
        m.d.comb += [controller.settings[name].eq(getattr(self, name)) for name in setting_widths(design)]
        m.d.comb += [controller.start.eq(self.start), controller.advance.eq(self.advance)]
        m.d.comb += [self.busy.eq(controller.busy), self.done.eq(controller.done)]
        m.d.comb += [self.sampling.eq(controller.sampling), controller.cancel.eq(self.cancel)]
        m.d.sync += self.laser.eq(self.beat.exposing & self.beat.cycle_start)

        beat = delayed(m, self.beat, "arrival_beat", self._arrival_clocks)
        detection_beat = delayed(m, beat, "detection_beat", _FRONT_END_CLOCKS)
        sleeps, soon_blind = platform == FOR_EXPORT, blind_after_word(design, self.dead_ticks)
        # Settings hold still from the start of a frame.
        blind = delayed(m, soon_blind, "blind_after_word", when=self.beat.clear if sleeps else None)
        for index, pixel in enumerate(self._pixels):
            m.submodules[f"pixel_{index}"] = pixel
            front_end = pixel.front_end
            m.d.comb += [
                front_end.beat.eq(beat),
                front_end.blind_after_word.eq(blind),
                front_end.synchronous.eq(self.synchronous),
                front_end.arrivals.eq(self.arrivals.word_select(index, design.lanes) & self._awake(m, index)),
                pixel.bank.beat.eq(detection_beat),
                self.detected[index].eq(front_end.detection.valid),
                self.detected_tick.word_select(index, design.tick_bits).eq(front_end.detection.tick),
            ]
            if "reward" in self.signature.members:
                m.d.comb += pixel.bank.placer.reward.eq(self.reward)
        if design.bounded:
            bounds = bounds_of_word(m, design, self.beat.tick, self.gate_start, self.gate_stop)
            bounds = delayed(m, bounds, "arrival_bounds", self._arrival_clocks)
            m.d.comb += [pixel.front_end.bounds.eq(bounds) for pixel in self._pixels]

        newly_lost = delayed(m, count_set_bits(Cat(pixel.bank.lost for pixel in self._pixels)), "newly_lost")
        total = self.lost + newly_lost
        with only_if(m, detection_beat.clear | newly_lost.any() if sleeps else None):
            m.d.sync += self.lost.eq(
                Mux(detection_beat.clear, 0, Mux(total[LOST_COUNTER_BITS:].any(), -1, total))
            )
        self._read_out(m, sleeps)
        return m

    def _awake(self, m: Module, index: int) -> Value | int:
        """The lanes of a pixel's `arrivals` that its gate lets through."""
        controller, bank = self.controller, self._pixels[index].bank
        if not self._design.window.has_gate:
            return -1
        m.submodules[f"gate_{index}"] = gate = Gate(self._design)
        m.d.comb += [
            gate.clear.eq(self.beat.clear),
            gate.moving.eq(controller.moving),
            gate.tick.eq(controller.gate_tick),
        ]
        # The last frame's lock stands until the clear has come down the pipeline to it.
        stale_clocks = self._arrival_clocks + _FRONT_END_CLOCKS + self._design.window.clocks - 1
        stale = Signal(stale_clocks, name=f"stale_{index}")
        m.d.sync += stale.eq(Cat(self.beat.clear, stale))
        shut = bank.placer.shuts(m, self.gated, controller)
        m.d.comb += [gate.shut.eq(shut & ~stale.any()), gate.window_start.eq(bank.placer.window_start)]
        m.d.comb += self.gate.word_select(index, self._design.lanes).eq(gate.lanes)
        lanes = gate.lanes
        for clock in range(self._gate_lead_clocks):
            later = Signal.like(lanes, name=f"gate_{index}_after_{clock + 1}")
            with m.If(self.beat.clear):
                m.d.sync += later.eq(-1)
            with m.Elif(controller.moving):
                m.d.sync += later.eq(lanes)
            lanes = later
        return delayed(m, lanes, f"awake_{index}", self._arrival_clocks, reset_less=True)

    def _read_out(self, m: Module, sleeps: bool) -> None:
        design, pixels, binners = self._design, self._pixels, range(self._design.binners)
        pixel = delayed(m, self.read_pixel, "addressed_pixel")
        exists = delayed(m, self.read_binner < design.binners, "addressed_exists")
        binner, reading, controller = self.read_binner, self.done, self.controller
        if design.window.checks:
            binner = Mux(controller.scanning, controller.scanned, binner)
            reading |= delayed(m, controller.scanning, "scanning_row")
        row = delayed(m, select(binner, [j // design.adders for j in binners]), "addressed_row")
        column = delayed(m, select(binner, [j % design.adders for j in binners]), "read_column")

        load_on_change(m, self.detections, select(pixel, [each.detections for each in pixels]), sleeps)

        busy_with_frames = design.sharing > 1 or design.window.checks
        readable = delayed(m, exists & self.done if busy_with_frames else exists, "readable", 2)
        m.d.comb += [each.bank.read_row.eq(row) for each in pixels]
        m.d.comb += [each.bank.reading.eq(reading) for each in pixels]
        picked = [picked_boundary(m, design, each.bank, column, index) for index, each in enumerate(pixels)]
        if design.window.checks:
            for each, value in zip(pixels, picked, strict=True):
                m.d.comb += [each.bank.check.eq(controller.check), each.bank.scanned.eq(value)]
        for name in design.window.registers:
            chosen = select(pixel, [getattr(each.bank.placer, name) for each in pixels])
            load_on_change(m, getattr(self, name), chosen, sleeps)
        boundary = Signal.like(self.boundary, name="pixel_boundary")
        if design.adders == 1:
            # With no column to pick, one register after the pixels' multiplexer does for all.
            load_on_change(m, boundary, select(delayed(m, pixel, "picked_pixel"), picked), sleeps)
        else:
            held = [delayed(m, value, f"picked_{index}") for index, value in enumerate(picked)]
            m.d.comb += boundary.eq(select(delayed(m, pixel, "picked_pixel", 2), held))
        load_on_change(m, self.boundary, Mux(readable, boundary, 0), sleeps)
