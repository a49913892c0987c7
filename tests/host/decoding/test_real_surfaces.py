"""Slopes, steps, echoes and flaws, with no flags: an answer that sigma covers, or none."""

import json
from dataclasses import replace

import numpy as np
import pytest

import countfree
from countfree import (
    Calibration,
    ConfigError,
    CountfreeWarning,
    Faults,
    Pulse,
    Reason,
    Scene,
    SensorConfig,
    decode,
    score,
    simulate,
)
from countfree.scenes.built_in import corner
from support import rms, trial

SCOUTS = SensorConfig(scouts=4, bins=4)
RANGE_M, PIXELS = SensorConfig().range_m, 400
PATH_M = (np.arange(4096) + 0.5) / 4096 * RANGE_M
NEAR_M = np.random.default_rng(71).uniform(2, 4, PIXELS)
both_pixels = pytest.mark.parametrize("config", [SensorConfig(), SCOUTS], ids=["gap", "scouts"])


def assert_covered(result, truth_m, least_valid=0.9, most_wrong=0.01):
    found = score(result, truth_m)
    assert found.valid >= least_valid
    assert found.within_2_sigma >= 0.9
    assert found.beyond_5_sigma <= most_wrong


def hump(distance_m, fwhm_m):
    shape = np.exp(-2.773 * ((PATH_M - np.reshape(distance_m, (-1, 1))) / fwhm_m) ** 2)
    return shape / shape.sum(axis=1, keepdims=True)


def seen(light, config=None, fwhm_s=0.25e-9, background=1):
    scene = Scene.from_transients(light, light.sum(axis=1).mean(), background)
    return simulate(scene, config, Calibration(Pulse.gaussian(fwhm_s)), seed=72)


def floor(side=16):
    """As a camera sees it from 1.2 m up, out to 6.5 m."""
    y, x = np.meshgrid(np.linspace(0.185, 0.5, 14 * side), np.linspace(-0.5, 0.5, 40 * side), indexing="ij")
    slant = np.sqrt(1 + x**2 + y**2)
    return Scene.from_depth(1.2 / y * slant, 30, 1, 0.5 * y / slant, footprint=side)


@pytest.mark.parametrize(
    ("config", "least_valid"), [(SensorConfig(), 0.9), (SCOUTS, 0.5)], ids=["gap", "scouts"]
)
def test_a_floor_is_covered_and_is_no_fog(config, least_valid):
    scene = floor()
    result = decode(simulate(scene, config, seed=73))
    assert_covered(result, scene.distance_m, least_valid)
    assert np.mean(result.reason == Reason.FOG) <= 0.02


@both_pixels
@pytest.mark.parametrize("step_m", [0.05, 0.15])
def test_a_step_within_a_pixel_gives_one_of_its_walls(config, step_m):
    share = np.linspace(0.2, 0.8, PIXELS)[:, None]
    result = decode(
        seen(1.5 * (share * hump(NEAR_M, 0.0375) + (1 - share) * hump(NEAR_M + step_m, 0.0375)), config)
    )
    off_m = np.abs([result.distance_m - NEAR_M, result.distance_m - NEAR_M - step_m]).min(axis=0)
    assert result.valid.mean() > 0.9
    assert np.mean(off_m > 5 * result.sigma_m) <= 0.03


def test_the_ground_under_shrubs_is_covered():
    light = 0.7 * hump(NEAR_M, 0.3) + 0.3 * hump(NEAR_M - 0.33, 0.44)
    assert_covered(decode(seen(light, fwhm_s=2e-9), returns=2), NEAR_M)


def test_the_peak_of_a_translucent_surface_is_covered():
    light = sum(0.22 * 0.78**n * hump(NEAR_M + 0.0075 * n, 0.0375) for n in range(30))
    assert_covered(decode(seen(light), returns=2), PATH_M[light.argmax(axis=1)])


def test_a_faint_face_just_before_a_bright_table_gives_one_of_them():
    table_m = NEAR_M + np.linspace(0.04, 0.12, PIXELS)
    result = decode(seen(0.23 * hump(NEAR_M, 0.0375) + 0.77 * hump(table_m, 0.0375)), returns=2)
    off_m = np.abs([result.distance_m - NEAR_M, result.distance_m - table_m])
    assert np.mean(off_m.min(axis=0) < 5 * result.sigma_m) >= 0.99
    assert np.mean(off_m[0] < 5 * result.sigma_m) >= 0.8


def test_a_reflection_in_the_optics_is_no_fog_and_the_scene_shows_behind_it():
    result = decode(seen(0.8 * hump(0.5, 0.5) + 0.2 * hump(NEAR_M, 0.5), fwhm_s=3.3e-9), returns=2)
    assert_covered(result, 0.5)
    assert np.mean(np.abs(result.second_distance_m - NEAR_M) < 2 * result.second_sigma_m) > 0.5
    assert not np.any(np.abs(result.second_distance_m - NEAR_M) > 5 * result.second_sigma_m)


def test_a_corner_is_covered():
    calibration = Calibration(Pulse.gaussian(2.5e-9))
    distance_m, cube = corner(SensorConfig(), calibration.pulse, 12, 32)
    scene = Scene.from_transients(cube, 2, 2, normalize=False)
    assert_covered(decode(simulate(scene, calibration=calibration, seed=74)), distance_m)


@pytest.mark.parametrize(
    "faults",
    [Faults(200e-12), *(Faults(second_return=0.3, second_return_m=behind_m) for behind_m in (0.1, 1))],
    ids=["jitter", "a close echo", "a far echo"],
)
def test_a_fault_of_which_the_decoder_is_not_told_is_covered(faults):
    truth_m = np.linspace(1, 13, 1000)
    assert_covered(decode(simulate(Scene.flat(truth_m, 1, 1), faults=faults, seed=75)), truth_m)


def test_a_faint_return_behind_a_gate_is_covered():
    errors, result = trial(0.05, 5, 2.5, runs=4000, mode="gated")
    assert len(errors) > 50
    assert np.mean(np.abs(errors) > 5 * result.sigma_m[result.valid]) * result.valid.mean() <= 0.005


@pytest.mark.parametrize("told_s", [67.5e-9, 82.5e-9])
def test_a_dead_time_that_the_registers_contradict_is_refitted(told_s):
    capture = simulate(Scene.flat(RANGE_M / 2, 2, 2, 500), seed=76)
    with pytest.warns(CountfreeWarning, match=r"contradict the dead time.* so 7[45]"):
        result = decode(replace(capture, config=replace(capture.config, dead_time_s=told_s)))
    assert score(result, RANGE_M / 2).rmse_m < 1.2 * score(decode(capture), RANGE_M / 2).rmse_m


def test_glare_near_the_end_of_the_range_is_not_brought_near():
    truth_m = np.linspace(12, 14, 200)
    capture = simulate(Scene.flat(truth_m, 20, 1), calibration=Calibration(Pulse.gaussian(2.5e-9)), seed=83)
    assert score(decode(capture), truth_m).rmse_m < 0.05


def test_a_plain_return_in_strong_ambient_light_is_not_read_as_glare():
    assert score(decode(simulate(Scene.flat(RANGE_M / 2, 2, 5, 1000), seed=77)), RANGE_M / 2).rmse_m < 0.011


@pytest.mark.parametrize("config", [SensorConfig(focus=True), SCOUTS], ids=["focus", "scouts"])
@pytest.mark.parametrize(("signal", "background"), [(1, 1), (1, 5), (5, 2)])
def test_a_window_with_no_laser_off_count_is_covered(config, signal, background):
    capture = simulate(Scene.flat(NEAR_M, signal, background), replace(config, laser_off_cycles=0), seed=78)
    assert_covered(decode(capture), NEAR_M)


@pytest.mark.parametrize("signal", [0.05, 1, 10])
def test_a_table_with_no_detections_is_covered(signal):
    capture = simulate(Scene.flat(NEAR_M, signal, 0.1), seed=79)
    assert_covered(decode(replace(capture, detections=None, laser_off_detections=None)), NEAR_M)


@pytest.mark.parametrize("photons", [3, 5])
def test_the_front_of_thick_fog_is_no_surface(photons):
    fog = PATH_M * np.exp(-PATH_M / 0.7)
    result = decode(seen(np.tile(photons * fog / fog.sum(), (PIXELS, 1)), fwhm_s=1e-9, background=0.5))
    assert result.valid.mean() <= 0.02


def test_a_wide_return_near_the_sensor_is_no_fog():
    assert_covered(decode(seen(hump(NEAR_M / 4, 0.3), fwhm_s=1e-9)), NEAR_M / 4)


def test_a_window_that_moved_too_late_for_photons_gives_no_return():
    capture = simulate(Scene.flat(5, 0, 1, 500), SCOUTS, seed=80)
    late = capture.detections < 3
    assert late.any()
    assert (decode(capture).reason[late] == Reason.NO_RETURN).all()


def test_sharp_surfaces_get_a_tight_sigma_on_request_and_the_same_distance(cli):
    countfree.save_capture("c.h5", simulate(Scene.flat(NEAR_M, 1, 1), seed=81))
    cli("decode c.h5 -o rough.npz")
    cli("decode c.h5 --no-rough -o sharp.npz")
    rough, sharp = map(countfree.load_result, ("rough.npz", "sharp.npz"))
    np.testing.assert_array_equal([rough.distance_m, rough.noise_m], [sharp.distance_m, sharp.sigma_m])
    assert_covered(sharp, NEAR_M)
    assert np.median(sharp.sigma_m) < min(
        1.2 * rms(sharp.distance_m - NEAR_M), np.median(rough.sigma_m) / 1.2
    )


def test_no_filter_averages_away_what_a_surface_may_hide():
    echo = Faults(second_return=0.5, second_return_m=0.02)
    result = decode(simulate(Scene(np.full((10, 10), 5.0), 1.0, 1.0), faults=echo, frames=24, seed=82))
    (filtered,) = countfree.filter_over_time(result, 16)
    assert np.median(filtered[-1].noise_m) < 0.6 * np.median(result.noise_m)
    assert_covered(filtered[-1], 5.0)


def test_a_footprint_sees_a_patch_and_an_edge_has_no_truth():
    depth_m = np.array([[2.0, 2.0, 4.0, 4.02, 2.0, 4.0, np.nan, np.nan, 9.0]] * 2)
    scene = Scene.from_depth(depth_m, 16, 1, footprint=2)
    np.testing.assert_allclose(scene.distance_m, [[2, 4.00995, np.nan, np.nan]], atol=1e-5)
    np.testing.assert_allclose(scene.signal, [[4, 0.99504, 2.5, 0]], atol=1e-5)
    result = decode(simulate(Scene.from_depth(depth_m, 4, 0.2, footprint=2)), returns=2)
    assert [result.distance_m[0, 0, 2], result.second_distance_m[0, 0, 2]] == pytest.approx([2, 4], abs=0.02)
    with pytest.raises(ConfigError, match="footprint"):
        Scene.from_depth(depth_m, 16, 1, footprint=3)


def test_the_commands_take_a_footprint_and_score_sigma(cli):
    np.save("d.npy", np.linspace(3, 4, 64) * np.ones((32, 1)))
    assert "4 x 8 pixels" in cli("simulate --depth d.npy --footprint 8 --signal 10 -o c.h5").out
    cli("decode c.h5 -o r.npz")
    assert "within 2 sigma" in cli("score r.npz --truth c.h5").out
    assert json.loads(cli("score r.npz --truth c.h5 --json").out)["beyond_5_sigma"] == 0
    assert "--depth" in cli("simulate --distance 2 --footprint 2 -o x.h5", status=2).err


def test_a_score_counts_sigmas_among_the_valid_pixels():
    distance_m, ones = np.array([[[5.01, 5.03, 5.06, 4.0, np.nan]]]), np.ones((1, 1, 5))
    found = score(
        countfree.Result(distance_m, 0.01 * ones, *[ones] * 4, np.isfinite(distance_m), 0 * ones, ones < 0),
        5.0,
    )
    assert (found.valid, found.within_2_sigma, found.beyond_5_sigma) == (0.8, 0.25, 0.5)
