"""Counting the cells of a synthesised design."""

import json
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from amaranth.back import rtlil
from amaranth.lib import wiring

from .yowasp import run_yowasp


@dataclass(frozen=True)
class Cost:
    """Cells after synthesis. An ECP5 carry cell counts as the two LUTs that it is."""

    lut4: int
    flip_flops: int
    block_rams: int
    lut_rams: int


def cost_of_netlist(netlist: Path) -> Cost:
    """The cost of a flat Yosys JSON netlist for iCE40 or ECP5."""
    modules = json.loads(netlist.read_text())["modules"].values()
    top = next(module for module in modules if "top" in module["attributes"])
    cells = Counter(cell["type"] for cell in top["cells"].values())

    def count(*prefixes: str) -> int:
        return sum(number for kind, number in cells.items() if kind.startswith(prefixes))

    return Cost(
        lut4=count("SB_LUT4", "LUT4") + 2 * count("CCU2C"),
        flip_flops=count("SB_DFF", "TRELLIS_FF"),
        block_rams=count("SB_RAM40", "DP16KD", "PDPW16KD"),
        lut_rams=count("TRELLIS_DPR16X4"),
    )


def ice40_cost(component: wiring.Component) -> Cost:
    """Synthesise a component for iCE40, with every memory in block RAM, and count its cells."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "design.il").write_text(rtlil.convert(component, emit_src=False))
        script = (
            'read_rtlil design.il; setattr -set ram_style "block" m:*; synth_ice40 -top top -json design.json'
        )
        run_yowasp("yosys", ["-q", "-p", script], folder)
        return cost_of_netlist(folder / "design.json")
