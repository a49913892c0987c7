"""The paced, focused and gated pixels from light to distance, at distances over the whole period."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image

import countfree
from countfree import Scene, SensorConfig, load_capture, simulate
from countfree.display.pixel_fit import binner_paths
from countfree.rivals.sizes import PIXELS
from support import assert_same_registers, rms, trial

OUTDOORS = {"period_s": 1e-6, "ticks": 4096, "dead_time_s": 20e-9}
MOST_RMSE_MM = {
    ("paced", 0.25): (1.5, 1.8, 3.2, 7),
    ("focus", 0.25): (1.3, 1.4, 2.2, 4),
    ("gated", 0.25): (1.2, 1.2, 1.4, 1.6),
    ("paced", 2.5): (7.5, 8.0, 12.5, 25.5),
    ("focus", 2.5): (7.5, 8.0, 12.5, 25.5),
    ("gated", 2.5): (6.2, 6.4, 7.5, 11.5),
}


def assert_accurate_and_honest(errors, result, most_m):
    assert result.valid.mean() >= 0.98
    assert rms(errors) <= most_m
    assert np.mean(np.abs(errors) < 2 * result.sigma_m[result.valid]) >= 0.9
    assert np.nanmedian(result.sigma_m) <= 1.4 * rms(errors)


@pytest.mark.parametrize("fwhm_ns", [0.25, 2.5])
@pytest.mark.parametrize("pixel", ["focus", "paced", "gated"])
@pytest.mark.slow
def test_accuracy_on_the_papers_sensor(pixel, fwhm_ns):
    for background, most_mm in zip((0.2, 0.5, 2, 5), MOST_RMSE_MM[pixel, fwhm_ns], strict=True):
        assert_accurate_and_honest(
            *trial(1, background, fwhm_ns, span=(0, 1), **PIXELS[pixel]), most_mm / 1e3
        )


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "background", "most_m"), [(1, 20, 0.005), (0.1, 5, 0.018)])
def test_accuracy_outdoors(signal, background, most_m):
    assert_accurate_and_honest(
        *trial(signal, background, 1, runs=1000, span=(0, 1), focus=True, **OUTDOORS), most_m
    )


@pytest.mark.parametrize(
    "sensor",
    [
        {"mode": "gated", "dead_time_s": 98e-9},
        {"mode": "gated", "dead_time_s": 2e-9},
        {"mode": "gated", "dead_time_s": 250e-9},
        {"focus": True, "ticks": 500, "bins": 12, "cycles": 1000},
        {"focus": True, "bins": 64},
        {"mode": "gated", "laser_off_cycles": 0},
        {"rule": "paced", "mode": "synchronous", "dead_time_s": 10e-9},
    ],
    ids=str,
)
def test_other_sensors_need_no_other_setting(sensor):
    assert_accurate_and_honest(*trial(0.7, 1, 0.5, runs=1000, span=(0, 1), **sensor), 0.007)


@pytest.mark.filterwarnings("ignore:the frames are too short for focus")  # as so little light makes them
@pytest.mark.parametrize("pixel", ["paced", "focus", "gated", pytest.param("scouts", marks=pytest.mark.slow)])
def test_no_return_is_invalid_and_so_is_a_wrong_lock(pixel):
    assert trial(0, 1, span=(0, 1), **PIXELS[pixel])[1].valid.mean() <= 0.01
    errors, result = trial(0.03 if pixel == "scouts" else 0.04, 1, span=(0, 1), **PIXELS[pixel])
    assert 0.1 < result.valid.mean() < 0.99
    assert np.mean(np.abs(errors) > 5 * result.sigma_m[result.valid]) < 0.01


def test_the_commands_take_a_gated_pixel_from_light_to_pictures(cli):
    cli("simulate --distance 14.97 --mode gated --fwhm 2.5ns --pixels 4 -o c.h5")
    assert "32 ticks; 100.0% locked" in cli("info c.h5").out
    for method in "fast", "narrowest":
        cli(f"decode c.h5 --method {method} -o r.npz")
        assert np.abs((np.load("r.npz")["distance"] - 14.97 + 7.5) % SensorConfig().range_m - 7.5).max() < 0.2
    assert "no window" in cli("decode c.h5 --method paper -o x.npz", status=2).err
    assert "window_ticks = 32" in cli("decode c.h5 --window 3ns -o x.npz", status=2).err
    cli("plot c.h5 --pixel 0 1 -o p.png")
    assert np.asarray(Image.open("p.png")).std() > 10
    capture = load_capture("c.h5")
    np.testing.assert_array_equal(binner_paths(capture, 0, 0, 1, 0)[1][-1], capture.boundary_ticks[0, 0, 1])


def test_a_table_of_registers_with_its_windows_decodes(cli):
    made = simulate(Scene.flat([0.01, 7.0], 1, 1), SensorConfig(focus=True))
    names = ["window_start", "lock_check", "detections"]
    table = np.column_stack([*(getattr(made, name).ravel() for name in names), made.boundaries[0, 0]])
    np.savetxt(
        "t.csv", table, "%d", ",", header=",".join([*names, *(f"b{j}" for j in range(31))]), comments=""
    )
    assert "go with focus" in cli("decode t.csv -o r.npz", status=2).err
    cli("decode t.csv --focus --background 1 -o r.npz")
    assert np.load("r.npz")["distance"].ravel() == pytest.approx([0.01, 7.0], abs=0.006)


@pytest.mark.parametrize("sensor", [{}, {"rule": "paced"}, {"mode": "gated"}])
def test_every_kind_of_capture_is_written_in_todays_format(tmp_path, sensor):
    made = simulate(Scene.flat(3, 1, 1, 5), SensorConfig(**sensor), frames=2)
    countfree.save_capture(tmp_path / "c.h5", made)
    with h5py.File(tmp_path / "c.h5") as file:
        assert file.attrs["format_version"] == 5
    assert_same_registers(load_capture(tmp_path / "c.h5"), made)
    assert load_capture(tmp_path / "c.h5").config == made.config.resolved()


def test_a_stored_capture_of_format_version_2_opens_and_its_seed_gives_its_bits():
    stored = load_capture(Path(__file__).parents[2] / "fixtures/capture_v2.h5")
    assert_same_registers(
        stored, simulate(Scene.flat([0.02, 5, 14.9], 1, 2), SensorConfig(mode="gated"), seed=1)
    )
    assert countfree.decode(stored).distance_m.ravel() == pytest.approx([0.02, 5, 14.9], abs=0.005)
