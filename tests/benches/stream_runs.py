"""Running the stream top's bench."""

import pickle
import tempfile
from pathlib import Path

from countfree import SensorConfig
from countfree_rtl.export import stream_verilog
from countfree_rtl.stream.top import stream_design
from countfree_sim.cocotb_runs import run_bench

TOP = "countfree_stream"


def sensor(**given):
    """Stamps are detections already, so the emulator gets no dead time.

    The widths do not follow the cycles.
    """
    plain = {"rule": "paced", "dead_time_s": 0, "cycles": 64, "laser_off_cycles": 0, "fraction_bits": 14}
    return SensorConfig(**plain | {"counter_bits": 16} | given)


def verilog_of(config, pixels, engines=1, pipelined=False):
    return stream_verilog(stream_design(config, pipelined), pixels, engines, TOP, config.settings)


def failure_of(simulator, config, shares, pipelined, verilog, seed=0):
    """The end of the log of a bench that fails, or None. `shares` are each engine's pixels."""
    design = pickle.dumps((config, shares, 8 if pipelined else 6)).hex()
    with tempfile.TemporaryDirectory() as name:
        variables = {"BENCH_DESIGN": design, "BENCH_SEED": str(seed)}
        passed = run_bench(
            simulator, {"stream.v": verilog}, TOP, "benches.stream_bench", Path(name), variables=variables
        )
        return None if passed else (Path(name) / "simulator.log").read_text()[-2600:]
