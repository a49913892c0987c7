import re

import pytest
from amaranth.back.verilog import convert
from vcdvcd import VCDVCD

from countfree import SensorConfig
from countfree_emulator.golden.array import PixelArray
from countfree_rtl.export import builtin_yosys, pixel_verilog
from countfree_rtl.pixel import array
from countfree_sim.cosim import check_design, design_matrix
from countfree_sim.stimulus import Stimulus
from countfree_sim.tools import SIMULATORS

TINY = SensorConfig(ticks=16, bins=4).design(lanes=4)


def label(value):
    return (
        f"B{value.ticks}-Q{value.bins}-L{value.lanes}-S{value.sharing}-{value.rule}-W{value.window_ticks}"
        f"-K{value.scouts}"
        if hasattr(value, "bins")
        else None
    )


def marks_of(index, simulator_name):
    """CI runs each design under one of the simulators, in turn, and the default design under both."""
    if index and simulator_name != SIMULATORS[index % 2]:
        return [pytest.mark.thorough]
    return [] if (index, simulator_name) == (0, "icarus") else [pytest.mark.slow]


MATRIX = [
    pytest.param(simulator_name, design, pixels, marks=marks_of(index, simulator_name))
    for index, (design, pixels) in enumerate(design_matrix())
    for simulator_name in SIMULATORS
]


@pytest.mark.parametrize(("simulator_name", "design", "pixels"), MATRIX, ids=label)
def test_every_output_equals_the_golden_models_on_every_clock(needs, simulator_name, design, pixels):
    report = check_design(needs(simulator_name), design, pixels)
    assert report.mismatch is None
    assert report.cases == sum(name.startswith("case_") for name in vars(Stimulus))
    assert report.detections > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "pixels"),
    [design_matrix()[2], pytest.param(*design_matrix()[12], marks=pytest.mark.thorough), design_matrix()[14]],
    ids=label,
)
def test_so_does_every_output_of_the_boards_pixel_whose_registers_never_rest(needs, design, pixels):
    with builtin_yosys():
        awake = convert(array.PixelArray(design, pixels), "countfree_pixel", emit_src=False)
    assert check_design(needs("icarus"), design, pixels, verilog={"pixel.v": awake}).mismatch is None


def test_the_matrix_reaches_the_extremes():
    designs = [design for design, _ in design_matrix()]
    assert {2, 64} <= {design.bins for design in designs}
    assert {256, 500, 1024} == {design.ticks for design in designs}
    assert {1, 32} <= {design.lanes for design in designs}
    assert {"gap", "proportional", "markov", "paced"} == {design.rule for design in designs}


@pytest.mark.parametrize(
    ("design", "pixels"), [pair for pair in design_matrix() if pair[0].window.checks], ids=label
)
def test_the_cases_reach_every_kind_of_lock(design, pixels):
    model, seen, checks = PixelArray(design, pixels), set(), set()
    for name, drives in Stimulus(design, pixels, model, 0).cases():
        for drive in drives if "lock" in name else ():
            model.clock(drive.settings, drive.inputs)
            if (now := model.outputs()).done and now.detections:
                check = {0: "never", 1: "first", drive.settings.stages - 1: "last"}.get(now.lock_check)
                seen |= {check, now.window_start + design.window_ticks > design.ticks and "wraps"}
                checks.add(now.lock_check)
    assert {"never", "first", "last", "wraps"} <= seen
    assert design.bins > 4 or {1, 2, 4, 8, 16} <= checks


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "pixels"), [pair for pair in design_matrix() if pair[0].scouts > 1], ids=label
)
def test_the_cases_reach_every_fate_of_a_scout(design, pixels):
    model, seen = PixelArray(design, pixels), set()
    for name, drives in Stimulus(design, pixels, model, 0).cases():
        for drive in drives if "scouts" in name or name == "no photons" else ():
            model.clock(drive.settings, drive.inputs)
            if (now := model.outputs()).done and drive.inputs.read_pixel == 0:
                last_tick = now.window_start + design.window_ticks - 1
                segments = {tick * design.scouts // design.ticks for tick in (now.window_start, last_tick)}
                seen |= {
                    {0: "none", design.top_score: "top"}.get(now.score),
                    "wraps" if last_tick >= design.ticks else len(segments) > 1 and "edge",
                    "late" in name and now.window_cycle > drive.settings.cycles * 0.7 and "late",
                }
    assert {"none", "top", "wraps", "edge", "late"} <= seen


def with_output_replaced(port, expression):
    """The design inside a wrapper that spoils one of its outputs."""
    inner = pixel_verilog(TINY, name="sound_pixel")
    top = inner[inner.index("module sound_pixel(") :].split("endmodule")[0]
    ports = re.findall(r"^  (input|output) (\[\d+:0\] )?(\w+);", top, re.M)
    declared = ", ".join(f"{direction} {width}{name}" for direction, width, name in ports)
    connected = ", ".join(f".{name}({'sound' if name == port else name})" for _, _, name in ports)
    width = next(width for _, width, name in ports if name == port)
    wrapper = f"module countfree_pixel({declared});\nwire {width}sound;\nsound_pixel inner({connected});\n"
    return {"pixel.v": f"{inner}\n{wrapper}assign {port} = {expression};\nendmodule\n"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "simulator", ["icarus", pytest.param("verilator", marks=pytest.mark.thorough)], indirect=True
)
def test_a_mismatch_names_its_clock_and_signal_and_leaves_a_vcd(simulator, tmp_path):
    verilog = with_output_replaced("detections", "sound == 2 ? 3 : sound")
    report = check_design(simulator, TINY, verilog=verilog, waveform=tmp_path / "waves.vcd")
    match = re.fullmatch(
        r"clock (\d+) \((\d+) ns\), in the case '.+': detections is 3, but the golden model has 2",
        report.mismatch,
    )
    assert int(match[1]) == report.clocks
    waves = VCDVCD(str(report.waveform))
    trace = waves[next(name for name in waves.signals if re.search(r"countfree_pixel\.detections\b", name))]
    assert int(trace[int(match[2]) * 1000], 2) == 3


def test_an_x_is_a_mismatch(needs):
    report = check_design(needs("icarus"), TINY, verilog=with_output_replaced("laser", "sound ? 1'bx : 1'b0"))
    assert "laser is X" in report.mismatch


@pytest.mark.slow
def test_the_command_checks_a_design_given_by_flags(cli, needs):
    printed = cli(f"cosim --simulator {needs('icarus')} --ticks 16 --bins 4 --lanes 2 --sharing 2 --seed 3")
    assert re.search(r"sharing 2: \d+ cases and [\d,]+ clocks agree", printed.out)


def test_the_command_ends_with_status_1_on_a_mismatch(cli, needs, monkeypatch, tmp_path):
    monkeypatch.setattr(
        "countfree_sim.cosim.pixel_verilog", lambda *design: with_output_replaced("busy", "0")["pixel.v"]
    )
    printed = cli(f"cosim --simulator {needs('icarus')} --ticks 16 --bins 4 --lanes 4", status=1)
    assert "busy is 0" in printed.out
    assert (tmp_path / "mismatch-icarus-0.vcd").exists()


@pytest.mark.parametrize(("simulator_name", "named"), [("icarus", "iverilog"), ("verilator", "make")])
def test_a_missing_tool_is_named(cli, monkeypatch, tmp_path, simulator_name, named):
    monkeypatch.setenv("PATH", "")
    assert named in cli(f"cosim --simulator {simulator_name}", status=2).err
    assert named in cli(f"simulate --distance 1 --backend {simulator_name} -o out.h5", status=2).err
    assert not list(tmp_path.iterdir())
