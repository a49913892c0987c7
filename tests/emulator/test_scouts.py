"""Scouts: cases worked out from the data sheet, and the models against each other."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countfree import METHODS, ConfigError, CountfreeWarning, SensorConfig, Settings
from countfree_emulator.config import plain_design
from countfree_emulator.design import lane_counts
from countfree_emulator.emulator import Exposure, emulate
from countfree_emulator.golden.frames import run_golden
from countfree_emulator.kinds import scouting
from countfree_emulator.photons import Photons
from support import OUTDOOR_SCOUTS, arrivals, assert_same_registers

both_models = pytest.mark.parametrize("run", [emulate, run_golden])


def sensor(**more):
    """Segments of 64 ticks, a reach of 1, a window of 8, a seed of 5, a reward of 10, and a top of 127."""
    plain = {"scouts": 4, "bins": 4, "reach_ticks": 1, "window_ticks": 8, "reward": 10, "score_bits": 7}
    return SensorConfig(
        256e-9, dead_time_s=31e-9, laser_off_cycles=0, dither=False, **plain | {"cycles": 100} | more
    )


def after(run, ticks, **more):
    """(score, window_start, window_cycle, detections) after one photon a cycle, on each of these ticks."""
    found = run(sensor(**more), Photons.gather(1, 0, np.arange(len(ticks)), ticks))
    return tuple(
        each.item() for each in (found.score, found.window_start, found.window_cycle, found.detections)
    )


def test_the_sizes_are_the_data_sheets():
    outdoors, papers = Settings(**OUTDOOR_SCOUTS).config(), SensorConfig(scouts=4, bins=4).resolved()
    for config, sizes in (outdoors.resolved(), (3, 16, 22, 9, 9)), (papers, (1, 4, 13, 8, 11)):
        names = "reach_ticks", "window_ticks", "reward", "score_bits", "fraction_bits"
        assert tuple(getattr(config, name) for name in names) == sizes
    assert METHODS["fast"].bits(outdoors).readout == 3 * 8 + 2 * 17 + 9 + 12 + 12 <= 96
    design = plain_design(outdoors)
    steps = 4 * 2.0 ** (np.array(design.exponents(searching=False)) - design.value_bits)
    assert (1 / steps[[0, 4, 5, 6, 7, 8, 12]]).tolist() == [32, 32, 64, 128, 128, 256, 2048]


def test_walds_root_makes_the_score_a_martingale():
    odds = np.exp(scouting.log_odds_a_point(21, 13))
    assert odds > 1.01
    assert odds**13 / 21 + 20 / 21 / odds == pytest.approx(1)
    assert scouting.log_odds_a_point(21, 20) == 0


@both_models
def test_no_photons_leave_the_window_at_the_periods_start(run):
    assert after(run, []) == (0, 0, 0, 0)
    assert (run(sensor(), Photons.gather(1, [], [], [])).boundaries / 16).tolist() == [[2, 4, 6]]


@both_models
def test_a_seed_moves_nothing_and_a_hit_places_the_window(run):
    assert after(run, [100]) == (0, 0, 0, 0)
    assert after(run, [100, 101]) == (15, 98, 1, 0)
    assert after(run, [100, 101, 101, 120]) == (24, 98, 1, 1)
    # Two ticks off is a miss. Five of them empty the score, and the sixth is a seed.
    assert after(run, [100, *[102] * 6]) == (0, 0, 0, 0)
    assert after(run, [100, *[102] * 7]) == (15, 99, 7, 0)


@both_models
def test_the_window_moves_only_when_the_leader_leaves_its_middle_half(run):
    assert after(run, [100, 100, 101, 102]) == (35, 97, 1, 2)
    assert after(run, [100, 100, 101, 102, 103]) == (45, 100, 4, 0)
    assert after(run, [100, 100, 99]) == (25, 97, 1, 1)
    assert after(run, [100, 100, 99, 98]) == (35, 95, 3, 0)


@both_models
def test_a_return_on_a_segments_edge_has_two_scouts_and_one_window(run):
    assert after(run, [63, 64] * 6 + [64]) == (65, 60, 2, 10)


@both_models
@pytest.mark.parametrize(("ticks", "start"), [([0] * 5, 253), ([255] * 5, 252), ([0, 0, 255, 255, 255], 253)])
def test_the_window_wraps_round_the_periods_end(run, ticks, start):
    assert after(run, ticks)[1:] == (start, 1, 3)


@both_models
def test_a_leader_that_is_passed_late_starts_the_bank_again(run):
    assert after(run, [100] * 9 + [200] * 9) == (85, 97, 1, 7)
    assert after(run, [100] * 9 + [200] * 12) == (115, 197, 18, 2)


@both_models
def test_at_the_top_score_the_scouts_stop(run):
    assert after(run, [100] * 13) == (125, 97, 1, 11)
    assert after(run, [100] * 14 + [200] * 50 + [120] * 5) == (127, 97, 1, 12)


@both_models
def test_a_gate_shuts_at_the_second_epoch_after_the_pixel_is_sure(run):
    assert after(run, [100] * 40, mode="gated") == (127, 97, 13, 8)
    assert after(run, [150] * 3 + [100] * 60, mode="gated") == (127, 97, 16, 15)
    cycles, ticks = [*range(40), *range(20, 40)], [100] * 40 + [80] * 20
    counts = [
        run(sensor(mode=mode), Photons.gather(1, 0, cycles, ticks)).detections
        for mode in ("gated", "free-running")
    ]
    assert np.ravel(counts).tolist() == [8, 18]


@both_models
def test_a_step_is_a_32nd_of_the_window_and_stops_at_the_stamp(run):
    def boundaries(*ticks):
        found = run(sensor(), Photons.gather(1, 0, np.arange(len(ticks) + 2), [100, 100, *ticks]))
        return (found.boundaries[0] / 16).tolist()

    assert boundaries(100) == [2 + 1 / 16, 4 - 2 / 16, 6 - 1 / 16]
    assert boundaries(*[100] * 9)[1] == 3.5


@st.composite
def cases(draw):
    ticks = draw(st.sampled_from([16, 24, 100, 256, 500]))
    scouts, score_bits = draw(st.integers(1, min(ticks // 4, 20))), draw(st.integers(3, 8))
    config = SensorConfig(
        ticks * 1e-9,
        ticks,
        draw(st.integers(2, 9)),
        draw(st.integers(0, 2 * ticks)) * 1e-9,
        draw(st.integers(1, 70)),
        draw(st.sampled_from(["free-running", "gated"])),
        dither=draw(st.booleans()),
        laser_off_cycles=draw(st.integers(0, 3)),
        counter_bits=draw(st.none() | st.integers(2, 6)),
        window_ticks=draw(st.sampled_from([4, 8, 1 << (ticks // 2).bit_length() - 1])),
        scouts=scouts,
        reach_ticks=draw(st.integers(1, ticks // scouts // 2)),
        reward=draw(st.integers(2, 2 ** (score_bits - 1) - 1)),
        score_bits=score_bits,
    )
    if draw(st.booleans()):
        first = draw(st.integers(0, ticks - 8))
        config = replace(config, gate_s=(first * 1e-9, draw(st.integers(first + 8, ticks)) * 1e-9))
    designs = [
        config.design(lanes, sharing, narrow=draw(st.booleans()))
        for sharing in (1, config.bins)
        for lanes in lane_counts(ticks)
        if lanes < ticks and lanes * (1 if sharing == 1 else max(sharing, 6)) <= config.dead_ticks + 1
    ]
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    cycle = random.integers(-config.laser_off_cycles, config.cycles, draw(st.integers(0, 300)))
    crowded = random.choice(random.integers(ticks, size=2), len(cycle)) + random.integers(0, 3, len(cycle))
    tick = np.where(
        random.random(len(cycle)) < draw(st.floats(0, 1)), crowded, random.integers(ticks, size=len(cycle))
    )
    photons = Photons.gather(2, random.integers(0, 2, len(cycle)), cycle, tick % ticks)
    return config, draw(st.sampled_from(designs[::-1])), photons


@settings(max_examples=120)
@given(cases())
def test_the_golden_model_and_the_emulator_give_the_same_bits(case):
    config, design, photons = case
    assert_same_registers(run_golden(config, photons, design), emulate(config, photons))


def test_an_exposure_may_be_fed_in_pieces():
    config = SensorConfig(cycles=300, scouts=4, bins=4, mode="gated")
    photons, exposure = arrivals(config), Exposure(config, 2)
    for piece in photons.cycle < 20, (photons.cycle >= 20) & (photons.cycle < 211), photons.cycle >= 211:
        exposure.feed(Photons.gather(2, photons.pixel[piece], photons.cycle[piece], photons.tick[piece]))
    assert_same_registers(exposure.registers, emulate(config, photons))
    assert exposure.registers.score.tolist() == [255, 255]


def test_a_wide_pulse_gets_the_scouts_that_there_is_room_for():
    with pytest.warns(CountfreeWarning, match="room for only 5"):
        config = Settings(scouts=16, fwhm="2.5ns").config()
    assert (config.scouts, config.reach_ticks, config.window_ticks) == (5, 4, 32)
    config = Settings(scouts=16, fwhm="2.5ns", reach="0.8ns", window="3ns").config()
    assert (config.scouts, config.reach_ticks, config.window_ticks) == (16, 2, 8)


def test_a_later_way_to_place_the_window_overrides_an_earlier_one():
    assert (Settings(focus=True) | Settings(scouts=4)).config() == SensorConfig(scouts=4)
    assert (Settings(scouts=4, reward=9) | Settings(focus=True)).config() == SensorConfig(focus=True)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"scouts": 4, "focus": True}, "keep one"),
        ({"scouts": 4, "rule": "gap"}, "rule paced"),
        ({"scouts": 4, "mode": "synchronous"}, "free-running or gated"),
        ({"scouts": 65}, "from 0 to 64"),
        ({"scouts": 4, "ticks": 8, "bins": 2}, "from 16"),
        ({"scouts": 4, "reward": 200}, "from 2 to 127"),
        ({"scouts": 4, "reach": "20ns"}, "from 1 to 32"),
        ({"reward": 5}, "reward applies only with scouts"),
        ({"reach": "1ns"}, "only with scouts"),
    ],
)
def test_settings_that_cannot_be_are_refused(keys, named):
    with pytest.raises(ConfigError, match=named):
        Settings(**keys).config()
