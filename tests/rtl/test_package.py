"""The package for other people's flows, used as they would use it, and the area of the small pixel."""

import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from systemrdl import RDLCompiler

import countfree
from countfree import FileError, Scene, SensorConfig, Settings
from countfree.design.estimates import pixel_gates
from countfree.io.liberty_file import load_liberty
from countfree_emulator.device.register_map import FIRST_BOUNDARY_SLOT, PIXEL_STRIDE, PIXEL_WINDOW, REGISTERS
from support import OUTDOOR_SCOUTS, rms
from support.cells import TOY_LIBERTY, with_models

SMALL = Settings(small=True)
TINY = "--ticks 16 --bins 4 --lanes 2 --cycles 200 --narrow"


def fusesoc(folder, target, name="countfree"):
    command = ["--cores-root", "ip", "run", "--target", target, f"countfree:lidar:{name}"]
    return subprocess.run(
        [sys.executable, "-m", "fusesoc.main", *command], cwd=folder, text=True, capture_output=True
    )


@pytest.mark.parametrize(
    "flags", [f"{TINY} --pixels 2", pytest.param("--small", marks=pytest.mark.slow)], ids=["tiny", "small"]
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


def test_the_systemrdl_compiles_to_the_one_register_map(cli, tmp_path):
    cli(f"verilog --package {TINY} --pixels 3 -o ip")
    compiler = RDLCompiler()
    compiler.compile_file("ip/countfree.rdl")
    top = compiler.elaborate().top
    for name, register in REGISTERS.items():
        node = top.get_child_by_name(name)
        assert node.absolute_address == 4 * register.address
        assert [(f.lsb, f.width) for f in node.fields()] == (
            [(f.low_bit, f.bits) for f in register.fields] or [(0, register.bits)]
        )
        assert (node.has_sw_readable, node.has_sw_writable) == (
            "r" in register.access,
            "w" in register.access,
        )
    last = top.find_by_path("pixel[2].boundary[2]").absolute_address
    assert last == 4 * (PIXEL_WINDOW + 2 * PIXEL_STRIDE + FIRST_BOUNDARY_SLOT + 2)
    assert top.find_by_path("pixels.value").get_property("reset") == 3
    assert "-period 12.5000" in (tmp_path / "ip/countfree.sdc").read_text()


@pytest.mark.parametrize("flags", ["--name a;b", "--top stream", "--pixels 999"])
def test_a_package_that_cannot_be_made_leaves_nothing(cli, tmp_path, flags):
    cli(f"verilog --package {flags} -o ip", status=2)
    assert not list(tmp_path.iterdir())


def mapped_and_simulated(cli, folder, flags, liberty):
    """The area, once the netlist has passed the package's bench in place of the Verilog."""
    area = json.loads(cli(f"area {flags} --clock-gating --json --netlist gates.v --liberty", liberty).out)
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
def test_the_small_pixel_fits_4500_gates_of_sky130_and_its_netlist_works(cli, needs, measurements, tmp_path):
    needs("icarus")
    area = mapped_and_simulated(cli, tmp_path, "--small", next(measurements.glob("sky130/*.gz")))
    assert area["gate_equivalents"] <= 4500
    design = SMALL.config().design(**SMALL.build_options())
    assert pixel_gates(design) == pytest.approx(area["gate_equivalents"], rel=0.08)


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
@pytest.mark.parametrize(("keys", "most"), [({"scouts": 4, "bins": 4}, 2500), (OUTDOOR_SCOUTS, 4500)])
def test_scouts_fit_their_gates_of_sky130_and_so_does_the_estimate(measurements, keys, most):
    settings, liberty = Settings(**keys), next(measurements.glob("sky130/*.gz"))
    design = settings.config().design(**settings.build_options())
    gates = countfree.measure_area(design, liberty, clock_gating=True).gate_equivalents
    assert gates <= most
    assert pixel_gates(design) == pytest.approx(gates, rel=0.08)


@pytest.mark.slow
def test_the_package_and_the_gated_netlist_of_scouts_pass_their_bench(cli, needs, tmp_path):
    needs("icarus")
    (tmp_path / "toy.lib").write_text(TOY_LIBERTY)
    assert mapped_and_simulated(cli, tmp_path, f"{TINY} --scouts 1 --mode gated", "toy.lib")["area_um2"] > 0
