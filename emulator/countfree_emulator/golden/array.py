"""Pixels on one time base, with their read-out."""

from collections import deque
from typing import NamedTuple

from ..constants import LOST_COUNTER_BITS, READ_LATENCY_CLOCKS
from ..design import PixelDesign, RunSettings
from .controller import Beat, Controller
from .pixel import pixel_for


class Inputs(NamedTuple):
    start: int = 0
    cancel: int = 0
    advance: int = 1
    arrivals: int = 0
    read_pixel: int = 0
    read_binner: int = 0


class Outputs(NamedTuple):
    busy: int
    done: int
    sampling: int
    laser: int
    detected: int
    detected_tick: int
    boundary: int
    detections: int
    lost: int
    # A design has those of these ports that its window needs.
    gate: int | None = None
    window_start: int | None = None
    lock_check: int | None = None
    window_cycle: int | None = None
    score: int | None = None


class PixelArray:
    """The exported top level. Its ports are described in docs/pixel.md."""

    def __init__(self, design: PixelDesign, pixels: int = 1) -> None:
        self._design, self._pixel_count = design, pixels
        self.reset()

    def reset(self) -> None:
        design = self._design
        front_end_clocks, lost_counter_clocks = 1, 2
        drain_clocks = (
            front_end_clocks + design.window.clocks + max(design.update_latency_clocks, lost_counter_clocks)
        )
        self._controller = Controller(design, drain_clocks)
        self._pixels = [pixel_for(design) for _ in range(self._pixel_count)]
        self._last_beat = Beat()
        self._newly_lost = self._lost = 0
        self._address, self._detections = (0, design.binners), 0
        self._window = dict.fromkeys(design.window.registers, 0)
        self._boundaries = deque([0] * (READ_LATENCY_CLOCKS - 1), READ_LATENCY_CLOCKS - 1)

    def outputs(self) -> Outputs:
        """Every output comes straight from a register, so none depends on this clock's inputs."""
        controller, last_beat = self._controller, self._last_beat
        front_ends = list(enumerate(pixel.front_end for pixel in self._pixels))
        gate = sum(pixel.gate.lanes << index * self._design.lanes for index, pixel in enumerate(self._pixels))
        return Outputs(
            int(controller.busy),
            int(controller.done),
            int(controller.sampling),
            int(last_beat.exposing and last_beat.tick == 0),
            sum(front_end.detected << index for index, front_end in front_ends),
            sum(front_end.tick << index * self._design.tick_bits for index, front_end in front_ends),
            self._boundaries[0],
            self._detections,
            self._lost,
            gate if self._design.window.has_gate else None,
            **self._window,
        )

    def boundary(self, pixel: int, binner: int) -> int:
        """As it stands, whether or not it can be read out yet."""
        return self._pixels[pixel].bank.boundary(binner)

    def clock(self, settings: RunSettings, inputs: Inputs) -> None:
        self._read(*self._address)
        self._address = inputs.read_pixel, inputs.read_binner
        total = min(self._lost + self._newly_lost, (1 << LOST_COUNTER_BITS) - 1)
        self._lost = 0 if self._last_beat.clear else total
        self._newly_lost = sum(pixel.lost for pixel in self._pixels)

        lanes, beat = self._design.lanes, self._controller.beat(settings, bool(inputs.advance))
        for index, pixel in enumerate(self._pixels):
            pixel.clock(settings, beat, self._last_beat, inputs.arrivals >> index * lanes & (1 << lanes) - 1)
        self._controller.clock(settings, bool(inputs.start), bool(inputs.cancel), bool(inputs.advance))
        self._last_beat = beat

    def _read(self, index: int, binner: int) -> None:
        boundary, self._detections, self._window = 0, 0, dict.fromkeys(self._window, 0)
        if index < len(self._pixels):
            pixel = self._pixels[index]
            self._detections, self._window = (
                pixel.detections,
                {name: pixel.register(name) for name in self._window},
            )
            # Until the frame is done, a shared bank's updates need its read port, and so do checks.
            free = self._controller.done or not (self._design.sharing > 1 or self._design.window.checks)
            if binner < self._design.binners and free:
                boundary = pixel.bank.boundary(binner)
        self._boundaries.append(boundary)
