"""The paced rule and focus: cases worked out from the data sheet, and the models against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countfree import ConfigError, Pulse, SensorConfig, Settings
from countfree_emulator.emulator import Exposure, emulate
from countfree_emulator.golden.frames import run_golden
from countfree_emulator.kinds import pacing
from countfree_emulator.photons import Photons
from support import arrivals, assert_same_registers

both_models = pytest.mark.parametrize("run", [emulate, run_golden])


def sensor(dead_ticks=31, **more):
    return SensorConfig(256e-9, dead_time_s=dead_ticks * 1e-9, laser_off_cycles=0, dither=False, **more)


def at(cycles, ticks):
    return Photons.gather(1, 0, cycles, ticks)


def test_the_tables_are_the_data_sheets():
    design = SensorConfig(focus=True).design()
    assert (design.fraction_bits, design.wide_gap_log2, design.window_ticks, design.window_halvings) == (
        14,
        9,
        16,
        4,
    )
    # Widths of 32 ticks: a step of one width at first, and of 1/16 from 1,024 detections on.
    shares = 32 * 2.0 ** (np.array(design.exponents(searching=False)) - 14) / 32
    assert (1 / shares[[0, 5, 6, 7, 8, 9, 10, 11, 12, 13]]).tolist() == [1, 1, 1, 2, 4, 8, 8, 16, 32, 64]
    assert np.subtract(design.exponents(False), design.exponents(True)).tolist() == [1] * 17
    # 128 exp(-5.5 sqrt(32 / 2^k)), rounded up, at k = 6, 9 and 11.
    assert np.array(pacing.lock_gaps(design))[[0, 6, 7, 10, 12]].tolist() == [0, 0, 3, 33, 65]


@both_models
def test_the_first_step_is_a_whole_gap_and_stops_at_the_stamp(run):
    config = sensor(bins=4, cycles=1, rule="paced")
    # The top binner's gap is a sixteenth short of 64 ticks, which rounds down to 32.
    assert (run(config, at(0, [255])).boundaries / 16).tolist() == [[64 + 16, 128 + 32, 192 + 24]]
    assert (run(config, at(0, [140])).boundaries / 16).tolist() == [[64 + 16, 140.5, 192 - 8]]
    assert (run(config, at(0, [0])).boundaries / 16).tolist() == [[64 - 48, 128 - 32, 192 - 8]]


@both_models
@pytest.mark.parametrize("tick", [100, 3, 255])
def test_a_clear_return_locks_on_the_first_check_and_the_window_wraps(run, tick):
    registers = run(sensor(bins=4, cycles=1600, focus=True), at(np.arange(1600), tick))
    place = (tick - registers.window_start.item()) % 256
    assert (registers.lock_check.item(), registers.detections.item()) == (1, 1500)
    assert abs(place - 8) <= 2
    assert (registers.boundaries / 16).tolist() == [[place + 0.5] * 3]


@both_models
def test_photons_on_either_side_of_a_lock_count_on_their_own_side(run):
    """The first check follows cycle 24."""
    config = sensor(0, bins=4, cycles=400, focus=True)
    search = np.arange(24), np.full(24, 0)
    assert run(config, at(*np.append(search, [[24], [255]], axis=1))).detections.item() == 0
    assert run(config, at(*np.append(search, [[24, 25], [255, 0]], axis=1))).detections.item() == 1


@both_models
def test_plain_light_locks_on_the_last_check_and_too_little_never(run):
    config, ticks = sensor(bins=4, cycles=160, focus=True), np.arange(160) * 157 % 256
    assert run(config, at(np.arange(160), ticks)).lock_check.item() == 10
    few = run(config, at([*range(7), 100, 150], 77))
    assert (few.lock_check.item(), few.window_start.item(), few.detections.item()) == (0, 0, 9)


@both_models
@pytest.mark.parametrize(("mode", "detections"), [("free-running", 0), ("gated", 1500)])
def test_only_a_gate_keeps_light_before_the_window_from_blinding_it(run, mode, detections):
    cycles, ticks = [*range(1600), *range(100, 1600)], [100] * 1600 + [80] * 1500
    assert (
        run(sensor(bins=4, cycles=1600, focus=True, mode=mode), at(cycles, ticks)).detections.item()
        == detections
    )


@settings(max_examples=40)
@given(
    st.sampled_from(["free-running", "gated"]),
    st.sampled_from([(256, 32, 32), (100, 5, 20), (512, 40, 64)]),
    st.floats(0, 1),
    st.sampled_from([0.05, 0.3, 2]),
    st.integers(0, 99),
)
def test_the_models_agree_through_a_lock(mode, shape, place, signal, seed):
    ticks, bins, lanes = shape
    config = SensorConfig(ticks=ticks, bins=bins, cycles=400, laser_off_cycles=3, focus=True, mode=mode)
    photons = arrivals(config, place * config.range_m, signal, 1, pixels=3, seed=seed)
    expected = emulate(config, photons)
    assert expected.lock_check.all()
    assert_same_registers(run_golden(config, photons, config.design(lanes)), expected)
    exposure = Exposure(config, 3)
    for piece in photons.cycle < 25, (photons.cycle >= 25) & (photons.cycle < 111), photons.cycle >= 111:
        exposure.feed(Photons.gather(3, photons.pixel[piece], photons.cycle[piece], photons.tick[piece]))
    assert_same_registers(exposure.registers, expected)


def test_gated_implies_focus_and_focus_paced_and_the_window_follows_the_pulse():
    config = Settings(mode="gated").config()
    assert (config.focus, config.rule, config.design().window_ticks) == (True, "paced", 16)
    assert config.for_pulse(Pulse.gaussian(2.5e-9)).window_ticks == 32
    assert Settings(focus=True, fwhm="5ns").config().window_ticks == 64
    assert Settings(focus=True, fwhm="5ns", window="3ns").config().window_ticks == 8


@pytest.mark.parametrize(
    ("given_settings", "named"),
    [
        ({"focus": True, "rule": "gap"}, "needs the rule paced"),
        ({"focus": True, "mode": "synchronous"}, "free-running or gated"),
        ({"mode": "gated", "focus": False}, "gated needs focus"),
        ({"rule": "paced", "stages": 3}, "no schedule"),
        ({"window": "5ns"}, "only with focus"),
        ({"focus": True, "window": "80ns"}, "window"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(given_settings, named):
    with pytest.raises(ConfigError, match=named):
        Settings(**given_settings).config()


@both_models
def test_a_lock_does_not_gate_the_start_of_the_next_frame(run):
    config = SensorConfig(bins=4, cycles=160, dead_time_s=12.2e-9, laser_off_cycles=0, mode="gated")
    early = np.arange(8) * 32 + 5
    photons = Photons.gather(2, [0] * 160 + [1] * 7, [*range(160), *[0] * 7], [200] * 160 + [*early[:7]])
    registers = run(config, photons)
    assert (registers.lock_check[0] > 0, registers.lock_check[1], registers.detections[1]) == (True, 0, 7)
