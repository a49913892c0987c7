"""What users have stored, and the bits that their seeds give.

Each fixture was written by the first release that had what it holds, from commit 8881880 on. They are
never written again: a difference is a break.
"""

from pathlib import Path

import numpy as np
import pytest

import countfree
from countfree import Faults, Scene, Schedule, SensorConfig, simulate

FIXTURES = Path(__file__).parent / "fixtures"
SENSORS = {
    "default": {},
    "proportional": {"rule": "proportional", "bins": 8},
    "markov": {"rule": "markov", "bins": 5, "ticks": 100},
    "synchronous": {"mode": "synchronous", "dead_time_s": 10e-9},
    "short": {"cycles": 60, "dither": False},
    "long": {"cycles": 40_000, "bins": 64, "ticks": 1000, "laser_off_cycles": 0},
    "outdoors": {"period_s": 1e-6, "ticks": 4096, "dead_time_s": 20e-9},
    "scheduled": {"schedule": Schedule(4, 3, 1, 2), "fraction_bits": 9, "counter_bits": 11},
}
FAULTS = Faults(jitter_s=1e-10, dark_count_hz=1e5, afterpulse_probability=0.05, second_return=0.3)


def registers_of(name):
    scene = Scene.flat([0.01, 5.25, 14.98], signal=1, background=2)
    captures = [
        simulate(scene, SensorConfig(**SENSORS[name]), frames=2, seed=seed, faults=faults)
        for seed, faults in ((0, None), (2**40 + 7, None), (3, FAULTS))
    ]
    counts = [(each.detections, each.laser_off_detections) for each in captures]
    return np.concatenate(
        [each.boundaries.ravel() for each in captures]
        + [values.ravel() for pair in counts for values in pair if values is not None]
    )


@pytest.mark.parametrize("name", SENSORS)
def test_a_seed_gives_the_released_bits(name):
    with np.load(FIXTURES / "released_bits.npz") as released:
        np.testing.assert_array_equal(registers_of(name), released[name])


@pytest.mark.parametrize("suffix", ["npz", "h5", "mat"])
def test_a_released_result_opens_whole(suffix):
    result = countfree.load_result(FIXTURES / f"result_v1.{suffix}")
    np.testing.assert_allclose(result.distance_m[1], [[2, 3, np.nan], [4, 5, 6]], atol=0.012)
    assert result.valid.sum() == 10
    for values in result.sigma_m, result.signal, result.background, result.reflectance, result.misfit:
        assert (values[result.valid] > 0).all()


def test_released_settings_open_whole():
    settings = countfree.load_settings(FIXTURES / "settings_v1.toml")
    assert settings.config() == SensorConfig(50e-9, bins=16, dead_time_s=20e-9, mode="synchronous")
    assert settings.calibration().pulse.weights.tolist() == [1, 3, 1]
    assert (settings.get("time_offset"), settings.get("background"), settings.get("channel")) == (
        3e-9,
        0.5,
        1,
    )


def test_a_stored_result_of_two_returns_opens_whole():
    result = countfree.load_result(FIXTURES / "result_v1_two_returns.npz")
    assert result.reason.ravel().tolist() == [0, countfree.Reason.NO_RETURN]
    found_m = result.distance_m[0, 0, 0], result.second_distance_m[0, 0, 0]
    assert found_m == pytest.approx((3, 5), abs=0.03)


def test_stored_settings_of_a_design_and_of_a_board_open_whole():
    settings = countfree.load_settings(FIXTURES / "settings_v1_design_and_board.toml")
    assert settings.config() == SensorConfig(bins=8, focus=True, window_ticks=32)
    assert settings.build_options() == {"lanes": 16, "sharing": 8, "narrow": True}
    assert settings.light(10, 1e-7) == pytest.approx((1.139, 0.704), rel=0.01)
    assert settings.get("channel_offsets") == pytest.approx([8e-9, np.nan], nan_ok=True)


@pytest.mark.parametrize(("version", "pixel"), [(1, {}), (2, {"scouts": 4, "bins": 4})])
def test_stored_weights_still_decode(version, pixel):
    distance_m, stored = np.linspace(1, 14, 200), FIXTURES / f"weights_v{version}.npz"
    assert stored.exists()
    result = countfree.decode(
        simulate(Scene.flat(distance_m, 1, 2), SensorConfig(**pixel)), "learned", weights=stored
    )
    assert np.isnan(result.misfit).mean() > 0.95
    assert countfree.score(result.distance_m, distance_m).rmse_m < 0.0045


def test_a_stored_track_opens_whole_and_gives_the_stored_heights():
    capture = countfree.load_capture(FIXTURES / "capture_v4.h5")
    stored = countfree.load_result(FIXTURES / "result_v1_heights.npz")
    assert capture.calibration.timing_error_s == 2e-11
    assert capture.track.along_m == pytest.approx([734.65, 804.65, 874.65], abs=0.01)
    assert stored.along_track_m.ravel() == pytest.approx(capture.track.along_m)
    assert stored.height_m.ravel() == pytest.approx([0, 0, 0], abs=0.15)
    assert stored.second_height_m.ravel() == pytest.approx([-14, -13.6, -13.4], abs=0.5)
    assert countfree.decode(capture).height_m == pytest.approx(stored.height_m, abs=0.1)
