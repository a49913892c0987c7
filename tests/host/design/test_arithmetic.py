"""The design search's sums and choices, on values that can be worked out by hand. Nothing is emulated."""

import math

import numpy as np
import pytest

from countfree import Candidate, RangePoint, SensorConfig, Settings
from countfree.design import candidates, confirmation, over_range, refusal, search
from countfree.design.estimates import histogram_gates, pixel_gates, smallest_build
from countfree.design.specification import Choice, Specification

METRES_A_NS = 0.149896229
SUNLIT = {"power": "1W", "aperture": "10mm", "divergence": "2mrad", "ambient_lux": 1000}


def specification(range_m=10, near_m=0.5, frame_s=1e-3, **settings):
    return Specification(range_m, 0.01, frame_s, 0.98, Settings(**{"dead_time": "50ns"} | settings), near_m)


def outcome(rmse_m, valid=1.0, runs=200, config=None):
    return Candidate("a pixel", config or SensorConfig(), rmse_m, valid, runs, 0, 0, 0.0)


def points(*holds):
    return [
        RangePoint(m, 1, 1, 0.02, 1, 100, ok) for m, ok in zip((10, 5.1, 2, 0.7, 0.3), holds, strict=True)
    ]


@pytest.mark.parametrize(
    ("holds", "from_m"),
    [((1, 1, 1, 1, 1), 0.3), ((1, 1, 0, 1, 0), 5.1), ((1, 1, 1, 1, 0), 0.7), ((0, 1, 1, 1, 1), math.inf)],
)
def test_a_promise_holds_only_beyond_the_farthest_miss(holds, from_m):
    assert over_range.holds_from_m(points(*holds)) == from_m


def test_a_miss_near_by_names_the_farthest_one_and_the_dimming():
    found = confirmation.Confirmed(outcome(0.005), outcome(0.005), tuple(points(1, 1, 0, 1, 0)))
    text = refusal.near_end_failure(specification(near_m=0.3), found)
    # (5.1 / 0.3)**2 is 289, and 1.15 times 20 mm is 23.
    for words in (
        "holds only from 5.1 m",
        "20 mm, with 100% valid at 2 m",
        "2.9e+02 times",
        "accuracy of 0.023 m",
    ):
        assert words in text


def test_the_period_reaches_the_range_and_the_cycles_fill_the_frame():
    # 1.03 x 66.7 ns and 4 widths make 69.7 ns.
    assert specification().periods_s == [70e-9]
    assert specification(**SUNLIT).periods_s == pytest.approx([70e-9, 280e-9, 1120e-9])
    # The checks take 10 x (24 x 50 + 2 x 100) ns, and a ninth of the other 9,859 cycles are dark.
    assert specification().most_cycles(100e-9) == 8763
    assert [specification().ticks_for(70e-9, ticks) for ticks in (1, 2, 100)] == [256, 512, 4096]


def test_light_grows_with_nearness_squared_and_only_sunlight_with_whiteness():
    given = specification(
        signal=0.5, background=2, **SUNLIT | {"power": None, "ambient_lux": None}, target_reflectance=0.25
    )
    assert given.reflectances == [0.25, 0.5, 1]
    signal, background = given.light_at(140e-9, np.array([10, 5]), 1)
    assert (signal.tolist(), background) == ([2, 8], 4)
    sunlit = specification(**SUNLIT, target_reflectance=0.25)
    assert sunlit.light_at(70e-9, np.array(10), 1) == pytest.approx(4 * np.array(sunlit.light(70e-9)))


def test_the_ideal_detectors_error_is_the_pulses_over_the_root_of_its_photons():
    spec = specification(signal=0.1, background=0, fwhm="1ns")
    assert spec.least_error_m(100e-9) == pytest.approx(METRES_A_NS / 2.3548 / math.sqrt(1000), rel=0.01)


def test_a_choice_becomes_a_sensor_in_which_the_given_settings_win():
    config = specification().sensor(Choice(100e-9, 256, 1001, "gated", 8, wide=True, fewer_fraction_bits=2))
    assert (config.mode, config.focus, config.laser_off_cycles, config.window_ticks) == (
        "gated",
        True,
        126,
        64,
    )
    # At most 1,001 x 256 / 129 detections, which is 1,986.
    assert config.counter_bits == 11
    assert (
        config.fraction_bits
        == specification().sensor(Choice(100e-9, 256, 1001, "gated", 8)).fraction_bits - 2
    )
    fixed = specification(ticks=512, bins=6, cycles=900, scouts=2).sensor(
        Choice(100e-9, 256, 1001, "scouts", 4)
    )
    assert (fixed.ticks, fixed.bins, fixed.cycles, fixed.scouts, fixed.mode) == (
        512,
        6,
        900,
        2,
        "free-running",
    )


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        ({"rule": "gap"}, ["gap"]),
        ({"mode": "gated"}, ["gated", "gated scouts"]),
        ({"focus": False}, ["gap", "paced"]),
        ({"scouts": 4}, ["scouts", "gated scouts"]),
        ({"window": "8ns", "mode": "free-running"}, ["focus", "scouts"]),
    ],
)
def test_only_the_kinds_that_agree_with_the_settings_are_searched(settings, kinds):
    assert specification(**settings).kinds == kinds


def test_places_run_from_far_to_near_in_even_ratios():
    places = over_range.places_of(specification(range_m=512, near_m=1, **SUNLIT, target_reflectance=0.25))
    np.testing.assert_allclose(
        places, [(2**power, shade) for power in range(9, -1, -1) for shade in (0.25, 0.5, 1)]
    )


def test_the_worst_wall_counts_once_its_bias_is_plain():
    errors = np.zeros((4, 8))
    errors[:, 0] = 0.04
    assert over_range._worst_rmse_m(errors) == pytest.approx(0.04)
    assert over_range._worst_rmse_m(np.array([[0.03, np.nan], [-0.03, np.nan]])) == pytest.approx(
        0.03 * 2**0.5
    )
    assert candidates._figures(np.array([3, -4, np.nan, np.nan])) == (pytest.approx(12.5**0.5), 0.5, 4)


def test_a_trials_wall_lies_at_the_far_end_in_its_light():
    trial = candidates.Trial(100, 0, brightness=3, nearness=2, far_share=0.5, shade=4)
    wall = candidates._wall(specification(signal=0.5, background=2), SensorConfig(70e-9), trial)
    far_m, anywhere_m = wall.distance_m.reshape(2, 50)
    assert [far_m.min(), far_m.max(), anywhere_m.min()] == pytest.approx([4.5, 5, 0.15], abs=0.07)
    assert (np.unique(wall.signal), np.unique(wall.background)) == (1.5, 0.5)


@pytest.mark.parametrize(
    ("rmse_m", "valid", "passes", "keeps"),
    [
        (0.0084, 0.995, True, True),
        (0.0086, 1, False, True),
        (0.0092, 1, False, False),
        (0.001, 0.989, False, False),
    ],
)
def test_the_search_and_the_confirmation_have_their_margins(rmse_m, valid, passes, keeps):
    # The search wants 8.5 mm and 99 %. Of 200 runs, confirming wants 10 / 1.1 mm and 98.99 %.
    spec = specification()
    assert search.Search(spec, 0, None, print).passes(outcome(rmse_m, valid)) == passes
    assert confirmation._keeps(spec, outcome(rmse_m, valid)) == keeps


def test_the_search_ends_on_the_smallest_pixel_that_passes(monkeypatch):
    def tried(spec, config, trial, workers):
        enough = config.scouts >= 8 and config.ticks >= 256 and config.fraction_bits >= 7
        return outcome(0.001 if enough else 0.5, config=config)

    monkeypatch.setattr(search, "try_pixel", tried)
    spec = specification(signal=1, background=1)
    (found := search.Search(spec, 0, None, lambda share: None)).run()
    config = spec.sensor(found._smallest())
    assert (config.scouts, config.bins, config.ticks, config.mode) == (8, 4, 256, "free-running")
    assert config.fraction_bits in (7, 8)


def test_a_pixel_that_only_a_white_wall_blinds_does_not_pass(monkeypatch):
    monkeypatch.setattr(
        search, "try_pixel", lambda spec, config, trial, _: outcome(0.001, 1 - trial.white, config=config)
    )
    (
        found := search.Search(specification(**SUNLIT, target_reflectance=0.1), 0, None, lambda share: None)
    ).run()
    assert found.blinded
    assert not any(map(found.passes, found.tried.values()))


def test_areas_are_their_weights_times_their_bits():
    plain = SensorConfig(bins=4, fraction_bits=8, counter_bits=12).design(lanes=1)
    # Three values of 16 bits, and the counter.
    assert plain.state_bits == 60
    assert pixel_gates(plain) == pytest.approx(8.17 * 60 + (3 * 14.5 + 66.1) * 16)
    scouted = SensorConfig(bins=4, scouts=4, fraction_bits=8, counter_bits=12, score_bits=9).design(
        1, narrow=True
    )
    # Values of 10 bits; the score, start and cycle; four places and scores; the leader.
    assert scouted.state_bits == 3 * 10 + 12 + (9 + 8 + 12) + 4 * (6 + 9) + 2
    assert pixel_gates(scouted) == pytest.approx(8.17 * 133 + 765 + 9.7 * 30)
    assert histogram_gates(100) == pytest.approx((388 + 786, 488))


def test_the_smallest_build_has_one_adder_if_the_dead_time_lets_it_and_a_clock_under_400_mhz():
    design = smallest_build(SensorConfig(bins=16, dead_time_s=150e-9))
    assert (design.adders, design.lanes) == (1, 16)
    assert smallest_build(SensorConfig(bins=16, dead_time_s=5e-9)).adders == 15
