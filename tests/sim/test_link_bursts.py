"""Bursts, the fast rate, and falling back from both."""

import pytest
import serial

import countfree
from countfree import CountfreeWarning, DeviceError, Sensor, SensorConfig
from countfree.device.link import Link, Request
from countfree_emulator.device import protocol
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_photons
from countfree_emulator.device.register_map import IDENTITY, REGISTERS
from countfree_emulator.emulator import emulate
from countfree_rtl.fpga.boards import BOARDS
from countfree_sim.virtual_board import compiled, serving
from support import assert_same_registers
from support.counted_line import frames_a_second
from support.noisy_line import spoiled

pytestmark = pytest.mark.slow

CONFIG = SensorConfig(bins=4, cycles=100, rule="paced")
SCENE = SceneRegisters.of(CONFIG, 90.3, 1, 1, seed=1)


@pytest.fixture(scope="module")
def port(needs):
    needs("verilator")
    with countfree.virtual_board("ulx3s", CONFIG, pixels=2, lanes=2) as path:
        yield path


def check_frame(sensor):
    assert_same_registers(sensor.expose(CONFIG, SCENE), emulate(CONFIG, scene_photons(CONFIG, SCENE, 2, 2)))


def test_a_frame_is_one_burst_at_the_fast_rate_and_the_device_is_left_slow(port):
    with Sensor(port, timeout_s=5) as sensor:
        frames_a_second(sensor, CONFIG, lambda: check_frame(sensor))
        assert (sensor._link._serial.baudrate, sensor._link.retries) == (3_000_000, 0)
    link = Link(port, 5)
    assert (link.read(0), link.retries) == ([IDENTITY], 0)
    link.close()


def test_a_bridge_that_only_claims_the_fast_rate_falls_back(port):
    with spoiled(port) as slow_bridge, Sensor(slow_bridge, timeout_s=0.5) as sensor:
        with pytest.warns(CountfreeWarning, match="more slowly"):
            check_frame(sensor)
        assert not sensor._link.fast


def test_so_does_one_that_refuses_it(port, monkeypatch):
    reconfigure = serial.Serial._reconfigure_port

    def refuse(self, *arguments, **options):
        if self.baudrate > protocol.BAUD:
            raise ValueError("no such rate")
        reconfigure(self, *arguments, **options)

    monkeypatch.setattr(serial.Serial, "_reconfigure_port", refuse)
    with Sensor(port, timeout_s=5) as sensor:
        check_frame(sensor)
        assert (sensor._link.fast, sensor._link.retries) == (False, 0)


def test_a_device_that_a_killed_host_left_fast_is_found_again(port):
    Sensor(port, timeout_s=5)._link._serial.close()
    with Sensor(port, timeout_s=0.5) as sensor:
        check_frame(sensor)


def test_a_damaged_burst_is_taken_again_with_a_notice_and_the_fast_rate_comes_back(port, monkeypatch):
    with Sensor(port, timeout_s=0.5) as sensor:
        check_frame(sensor)
        write, line = sensor._link._serial.write, sensor._link._serial
        monkeypatch.setattr(line, "write", lambda data: write(data[:150] + data[151:]))
        with pytest.warns(CountfreeWarning, match="more slowly"):
            check_frame(sensor)
        assert (sensor._link.retries > 0, sensor._link.fast) == (True, False)
        monkeypatch.undo()
        for _ in range(6):
            check_frame(sensor)
        assert sensor._link.fast


def test_the_bridges_latency_timer_is_lowered(port, monkeypatch):
    asked = []
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, low: asked.append(low))
    Link(port, 5).close()
    assert asked == [True]


def test_settings_that_did_not_hold_through_a_burst_are_an_error(port, monkeypatch):
    with Sensor(port, timeout_s=5) as sensor:
        burst = sensor._link.burst

        def disturbed(requests, *more):
            requests = list(requests)
            requests[-7] = Request(REGISTERS["cycles"].address, [1])
            return burst(requests, *more)

        monkeypatch.setattr(sensor._link, "burst", disturbed)
        with pytest.raises(DeviceError, match="reset or disturbed"):
            sensor.expose(CONFIG, SCENE)


def test_more_requests_than_the_queue_holds_go_in_several_bursts(port):
    with Sensor(port, timeout_s=5) as sensor:
        assert sensor._link.burst([Request(0)] * 400) == [[IDENTITY]] * 400


def test_a_bitstream_that_tells_of_no_queue_is_asked_one_thing_at_a_time(needs):
    needs("verilator")
    old = BOARDS["ulx3s"].sensor(CONFIG, 2, 2, None)
    old.core.constants |= {"link_queue": 0, "fast_baud": 0}
    with serving(compiled(old), old.clocks_per_bit) as path, Sensor(path, timeout_s=5) as sensor:
        check_frame(sensor)
        assert (sensor._link.queue_bytes, sensor._link.fast, sensor._link.retries) == (0, False, 0)


@pytest.mark.thorough
def test_sixteen_pixels_are_read_twenty_times_a_second(needs):
    needs("verilator")
    config = SensorConfig()
    scene = SceneRegisters.of(config, 90.3, 1, 1, seed=1)
    with countfree.virtual_board("ulx3s") as path, Sensor(path, timeout_s=20) as sensor:
        rate = frames_a_second(sensor, config, lambda: sensor.expose(config, scene), frames=1)
    print(f"{rate:.1f} frames a second")
    assert sensor.pixels == 16
    assert rate >= 20
