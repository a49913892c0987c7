"""The parts round the pixel array, each with the bench that checks it."""

import functools
import tempfile
from pathlib import Path

from benches import core_bench, link_bench, pin_bench
from countfree_rtl.export import to_verilog
from countfree_rtl.sensor.bridge import Bridge
from countfree_rtl.sensor.core import Core
from countfree_rtl.sensor.sources import PinSampler
from countfree_sim.cocotb_runs import run_bench

PARTS = {
    "core": lambda: Core(core_bench.DESIGN, core_bench.PIXELS, core_bench.CLOCK_HZ, core_bench.DESIGN_HASH),
    "link": lambda: Bridge(link_bench.CLOCKS_PER_BIT, link_bench.FAST_CLOCKS_PER_BIT, 64),
    "pin": lambda: PinSampler(pin_bench.LANES, pin_bench.PINS),
}


@functools.cache
def verilog_of(part):
    return to_verilog(PARTS[part](), f"countfree_{part}", {})


def failure_of(part, simulator, verilog, seed=0):
    """The end of the log of a bench that fails, or None."""
    with tempfile.TemporaryDirectory() as name:
        sources, variables = {"part.v": verilog}, {"BENCH_SEED": str(seed)}
        passed = run_bench(
            simulator,
            sources,
            f"countfree_{part}",
            f"benches.{part}_bench",
            Path(name),
            variables=variables,
        )
        return None if passed else (Path(name) / "simulator.log").read_text()[-2600:]
