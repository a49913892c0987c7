"""From SPAD pins to depth, through the Verilated TDC, its link and the real driver."""

from dataclasses import replace

import numpy as np
import pytest

import countfree
from countfree import (
    ConfigError,
    CountfreeWarning,
    DeviceError,
    Scene,
    Sensor,
    SensorConfig,
    Settings,
    TdcWorld,
)
from countfree.data.capture import join_captures
from countfree.device.frames import Frame
from support import rms
from support.counted_line import frames_a_second

pytestmark = pytest.mark.slow

CHANNELS = 3


def seeing(distances_m, background=1.0, **chip):
    return TdcWorld(Scene.flat(distances_m, 1.0, background), **chip)


@pytest.fixture(scope="module")
def bench(needs, tmp_path_factory):
    """A calibrated board, and a list whose one item is the world that it is in."""
    needs("verilator")
    world, path = [seeing(1.0)], tmp_path_factory.mktemp("tdc") / "board.toml"
    with countfree.virtual_board("ulx3s", pixels=CHANNELS, tdc=lambda: world[0], settings_path=path) as port:
        with Sensor(port, timeout_s=20) as sensor:
            yield (
                sensor,
                countfree.calibrate_device(sensor, 1.0, countfree.load_settings(path), frames=16),
                world,
            )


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


def test_after_calibration_the_error_is_under_six_millimetres_and_stays_so_through_a_drift(bench):
    numbers = np.random.default_rng(3)

    def errors(scale):
        return np.concatenate(
            [errors_mm(bench, numbers.uniform(0.3, 14.7, CHANNELS), 1, delay_scale=scale) for _ in range(20)]
        )

    settled = errors(0.7)
    assert rms(settled) <= 6
    errors_mm(bench, np.full(CHANNELS, 5.0), 60, delay_scale=0.735)
    drifted = errors(0.735)
    print(
        f"RMSE {rms(settled):.1f} mm; after the drift a bias of {drifted.mean():.1f}, SD {drifted.std():.1f}"
    )
    assert abs(drifted.mean()) < 8  # with tables that stood still it would be over 60
    assert drifted.std() < 6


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
        (stored | Settings(dead_time="50ns"), ConfigError, "every 75ns"),
        (Settings(), ConfigError, "until they are calibrated"),
    ):
        with pytest.raises(error, match=named):
            next(countfree.iter_device(sensor, wrong, source="pins"))
    with pytest.raises(ConfigError, match="--source pins"):
        next(countfree.iter_device(sensor, stored))


def test_a_channel_with_no_offset_gives_no_depth(bench):
    sensor, settings, world = bench
    offsets = ["none", *settings.as_written()["channel_offsets"][1:]]
    errors = errors_mm(
        (sensor, settings | Settings(channel_offsets=offsets), world), np.full(CHANNELS, 3.0), 1
    )
    assert np.isnan(errors).tolist() == [True, False, False]


def test_a_line_that_is_too_short_is_an_error(bench):
    with pytest.raises(DeviceError, match="ran off the end"):
        errors_mm(bench, np.full(CHANNELS, 3.0), 1, delay_scale=0.55)


def test_lost_stamps_are_counted_and_dark_pins_are_named(needs):
    needs("verilator")
    quick_spad, world = SensorConfig(dead_time_s=30e-9), seeing([1.0] * CHANNELS, [20.0, 0.0, 20.0])
    with countfree.virtual_board("ulx3s", quick_spad, pixels=CHANNELS, tdc=world) as port:
        with Sensor(port, timeout_s=20) as sensor:
            config = sensor.fitted(SensorConfig())
            with pytest.raises(DeviceError, match=r"lost \d+ photons"):
                sensor._runner.run([Frame(replace(config.settings, dead_ticks=0), {"source": 0})])
            with pytest.warns(CountfreeWarning, match=r"\[1\] saw too little"):
                assert (sensor.expose(config).detections > 0).tolist() == [True, False, True]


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
