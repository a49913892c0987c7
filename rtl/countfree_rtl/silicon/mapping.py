"""Mapping designs to the cells of liberty files, with Yosys."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from countfree_emulator.common.errors import ToolError

from ..fpga.yowasp import run_yowasp

# Isolation, probe, delay and scan cells have ordinary functions, but no flow would map logic to them.
_UNUSED = " ".join(f"-dont_use *{kind}*" for kind in ("lpflow", "probe", "_dly", "_sdf", "_sedf"))
_NAND = "module unit_nand(input a, b, output y); assign y = ~(a & b); endmodule"
# A gate pays for itself from about so many flip-flops, each of which loses a multiplexer.
_LEAST_GATED_BITS = 3

# Scripts for ABC.
_SMALL_CELLS = "dch; amap -m -F 20 -C 5000; topo"
_BALANCED = "&st; &dch; &if -g -K 6; "
_BUFFERED = "; buffer -p -N 6; upsize; dnsize"
FOR_AREA = f"strash; dc2; resub -K 8; dc2; {_SMALL_CELLS}"
# Each gives a quicker and larger netlist than the one before, as a rule.
FOR_SPEED = (
    FOR_AREA + _BUFFERED,
    f"strash; dc2; &get -n; {_BALANCED}&st; &put; {_SMALL_CELLS}{_BUFFERED}",
    f"strash; dc2; &get -n; {_BALANCED * 2}&st; &put; {_SMALL_CELLS}{_BUFFERED}",
    f"strash; dc2; &get -n; {_BALANCED}&st; &put; dch; map -G 250; topo{_BUFFERED}",
    f"strash; dc2; &get -n; {_BALANCED * 3}&st; &put; dch; map -G 250; topo{_BUFFERED}",
)


class Mapped(NamedTuple):
    """Areas are in the library's unit. `state` is that of the flip-flops and their clock gates.

    `netlist` is Verilog, and `wiring` the same module in Yosys's JSON.
    """

    area: float
    state: float
    nand_area: float
    netlist: str
    wiring: dict[str, Any]


def write_libraries(folder: Path, libraries: Sequence[str]) -> list[str]:
    """Returns the files' names."""
    names = [f"cells_{index}.lib" for index in range(len(libraries))]
    for name, text in zip(names, libraries, strict=True):
        (folder / name).write_text(text, encoding="utf-8")
    return names


def map_to_cells(
    modules: Mapping[str, str], libraries: Sequence[str], clock_gating: bool, recipe: str = FOR_AREA
) -> dict[str, Mapped]:
    """Each top module, given by name as RTLIL or Verilog."""
    with tempfile.TemporaryDirectory() as name:
        folder, script = Path(name), []
        files = write_libraries(folder, libraries)
        cells = " ".join(f"-liberty {file}" for file in files)
        # The first step folds each reset into its enable. Without it, a flip-flop with a reset loses its
        # enable.
        plain = "dfflegalize -cell $_DFF_P_ x -cell $_DFFE_PP_ x"
        gating = f"{plain} -cell $_SDFF_PP?_ x -cell $_SDFFCE_PP?P_ x; {plain}; opt_merge; opt_clean; "
        gating += f"clockgate {cells} -min_net_size {_LEAST_GATED_BITS}"
        for top, text in {**modules, "unit_nand": _NAND}.items():
            (folder / f"{top}.txt").write_text(text)
            reader = "read_rtlil" if text.startswith("attribute") else "read_verilog"
            script += [
                f"design -reset; {reader} {top}.txt; hierarchy -top {top}; proc; flatten",
                # Silicon has no initial values.
                f"setattr -unset init; delete t:$meminit_v2; synth -noabc -top {top}; design -stash {top}",
            ]
        script += [f"design -copy-from {top} {top}" for top in (*modules, "unit_nand")]
        (folder / "area.abc").write_text(FOR_AREA + "\n")
        (folder / "recipe.abc").write_text(recipe + "\n")
        script += [
            "setattr -mod -unset top",
            *(f"read_liberty -lib -ignore_miss_func -nooverwrite {file}" for file in files),
            gating if clock_gating else "",
            f"dfflibmap {cells} {_UNUSED}",
            f"tee -q -o state.json stat -json {cells}",
            f"abc {cells} {_UNUSED} -script area.abc unit_nand" if recipe != FOR_AREA else "",
            f"abc {cells} {_UNUSED} -script recipe.abc",
            # Timing tools take no concatenations.
            "splitnets; opt_clean -purge",
            "select -assert-none t:$*",
            f"tee -q -o all.json stat -json {cells}",
        ]
        for top in modules:
            script += [f"select {top}; write_json -selected {top}.json"]
            script += [f"write_verilog -noattr -simple-lhs -selected {top}.v"]
        (folder / "map.ys").write_text("\n".join(script))
        run_yowasp("yosys", ["-q", "map.ys"], folder)
        state, whole = (_areas(folder / file) for file in ("state.json", "all.json"))
        if not whole["unit_nand"]:
            raise ToolError("its cells have no areas")
        return {
            top: Mapped(
                whole[top],
                state[top],
                whole["unit_nand"],
                (folder / f"{top}.v").read_text(),
                json.loads((folder / f"{top}.json").read_text())["modules"][top],
            )
            for top in modules
        }


def _areas(statistics: Path) -> dict[str, float]:
    modules = json.loads(statistics.read_text())["modules"]
    return {name.lstrip("\\"): float(module.get("area", 0)) for name, module in modules.items()}
