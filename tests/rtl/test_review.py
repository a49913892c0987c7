"""The Verilog that users get is fit to read, and is still the same design."""

import re
from pathlib import Path

import pytest

from countfree import SensorConfig
from countfree_rtl.export import pixel_verilog
from countfree_rtl.review import for_review
from countfree_sim.cosim import check_design
from countfree_sim.tools import run_tool, simulator_environment

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "flags",
    [
        "--scouts 4 --bins 4",
        pytest.param("--top sensor --focus --bins 4 --sharing 4 --gate 2ns 90ns", marks=slow),
        pytest.param("--top core --scouts 2 --bins 2 --mode gated --rule paced", marks=slow),
        pytest.param("--top stream --scouts 2 --bins 2 --pixels 4 --engines 2", marks=slow),
    ],
)
def test_nothing_has_a_generated_name_and_the_header_tells_of_each_port(cli, flags):
    cli(f"verilog {flags} -o a.v")
    header, text = Path("a.v").read_text().split("`timescale")
    assert not re.findall(r"\\\S*\$\S*|\bsignal__\d+|\bpart(?:_\d+)?\b", text)
    ports = re.findall(r"\w+", re.search(r"module \w+\((.*?)\);", text, re.S)[1])
    assert all(re.search(rf"put +{port}\b.*: \w", header) for port in ports)


@slow
def test_the_renamed_pixel_passes_the_cosimulation(needs):
    design = SensorConfig(bins=3, scouts=2, gate_s=(1e-9, 9e-8)).design(lanes=64, narrow=True)
    verilog = {"pixel.v": for_review(pixel_verilog(design))}
    assert check_design(needs("icarus"), design, 1, verilog=verilog).mismatch is None


@slow
def test_the_streams_package_passes_its_bench_and_fails_a_broken_gate(cli, needs, tmp_path):
    needs("icarus"), needs("verilator")
    cli("verilog --top stream --package --scouts 4 --bins 4 --gate 12ns 80ns --pixels 9 --engines 2 -o ip")
    folder = tmp_path / "ip"

    def bench():
        run_tool(["iverilog", "-g2005", "countfree_stream.v", "countfree_stream_bench.v"], folder, {})
        return run_tool(["sh", "-c", "vvp a.out || true"], folder, {})

    assert "PASS" in bench()
    lint = ["verilator", "--lint-only", "-Wall", "countfree.vlt", "countfree_stream.v"]
    assert "Warning" not in run_tool(lint, folder, simulator_environment("verilator"))
    verilog = folder / "countfree_stream.v"
    verilog.write_text(verilog.read_text().replace("gate_start <= ", "8'd0 <= "))
    assert "FAIL at word" in bench()
