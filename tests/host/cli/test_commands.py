import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import countfree
from countfree import Result, score
from countfree.display.pixel_fit import binner_paths
from countfree.studies.benchmark import Measurement


def test_simulate_decode_info_and_score(cli):
    cli("simulate --distance 5.25 --signal 1 --background 2 --pixels 50 --frames 2 -o capture.h5")
    assert "100 of 100 pixels valid" in cli("decode capture.h5 -o result.npz").out
    result = np.load("result.npz")
    assert {result[name].shape for name in ("distance", "signal", "background", "sigma", "valid")} == {
        (2, 1, 50)
    }
    assert "75ns (192 ticks)" in cli("info capture.h5").out
    assert "100.0%" in cli("info result.npz").out
    by_capture, by_number = (
        json.loads(cli(f"score result.npz --truth {truth} --json").out) for truth in ("capture.h5", 5.25)
    )
    assert by_capture == pytest.approx(by_number)
    assert by_number["rmse_m"] == pytest.approx(np.sqrt(np.mean((result["distance"] - 5.25) ** 2)))
    cli("decode capture.h5 --frame 1 -o last.npz")
    np.testing.assert_array_equal(np.load("last.npz")["distance"], result["distance"][1:])


def test_an_invalid_pixel_is_no_inlier_and_an_unknown_one_does_not_count():
    found = score([[[1.005, 2.06, np.nan, 3.0, 9.0]]], [[1, 2, 3, 4, np.nan]])
    assert (found.pixels, found.valid, found.inliers_1, found.inliers_5) == (4, 0.75, 0.25, 0.5)
    assert found.mean_error_m == pytest.approx((0.005 + 0.06 - 1) / 3)
    assert found.rmse_m**2 == pytest.approx(found.sd_m**2 + found.mean_error_m**2)
    assert score([14.99], 0.01, range_m=15).mean_error_m == pytest.approx(-0.02)


def test_decode_can_refine_a_wrong_dead_time(cli):
    cli("simulate --distance 7 --signal 2 --background 2 --pixels 400 -o c.h5")
    notice = cli("decode c.h5 --dead-time 82ns --refine-dead-time -o r.npz").err
    assert float(notice.split()[-1].removesuffix("ns")) == pytest.approx(75, abs=1)


def test_faults_are_off_unless_asked_for(cli):
    cli("simulate --distance 5 --signal 0 --background 0 -o dark.h5")
    cli(
        "simulate --distance 5 --signal 0 --background 0 --dark-counts 1e6 --afterpulsing 0.1 --jitter "
        "1ps -o faulty.h5"
    )
    assert (
        countfree.load_capture("dark.h5").detections.item()
        == 0
        < countfree.load_capture("faulty.h5").detections.item()
    )
    assert "afterpulse_probability=0.1" in cli("info faulty.h5").out


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("simulate -o out.h5", "exactly one of"),
        ("simulate --distance 1 --period 100 -o out.h5", "unit"),
        ("simulate --distance 1 --bins 1 -o out.h5", "bins"),
        ("simulate --distance nan -o out.h5", "distance"),
        ("simulate --distance 1 --pixels 0 -o out.h5", "pixels"),
        ("simulate --distance 1 --seed -1 -o out.h5", "seed"),
        ("simulate --distance 1 --fwhm 1ms -o out.h5", "too long"),
        ("simulate --distance 1 --reflectance c.h5 -o out.h5", "applies only"),
        ("simulate --distance 1 --backend fpga -o out.h5", "emulator, golden"),
        ("simulate --distance 1 -o nowhere/out.h5", "nowhere"),
        ("simulate --distance 1 --config missing.toml -o out.h5", "missing.toml"),
        ("decode missing.h5 -o out.npz", "missing.h5"),
        ("decode c.h5 -o c.h5", "also an input"),
        ("decode c.h5 --bins 16 -o out.npz", "bins = 32"),
        ("decode c.h5 --pulse-bin 8ps -o out.npz", "go together"),
        ("decode c.h5 --frame 5 -o out.npz", "frame"),
        ("replay c.h5 -o out.h5", "it is a capture"),
        ("score c.h5 --truth 1", "no result"),
        ("plot c.h5 --pixel 3 3 -o out.png", "row"),
        ("plot c.h5 -o out.doc", ".png"),
        ("verilog --lanes 32 --dead-time 1ns -o out.v", "fewer lanes"),
        ("verilog --sharing 32 --lanes 8 -o out.v", "less sharing"),
        ("bitstream --board other -o out", "icebreaker, ulx3s"),
        ("demo -o c.h5", "folder"),
    ],
)
def test_bad_input_ends_with_status_2_a_cause_and_no_output(cli, tmp_path, command, named):
    cli("simulate --distance 1 -o c.h5")
    before = (tmp_path / "c.h5").read_bytes()
    assert named in cli(command, status=2).err
    assert [path.name for path in tmp_path.iterdir()] == ["c.h5"]
    assert (tmp_path / "c.h5").read_bytes() == before


def test_text_from_a_file_cannot_steer_the_terminal(cli):
    capture = countfree.simulate(countfree.Scene.flat(1, 1, 1))
    countfree.save_capture(
        "c.h5",
        type(capture)(capture.config, capture.calibration, capture.boundaries, notes={"x": "\x1b[2J[b]"}),
    )
    assert "\\x1b[2J[b]" in cli("info c.h5").out


@pytest.mark.parametrize(
    "what", ["image.npz", "image.h5", "image.h5 --pixel 1 1", "image.h5 --pixel 0 0", "list.npz", "one.h5"]
)
def test_plot_draws(cli, what):
    np.save("depth.npy", [[0, 3.0], [4, 5]])
    for scene, name in (
        ("--depth depth.npy --signal 20", "image"),
        ("--distance 2 --pixels 5", "list"),
        ("--distance 2", "one"),
    ):
        cli(f"simulate {scene} -o {name}.h5")
        cli(f"decode {name}.h5 -o {name}.npz")
    cli(f"plot {what} -o picture.png")
    assert np.asarray(Image.open("picture.png")).std() > 10


def test_plot_draws_a_result_with_nothing_valid(tmp_path):
    countfree.plot_result(
        Result(*[np.full((1, 2, 2), np.nan)] * 6, *np.zeros((3, 1, 2, 2), np.uint8)), tmp_path / "a.svg"
    )
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_binners_paths_are_drawn_only_if_they_end_on_the_registers():
    scene = countfree.Scene.from_depth([[2, 3], [4, 5]], 9, 1)
    capture = countfree.simulate(scene, frames=2, seed=5)
    _, paths = binner_paths(capture, 1, 1, 0, 1)
    np.testing.assert_array_equal(paths[-1], capture.boundary_ticks[1, 1, 0])
    assert paths[0] == pytest.approx(np.arange(8, 256, 8), abs=0.04)
    assert (
        binner_paths(countfree.simulate(scene, faults=countfree.Faults(dark_count_hz=1e6)), 0, 0, 0, 0)
        is None
    )


@pytest.mark.slow
def test_the_demo_compensates_and_agrees_with_the_verilog(cli, needs, tmp_path):
    needs("verilator")
    printed = cli("demo -o shown").out
    assert "are equal" in printed
    assert {path.name for path in (tmp_path / "shown").iterdir()} == {"demo.png", "capture.h5", "result.npz"}
    assert json.loads(cli("score shown/result.npz --truth shown/capture.h5 --json").out)["inliers_1"] > 0.99


@pytest.mark.slow
def test_without_a_compiler_the_demo_says_what_it_left_out(cli, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda program: None if program == "c++" else program)
    assert "left out, because `c++` is not on the PATH" in cli("demo").out


@pytest.mark.thorough
def test_bench_reports_each_ratio(cli, monkeypatch):
    monkeypatch.setattr("countfree.studies.benchmark._PIXELS", 64)
    monkeypatch.setattr("countfree.studies.benchmark._REPEATS", 1)
    figures = json.loads(cli("bench --json").out)
    assert figures["detection_over_draw"] == pytest.approx(
        figures["emulator_detection_ns"] / figures["exponential_draw_ns"]
    )
    assert figures["paper_over_fast"] == pytest.approx(
        1e3 * figures["paper_pixel_ms"] / figures["fast_pixel_us"]
    )
    assert [Measurement(2, at_most=1).met, Measurement(2, at_least=3).met, Measurement(2, 3, 1).met] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import countfree.cli", {"numpy", "numba", "matplotlib", "amaranth", "h5py"}),
        (
            "from countfree import decode, simulate, replay, load_capture, iter_decode",
            {"amaranth", "cocotb", "countfree_rtl", "countfree_sim"},
        ),
    ],
)
def test_nothing_is_loaded_before_it_is_needed(code, unwanted):
    loaded = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not unwanted & set(loaded.stdout.split())
