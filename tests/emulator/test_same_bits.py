"""The emulator against the golden model, and both against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countfree import Schedule, SensorConfig
from countfree_emulator.design import lane_counts
from countfree_emulator.emulator import Exposure, emulate
from countfree_emulator.golden.frames import run_golden
from countfree_emulator.kinds.rules import RULES
from countfree_emulator.photons import Photons
from support import arrivals, assert_same_registers

both_models = pytest.mark.parametrize("run", [emulate, run_golden])


def sensor(dead_ticks=0, ticks=256, **more):
    return SensorConfig(ticks * 1e-9, ticks, dead_time_s=dead_ticks * 1e-9, **{"laser_off_cycles": 0, **more})


def at(config, *times):
    return Photons.gather(1, 0, *np.divmod(np.array(times, int), config.ticks))


def maybe_bounded(draw, config):
    if config.ticks < 16 or config.mode == "synchronous" or draw(st.booleans()):
        return config
    first = draw(st.integers(0, config.ticks - 8))
    return replace(config, gate_s=(first * 1e-9, draw(st.integers(first + 8, config.ticks)) * 1e-9))


@st.composite
def cases(draw):
    ticks = draw(st.sampled_from([2, 7, 16, 100, 256, 500, 1024]))
    rule = draw(st.sampled_from(list(RULES)))
    schedules = st.builds(
        Schedule, st.floats(0.01, ticks / 2), st.integers(1, 12), st.integers(0, 3), st.integers(0, 8)
    )
    focus = {}
    if rule == "paced" and ticks > 2 and draw(st.booleans()):
        focus = {
            "focus": True,
            "window_ticks": draw(st.none() | st.sampled_from([2, 1 << (ticks // 2).bit_length() - 1])),
        }
    config = sensor(
        draw(st.integers(0, 3 * ticks)),
        ticks,
        bins=draw(st.integers(2, min(ticks, 70))),
        cycles=draw(st.integers(1, 40)),
        mode=draw(st.sampled_from(["free-running", "gated" if focus else "synchronous"])),
        rule=rule,
        dither=draw(st.booleans()),
        laser_off_cycles=draw(st.integers(0, 3)),
        schedule=draw(st.none() | schedules),
        fraction_bits=None if rule == "markov" else draw(st.none() | st.integers(5, 18)),
        counter_bits=draw(st.none() | st.integers(2, 6)),
        **focus,
    )
    config = maybe_bounded(draw, config)
    designs = [
        config.design(lanes, sharing)
        for sharing in (1, draw(st.integers(1, config.bins)))
        for lanes in lane_counts(ticks)
        if lanes * (1 if sharing == 1 else max(sharing, 6)) <= config.dead_ticks + 1
    ]
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    cycle = random.integers(-config.laser_off_cycles, config.cycles, draw(st.integers(0, 300)))
    crowded = random.integers(ticks) + random.integers(0, 2, len(cycle))
    tick = np.where(
        random.random(len(cycle)) < draw(st.floats(0, 1)), crowded, random.integers(ticks, size=len(cycle))
    )
    return (
        config,
        draw(st.sampled_from(designs[::-1])),
        Photons.gather(2, random.integers(0, 2, len(cycle)), cycle, tick % ticks),
    )


@settings(max_examples=300)
@given(cases())
def test_the_golden_model_and_the_emulator_give_the_same_bits(case):
    config, design, photons = case
    assert_same_registers(run_golden(config, photons, design), emulate(config, photons))


@pytest.mark.parametrize("bins", [32, 33, 200])
def test_they_agree_over_a_whole_default_exposure(bins):
    config = SensorConfig(bins=bins)
    photons = arrivals(config, pixels=1)
    assert_same_registers(run_golden(config, photons), emulate(config, photons))


@both_models
@pytest.mark.parametrize(
    ("dead_ticks", "mode", "times", "detections"),
    [
        (10, "free-running", [5, 15], 1),
        (10, "free-running", [5, 16], 2),
        (10, "free-running", [5, 12, 16], 2),  # an arrival while blind does not prolong it
        (0, "free-running", [5, 5, 6], 2),
        (600, "free-running", [255, 855, 856], 2),
        (10, "synchronous", [5, 255, 256], 2),
        (10, "synchronous", [245, 256], 2),
        (10, "synchronous", [246, 256, 511, 512], 2),
    ],
)
def test_dead_time(run, dead_ticks, mode, times, detections):
    config = sensor(dead_ticks, cycles=4, mode=mode)
    assert run(config, at(config, *times)).detections.tolist() == [detections]


@both_models
def test_a_step_is_in_proportion_to_the_quantile(run):
    config = sensor(bins=4, cycles=1, rule="proportional", schedule=Schedule(8), dither=False)
    assert (run(config, at(config)).boundaries / 16).tolist() == [[64, 128, 192]]
    assert (run(config, at(config, 128)).boundaries / 16).tolist() == [[64 + 2, 128 + 4, 192 - 2]]
    assert (run(config, at(config, 127)).boundaries / 16).tolist() == [[64 + 2, 128 - 4, 192 - 2]]


@both_models
def test_a_narrow_gap_halves_the_step_from_the_second_stage_on(run):
    # Starting bins are half as wide as the gap that earns the full step.
    config = sensor(bins=4, cycles=2, schedule=Schedule(8, stages=2, most_halvings=8))
    assert (run(config, at(config, 255)).boundaries / 16).tolist() == [[66, 132, 198]]
    assert (run(config, at(config, 511)).boundaries / 16).tolist() == [[64.5, 129, 193.5]]


@both_models
def test_values_and_the_counter_saturate(run):
    config = sensor(bins=4, cycles=9, schedule=Schedule(128), counter_bits=3, dither=False)
    late, early = (run(config, at(config, *range(tick, 9 * 256, 256))) for tick in (255, 0))
    assert late.detections.tolist() == [7]
    assert late.boundaries.max() == 4095
    assert early.boundaries.min() == 0


@both_models
def test_laser_off_photons_are_counted_apart_and_move_nothing(run):
    config = sensor(100, bins=4, cycles=1, laser_off_cycles=2)
    registers = run(config, at(config, -500, -450, -1))
    assert (registers.laser_off_detections.tolist(), registers.detections.tolist()) == ([2], [0])
    assert (registers.boundaries / 16).tolist() == [[64, 128, 192]]
    assert run(config, at(config, -1, 0)).detections.tolist() == [1]


def test_an_exposure_may_be_fed_in_pieces():
    config = SensorConfig(cycles=300)
    photons, exposure = arrivals(config), Exposure(config, 2)
    for piece in photons.cycle < -20, (photons.cycle >= -20) & (photons.cycle < 111), photons.cycle >= 111:
        exposure.feed(Photons.gather(2, photons.pixel[piece], photons.cycle[piece], photons.tick[piece]))
    assert_same_registers(exposure.registers, emulate(config, photons))
    with pytest.raises(ValueError, match="outside the frame"):
        exposure.feed(Photons.gather(2, [0], [300], [0]))
