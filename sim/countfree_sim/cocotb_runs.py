"""Building Verilog for cocotb, and running a bench on it, under either simulator."""

import os
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from countfree_emulator.common.errors import ToolError
from countfree_emulator.common.extras import require_extra
from countfree_rtl.export import environment

from .tools import VERILATOR_LENIENCE, cached_build, run_tool, simulator_environment

WAVEFORM = "dump.vcd"

# cocotb's own dump module for Icarus is SystemVerilog, which -g2005 refuses.
_DUMP_MODULE = """module dump;
  initial if ($test$plusargs("waves")) begin $dumpfile("{file}"); $dumpvars(0, {top}); end
endmodule
"""


def run_bench(
    simulator: str,
    verilog: Mapping[str, str],
    top: str,
    bench_module: str,
    folder: Path,
    *,
    variables: Mapping[str, str],
    waves: bool = False,
    defines: Sequence[str] = (),
) -> bool:
    """Run a cocotb module on Verilog files, given by name and text. Returns whether all tests passed.

    The log, and with `waves` the file `WAVEFORM`, are left in `folder`.
    """
    require_extra("sim", "cocotb")
    from cocotb_tools.check_results import get_results
    from cocotb_tools.runner import get_runner

    tools = simulator_environment(simulator)
    sources = dict(verilog)
    if simulator == "icarus":
        # Under the default -g2012, a block whose inputs never change stays X even through reset.
        options = ["-g2005", "-s", "dump"]
        sources["dump.v"] = _DUMP_MODULE.format(file=WAVEFORM, top=top)
        tool_version = run_tool(["iverilog", "-V"], folder, tools)
    else:
        # The bench's Python dominates the run, so compile for a short build. The waves cost a
        # build of their own, which only a mismatch needs.
        options = [*VERILATOR_LENIENCE, "--no-public-flat-rw", "--public-depth", "1", "--output-split", "0"]
        tools["MAKEFLAGS"] = tools.get("MAKEFLAGS", "") + " OPT_FAST=-O0 OPT_SLOW=-O0 OPT_GLOBAL=-O0"
        tool_version = run_tool(["verilator", "--version"], folder, tools) + f"waves={waves}"

    def build(work: Path) -> None:
        try:
            get_runner(simulator).build(
                sources=[work / name for name in sources],
                hdl_toplevel=top,
                build_dir=work,
                build_args=options,
                defines=dict.fromkeys(defines, 1),
                timescale=("1ns", "1ps"),
                waves=waves and simulator == "verilator",
                log_file=work / "build.log",
            )
        except (RuntimeError, OSError, SystemExit) as error:
            raise ToolError(
                f"{simulator} could not build the design:\n{_tail(work / 'build.log')}"
            ) from error

    # A Verilated bench links to cocotb's libraries where they are installed.
    recipe = repr((options, defines, tool_version, version("cocotb"), sys.prefix))
    with environment({**tools, "SIM_CMD_SUFFIX": "-vcd" if simulator == "icarus" else ""}):
        # Seeing this, the runner would end the process on a failed test.
        os.environ.pop("PYTEST_CURRENT_TEST", None)
        built = cached_build(f"cocotb-{simulator}", {**sources, "recipe.txt": recipe}, build)
        results, log = folder / "results.xml", folder / "simulator.log"
        try:
            get_runner(simulator).test(
                test_module=bench_module,
                hdl_toplevel=top,
                hdl_toplevel_lang="verilog",
                build_dir=built,
                test_dir=folder,
                results_xml=str(results),
                # By default cocotb rewrites the asserts of every import, NumPy too, which takes seconds.
                extra_env={"COCOTB_REWRITE_ASSERTION_FILES": "*bench.py", **variables},
                plusargs=["+waves"] if waves else [],
                waves=waves and simulator == "verilator",
                log_file=log,
                seed=0,
            )
            tests, failures = get_results(results)
        except (RuntimeError, OSError, SystemExit) as error:
            raise ToolError(f"{simulator} did not finish the bench:\n{_tail(log)}") from error
    return tests > 0 and failures == 0


def _tail(log: Path) -> str:
    return "\n".join(log.read_text(errors="replace").splitlines()[-20:]) if log.exists() else ""
