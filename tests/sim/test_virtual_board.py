"""The real driver against the Verilated top level, over a pseudo-terminal."""

import random
import signal
import struct
import subprocess
import sys
import time
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

import countfree
from countfree import ConfigError, CountfreeWarning, DeviceError, Sensor, SensorConfig, Settings
from countfree.device.link import Link
from countfree_emulator.device import protocol
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_photons
from countfree_emulator.device.register_map import REGISTERS
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Photons
from countfree_rtl.export import to_verilog
from countfree_rtl.sensor.serial_sensor import SerialSensor
from countfree_sim.verilated import verilated_library
from countfree_sim.virtual_board import serving
from support import arrivals, assert_same_registers
from support.noisy_line import spoiled

pytestmark = pytest.mark.slow

SHORT = SensorConfig(cycles=60, laser_off_cycles=10, schedule=SensorConfig().resolved().schedule)
SCENE = SceneRegisters.of(SHORT, 90.3, 1, 1, seed=1)


@pytest.fixture(scope="module")
def port(needs):
    needs("verilator")
    with countfree.virtual_board() as path:
        yield path


def expected_of_scene(config=SHORT, scene=SCENE):
    return emulate(config, scene_photons(config, scene, lanes=2, pixels=8))


def test_capture_then_decode_returns_the_distance_and_the_emulators_registers(port, cli):
    cli(f"capture --port {port} --distance 4.2 --signal 1 --background 2 --seed 9 -o board.h5")
    cli("decode board.h5 -o board.npz")
    assert np.load("board.npz")["distance"].ravel() == pytest.approx([4.2] * 8, abs=0.015)
    capture, config = countfree.load_capture("board.h5"), SensorConfig()
    expected = expected_of_scene(config, SceneRegisters.of(config, 4.2 / config.range_m * 256, 1, 2, seed=9))
    assert capture.config == config.resolved()
    for name, values in expected.arrays().items():
        np.testing.assert_array_equal(getattr(capture, name)[0, 0], values)


def test_a_board_with_focus_and_bounds_gives_the_emulators_registers_from_both_sources(needs, cli):
    needs("verilator")
    config = SensorConfig(
        mode="gated", bins=8, cycles=200, laser_off_cycles=10, fraction_bits=14, gate_s=(2e-9, 1e-7)
    )
    scene, photons = SceneRegisters.of(config, 254.3, 1, 2, seed=3), arrivals(config, pixels=2)
    with countfree.virtual_board(config=config, pixels=2) as path:
        with Sensor(path, timeout_s=5) as sensor:
            assert_same_registers(
                sensor.expose(config, scene), emulate(config, scene_photons(config, scene, 2, 2))
            )
            assert_same_registers(sensor.replay(config, photons), emulate(config, photons))
        cli(f"capture --port {path} --distance 4.2 --cycles 500 --gate 5ns 90ns -o board.h5")
    cli("decode board.h5 -o board.npz")
    assert countfree.load_capture("board.h5").lock_check.all()
    assert np.load("board.npz")["distance"].ravel() == pytest.approx([4.2] * 2, abs=0.02)


def test_replayed_photons_give_the_emulators_registers(port):
    photons = arrivals(SHORT, pixels=11)
    sparse_config = SensorConfig(cycles=1500, laser_off_cycles=0, schedule=SHORT.schedule)
    sparse = Photons.gather(2, [1, 1], [0, 1499], [0, 255])
    with Sensor(port, timeout_s=5) as sensor:
        assert_same_registers(sensor.replay(SHORT, photons), emulate(SHORT, photons))
        assert_same_registers(sensor.replay(sparse_config, sparse), emulate(sparse_config, sparse))


def test_the_command_replays_a_recording(port, cli):
    photons = arrivals(SensorConfig(cycles=100, laser_off_cycles=0), pixels=1)
    np.savez("photons.npz", cycle=photons.cycle, tick=photons.tick)
    cli(f"capture --port {port} --source replay --recording photons.npz --cycles 50 -o board.h5")
    cli("replay photons.npz --cycles 50 --fraction-bits 13 -o host.h5")
    assert_same_registers(countfree.load_capture("board.h5"), countfree.load_capture("host.h5"))


@pytest.mark.parametrize("fault", ["corrupt", "drop", "add"])
@pytest.mark.parametrize("direction", ["to_device", "to_host"])
@pytest.mark.filterwarnings("ignore:.* lost a message at")
def test_a_noisy_line_costs_retries_and_never_a_wrong_frame(port, fault, direction):
    noise, passed = random.Random(4), [0]

    def spoil(burst):
        spoilt = bytearray()
        for byte in burst:
            passed[0] += 1
            if passed[0] % 1201 not in (5, 300):
                spoilt.append(byte)
            elif fault != "drop":
                spoilt += bytes([byte ^ 1 << noise.randrange(8)] if fault == "corrupt" else [0x55, byte])
        return bytes(spoilt)

    photons = arrivals(SHORT, pixels=3)
    with spoiled(port, **{direction: spoil}) as noisy, Sensor(noisy, timeout_s=0.5) as sensor:
        # A replay is the hard case: an event that was played twice would shift all the rest.
        assert_same_registers(sensor.replay(SHORT, photons), emulate(SHORT, photons))
        assert sensor._link.retries > 0


def test_the_device_counts_damaged_requests_and_does_not_act_on_them(port):
    link, cycles = Link(port, 2), REGISTERS["cycles"].address
    link.write(cycles, [0x7E7D])
    (before,) = link.read(REGISTERS["link_errors"].address)
    header = protocol.request_header(1, protocol.WRITE, cycles, 1)
    flipped = bytearray(protocol.framed(header + struct.pack("<I", 5)))
    flipped[8] ^= 1
    too_short, too_long = protocol.framed(header), protocol.framed(header + bytes(516))
    link._serial.write(bytes(flipped) + too_short + too_long)
    assert link.read(cycles) == [0x7E7D]
    assert link.read(REGISTERS["link_errors"].address) == [before + 3]
    link.close()


@pytest.mark.parametrize(
    ("to_host", "named"),
    [(lambda burst: b"", "silent"), (lambda burst: b"login: ", "not a countfree sensor")],
)
def test_a_silent_or_foreign_device_is_a_clear_error(port, cli, tmp_path, to_host, named):
    with spoiled(port, to_host=to_host) as broken:
        assert named in cli(f"capture --port {broken} --timeout 50ms -o out.h5", status=2).err
    assert "cannot open" in cli("capture --port no-such-port -o out.h5", status=2).err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "named"), [("identity", "identity is 0x00000009"), ("version", "register map 9")]
)
def test_another_design_with_the_same_framing_is_refused(port, name, named):
    parser = protocol.FrameParser()

    def rewrite(burst):
        at = protocol.HEADER_BYTES + 4 * REGISTERS[name].address
        return b"".join(
            protocol.framed(p[:at] + struct.pack("<I", 9) + p[at + 4 :]) for p in parser.feed(burst)
        )

    with spoiled(port, to_host=rewrite) as other, pytest.raises(DeviceError, match=named):
        Sensor(other)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--bins 16", "bins = 32, not 16"),
        ("--cycles 20000000 --stages 6 --counter-bits 16", "24-bit"),
        ("--design-hash 1", "load that bitstream"),
        ("--dead-time 20ns", "at least 63 ticks"),
        ("--source pins --period 100ns", "5333.33ns"),
    ],
)
def test_settings_that_the_design_cannot_meet_are_refused(port, cli, tmp_path, flags, named):
    assert named in cli(f"capture --port {port} {flags} -o out.h5", status=2).err
    assert not list(tmp_path.iterdir())


def test_a_frame_that_an_earlier_host_left_running_is_cancelled(port):
    link = Link(port, 2)
    link.write(REGISTERS["source"].address, [1])
    link.write(REGISTERS["control"].address, [1])
    link.close()
    with Sensor(port) as sensor:
        assert_same_registers(sensor.expose(SHORT, SCENE), expected_of_scene())


def test_a_frame_whose_settings_did_not_hold_is_an_error(port, monkeypatch):
    with Sensor(port) as sensor:
        wait, sensor._link.queue_bytes = sensor._runner._await_idle, 0

        def wait_then_disturb(clocks):
            wait(clocks)
            sensor._link.write(REGISTERS["cycles"].address, [0])

        monkeypatch.setattr(sensor._runner, "_await_idle", wait_then_disturb)
        with pytest.raises(DeviceError, match="reset or disturbed"):
            sensor.expose(SHORT, SCENE)


@pytest.mark.filterwarnings("ignore:.* lost a message at")
def test_frames_before_a_failure_are_kept(port, tmp_path):
    cut = []
    with (
        spoiled(port, to_host=lambda burst: b"" if cut else burst) as line,
        Sensor(line, timeout_s=0.3) as sensor,
    ):
        frames = countfree.iter_device(
            sensor, Settings(cycles=50), frames=5, progress=lambda done, total: done == 2 and cut.append(True)
        )
        with pytest.raises(DeviceError, match="silent"), pytest.warns(CountfreeWarning, match="2 frame"):
            countfree.record(tmp_path / "out.h5", frames)
    assert countfree.load_capture(tmp_path / "out.h5").shape == (2, 1, 8)


def test_the_two_commands_as_processes_and_ctrl_c(port, tmp_path):
    def start(command):
        return subprocess.Popen(
            [sys.executable, "-m", "countfree", *command.split()],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    with start("virtual-board") as board:
        try:
            with start(
                f"capture --port {board.stdout.readline()} --cycles 20 --frames 100000 -o out.h5"
            ) as capture:
                while capture.poll() is None and not any(
                    path.stat().st_size > 4000 for path in tmp_path.iterdir()
                ):
                    time.sleep(0.05)
                capture.send_signal(signal.SIGINT)
                message = capture.communicate(timeout=60)[1]
        finally:
            board.send_signal(signal.SIGINT)
    assert (board.returncode, capture.returncode) == (0, 130), message
    assert f"holds the {countfree.load_capture(tmp_path / 'out.h5').shape[0]} frame" in message


ECHO = """
module countfree_echo(input clk, rst, rx, output tx);
  wire laser;
  reg [63:0] flight = 0;
  always @(posedge clk) flight <= {flight, laser};
  // Pixel 0 rises on a clock's edge, and pixel 1 half a clock before an edge five clocks later.
  wire [1:0] first = {2{|flight[22:20]}}, second = {|flight[26:24], |flight[27:25]};
  countfree_sensor sensor(.clk(clk), .rst(rst), .rx(rx), .tx(tx), .laser(laser),
                          .spad_samples({second, first}));
endmodule
"""


def test_pins_time_an_echo_of_the_laser_to_half_a_clock(needs):
    needs("verilator")
    config = SensorConfig(bins=4)
    sensor = SerialSensor(config.design(lanes=4, sharing=4), 2, 16_000_000)
    verilog = {"sensor.v": to_verilog(sensor, "countfree_sensor", {}), "echo.v": ECHO}
    with (
        serving(verilated_library(verilog, "countfree_echo", "serial.cpp"), 16) as path,
        Sensor(path) as board,
    ):
        with pytest.warns(CountfreeWarning, match="2 ticks"):
            (capture,) = countfree.iter_device(board, Settings(cycles=2500), source="pins")
        with pytest.raises(ConfigError, match="go together"):
            next(countfree.iter_device(board, source="replay"))
    assert (capture.config.period_s, capture.calibration.resolution_s) == pytest.approx((4e-6, 31.25e-9))
    assert (capture.detections.ravel().tolist(), capture.laser_off_detections.ravel().tolist()) == (
        [2500] * 2,
        [0] * 2,
    )
    # The echo takes 21 clocks. Without the pads' two registers, the sensor adds one clock.
    assert np.floor(capture.boundary_ticks[0, 0, :, 1]).tolist() == [22 * 4, 22 * 4 + 18]


def test_frames_are_zlibs_crc_between_flags():
    assert (
        protocol.framed(b"\x7e\x7d")
        == b"\x7e\x7d\x5e\x7d\x5d" + struct.pack("<I", zlib.crc32(b"\x7e\x7d")) + b"\x7e"
    )


def status_of(port):
    link = Link(port, 2)
    (status,) = link.read(REGISTERS["status"].address)
    link.close()
    return REGISTERS["status"].unpack(status)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, DeviceError, ZeroDivisionError])
def test_a_frame_from_the_pins_is_cancelled_on_every_way_out(port, monkeypatch, failure):
    def fail(seconds):
        raise failure

    with Sensor(port, timeout_s=5) as sensor, monkeypatch.context() as patch:
        patch.setattr("countfree.device.frames.time", SimpleNamespace(monotonic=time.monotonic, sleep=fail))
        with pytest.raises(failure):
            sensor.expose(SensorConfig(cycles=10**7, laser_off_cycles=0, fraction_bits=13, counter_bits=16))
    assert status_of(port) == {"busy": 0, "done": 0, "dead_time_short": 0}


@pytest.mark.filterwarnings("ignore:.* lost a message at")
def test_when_no_cancel_gets_through_the_user_is_told_and_the_watchdog_is_set(port, monkeypatch):
    cut = []
    with (
        spoiled(port, to_device=lambda burst: b"" if cut else burst) as line,
        Sensor(line, timeout_s=0.3) as sensor,
    ):
        monkeypatch.setattr(
            "countfree.device.frames.time", SimpleNamespace(monotonic=time.monotonic, sleep=cut.append)
        )
        with (
            pytest.raises(DeviceError, match="silent"),
            pytest.warns(CountfreeWarning, match="switch the laser off"),
        ):
            sensor.expose(SensorConfig(cycles=10**7, laser_off_cycles=0, fraction_bits=13, counter_bits=16))
    link = Link(port, 2)
    assert link.read(REGISTERS["watchdog"].address) == [11]
    link.write(REGISTERS["control"].address, [2])
    link.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "lanes"), [("icebreaker", 2), pytest.param("ulx3s", 32, marks=pytest.mark.thorough)]
)
def test_a_board_with_scouts_gives_the_emulators_registers_from_both_sources(needs, cli, board, lanes):
    needs("verilator")
    config = SensorConfig(mode="gated", scouts=4, bins=4, cycles=200, laser_off_cycles=10)
    scene, photons = SceneRegisters.of(config, 254.3, 1, 2, seed=3), arrivals(config, pixels=2)
    with countfree.virtual_board(board, config, pixels=2) as path:
        with Sensor(path, timeout_s=5) as sensor:
            expected = emulate(config, scene_photons(config, scene, lanes, 2))
            assert (expected.score.tolist(), expected.detections.all()) == ([255, 255], True)
            assert_same_registers(sensor.expose(config, scene), expected)
            assert_same_registers(sensor.replay(config, photons), emulate(config, photons))
        cli(f"capture --port {path} --distance 4.2 --cycles 500 -o board.h5")
        if lanes > 2:
            assert "too coarse" in cli(f"capture --port {path} --source pins -o pins.h5", status=2).err
    cli("decode board.h5 -o board.npz")
    assert np.load("board.npz")["distance"].ravel() == pytest.approx([4.2] * 2, abs=0.02)
