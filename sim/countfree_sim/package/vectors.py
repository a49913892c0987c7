"""Test vectors from the golden model, for the package's plain Verilog benches."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import READ_LATENCY_CLOCKS
from countfree_emulator.design import PixelDesign
from countfree_emulator.device import register_map
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_photons
from countfree_emulator.device.register_map import REGISTERS, SOURCES
from countfree_emulator.golden.array import Inputs, PixelArray
from countfree_emulator.golden.frames import run_golden

from ..stimulus import Drive, Stimulus

_FRAME_CLOCKS = 12_000
WRITE, EXPECT, AWAIT = range(3)


def _short(config: SensorConfig, design: PixelDesign, pixels: int) -> tuple[SensorConfig, SceneRegisters]:
    """The same pixel with an exposure that a simulator gets through in seconds, and a wall for it to see."""
    cycles = min(config.cycles, max(_FRAME_CLOCKS * design.lanes // design.ticks // pixels, 16))
    short = replace(config.resolved(), cycles=cycles, laser_off_cycles=0)
    return short, SceneRegisters.of(short, 0.35 * design.ticks, signal=1, background=1, seed=1)


def pixel_vectors(
    config: SensorConfig,
    design: PixelDesign,
    pixels: int,
    inputs: Mapping[str, int],
    outputs: Mapping[str, int],
) -> list[str]:
    """Lines of: how many clocks, the inputs, and the outputs after each. Ports are given with their bits."""
    model = PixelArray(design, pixels)

    def clocks() -> Iterator[tuple[int, int]]:
        cases = (drives for _, drives in Stimulus(design, pixels, model, seed=0).cases())
        for drives in (*cases, _wall(config, design, pixels, model)):
            for drive in drives:
                model.reset() if drive.reset else model.clock(drive.settings, drive.inputs)
                levels = {**drive.settings.on_ports(design), **drive.inputs._asdict(), "rst": drive.reset}
                yield _packed(levels, inputs), _packed(model.outputs()._asdict(), outputs)

    return [f"{len(list(run)):x} {driven:x} {wanted:x}" for (driven, wanted), run in groupby(clocks())]


def _wall(config: SensorConfig, design: PixelDesign, pixels: int, model: PixelArray) -> Iterator[Drive]:
    short, scene = _short(config, design, pixels)
    settings, arrivals = short.settings, dict[int, int]()
    words = scene_photons(short, scene, design.lanes, pixels).words(design, settings)
    owners = np.repeat(np.arange(pixels), np.diff(words.offsets))
    for pixel, clock, lanes in zip(owners.tolist(), words.clock.tolist(), words.lanes.tolist(), strict=True):
        arrivals[clock] = arrivals.get(clock, 0) | lanes << pixel * design.lanes
    yield Drive(settings, Inputs(), reset=True)
    yield Drive(settings, Inputs(start=1))
    word = 0
    while not (now := model.outputs()).done:
        yield Drive(settings, Inputs(arrivals=arrivals.get(word, 0) * now.sampling))
        word += now.sampling
    for pixel, binner in np.ndindex(pixels, design.binners):
        yield Drive(settings, Inputs(read_pixel=pixel, read_binner=binner))
    yield from [Drive(settings, Inputs())] * READ_LATENCY_CLOCKS


def _packed(levels: Mapping[str, int], ports: Mapping[str, int]) -> int:
    """The first port is the highest, as in a Verilog concatenation."""
    word = 0
    for name, bits in ports.items():
        word = word << bits | int(levels[name])
    return word


def core_vectors(
    config: SensorConfig, design: PixelDesign, pixels: int, constants: Mapping[str, int]
) -> list[str]:
    """Lines of: what to do, a word address and a word. They take a frame of the on-chip scene."""
    short, scene = _short(config, design, pixels)
    settings = short.settings.on_ports(design) | {"source": SOURCES.index("scene")}
    settings |= {f"scene_{name}": value for name, value in vars(scene).items()}
    steps = [(EXPECT, REGISTERS[name].address, value) for name, value in constants.items()]
    steps += [
        (do, REGISTERS[name].address, value) for do in (WRITE, EXPECT) for name, value in settings.items()
    ]
    steps += [
        (WRITE, REGISTERS["control"].address, REGISTERS["control"].pack(start=1)),
        (AWAIT, REGISTERS["status"].address, REGISTERS["status"].pack(done=1)),
        (EXPECT, REGISTERS["frames"].address, 1),
        (EXPECT, REGISTERS["lost"].address, 0),
    ]
    found = run_golden(short, scene_photons(short, scene, design.lanes, pixels), design)
    slots = {
        register_map.FIRST_BOUNDARY_SLOT: found.boundaries,
        register_map.DETECTIONS_SLOT: found.detections,
        **{register_map.WINDOW_SLOTS[name]: getattr(found, name) for name in design.window.registers},
    }
    for pixel in range(pixels):
        for slot, values in slots.items():
            words = np.ravel(values[pixel]).tolist()
            steps += [
                (EXPECT, register_map.pixel_address(pixel, slot + index), word)
                for index, word in enumerate(words)
            ]
    return [" ".join(f"{number:x}" for number in step) for step in steps]
