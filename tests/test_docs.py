"""The manual's examples run, and its tables and links are true."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

from countfree import SensorConfig, write_samples
from countfree_emulator.device.register_docs import markdown_table
from countfree_rtl.export import pixel_ports
from countfree_sim.tools import run_tool

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These take minutes or need a board, and have tests of their own. Here only their flags are checked.
NOT_RUN = {
    "bitstream",
    "virtual-board",
    "capture",
    "cosim",
    "bench",
    "study",
    "demo",
    "view",
    "design",
    "area",
}

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def readers_files(tmp_path, monkeypatch, page):
    """The README starts from an empty folder. The other pages suppose the samples that it has made."""
    monkeypatch.chdir(tmp_path)
    if page.name != "README.md" and "samples/" in page.read_text():
        write_samples()


@every_page
def test_the_python_examples_run(page, readers_files):
    names = {"__name__": "__main__"}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), names)
    assert len(names) > 1 or not blocks(page, "python")


@pytest.mark.slow
@every_page
def test_the_command_examples_run(page, readers_files, cli):
    for text in blocks(page, "toml"):
        Path("sensor.toml").write_text(text)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, command, *arguments = shlex.split(line, comments=True) or ["", ""]
        if program == "countfree" and (command in NOT_RUN or {"--port", "--beam"} & set(arguments)):
            known = cli(f"{command} --help").out
            assert all(flag in known for flag in arguments if flag.startswith("-")), line
        elif program == "countfree":
            cli(command, *arguments)
        elif program == "make":
            assert f"\n{command}:" in (ROOT / "Makefile").read_text()


@pytest.mark.slow
def test_the_data_sheets_test_bench_runs_and_its_waves_decode(cli, needs, tmp_path):
    needs("icarus")
    (bench,) = blocks(ROOT / "docs/pixel.md", "verilog")
    (tmp_path / "bench.v").write_text(bench)
    cli("verilog --cycles 500 -o pixel.v")
    stated = dict(
        re.findall(r"^//   (\w+) = (\d+)$", (tmp_path / "pixel.v").read_text().split("drive these")[1], re.M)
    )
    assert stated.items() <= dict(re.findall(r"\.(\w+)\(\d+'d(\d+)\)", bench)).items()
    run_tool(["iverilog", "bench.v", "pixel.v"], tmp_path, {})
    assert "500 detections" in run_tool(["vvp", "a.out"], tmp_path, {})
    cli("decode pixel.vcd --cycles 500 --fwhm 0.1ns -o result.npz")
    assert np.load("result.npz")["distance"].item() == pytest.approx(
        90.5 / 256 * SensorConfig().range_m, abs=0.03
    )


@pytest.mark.parametrize("window", [{"focus": True}, {"scouts": 2}])
def test_the_data_sheet_lists_every_port(window):
    sheet = (ROOT / "docs/pixel.md").read_text()
    inputs, outputs = pixel_ports(SensorConfig(bins=2, **window).design(), 1)
    assert all(f"| `{port}` |" in sheet for port in inputs | outputs)


def test_the_register_table_is_the_register_maps():
    assert markdown_table() in (ROOT / "docs/registers.md").read_text(), "paste in markdown_table()"


@every_page
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target
    for path in re.findall(r"`((?:tests|rtl|host|sim|emulator)/[\w/.]+)`", text):
        assert (ROOT / path).exists(), path


@every_page
def test_each_table_of_a_study_is_what_that_study_gave(page):
    with_tables = runpy.run_path(str(ROOT / "docs/scripts/study_tables.py"))["with_tables"]
    assert with_tables(page.read_text()) == page.read_text(), "run docs/scripts/study_tables.py"


def test_the_tables_of_settings_are_their_declarations():
    page = runpy.run_path(str(ROOT / "docs/scripts/settings_table.py"))["page"]
    assert page() == (ROOT / "docs/settings.md").read_text(), "run docs/scripts/settings_table.py"
