"""The package for other people's flows, used as they would use it, and the area of the small pixel."""

import gzip
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from amaranth.sim import Simulator
from systemrdl import RDLCompiler

import countfree
from countfree import FileError, Scene, SensorConfig, Settings
from countfree.design.estimates import pixel_gates
from countfree.io.liberty_file import load_liberty
from countfree_emulator.device.register_map import FIRST_BOUNDARY_SLOT, REGISTERS, pixel_address
from countfree_rtl.sensor.core import Core
from countfree_sim.tools import run_tool, simulator_environment
from support import OUTDOOR_SCOUTS, rms
from support.cells import TOY_LIBERTY, with_models

SMALL = Settings(small=True)
TINY = "--ticks 16 --bins 4 --lanes 2 --cycles 200 --narrow"


def fusesoc(folder, target, name="countfree"):
    command = ["--cores-root", "ip", "run", "--target", target, f"countfree:lidar:{name}"]
    return subprocess.run(
        [sys.executable, "-m", "fusesoc.main", *command], cwd=folder, text=True, capture_output=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [f"{TINY} --pixels 2", pytest.param("--focus --bins 8 --sharing 8 --narrow", marks=pytest.mark.thorough)],
    ids=["tiny", "focus"],
)
def test_both_benches_pass_under_fusesoc_and_fail_a_broken_pixel(cli, needs, tmp_path, flags):
    needs("icarus")
    cli(f"verilog --package {flags} --name mine -o ip")
    for target, top in ("sim", "pixel"), ("sim_core", "core"):
        sound = fusesoc(tmp_path, target, "mine")
        assert (sound.returncode, "PASS" in sound.stdout) == (0, True), sound.stdout + sound.stderr
        verilog = tmp_path / f"ip/mine_{top}.v"
        head, bank = verilog.read_text().split("_pixel_0_bank(", 1)
        verilog.write_text(f"{head}_pixel_0_bank({bank.replace(' < ', ' > ', 1)}")
        broken = fusesoc(tmp_path, target, "mine")
        assert broken.returncode
        assert "FAIL at line" in broken.stdout + broken.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"narrow": True}, {"scouts": 1, "bins": 2}, {"focus": True, "narrow": False}]
)
def test_the_systemrdl_is_true_of_the_gateware_field_by_field(tmp_path, keys):
    settings = Settings(**{"ticks": 16, "bins": 4, "lanes": 2, "cycles": 200} | keys)
    design = countfree.write_package(tmp_path, settings.config(), pixels=3, **settings.build_options())
    compiler, core = RDLCompiler(), Core(design, 3, 80_000_000)
    compiler.compile_file(tmp_path / "countfree.rdl")
    top = compiler.elaborate().top
    assert [top.get_child_by_name(name).absolute_address for name in REGISTERS] == [
        4 * each.address for each in REGISTERS.values()
    ]
    assert top.find_by_path("pixel[2].boundary[0]").absolute_address == 4 * pixel_address(
        2, FIRST_BOUNDARY_SLOT
    )
    assert all(field.get_property("singlepulse") for field in top.get_child_by_name("control").fields())
    for name in "boundary", "detections", *design.window.registers:
        node = top.find_by_path(f"pixel[0].{name}{'[0]' * (name == 'boundary')}")
        assert [field.width for field in node.fields()] == [len(getattr(core.array, name))]

    async def transfer(context, node, word=None):
        levels = {
            "adr": node.absolute_address // 4,
            "we": word is not None,
            "dat_w": word or 0,
            "sel": 15,
            "cyc": 1,
            "stb": 1,
        }
        for port, level in levels.items():
            context.set(getattr(core, f"wb_{port}"), level)
        (found,) = await context.tick().sample(core.wb_dat_r).until(core.wb_ack)
        context.set(core.wb_stb, 0)
        await context.tick()
        return found

    async def bench(context):
        nodes = [node for node in top.registers() if node.has_sw_readable]
        for node in nodes:
            reset = sum(field.get_property("reset") << field.lsb for field in node.fields())
            assert await transfer(context, node) == reset, node.inst_name
        for node in nodes:
            before = await transfer(context, node)
            await transfer(context, node, 2**32 - 1)
            mask = sum((1 << field.width) - 1 << field.lsb for field in node.fields() if field.is_sw_writable)
            assert await transfer(context, node) == (mask or before), node.inst_name

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_the_package_passes_lint_with_its_own_waivers_and_runs_as_systemverilog(cli, needs, tmp_path):
    needs("verilator"), needs("icarus")
    cli(f"verilog --package {TINY} -o ip")
    folder = tmp_path / "ip"
    for top in "countfree_pixel", "countfree_core":
        lint = ["verilator", "--lint-only", "-Wall", "countfree.vlt", f"{top}.v"]
        assert "Warning" not in run_tool(lint, folder, simulator_environment("verilator"))
        compiled = subprocess.run(
            ["iverilog", "-g2012", "-Wtimescale", f"{top}.v", f"{top}_bench.v"],
            cwd=folder,
            capture_output=True,
        )
        assert (compiled.returncode, compiled.stderr) == (0, b"")
        assert "PASS" in run_tool(["vvp", "a.out"], folder, {})


@pytest.mark.parametrize("flags", ["--name a;b", "--top core", "--top stream --rule gap", "--pixels 999"])
def test_a_package_that_cannot_be_made_leaves_nothing(cli, tmp_path, flags):
    cli(f"verilog --package {flags} -o ip", status=2)
    assert not list(tmp_path.iterdir())


def mapped_and_simulated(cli, folder, flags, liberty, more=""):
    """The area, once the netlist has passed the package's bench in place of the Verilog."""
    area = json.loads(
        cli(f"area {flags} {more} --clock-gating --json --netlist gates.v --liberty", liberty).out
    )
    cli(f"verilog --package {flags} -o ip")
    netlist = with_models((folder / "gates.v").read_text(), load_liberty(liberty), folder)
    (folder / "ip/countfree_pixel.v").write_text(netlist)
    result = fusesoc(folder, "sim")
    assert "PASS" in result.stdout, result.stdout + result.stderr
    return area


@pytest.mark.slow
def test_area_adds_up_in_any_library_and_clock_gates_lessen_it(cli, needs, tmp_path):
    needs("icarus")
    (tmp_path / "toy cells").write_bytes(gzip.compress(TOY_LIBERTY.replace("\n", "\r\n").encode("utf-8-sig")))
    gated = mapped_and_simulated(cli, tmp_path, TINY, "toy cells")
    plain = json.loads(cli(f"area {TINY} --json --liberty", "toy cells").out)
    assert gated["area_um2"] < plain["area_um2"] == plain["state_um2"] + plain["logic_um2"]
    assert len(plain) == 5
    assert plain["gate_equivalents"] == plain["area_um2"] / 2
    assert plain["state_um2"] % 10 == 0
    assert plain["state_um2"] > 10 * SensorConfig(ticks=16, bins=4, cycles=200).design().state_bits


@pytest.mark.parametrize(
    ("text", "named"),
    [("MACRO inv", "no `library"), (TOY_LIBERTY[:-9], "cut short"), ("library (x) {}", "clock gate")],
)
def test_a_file_that_is_no_whole_library_is_refused(tmp_path, text, named):
    (tmp_path / "a.lib").write_text(text)
    with pytest.raises(FileError, match=named):
        countfree.measure_area(SensorConfig().design(), tmp_path / "a.lib", clock_gating=True)


@pytest.mark.slow
def test_a_library_may_come_in_several_files_and_a_forbidden_clock_gate_gets_a_notice(cli, tmp_path):
    head, gates = TOY_LIBERTY.split("cell (INV)")
    gates, flops = gates.split("cell (FLOP)")
    (tmp_path / "whole.lib").write_text(TOY_LIBERTY)
    (tmp_path / "logic.lib").write_text(f"{head}cell (INV){gates}}}")
    (tmp_path / "flops.lib").write_text(
        f"{head}cell (FLOP){flops.replace('area : 9;', 'area : 9; dont_use : true;')}"
    )
    whole = cli(f"area {TINY} --energy --json --liberty whole.lib")
    parts = cli(f"area {TINY} --energy --json --liberty logic.lib --liberty flops.lib")
    assert (json.loads(parts.out), "dont_use" in parts.err) == (json.loads(whole.out), True)
    ungated = json.loads(cli(f"area {TINY} --energy --no-clock-gating --json --liberty whole.lib").out)
    assert json.loads(whole.out)["dark_power_mw"] < ungated["dark_power_mw"] / 2


@pytest.mark.slow
def test_opensta_takes_the_package_and_the_netlist_as_they_are(cli, needs, tmp_path):
    needs("sta"), needs("icarus")
    (tmp_path / "toy.lib").write_text(TOY_LIBERTY[TOY_LIBERTY.index("library") :])
    area = mapped_and_simulated(cli, tmp_path, TINY, "toy.lib", "--timing")
    assert area["fmax_mhz"] >= area["clock_mhz"] / 0.75 == 80 / 0.75
    script = (
        "read_liberty toy.lib; read_verilog gates.v; link_design countfree_pixel; set_cmd_units -time ns; "
    )
    (tmp_path / "a.tcl").write_text(
        script + "read_sdc ip/countfree.sdc; check_setup; report_worst_slack -digits 4"
    )
    printed = run_tool(["sta", "-no_splash", "-exit", "a.tcl"], tmp_path, {})
    assert "Error" not in printed
    assert float(printed.split()[-1]) == pytest.approx(12.5 - 1e3 / area["fmax_mhz"], abs=0.01)
    missed = cli(
        "area --ticks 16 --bins 4 --lanes 1 --period 8ns --dead-time 20ns --timing --liberty toy.lib"
    )
    assert "its clock needs 2667" in missed.err


def test_a_missing_opensta_is_named(cli, tmp_path, monkeypatch):
    (tmp_path / "toy.lib").write_text(TOY_LIBERTY)
    monkeypatch.setenv("PATH", "")
    assert "apt-get install opensta" in cli("area --timing --liberty toy.lib", status=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "most_gates"),
    [
        pytest.param({"small": True}, 4500, marks=pytest.mark.thorough),
        ({"scouts": 4, "bins": 4}, 2500),
        pytest.param(OUTDOOR_SCOUTS, 4500, marks=pytest.mark.thorough),
    ],
    ids=["small", "scouts", "outdoors"],
)
def test_in_sky130_each_small_pixel_fits_meets_its_clock_and_sleeps(
    cli, needs, measurements, tmp_path, keys, most_gates
):
    needs("icarus"), needs("sta")
    settings, liberty = Settings(**keys), next(measurements.glob("sky130/*.gz"))
    design = settings.config().design(**settings.build_options())
    gates = countfree.measure_area(design, liberty, clock_gating=True).gate_equivalents
    assert gates <= most_gates
    assert pixel_gates(design) == pytest.approx(gates, rel=0.08)
    countfree.save_settings("pixel.toml", settings)
    timed = mapped_and_simulated(cli, tmp_path, "--config pixel.toml", liberty, "--timing --energy")
    print(gates, timed)
    assert timed["fmax_mhz"] >= 1.33 * timed["clock_mhz"]
    assert timed["gate_equivalents"] <= 1.12 * gates
    assert timed["dark_power_mw"] <= 0.5


def test_the_small_pixel_gives_three_millimetres():
    config = SMALL.config()
    assert (config.bins, config.fraction_bits, config.counter_bits, config.focus) == (8, 10, 12, True)
    distance_m = np.random.default_rng(8).uniform(0.1, 14.9, 2000)
    result = countfree.decode(countfree.simulate(Scene.flat(distance_m, 1, 2), config, seed=8))
    print(
        f"RMSE {rms((result.distance_m - distance_m)[result.valid]):.5f} m, {result.valid.mean():.2%} valid"
    )
    assert result.valid.mean() >= 0.99
    assert rms((result.distance_m - distance_m)[result.valid]) <= 0.003


@pytest.mark.slow
def test_the_package_and_the_gated_netlist_of_scouts_pass_their_bench(cli, needs, tmp_path):
    needs("icarus")
    (tmp_path / "toy.lib").write_text(TOY_LIBERTY)
    assert mapped_and_simulated(cli, tmp_path, f"{TINY} --scouts 1 --mode gated", "toy.lib")["area_um2"] > 0


def test_the_packages_clock_ports_and_settings_are_those_of_the_sensor(tmp_path):
    config = SensorConfig(80e-9, 16, 4, 30e-9, cycles=200)
    countfree.write_package(tmp_path, config, pixels=2, lanes=2, narrow=True, name="mine")
    texts = {file.name: file.read_text() for file in tmp_path.iterdir()}
    # Two ticks of 5 ns, of which a fifth is left to the outside.
    for name, port, absent in (
        ("mine.sdc", "read_binner", "wb_adr"),
        ("mine_core.sdc", "wb_adr", "read_binner"),
    ):
        assert "create_clock -name clk -period 10.0000 " in texts[name]
        assert "set_output_delay -clock clk 2.0000 " in texts[name]
        (inputs,) = re.findall(r"set_input_delay -clock clk 2.0000 \[get_ports \{(.*)\}\]", texts[name])
        assert {"rst", "arrivals", port} <= set(inputs.split())
        assert not {"clk", "done", "wb_ack", absent} & set(inputs.split())
    for line in "dead_ticks = 6", "cycles = 200", "pixels = 2", "lanes = 2", "dead_time_bits = 7":
        assert f"//   {line}\n" in texts["mine_pixel.v"]
    assert "//   clock_hz = 100000000\n" in texts["mine_core.v"]
    assert set(re.findall(r"\bmine\w*\.(?:v|vectors|vlt)\b", texts["mine.core"])) <= texts.keys()

    steps = [
        tuple(int(word, 16) for word in line.split()) for line in texts["mine_core.vectors"].splitlines()
    ]
    expected = {address: word for step, address, word in steps if step == 1}
    named = {
        name: expected[REGISTERS[name].address] for name in ("clock_hz", "dead_ticks", "cycles", "pixels")
    }
    assert named == {"clock_hz": 100_000_000, "dead_ticks": 6, "cycles": 200, "pixels": 2}
    read = sorted(address for address in expected if address >= 0x20000)
    assert read == [first + slot for first in (0x20000, 0x20200) for slot in (0xFF, 0x100, 0x101, 0x102)]
    # The wall lies at 5.6 ticks and has over half of the detections, so it holds the median.
    assert expected[0x20101] / 16 == pytest.approx(5.6, abs=1)
