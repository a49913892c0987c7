import csv
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from plyfile import PlyData

import countfree
from countfree import (
    Calibration,
    ConfigError,
    FileError,
    Pulse,
    Scene,
    SensorConfig,
    load_capture,
    save_capture,
    save_result,
)
from countfree.data.result import result_maps
from support import assert_same_registers

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(scope="module")
def capture():
    return countfree.simulate(Scene.from_depth([[2, 3, 0], [4, 5, 6]], 20, 1), frames=2, seed=1)


@pytest.fixture(scope="module")
def result(capture):
    return countfree.decode(capture)


@pytest.fixture(scope="module")
def frame(capture):
    return countfree.decode(capture.frames(1, 2))


def test_a_capture_comes_back_whole(tmp_path):
    config = SensorConfig(12.5e-9, 500, 7, 20e-9, 99, "synchronous", "proportional", False, 5, counter_bits=9)
    calibration = Calibration(Pulse.measured([1, 5, 2], 1e-11), 2e-9, 3.0, -1.0)
    saved = replace(
        countfree.simulate(Scene.flat(0.5, 1, 1, 2), config, calibration, frames=3), notes={"by": "ü\n'"}
    )
    assert save_capture(tmp_path / "c.h5", [saved.frames(0, 1), saved.frames(1, 3)]) == (3, 1, 2)
    loaded = load_capture(tmp_path / "c.h5")
    assert_same_registers(loaded, saved)
    assert (loaded.config, loaded.calibration, loaded.notes) == (config.resolved(), calibration, saved.notes)
    np.testing.assert_array_equal(loaded.truth, saved.truth)


def test_a_capture_has_the_documented_layout(tmp_path, capture):
    save_capture(tmp_path / "c.h5", capture)
    with h5py.File(tmp_path / "c.h5") as file:
        assert (file["boundaries"].shape, file["boundaries"].dtype) == ((2, 2, 3, 31), np.uint16)
        assert file["detections"].shape == file["laser_off_detections"].shape == (2, 2, 3)
        assert file["truth/distance"].shape == (2, 3)
        assert [file.attrs[name] for name in ("format_version", "ticks", "mode")] == [5, 256, "free-running"]


def test_a_stored_capture_of_format_version_1_opens_and_decodes():
    stored = load_capture(FIXTURES / "capture_v1.h5")
    assert stored.config == SensorConfig().resolved()
    assert stored.notes == {"source": "simulated", "seed": "1"}
    np.testing.assert_allclose(
        countfree.decode(stored).distance_m[1], [[2, 3, np.nan], [4, 5, 6]], atol=0.012
    )


def test_a_seed_still_gives_the_stored_bits(capture):
    assert_same_registers(capture, load_capture(FIXTURES / "capture_v1.h5"))


def replace_dataset(file, name, **dataset):
    del file[name]
    file.create_dataset(name, **dataset)


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda file: file.attrs.update(format_version=99), "upgrade"),
        (lambda file: file.attrs.pop("ticks"), "ticks is missing"),
        (lambda file: file.attrs.update(bins=16), "16 bins"),
        (lambda file: file.attrs.update(ticks=10**12), "ticks must be"),
        (lambda file: file.pop("boundaries"), "no capture"),
        (lambda file: file["boundaries"].__setitem__(0, 5000), "0 to 4095"),
        (lambda file: replace_dataset(file, "detections", data=[1]), "/detections has the shape"),
        (
            lambda file: replace_dataset(
                file, "boundaries", shape=(10**12, 2, 3, 31), dtype="u2", chunks=True
            ),
            "does not hold",
        ),
        (
            lambda file: replace_dataset(file, "pulse", shape=(4,), dtype="f8", external=[("other", 0, 32)]),
            "other files",
        ),
    ],
)
def test_a_damaged_capture_is_refused_by_its_cause(tmp_path, cli, capture, damage, named):
    save_capture("c.h5", capture)
    with h5py.File("c.h5", "r+") as file:
        damage(file)
    message = cli("decode c.h5 -o r.npz", status=2).err
    assert "c.h5" in message
    assert named in message
    assert [path.name for path in tmp_path.iterdir()] == ["c.h5"]


def test_a_flipped_bit_in_the_registers_is_noticed(tmp_path, capture):
    save_capture(tmp_path / "c.h5", capture)
    stored = bytearray((tmp_path / "c.h5").read_bytes())
    stored[stored.index(capture.boundaries.tobytes())] ^= 1
    (tmp_path / "c.h5").write_bytes(stored)
    with pytest.raises(FileError, match="damaged"):
        load_capture(tmp_path / "c.h5")


@pytest.mark.parametrize("name", ["r.npz", "r.h5", "r.MAT"])
def test_a_result_comes_back_whole(tmp_path, result, frame, name):
    save_result(tmp_path / name, [result, frame])
    for map_name, values in result_maps(countfree.load_result(tmp_path / name)).items():
        np.testing.assert_array_equal(
            values, np.concatenate([result_maps(result)[map_name], result_maps(frame)[map_name]])
        )


def test_csv_has_a_row_for_each_pixel(tmp_path, result, frame):
    save_result(tmp_path / "r.csv", [result, frame])
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [rows[-2][name] for name in ("frame", "row", "col", "valid")] == ["2", "1", "1", "1"]
    np.testing.assert_allclose([float(row["distance"]) for row in rows[:12]], result.distance_m.ravel())


def test_tiff_has_a_page_of_metres_for_each_frame(tmp_path, result):
    save_result(tmp_path / "r.tif", result)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "r.tif"), result.distance_m.astype("f4"))


@pytest.mark.parametrize(("factor", "scale_m"), [(1, 0.001), (100, 0.01), (1e-9, 0.001)])
def test_png_records_its_scale_keeps_zero_for_invalid_and_never_wraps(tmp_path, frame, factor, scale_m):
    scaled = replace(frame, distance_m=frame.distance_m * factor)
    save_result(tmp_path / "r.png", scaled)
    with Image.open(tmp_path / "r.png") as image:
        assert (image.mode, float(image.info["depth_scale_m"])) == ("I;16", scale_m)
        np.testing.assert_array_equal(np.asarray(image) > 0, frame.valid[0])
    np.testing.assert_allclose(countfree.load_depth(tmp_path / "r.png"), scaled.distance_m[0], atol=scale_m)


def test_a_flat_wall_comes_out_flat_in_a_point_cloud(tmp_path, cli):
    y, x = (np.mgrid[:12, :16] - np.array([5.5, 7.5])[:, None, None]) * np.tan(np.radians(35)) / 8
    np.save("wall.npy", 3 * np.sqrt(1 + x**2 + y**2))
    cli("simulate --depth wall.npy --signal 12 -o c.h5")
    cli("decode c.h5 --fov 70 --filter none -o wall.ply")
    points = PlyData.read("wall.ply")["vertex"]
    errors = np.array([points["x"] - 3 * x.ravel(), points["y"] - 3 * y.ravel(), points["z"] - 3])
    assert np.sqrt(np.mean(errors**2, axis=1)).max() < 0.005


@pytest.mark.parametrize(
    ("name", "options", "named"),
    [
        ("r.xyz", {}, r"\.npz"),
        ("r.ply", {}, "give fov_deg"),
        ("r.ply", {"fov_deg": 0}, "field of view"),
        ("nowhere/r.npz", {}, "does not exist"),
    ],
)
def test_an_impossible_output_is_refused(tmp_path, result, name, options, named):
    with pytest.raises((ConfigError, FileError), match=named):
        save_result(tmp_path / name, result, **options)
    assert not list(tmp_path.iterdir())


def test_a_png_scale_that_would_wrap_is_refused(tmp_path, frame):
    with pytest.raises(ConfigError, match="do not fit 16 bits"):
        save_result(tmp_path / "r.png", frame, png_scale_m=1e-5)


KILLED_WHILE_WRITING = """
import os, signal, sys, countfree
capture = countfree.load_capture(sys.argv[1])
is_capture = sys.argv[2].startswith("capture")
def blocks():
    yield capture if is_capture else countfree.decode(capture, "narrowest")
    os.kill(os.getpid(), signal.SIGKILL)
(countfree.save_capture if is_capture else countfree.save_result)(sys.argv[2], blocks())
"""


@pytest.mark.parametrize("name", ["capture.h5", "result.npz", "result.csv"])
def test_a_run_killed_while_writing_leaves_the_earlier_file_whole(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    command = [sys.executable, "-c", KILLED_WHILE_WRITING, FIXTURES / "capture_v1.h5", name]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == -signal.SIGKILL
    assert (tmp_path / name).read_text() == "earlier"


@pytest.mark.parametrize("form", ["npy", "csv", "named csv", "ticks"])
def test_registers_from_elsewhere_decode_with_flags(tmp_path, cli, form):
    made = countfree.simulate(
        Scene.from_depth([[2, 3], [4, 5]], 9, 0.5), SensorConfig(bins=16, dead_time_s=50e-9)
    )
    flags, table = (
        "--bins 16 --dead-time 50ns --background 0.5 --filter none -o r.npz",
        made.boundaries.reshape(4, 15),
    )
    if form == "npy":
        np.save("t.npy", made.boundaries[0])
    elif form == "named csv":
        columns = np.column_stack(
            [np.arange(4) // 2, np.arange(4) % 2, made.detections.ravel(), table[:, ::-1]]
        )
        names = ["Row", "Col", "Detections", *(f"b{j}" for j in range(15, 0, -1))]
        np.savetxt("t.csv", columns[::-1], "%d", ";", header=";".join(names), comments="")
    elif form == "ticks":
        np.savetxt("t.csv", made.boundary_ticks.reshape(4, 15), "%.5f", ",")
        assert "--boundary-unit ticks" in cli(f"decode t.csv {flags}", status=2).err
        flags += " --boundary-unit ticks"
    else:
        np.savetxt("t.csv", table, "%d", ",")
        assert "--bins 16" in cli("decode t.csv -o r.npz", status=2).err
    cli(f"decode {'t.npy' if form == 'npy' else 't.csv'} {flags}")
    assert np.load("r.npz")["distance"].ravel() == pytest.approx([2, 3, 4, 5], abs=0.02)
