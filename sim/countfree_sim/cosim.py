"""Checking Verilog against the golden model."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from countfree_emulator.common.atomic import StrPath, output_folder
from countfree_emulator.common.errors import ToolError
from countfree_emulator.common.extras import require_extra
from countfree_emulator.config import SensorConfig
from countfree_emulator.design import PixelDesign
from countfree_emulator.kinds.rules import RULES
from countfree_rtl.export import PIXEL_MODULE, pixel_verilog

from .cocotb_runs import WAVEFORM, run_bench
from .tools import simulator_environment


@dataclass(frozen=True)
class CosimReport:
    """How one design fared.

    Attributes:
        cases: cases that ran to their end.
        clocks: clocks on which every output agreed.
        detections: detections within those clocks.
        mismatch: the first clock and signal that differed, or None.
        waveform: the VCD file that a mismatch left.
    """

    design: PixelDesign
    pixels: int
    cases: int
    clocks: int
    detections: int
    mismatch: str | None
    waveform: Path | None = None


def design_matrix() -> list[tuple[PixelDesign, int]]:
    """Designs, with their pixel counts, that between them reach every parameter's extremes."""
    matrix = [
        (SensorConfig().design(), 1),
        (SensorConfig(bins=2, rule="proportional", counter_bits=4).design(lanes=1), 1),
        (SensorConfig(ticks=500, bins=7).design(lanes=10, pipelined=True), 2),
        (SensorConfig(ticks=1024, bins=64, rule="proportional").design(lanes=32), 1),
        (SensorConfig(ticks=500, bins=5, rule="markov").design(lanes=25), 1),
        (SensorConfig(bins=8, rule="markov").design(lanes=8, sharing=3), 1),
        (SensorConfig().design(lanes=4, sharing=32), 3),
        (SensorConfig(ticks=1024, bins=24).design(lanes=16, sharing=5), 1),
        (SensorConfig(ticks=500, bins=7, rule="paced", counter_bits=9).design(lanes=25), 1),
        (SensorConfig(rule="paced").design(lanes=32, sharing=6), 1),
        (SensorConfig(bins=4, focus=True, window_ticks=8).design(lanes=32), 2),
        (SensorConfig(ticks=500, bins=6, focus=True).design(lanes=20, pipelined=True), 1),
        (SensorConfig(bins=8, focus=True, window_ticks=32).design(lanes=16, sharing=8), 2),
        (SensorConfig(bins=4, scouts=4, score_bits=6).design(lanes=32), 2),
        (SensorConfig(ticks=500, bins=3, scouts=7, score_bits=6).design(lanes=25, pipelined=True), 1),
        (SensorConfig(ticks=1024, bins=8, scouts=16).design(lanes=64, sharing=8, narrow=True), 1),
        (
            SensorConfig(bins=2, scouts=1, reach_ticks=9, window_ticks=64, reward=3, score_bits=5).design(
                lanes=64
            ),
            1,
        ),
    ]
    gate_s = 1e-9, 99e-9
    matrix += [
        (SensorConfig(bins=4, scouts=4, score_bits=6, gate_s=gate_s).design(lanes=32, narrow=True), 2),
        (SensorConfig(ticks=500, bins=3, rule="paced", gate_s=gate_s).design(lanes=25, sharing=3), 1),
    ]
    untried = [rule for rule in RULES if all(design.rule != rule for design, _ in matrix)]
    return matrix + [(SensorConfig(bins=7, rule=rule).design(lanes=8), 1) for rule in untried]


def check_design(
    simulator: str,
    design: PixelDesign,
    pixels: int = 1,
    *,
    seed: int = 0,
    waveform: Path | None = None,
    verilog: Mapping[str, str] | None = None,
    defines: Sequence[str] = (),
) -> CosimReport:
    """Run every case on a design, or on other `verilog` files that claim to behave as it does.

    A mismatch is run again with tracing on, and leaves its waves in the file `waveform`.
    """
    verilog = verilog or {"pixel.v": pixel_verilog(design, pixels)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job, verdict = folder / "job.json", folder / "verdict.json"
        job.write_text(json.dumps({"design": asdict(design), "pixels": pixels, "seed": seed}))

        def run(waves: bool) -> None:
            variables = {"COUNTFREE_BENCH_JOB": str(job)}
            bench = f"{__package__}.bench"
            run_bench(
                simulator,
                verilog,
                PIXEL_MODULE,
                bench,
                folder,
                variables=variables,
                waves=waves,
                defines=defines,
            )

        run(waves=False)
        if not verdict.exists():
            raise ToolError(f"the bench gave no verdict:\n{(folder / 'simulator.log').read_text()[-2000:]}")
        report = CosimReport(design, pixels, **json.loads(verdict.read_text()))
        if report.mismatch and waveform:
            run(waves=True)
            with output_folder(waveform.parent) as draft:
                shutil.move(folder / WAVEFORM, draft / waveform.name)
            return replace(report, waveform=waveform)
    return report


def cosim(
    simulator: str = "verilator",
    designs: Sequence[tuple[PixelDesign, int]] | None = None,
    *,
    seed: int = 0,
    waveform_folder: StrPath = ".",
) -> Iterator[CosimReport]:
    """Check the Verilog against the golden model under "verilator" or "icarus", design by design.

    Args:
        designs: each with its number of pixels. Default: a matrix that reaches every extreme.
        seed: of the random cases.
        waveform_folder: where a mismatch leaves its VCD.
    """
    require_extra("sim", "cocotb")
    simulator_environment(simulator)
    for index, (design, pixels) in enumerate(designs or design_matrix()):
        waveform = Path(waveform_folder) / f"mismatch-{simulator}-{index}.vcd"
        yield check_design(simulator, design, pixels, seed=seed, waveform=waveform)
