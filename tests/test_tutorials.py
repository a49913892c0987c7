"""Each tutorial runs as written, outside the checkout, and finds what it says."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
slow = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    def printed(script, *pictures, notice="no notice is expected"):
        done = subprocess.run(
            [sys.executable, DOCS / script],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            text=True,
            capture_output=True,
        )
        assert (done.returncode, done.stderr) == (0, "") or (done.returncode == 0 and notice in done.stderr)
        if (kept := (DOCS / script).with_suffix(".json")).exists():
            shown = words_of(re.sub(r"notice: .*", "", "".join(json.loads(kept.read_text()))))
            assert len(shown & words_of(done.stdout)) >= 0.8 * len(shown), "run `make pictures`"
        assert all((tmp_path / picture).stat().st_size > 10_000 for picture in pictures)
        return done.stdout

    return printed


def words_of(text):
    return set(re.findall(r"[A-Za-z]{3,}", text))


def number_after(label, text):
    return float(re.search(rf"{label} ([\d.]+)", text)[1])


def test_each_tutorial_has_a_test():
    assert all(f"test_{script.stem}" in globals() for script in DOCS.glob("tutorials/*.py"))


@slow
def test_depth_image(run):
    printed = run("tutorials/depth_image.py", "maps.png")
    assert "in the window: NO_RETURN" in printed
    assert number_after("RMSE", printed) < 2.5


@slow
def test_recording(run):
    printed = run("tutorials/recording.py", "pixel.png")
    assert number_after("dead time", printed) == pytest.approx(30, abs=0.3)
    assert number_after("RMSE", printed) < 6
    assert number_after("misfit", printed) < 1.2


@slow
def test_altimeter(run):
    printed = run("tutorials/altimeter.py", "profile.png", notice="share a tick")
    assert re.search(r"lies at -?0\.0", printed)
    assert number_after("m;", printed) >= 20


@slow
def test_own_pixel(run):
    printed = run("tutorials/own_pixel.py", "comparison.png")
    assert re.search(r"mine +0.2 +100.0% +1\d\.\d\d +0.0% +- +- +164 +164", printed)
    script = (DOCS / "tutorials/own_pixel.py").read_text()
    assert len(re.findall(r"^ *[^#\s]", script, re.M)) < 40


@slow
def test_a_jupyter_kernel_shows_the_table_and_the_picture(tmp_path):
    import jupytext
    import nbformat
    from nbclient import NotebookClient

    notebook = jupytext.read(DOCS / "tutorials/own_pixel.py")
    notebook.cells.append(nbformat.v4.new_code_cell("comparison"))
    NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": tmp_path}}).execute()
    *_, picture, table = (output.get("data") for cell in notebook.cells for output in cell.get("outputs", ()))
    assert len(picture["image/png"]) > 50_000
    assert "<th>false alarms</th>" in table["text/html"]


@slow
def test_specification(run, needs):
    needs("icarus")
    printed = run("tutorials/specification.py", "bench.png", "range.png")
    assert number_after("sees", printed) == pytest.approx(7.5, abs=0.03)
    assert "Chosen: focus, 16 bins" in printed  # finer ticks cost far less than more bins


@slow
def test_whole_array(run, tmp_path):
    printed = run("tutorials/whole_array.py", notice="under a pitch of 40 um")
    assert "Its gate is open from 2" in printed
    assert re.search(r"Passed over: .* smaller, and fails at \d", printed)
    assert re.search(r"the whole array.*\n  4 scouts, 4 bins +\d+", printed)
    assert "gate_start" in (tmp_path / "ip/countfree_pixel.v").read_text()


@slow
def test_virtual_board(run, needs):
    needs("verilator")
    printed = run("tutorials/virtual_board.py")
    found_m = map(float, re.search(r"distances \(m\): \[(.*)\]", printed)[1].split())
    assert list(found_m) == pytest.approx([2, 3.5, 6.25], abs=0.02)
    assert "answers 200" in printed


@slow
def test_the_concepts_pictures_can_be_drawn_again(run):
    run("scripts/draw_concepts.py", "equi-depth.png", "focus.png")
