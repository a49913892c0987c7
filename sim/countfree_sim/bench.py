"""The cocotb bench: every output against the golden model, on every clock.

It runs inside a simulator. `cosim` leaves it a job file, and reads back its verdict.
"""

import json
import os
from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import Timer

from countfree_emulator.design import PixelDesign
from countfree_emulator.golden.array import PixelArray

from .stimulus import Drive, Stimulus

CLOCK_PERIOD_NS = 10


class Mismatch(AssertionError):
    pass


class Bench:
    def __init__(self, dut: Any, model: PixelArray, design: PixelDesign) -> None:
        self._dut, self._model = dut, model
        self._design = design
        self._outputs = {
            name: getattr(dut, name) for name, level in model.outputs()._asdict().items() if level is not None
        }
        self._driven: dict[str, int] = {}
        self._half_period = Timer(CLOCK_PERIOD_NS // 2, "ns")
        self._settings: object = None
        self.clocks = self.detections = 0

    async def clock(self, drive: Drive, case: str) -> None:
        """Drive the inputs, give a rising edge, and compare all that follows it."""
        levels = {**drive.inputs._asdict(), "rst": drive.reset}
        if drive.settings is not self._settings:
            self._settings = drive.settings
            levels |= drive.settings.on_ports(self._design)
        for name, level in levels.items():
            if self._driven.get(name) != level:
                getattr(self._dut, name).value = self._driven[name] = int(level)
        self._dut.clk.value = 0
        await self._half_period
        self._dut.clk.value = 1
        await self._half_period

        if drive.reset:
            self._model.reset()
        else:
            self._model.clock(drive.settings, drive.inputs)
        expected = self._model.outputs()
        for name, port in self._outputs.items():
            bits, wanted = str(port.value), getattr(expected, name)
            found = int(bits, 2) if not bits.strip("01") else bits
            if found != wanted:
                time_ns = self.clocks * CLOCK_PERIOD_NS + CLOCK_PERIOD_NS // 2
                raise Mismatch(
                    f"clock {self.clocks} ({time_ns} ns), in the case '{case}': "
                    f"{name} is {found}, but the golden model has {wanted}"
                )
        self.clocks += 1
        self.detections += expected.detected.bit_count()


@cocotb.test()
async def every_output_on_every_clock(dut: Any) -> None:
    job_file = Path(os.environ["COUNTFREE_BENCH_JOB"])
    job = json.loads(job_file.read_text())
    design = PixelDesign(**job["design"])
    model = PixelArray(design, job["pixels"])
    bench, stimulus = Bench(dut, model, design), Stimulus(design, job["pixels"], model, job["seed"])
    cases, mismatch = 0, None
    try:
        for name, drives in stimulus.cases():
            for drive in drives:
                await bench.clock(drive, name)
            cases += 1
    except Mismatch as error:
        mismatch = str(error)
    verdict = {"cases": cases, "clocks": bench.clocks, "detections": bench.detections, "mismatch": mismatch}
    job_file.with_name("verdict.json").write_text(json.dumps(verdict))
    assert mismatch is None, mismatch
