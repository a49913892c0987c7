import os
import re
import subprocess
import sys

import pytest

from countfree import ConfigError, SensorConfig, write_verilog
from countfree_emulator.device.register_map import FIRST_BOUNDARY_SLOT, PIXEL_STRIDE, PIXEL_WINDOW, REGISTERS
from countfree_rtl.export import pixel_verilog
from countfree_sim.cosim import design_matrix
from countfree_sim.tools import run_tool, simulator_environment

# What all Verilog from Yosys trips, harmlessly.
WAIVERS = ["WIDTH", "PROCASSINIT", "UNUSEDSIGNAL", "CASEINCOMPLETE", "DECLFILENAME", "UNSIGNED", "CMPCONST"]


def lint(folder, top):
    command = [
        "verilator",
        "--lint-only",
        "-Wall",
        *(f"-Wno-{name}" for name in WAIVERS),
        "--top-module",
        top,
    ]
    return run_tool(
        [*command, "--default-language", "1364-2005", "out.v"], folder, simulator_environment("verilator")
    )


@pytest.mark.slow
def test_another_process_writes_the_same_text_with_no_paths(tmp_path):
    write_verilog(tmp_path / "here.v", top="core")
    command = [sys.executable, "-m", "countfree", "verilog", "--top", "core", "-o", "there.v"]
    variables = os.environ | {"PYTHONHASHSEED": "1"}
    subprocess.run(command, cwd=tmp_path, check=True, env=variables, capture_output=True)
    text = (tmp_path / "here.v").read_text()
    assert text == (tmp_path / "there.v").read_text()
    assert ".py" not in text
    assert "Yosys" not in text.replace("$auto$verilog_backend", "")


def test_modules_have_plain_names_under_the_users_prefix(tmp_path):
    write_verilog(tmp_path / "out.v", name="my_lidar")
    modules = re.findall(r"^module (\S+?)\(", (tmp_path / "out.v").read_text(), re.M)
    parts = "", "_controller", "_pixel_0", "_pixel_0_bank", "_pixel_0_front_end"
    assert sorted(modules) == [f"my_lidar{part}" for part in parts]


@pytest.mark.parametrize("name", ["module", "always_ff", "a_b; endmodule", "a_b\n", "9_lives", "é_x"])
def test_a_name_that_is_no_identifier_is_refused(tmp_path, name):
    with pytest.raises(ConfigError, match="name"):
        write_verilog(tmp_path / "out.v", name=name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("design", "pixels"), design_matrix())
def test_the_pixel_passes_verilators_lint(needs, tmp_path, design, pixels):
    needs("verilator")
    (tmp_path / "out.v").write_text(pixel_verilog(design, pixels))
    assert "Warning" not in lint(tmp_path, "countfree_pixel")


def test_the_sensor_passes_verilators_lint(needs, tmp_path):
    needs("verilator")
    write_verilog(tmp_path / "out.v", SensorConfig(bins=4), top="sensor", pixels=3, lanes=4)
    assert "Warning" not in lint(tmp_path, "countfree_sensor")


def test_the_c_header_compiles_and_has_the_maps_addresses(needs, tmp_path):
    write_verilog(tmp_path / "out.v", SensorConfig(bins=2), top="core", lanes=1, header=tmp_path / "map.h")
    claims = [f"COUNTFREE_{name.upper()} == {4 * register.address}" for name, register in REGISTERS.items()]
    claims.append(
        f"COUNTFREE_BOUNDARY(1 + 1, 3) == {4 * (PIXEL_WINDOW + 2 * PIXEL_STRIDE + FIRST_BOUNDARY_SLOT + 3)}"
    )
    claims.append("COUNTFREE_STATUS_DONE_MASK == 2 && COUNTFREE_REPLAY_LANE_SHIFT == 24")
    (tmp_path / "use.c").write_text(
        '#include "map.h"\n' + "".join(f'_Static_assert({c}, "");\n' for c in claims)
    )
    assert (
        run_tool([needs("cc"), "-std=c11", "-Wall", "-Werror", "-fsyntax-only", "use.c"], tmp_path, {}) == ""
    )
