"""Whole frames through the exported Verilog, with no Python in each clock."""

import ctypes
import functools
import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ToolError
from countfree_emulator.config import SensorConfig
from countfree_emulator.constants import READ_LATENCY_CLOCKS
from countfree_emulator.design import SETTING_PORTS, PixelDesign, RunSettings
from countfree_emulator.photons import Photons, Registers, words_a_pixel
from countfree_rtl.export import PIXEL_MODULE, pixel_verilog

from .tools import cached_build, run_tool, simulator_environment
from .verilated import harness_text, verilated_library

# Threads that need the same build wait for the first of them.
_building = threading.Lock()


def run_verilator(config: SensorConfig, photons: Photons, design: PixelDesign | None = None) -> Registers:
    """The registers of pixels that get these photons, from the Verilog compiled by Verilator."""
    built = design or config.design()
    with _building:
        library = _library(built)

    def run(settings: RunSettings) -> NDArray[np.uint32]:
        table = np.empty((photons.pixels, words_a_pixel(built)), np.uint32)
        inputs, words = np.array(_levels(settings), np.uint32), photons.words(built, settings)
        pixels, pointers = ctypes.c_int64(photons.pixels), (array.ctypes for array in words)
        library.run_frames(inputs.ctypes, pixels, *pointers, built.binners, READ_LATENCY_CLOCKS, table.ctypes)
        return table

    return Registers.from_runs(config, built, run)


def _levels(settings: RunSettings) -> list[int]:
    return [getattr(settings, name) for name in SETTING_PORTS]


def _defines(design: PixelDesign) -> list[str]:
    parts = {"FOCUS": design.window.checks, "SCOUTS": design.window.confines, "GATE": design.window.has_gate}
    parts["BOUNDED"] = design.bounded
    return [f"-D{name}" for name, present in parts.items() if present]


@functools.cache
def _library(design: PixelDesign) -> ctypes.CDLL:
    options = [word for define in _defines(design) for word in ("-CFLAGS", define)]
    return verilated_library({"pixel.v": pixel_verilog(design)}, PIXEL_MODULE, "frames.cpp", options)


def run_icarus(
    config: SensorConfig, photons: Photons, design: PixelDesign | None = None, vcd: Path | None = None
) -> Registers:
    """The same, under Icarus Verilog, which can also leave the exposure's waveforms in `vcd`."""
    built = design or config.design()
    with _building:
        program = _program(built)

    def run(settings: RunSettings) -> list[int]:
        words, lines = photons.words(built, settings), [*map(str, _levels(settings)), str(photons.pixels)]
        for first, stop in zip(words.offsets[:-1], words.offsets[1:], strict=True):
            lines += [*map("{} {}".format, words.clock[first:stop], words.lanes[first:stop]), "-1 0"]
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "stimulus.txt").write_text("\n".join(lines) + "\n")
            printed = run_tool(["vvp", "-n", str(program), *(["+vcd"] if vcd else [])], folder, {})
            if vcd:
                shutil.copyfile(folder / "frames.vcd", vcd)
        values = [line.split()[1] for line in printed.splitlines() if line.startswith("register ")]
        if len(values) != photons.pixels * words_a_pixel(built) or not all(map(str.isdecimal, values)):
            raise ToolError(f"Icarus did not give a number for every register:\n{printed[-500:]}")
        return list(map(int, values))

    return Registers.from_runs(config, built, run)


@functools.cache
def _program(design: PixelDesign) -> Path:
    variables = simulator_environment("icarus")
    parameters = f"-Pframes.BINNERS={design.binners}", f"-Pframes.READ_CLOCKS={READ_LATENCY_CLOCKS}"

    def build(folder: Path) -> None:
        run_tool(
            ["iverilog", "-g2005", *parameters, *_defines(design), "-o", "frames.vvp", "frames.v", "pixel.v"],
            folder,
            variables,
        )

    sources = {"pixel.v": pixel_verilog(design), "frames.v": harness_text("frames.v")}
    sources["version.txt"] = run_tool(["iverilog", "-V"], Path.cwd(), variables)
    return cached_build("icarus", sources, build) / "frames.vvp"
