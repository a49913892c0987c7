"""The stream top, placed and routed on a board's FPGA behind few pins."""

import json

from amaranth import Cat, Module, Signal
from amaranth.back import rtlil
from amaranth.lib.wiring import In

from countfree_rtl.fpga.boards import BOARDS
from countfree_rtl.fpga.placing import place_in_time
from countfree_rtl.fpga.yowasp import run_yowasp
from countfree_rtl.stream.top import StreamTop

_CHIPS = {
    "ulx3s": ("ecp5", "--85k --package CABGA381 --speed 6 --placer static"),
    "icebreaker": ("ice40", "--up5k --package sg48"),
}


def place_and_route(design, pixels, engines, clock_mhz, folder, board="ulx3s", may_miss=False):
    """Fmax in MHz, and the sites used. Each input comes from a shift register, and each output is folded
    into another, so that synthesis can drop nothing. Those cells are counted too.
    """
    m, pin_in, pin_out = Module(), Signal(), Signal()
    m.submodules.top = top = StreamTop(design, pixels, engines)
    ports = {In: [], "out": []}
    for name, member in top.signature.members.items():
        ports[In if member.flow == In else "out"].append(getattr(top, name))
    inputs, outputs = Cat(ports[In]), Cat(ports["out"])
    fed, folded = Signal(len(inputs), reset_less=True), Signal(-(-len(outputs) // 3), reset_less=True)
    threes = Cat(outputs[first : first + 3].xor() for first in range(0, len(outputs), 3))
    m.d.sync += [fed.eq(Cat(pin_in, fed)), folded.eq(Cat(0, folded) ^ threes)]
    m.d.comb += [inputs.eq(fed), pin_out.eq(folded[-1])]
    (folder / "rig.il").write_text(rtlil.convert(m, ports=[pin_in, pin_out], emit_src=False))
    family, chip = _CHIPS[board]
    script = f"read_rtlil rig.il; synth_{family} {BOARDS[board].synthesis_options} -top top -json rig.json"
    run_yowasp("yosys", ["-q", "-l", "yosys.log", "-p", script], folder)
    flags = f"{chip} --freq {clock_mhz} -l nextpnr.log --json rig.json --report routed.json".split()
    place_in_time(f"nextpnr-{family}", flags + ["--timing-allow-fail"] * may_miss, folder, 1, print)
    routed = json.loads((folder / "routed.json").read_text())
    used = {site: count["used"] for site, count in routed["utilization"].items() if count["used"]}
    return min(clock["achieved"] for clock in routed["fmax"].values()), used
