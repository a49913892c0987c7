import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countfree import (
    Calibration,
    ConfigError,
    CountfreeWarning,
    Pulse,
    Scene,
    SensorConfig,
    Workers,
    decode,
    filter_over_time,
    refine_dead_time,
    simulate,
)
from countfree.data.capture import Truth
from countfree.data.result import result_maps
from countfree.decoding.pipeline import LOSSES
from countfree.decoding.reference.narrowest import narrowest_bin_ticks
from countfree.scenes.built_in import room
from countfree_emulator.kinds.rules import RULES
from support import rms

WIDE = Calibration(Pulse.gaussian(2.5e-9))
every_decoder = pytest.mark.parametrize("method", ["fast", "paper", "narrowest"])


def assert_same_result(first, second):
    for name, values in result_maps(first).items():
        np.testing.assert_array_equal(values, result_maps(second)[name], err_msg=name)


def test_the_narrowest_bin_may_be_an_outer_one_and_boundaries_may_cross():
    boundaries = np.array([[10.0, 52, 50], [1, 50, 70], [20, 60, 99]])
    assert narrowest_bin_ticks(boundaries, 100).tolist() == [51, 0.5, 99.5]


@pytest.mark.parametrize("loss", LOSSES)
def test_the_papers_decoder_takes_out_the_pile_up_that_the_narrowest_bin_keeps(loss):
    capture = simulate(Scene.flat(5.25, 2, 1, 16), calibration=WIDE, seed=2)
    assert np.mean(decode(capture, "narrowest").distance_m - 5.25) < -0.07
    assert rms(decode(capture, "paper", loss=loss).distance_m - 5.25) < (0.025 if "mse" not in loss else 0.07)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_the_markov_bank_decodes_too(method):
    result = decode(simulate(Scene.flat(9.75, 1, 0.2, 20), SensorConfig(rule="markov"), seed=2), method)
    assert rms(result.distance_m - 9.75) < 0.05


def assert_blind_to_the_truth(capture, answer):
    lies = Truth(*(values * 2 for values in capture.truth))
    for truth in lies, None:
        assert_same_result(answer(capture), answer(replace(capture, truth=truth, notes={})))


@pytest.mark.parametrize("method", ["fast", "paper", "narrowest", "learned"])
def test_no_decoder_sees_the_truth(method):
    stored = {"weights": Path(__file__).parents[2] / "fixtures/weights_v1.npz"} if method == "learned" else {}
    assert_blind_to_the_truth(
        simulate(Scene.flat(5.25, 1, 2, 3)), lambda each: decode(each, method, **stored)
    )


@pytest.mark.parametrize("spatial_filter", ["median", "edge"])
def test_nor_does_a_filter(spatial_filter):
    assert_blind_to_the_truth(
        simulate(Scene(np.full((12, 12), 5.25), 1.0, 2.0), frames=3),
        lambda each: next(filter_over_time(decode(each, spatial_filter=spatial_filter), 4)),
    )


@every_decoder
def test_no_photons_or_a_saturated_counter_gives_nan(method):
    scene = Scene(np.full((1, 3), 5.0), np.array([[0, 0.2, 3]]), np.array([[0, 0.05, 3]]))
    result = decode(simulate(scene, SensorConfig(counter_bits=10)), method)
    assert result.valid.ravel().tolist() == [False, True, False]
    for values in result.distance_m, result.sigma_m, result.signal, result.reflectance:
        assert np.isnan(values[~result.valid]).all()


def test_registers_that_no_scene_explains_give_nan():
    capture = simulate(Scene.flat(5.25, 1, 1, 300))
    noise = np.random.default_rng(1).integers(4096, size=capture.boundaries.shape)
    three_returns = np.repeat([800, 2000, 3300], [10, 10, 11]) + noise % 3
    for boundaries in noise, capture.boundaries[..., ::-1]:
        assert not decode(replace(capture, boundaries=boundaries)).valid.any()
    # No fit has three returns, so it is none of them or one of them.
    result = decode(replace(capture, boundaries=three_returns))
    off_m = np.abs(result.distance_m[..., None] - np.array([800, 2000, 3300]) / 4096 * capture.config.range_m)
    assert not np.any(off_m.min(axis=-1) > 2 * result.sigma_m)


@settings(max_examples=80)
@given(st.data())
def test_any_sensor_in_any_light_gives_numbers_in_range_or_nan(data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    ticks = pick(2, 7, 100, 256)
    kinds = [{"rule": rule, "mode": pick("free-running", "synchronous")} for rule in RULES]
    kinds += [
        {**window, "mode": pick("free-running", "gated")} for window in ({"focus": True}, {"scouts": 3})
    ]
    config = SensorConfig(
        ticks=ticks,
        bins=min(pick(2, 3, 32, 90), ticks),
        dead_time_s=pick(0, 75e-9, 1e-6),
        cycles=pick(1, 9, 60),
        **pick(*kinds[: None if ticks >= 100 else len(RULES)]),
    )
    scene = Scene.flat(np.linspace(0, config.range_m * 0.9999, 6), pick(0, 0.5, 1e5), pick(0, 1, 1e5))
    capture = simulate(scene, config, Calibration(Pulse.gaussian(pick(1e-12, 1e-9, 90e-9))))
    method = pick("fast", "fast", "narrowest" if config.windowed else "paper", "narrowest")
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", CountfreeWarning)
        returns = pick(1, 2) if method == "fast" else 1
        result = decode(capture, method, background=pick(None, "fit", 0), returns=returns)
    assert method != "fast" or (result.sigma_m[result.valid] > 0).all()
    found = result.distance_m[result.valid]
    assert ((found >= 0) & (found <= config.range_m)).all()
    assert np.isnan(result.distance_m[~result.valid]).all()


def test_the_background_comes_from_the_user_else_the_laser_off_count_else_the_fit():
    capture = simulate(Scene.flat(5.25, 1, 2, 50))
    doubled = replace(capture, laser_off_detections=capture.laser_off_detections * 5 // 4)
    assert (decode(doubled, background=1.9).background == 1.9).all()
    assert np.median(decode(doubled, "narrowest").background) > 3
    assert np.median(decode(doubled, background="fit").background) == pytest.approx(2, rel=0.05)
    assert_same_result(decode(doubled, background="fit"), decode(replace(capture, laser_off_detections=None)))


def test_boundaries_alone_are_enough():
    capture = replace(simulate(Scene.flat(5.25, 1, 2, 200)), detections=None, laser_off_detections=None)
    assert rms(decode(capture).distance_m - 5.25) < 0.008


def test_a_pixels_result_depends_on_neither_the_threads_nor_its_company():
    capture = simulate(Scene.flat(np.linspace(1, 14, 2500), 1, 1))
    whole = decode(capture, workers=Workers(1))
    assert_same_result(whole, decode(capture, workers=Workers(3)))
    last = {
        name: getattr(capture, name)[:, :, -1:]
        for name in ("boundaries", "detections", "laser_off_detections")
    }
    assert decode(replace(capture, truth=None, **last)).distance_m.item() == whole.distance_m[0, 0, -1]


def test_offset_and_range_start_place_the_distance():
    calibration = Calibration(time_offset_s=7e-9, range_start_m=30)
    result = decode(simulate(Scene.flat([30.1, 44.9], 1, 1), calibration=calibration))
    assert result.distance_m.ravel() == pytest.approx([30.1, 44.9], abs=0.012)


@pytest.fixture(scope="module")
def picture():
    truth, reflectance = room(90, 120)
    truth[30:40, 80:90] = np.nan
    return simulate(Scene.from_depth(truth, 40, 2, reflectance), seed=4), truth, reflectance


@pytest.mark.slow
def test_the_edge_filter_beats_the_median_and_both_keep_holes(picture):
    capture, truth, _ = picture
    results = {name: decode(capture, spatial_filter=name) for name in ("none", "median", "edge", "auto")}
    errors = {name: np.nanmean(np.abs(result.distance_m - truth)) for name, result in results.items()}
    assert errors["edge"] < 0.7 * min(errors["median"], errors["none"])
    assert_same_result(results["auto"], results["edge"])
    assert all(result.valid[0][np.isnan(truth)].mean() <= 0.02 for result in results.values())
    edge = results["edge"]
    assert 0.9 < np.mean((np.abs(edge.distance_m - truth) < 2 * edge.noise_m)[edge.valid]) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("background", [0.2, 1, 5])
def test_a_hole_with_surface_all_round_it_stays_a_hole(background):
    truth = np.full((120, 120), 7.0)
    truth[1::3, 1::3] = np.nan
    result = decode(simulate(Scene.from_depth(truth, 40, background), seed=5))
    assert result.valid[0][np.isnan(truth)].mean() <= 0.01


def test_neighbours_vouch_for_a_faint_surface():
    capture = simulate(Scene.from_depth(np.full((30, 30), 5.0), 1, 1), seed=5)
    assert decode(capture).valid.mean() > decode(capture, spatial_filter="none").valid.mean() + 0.1


def test_reflectance_comes_back(picture):
    capture, _, reflectance = picture
    assert np.nanmedian(decode(capture).reflectance / reflectance) == pytest.approx(1, abs=0.03)


def test_the_edge_filter_keeps_a_wire_that_the_median_wipes_out():
    truth = np.full((9, 9), 5.0)
    truth[:, 4] = 4.0
    capture = simulate(Scene.from_depth(truth, 20, 1))
    assert decode(capture).distance_m[0] == pytest.approx(truth, abs=0.01)
    assert decode(capture, spatial_filter="median").distance_m[0, :, 4] == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize("spatial_filter", ["median", "edge"])
@pytest.mark.filterwarnings("ignore:.* a return at the lens")
def test_filters_know_that_the_range_wraps(spatial_filter):
    range_m = SensorConfig().range_m
    capture = simulate(Scene(np.full((8, 8), range_m - 1e-4), np.array(1), np.array(1)))
    distance_m = decode(capture, spatial_filter=spatial_filter).distance_m
    assert np.minimum(distance_m, range_m - distance_m).max() < 0.008


def test_a_list_of_pixels_is_never_filtered():
    capture = simulate(Scene.flat([2, 9, 2, 9], 1, 1))
    assert_same_result(decode(capture, spatial_filter="median"), decode(capture, spatial_filter="none"))


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [0.9, 1.1])
def test_a_frame_tells_its_dead_time(wrong):
    capture = simulate(Scene.flat(np.linspace(1, 14, 500), 2, 2), seed=6)
    believed = replace(capture, config=replace(capture.config.resolved(), dead_time_s=75e-9 * wrong))
    assert abs(refine_dead_time(believed).config.dead_ticks - 192) <= 2


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "best"}, "fast, paper, narrowest"),
        ({"background": -1}, "background"),
        ({"background": [1, 2]}, "shape"),
        ({"method": "paper", "spatial_filter": "edge"}, "needs sigma"),
    ],
)
def test_impossible_options_are_refused(options, named):
    with pytest.raises(ConfigError, match=named):
        decode(simulate(Scene.flat(1, 1, 1)), **options)
