"""Whole frames through the golden model."""

from collections.abc import Iterator

from ..config import SensorConfig
from ..constants import READ_LATENCY_CLOCKS
from ..design import PixelDesign, RunSettings
from ..photons import Photons, Registers, Words
from .array import Inputs, PixelArray


def run_golden(config: SensorConfig, photons: Photons, design: PixelDesign | None = None) -> Registers:
    """The registers of pixels that get these photons, clock by clock, one pixel after another."""
    built = design or config.design()
    return Registers.from_runs(
        config, built, lambda settings: list(_run(built, settings, photons.words(built, settings)))
    )


def _run(design: PixelDesign, settings: RunSettings, words: Words) -> Iterator[int]:
    model = PixelArray(design)
    for first, stop in zip(words.offsets[:-1], words.offsets[1:], strict=True):
        arrivals = dict(zip(words.clock[first:stop].tolist(), words.lanes[first:stop].tolist(), strict=True))
        model.clock(settings, Inputs(start=1))
        word = 0
        while not (outputs := model.outputs()).done:
            model.clock(settings, Inputs(arrivals=arrivals.get(word, 0)))
            word += outputs.sampling
        for binner in range(design.binners):
            for _ in range(READ_LATENCY_CLOCKS):
                model.clock(settings, Inputs(read_binner=binner))
            if binner == 0:
                yield model.outputs().detections
            yield model.outputs().boundary
        yield from (getattr(model.outputs(), name) for name in design.window.registers)
