"""From SPAD pins to depth, through the Verilated TDC, its link and the real driver."""

from contextlib import contextmanager

import numpy as np
import pytest

import countfree
from countfree import (
    ConfigError,
    CountfreeWarning,
    DeviceError,
    FreeLaser,
    Scene,
    Sensor,
    SensorConfig,
    Settings,
    TdcWorld,
    iter_device,
)
from countfree.data.capture import join_captures
from support import rms
from support.counted_line import frames_a_second

pytestmark = pytest.mark.slow

CHANNELS = 3


def seeing(distances_m, background=1.0, **chip):
    return TdcWorld(Scene.flat(distances_m, 1.0, background), **chip)


@contextmanager
def calibrated_board(folder):
    """A board, its settings, and a list whose one item is the world that it is in."""
    world, path = [seeing(1.0)], folder / "board.toml"
    with countfree.virtual_board("ulx3s", pixels=CHANNELS, tdc=lambda: world[0], settings_path=path) as port:
        with Sensor(port, timeout_s=20) as sensor:
            yield (
                sensor,
                countfree.calibrate_device(sensor, 1.0, countfree.load_settings(path), frames=16),
                world,
            )


@pytest.fixture(scope="module")
def bench(needs, tmp_path_factory):
    needs("verilator")
    with calibrated_board(tmp_path_factory.mktemp("tdc")) as board:
        yield board


def errors_mm(bench, distances_m, frames, **chip):
    sensor, settings, world = bench
    world[0] = seeing(distances_m, **chip)
    capture = join_captures(countfree.iter_device(sensor, settings, source="pins", frames=frames))
    return (countfree.decode(capture).distance_m - distances_m).ravel() * 1e3


def test_a_frame_costs_one_turn_round_with_its_recalibration(bench):
    sensor, _, world = bench
    world[0], config = seeing(3.0), sensor.fitted(SensorConfig())
    assert sensor._link.retries == 0
    assert frames_a_second(sensor, config, lambda: sensor.expose(config)) > 30


def wall_after_wall(sensor, settings, world, farthest_m, frames=30, background=4.0, **chip):
    """At signal 1. Returns the RMSE in mm, and checks that sigma covers it and that the light is right."""
    numbers, blocks = np.random.default_rng(5), iter_device(sensor, settings, source="pins", frames=frames)
    distances_m, captures = numbers.uniform(0.03, 0.97, (frames, 1, CHANNELS)) * farthest_m, []
    for each in distances_m:
        world[0] = seeing(each[0], background, **chip)
        captures.append(next(blocks))
    result = countfree.decode(join_captures(captures))
    errors_m = result.distance_m - distances_m
    covered = np.mean(np.abs(errors_m) < 2 * result.sigma_m)
    light = np.median(result.signal), np.median(result.background)
    print(f"RMSE {rms(errors_m) * 1e3:.1f} mm, {covered:.0%} within 2 sigma; signal, background {light}")
    assert covered >= 0.9
    assert light == pytest.approx((1, background), rel=0.15)
    return rms(errors_m) * 1e3


def spad_error_mm(bench, dead_ns, pulse_ns, frames):
    sensor, settings, world = bench
    spad = {"dead_time_s": dead_ns * 1e-9, "output_width_s": pulse_ns * 1e-9}
    return wall_after_wall(sensor, settings | Settings(dead_time=f"{dead_ns}ns"), world, 15, frames, **spad)


@pytest.mark.parametrize(("dead_ns", "pulse_ns"), [(20, 5), (22, 10), (45, 20)])
def test_any_spad_gives_six_millimetres_in_bright_light(bench, dead_ns, pulse_ns):
    assert spad_error_mm(bench, dead_ns, pulse_ns, frames=20) <= 6


def test_so_does_a_slow_one_whose_errors_have_long_tails(needs, tmp_path):
    """On a board of its own, as a frame's photons follow from the number of frames before it."""
    needs("verilator")
    with calibrated_board(tmp_path) as board:
        assert spad_error_mm(board, 75, 10, frames=150) <= 6


def test_a_spad_that_is_quicker_than_stated_gets_a_notice(bench):
    with pytest.warns(CountfreeWarning, match="quicker than"):
        errors_mm(bench, np.full(CHANNELS, 3.0), 1, background=4.0, dead_time_s=22e-9)


def test_after_calibration_the_error_is_under_six_millimetres_and_stays_so_through_a_drift(bench):
    numbers = np.random.default_rng(3)

    def errors(scale):
        return np.concatenate(
            [errors_mm(bench, numbers.uniform(0.3, 14.7, CHANNELS), 1, delay_scale=scale) for _ in range(20)]
        )

    settled = errors(0.7)
    assert rms(settled) <= 6
    drifted = errors(0.735)
    print(
        f"RMSE {rms(settled):.1f} mm; after the drift a bias of {drifted.mean():.1f}, SD {drifted.std():.1f}"
    )
    # With tables that stood still it would be over 60, from the first frame on.
    assert rms(drifted) <= 6
    assert np.abs(drifted[:CHANNELS]).max() < 18


def test_the_settings_file_keeps_the_offsets_with_the_designs_hash(bench, tmp_path):
    sensor, settings, _ = bench
    countfree.save_settings(tmp_path / "sensor.toml", settings)
    stored = countfree.load_settings(tmp_path / "sensor.toml")
    assert stored.get("channel_offsets") == pytest.approx(settings.get("channel_offsets"), abs=1e-15)
    assert stored.get("design_hash") == sensor.design_hash
    assert stored.get("tap_time") == pytest.approx(0.7 * 142e-12, rel=0.01)
    for wrong, error, named in (
        (stored | Settings(design_hash=1), DeviceError, "for design 1"),
        (stored | Settings(channel_offsets=["1ns"]), ConfigError, "one entry for each"),
        (stored | Settings(dead_time="15ns"), ConfigError, "every 20ns"),
        (Settings(), ConfigError, "until they are calibrated"),
    ):
        with pytest.raises(error, match=named):
            next(countfree.iter_device(sensor, wrong, source="pins"))
    with pytest.raises(ConfigError, match="source='pins'"):
        next(countfree.iter_device(sensor, stored))


def test_a_channel_with_no_offset_gives_no_depth(bench):
    sensor, settings, world = bench
    offsets = ["none", *settings.as_written()["channel_offsets"][1:]]
    errors = errors_mm(
        (sensor, settings | Settings(channel_offsets=offsets), world), np.full(CHANNELS, 3.0), 1
    )
    assert np.isnan(errors).tolist() == [True, False, False]


def test_a_line_that_is_too_short_is_an_error(bench):
    with pytest.raises(DeviceError, match=r"ran off the end.*more taps"):
        errors_mm(bench, np.full(CHANNELS, 3.0), 1, delay_scale=0.55)


def test_dark_pins_are_named(needs):
    needs("verilator")
    with countfree.virtual_board(
        "ulx3s", pixels=CHANNELS, tdc=seeing([1.0] * CHANNELS, [20.0, 0.0, 20.0])
    ) as port:
        with (
            Sensor(port, timeout_s=20) as sensor,
            pytest.warns(CountfreeWarning, match=r"\[1\] saw too little"),
        ):
            assert (sensor.expose(sensor.fitted(SensorConfig())).detections > 0).tolist() == [
                True,
                False,
                True,
            ]


@pytest.mark.thorough
def test_scouts_behind_a_tdc_give_depth(needs, tmp_path):
    needs("verilator")
    world, config, path = [seeing([1.0])], SensorConfig(scouts=4, bins=4), tmp_path / "board.toml"
    with countfree.virtual_board("ulx3s", config, pixels=1, tdc=lambda: world[0], settings_path=path) as port:
        with Sensor(port, timeout_s=20) as sensor:
            settings = countfree.calibrate_device(sensor, 1.0, countfree.load_settings(path), frames=16)
            errors = [
                errors_mm((sensor, settings, world), np.array([each]), 1)
                for each in np.linspace(0.4, 14.6, 12)
            ]
    print(f"RMSE {rms(errors):.1f} mm")
    assert rms(errors) <= 6


SLOW_LASER, QUICK_LASER = FreeLaser(1 / 9.7e6), FreeLaser(12.5e-9, divider=8)
QUICK_SPAD = SensorConfig(dead_time_s=22e-9)


@pytest.fixture(scope="module")
def synced(needs):
    needs("verilator")
    world = [seeing(1.0, 8.0, laser=SLOW_LASER)]
    board = countfree.virtual_board("ulx3s", QUICK_SPAD, pixels=CHANNELS, tdc=lambda: world[0], sync_pin=True)
    with board as port, Sensor(port, timeout_s=20) as sensor:
        yield sensor, countfree.calibrate_device(sensor, 1.0, Settings(dead_time="22ns"), frames=16), world


def test_a_free_laser_is_measured_and_gives_eight_millimetres_through_a_drift(synced):
    sensor, settings, world = synced
    assert settings.get("period") == pytest.approx(
        SLOW_LASER.period_s * (1 + SLOW_LASER.clock_error), rel=2e-5
    )
    assert wall_after_wall(sensor, settings, world, 15, 20, laser=SLOW_LASER) <= 8
    assert wall_after_wall(sensor, settings, world, 15, 10, laser=SLOW_LASER, delay_scale=0.735) <= 8


def test_so_does_one_at_80_mhz_whose_sync_is_divided(synced):
    sensor, _, world = synced
    world[0] = seeing(1.0, 0.5, laser=QUICK_LASER)
    given = Settings(dead_time="22ns", sync_divider=8)
    settings = countfree.calibrate_device(sensor, 1.0, given, frames=16)
    assert wall_after_wall(sensor, settings, world, 1.87, 20, 0.5, laser=QUICK_LASER) <= 8
    with pytest.raises(DeviceError, match="give sync_divider"):
        countfree.calibrate_device(sensor, 1.0, Settings(dead_time="22ns"), frames=4)


@pytest.mark.parametrize(
    ("laser", "named"),
    [
        (FreeLaser(divider=0), "no sync"),
        (FreeLaser(1 / 9.6e6), "offsets are for"),
        (FreeLaser(divider=2), "not 1 times the period"),
        (FreeLaser(jitter_s=2e-9), "steady laser"),
    ],
    ids=["missing", "retuned", "divided", "noisy"],
)
def test_a_wrong_sync_is_an_error_and_no_frame(synced, laser, named):
    with pytest.raises(DeviceError, match=named):
        errors_mm(synced, np.full(CHANNELS, 3.0), 1, laser=laser)


@pytest.mark.parametrize("laser", [FreeLaser(divider=0), FreeLaser(1 / 9.69e6)], ids=["stops", "changes"])
def test_so_is_one_that_goes_wrong_between_frames(synced, laser):
    sensor, settings, world = synced
    world[0], frames = seeing(3.0, laser=SLOW_LASER), iter_device(sensor, settings, source="pins", frames=2)
    next(frames)
    world[0] = seeing(3.0, laser=laser)
    with pytest.raises(DeviceError, match="sync"):
        next(frames)
