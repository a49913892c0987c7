"""Pixels with scouts from light to distance, at distances over the whole period."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image

import countfree
from countfree import Faults, Scene, SensorConfig, decode, load_capture, simulate
from countfree.display.pixel_fit import binner_paths
from support import assert_same_registers, replayed_echoes, rms, trial

slow = pytest.mark.slow
OUTDOORS = {"period_s": 1e-6, "ticks": 4096, "dead_time_s": 20e-9, "scouts": 16, "bins": 4}
PAPERS = {"scouts": 4, "bins": 4}


def assert_honest(errors, result):
    sigmas = np.abs(errors) / result.sigma_m[result.valid]
    assert np.mean(sigmas < 2) >= 0.92
    assert np.mean(sigmas > 5) <= 0.003


@pytest.mark.parametrize(
    ("background", "most_mm"),
    [(0.2, 1.9), pytest.param(2, 2.8, marks=slow), pytest.param(5, 3.8, marks=slow)],
)
def test_accuracy_on_the_papers_sensor(background, most_mm):
    errors, result = trial(1, background, span=(0, 1), **PAPERS)
    assert result.valid.mean() >= 0.99
    assert rms(errors) <= most_mm / 1e3
    # Under a tick, a slightly wide return passes for a sharp one, and sigma allows for that.
    assert np.median(result.sigma_m[result.valid]) < 3.5 * rms(errors)
    assert_honest(errors, result)


@slow
@pytest.mark.parametrize(
    ("signal", "background", "least_found", "most_mm"),
    [(1, 20, 0.99, 3.2), (0.1, 5, 0.99, 8), (0.04, 5, 0.87, 18), (0.1, 20, 0.93, 14)],
)
def test_accuracy_outdoors(signal, background, least_found, most_mm):
    errors, result = trial(signal, background, 1, runs=1000, span=(0, 1), **OUTDOORS)
    found = np.abs(errors) < 0.5
    assert found.sum() >= least_found * 1000
    assert rms(errors[found]) <= most_mm / 1e3
    assert np.median(result.sigma_m[result.valid]) < 1.3 * rms(errors[found])
    assert_honest(errors, result)


@slow
@pytest.mark.parametrize(
    "sensor",
    [
        {"scouts": 7, "bins": 3, "ticks": 500, "cycles": 1000},
        {"scouts": 4, "bins": 32},
        {"scouts": 4, "bins": 4, "mode": "gated", "dead_time_s": 98e-9},
        {"scouts": 4, "bins": 4, "mode": "gated", "laser_off_cycles": 0},
    ],
    ids=str,
)
def test_other_sensors_need_no_other_setting(sensor):
    errors, result = trial(0.7, 1, 0.5, runs=1000, span=(0, 1), **sensor)
    assert result.valid.mean() >= 0.99
    assert rms(errors) < 0.007
    assert_honest(errors, result)


@slow
def test_a_return_that_overflows_the_window_is_seldom_confidently_wrong():
    distance_m = np.linspace(0.5, 14.5, 1000)
    capture = simulate(Scene.flat(distance_m, 1, 2), SensorConfig(**PAPERS), faults=Faults(jitter_s=2e-10))
    result = decode(capture)
    assert result.valid.mean() > 0.9
    assert np.mean(np.abs(result.distance_m - distance_m) > 5 * result.sigma_m) < 0.05


@slow
def test_short_frames_with_no_laser_off_count_are_valid(cli):
    replayed_echoes(cli, "--period 640ns --ticks 1024 --scouts 4 --bins 4", {58.2: 0.74}, 1.2)
    result = decode(load_capture("c.h5"))
    assert result.valid.mean() >= 0.97
    assert np.nanmax(np.abs(result.distance_m - 58.2)) < 0.25


def test_the_commands_take_scouts_from_light_to_pictures(cli):
    cli("simulate --distance 14.97 --scouts 4 --bins 4 --background 0.2 --pixels 4 -o c.h5")
    assert "4 ticks; 100.0% sure" in cli("info c.h5").out
    for method in "fast", "narrowest":
        cli(f"decode c.h5 --method {method} -o r.npz")
        assert np.abs((np.load("r.npz")["distance"] - 14.97 + 7.5) % SensorConfig().range_m - 7.5).max() < 0.1
    assert "no window" in cli("decode c.h5 --method paper -o x.npz", status=2).err
    assert "scouts = 4" in cli("decode c.h5 --scouts 8 -o x.npz", status=2).err
    cli("plot c.h5 --pixel 0 1 -o p.png")
    assert np.asarray(Image.open("p.png")).std() > 10
    capture = load_capture("c.h5")
    np.testing.assert_array_equal(binner_paths(capture, 0, 0, 1, 0)[1][-1], capture.boundary_ticks[0, 0, 1])


def test_a_table_of_registers_decodes_and_a_wrong_one_is_refused(cli):
    made = simulate(Scene.flat([0.01, 7.0], 1, 0.2), SensorConfig(**PAPERS))
    names = ["score", "window_start", "window_cycle", "detections", "laser_off_detections"]
    table = np.column_stack([*(getattr(made, name).ravel() for name in names), made.boundaries[0, 0]])
    np.savetxt("t.csv", table, "%d", ",", header=",".join([*names, "b0", "b1", "b2"]), comments="")
    assert "with scouts" in cli("decode t.csv --bins 4 -o r.npz", status=2).err
    assert "score run from" in cli("decode t.csv --bins 4 --scouts 4 --score-bits 7 -o r.npz", status=2).err
    cli("decode t.csv --scouts 4 --bins 4 -o r.npz")
    assert np.load("r.npz")["distance"].ravel() == pytest.approx([0.01, 7.0], abs=0.006)


def test_a_capture_with_scouts_is_stored_whole_even_if_its_truth_changes(tmp_path):
    scenes = [Scene.flat(distance_m, 1, 1, 2) for distance_m in (3, 4)]
    countfree.save_capture(tmp_path / "c.h5", countfree.iter_simulate(scenes, SensorConfig(**PAPERS)))
    with h5py.File(tmp_path / "c.h5") as file:
        assert file.attrs["format_version"] == 5
    assert_same_registers(load_capture(tmp_path / "c.h5"), simulate(scenes, SensorConfig(**PAPERS)))


def test_a_stored_capture_of_format_version_3_opens_and_its_seed_gives_its_bits():
    stored, config = (
        load_capture(Path(__file__).parents[2] / "fixtures/capture_v3.h5"),
        SensorConfig(**PAPERS),
    )
    assert stored.config == config.resolved()
    assert_same_registers(stored, simulate(Scene.flat([0.02, 5, 14.9], 1, 0.2), config, seed=1))
    assert decode(stored).distance_m.ravel() == pytest.approx([0.02, 5, 14.9], abs=0.005)


@slow
def test_four_bins_never_claim_two_surfaces():
    scene, pulse = Scene.flat(np.linspace(2, 12, 300), 0.5, 1), countfree.Pulse.gaussian(1e-9)
    faults = Faults(second_return=1, second_return_m=0.4)
    result = decode(
        simulate(scene, SensorConfig(**PAPERS), countfree.Calibration(pulse), faults=faults), returns=2
    )
    assert np.isnan(result.second_distance_m).all()
    assert result.valid.mean() > 0.5
