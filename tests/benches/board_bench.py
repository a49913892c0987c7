"""A board's top level, through its pads alone. It runs inside a simulator."""

import json
import os
import struct
from dataclasses import asdict

import cocotb
from cocotb.simtime import get_sim_time
from cocotb.triggers import Timer, ValueChange

from benches.serial_line import SerialLine, request
from countfree import SensorConfig
from countfree_emulator.device import protocol, register_map
from countfree_emulator.device.register_map import REGISTERS

CONFIG = SensorConfig(ticks=32, bins=2, cycles=30, laser_off_cycles=0)
GATED = SensorConfig(ticks=32, bins=4, cycles=160, laser_off_cycles=0, mode="gated", window_ticks=4)
LANES, PIXELS = 2, 2
ECHO_HALF_CLOCKS = 6, 11


class Board:
    def __init__(self, dut, job):
        self.dut, self.job, self.tag = dut, job, 0
        self.line = SerialLine(dut.uart_0__rx__io, dut.uart_0__tx__io, 10**12 // protocol.BAUD)
        self.clock_ps, self.pulses, self.spads = 1e12 / job["clock_hz"], [], 0

    @property
    def firing(self):
        return int(self.dut.laser_0__io.value) != self.job["active_low"]

    async def watch_laser(self):
        while True:
            await ValueChange(self.dut.laser_0__io)
            if self.firing:
                self.pulses.append([get_sim_time("ps")])
                for pixel, halves in enumerate(ECHO_HALF_CLOCKS):
                    cocotb.start_soon(self.echo(pixel, halves))
            else:
                self.pulses[-1].append(get_sim_time("ps"))

    async def echo(self, pixel, halves):
        for clocks, rising in ((halves + 0.5) / 2, True), (2, False):
            await Timer(round(clocks * self.clock_ps), "ps")
            awake = not self.job["gated"] or int(self.dut.gate_0__io.value) >> pixel & 1
            self.spads = self.spads & ~(1 << pixel) | (rising and awake) << pixel
            self.dut.spad_0__io.value = self.spads

    async def ask(self, address, words=None, count=1):
        self.tag += 1
        await self.line.send(protocol.framed(request(self.tag, address, words, count)))
        (reply,) = protocol.FrameParser().feed(await self.line.reply())
        return [word for (word,) in struct.iter_unpack("<I", reply[protocol.HEADER_BYTES :])]

    @staticmethod
    def in_order(settings):
        """From dead_ticks to synchronous."""
        return [
            value for _, value in sorted((REGISTERS[name].address, v) for name, v in asdict(settings).items())
        ][:10]

    async def write(self, name, value):
        await self.ask(REGISTERS[name].address, [value])


async def gated_frame(board):
    """A SPAD that obeys its gate pin loses none of the window's photons, and sleeps most of the time."""
    await board.ask(REGISTERS["dead_ticks"].address, board.in_order(GATED.settings))
    await board.write("gated", 1)
    frame = cocotb.start_soon(board.write("control", 1))
    while len(board.pulses) < GATED.cycles - 20:
        await ValueChange(board.dut.laser_0__io)
    awake = 0
    for _ in range(10 * GATED.ticks):
        await Timer(round(board.clock_ps / 2), "ps")
        awake += int(board.dut.gate_0__io.value) & 1
    assert 4 <= round(awake / 10) <= 6
    await frame
    for pixel, halves in enumerate(ECHO_HALF_CLOCKS):
        first = register_map.PIXEL_WINDOW + pixel * register_map.PIXEL_STRIDE + register_map.WINDOW_START_SLOT
        start, check, detections, _, median = await board.ask(first, count=5)
        assert start + median // 16 == halves + board.job["pad_half_clocks"]
        assert 0 < check <= 10
        assert detections == GATED.cycles - 10 * check


@cocotb.test()
async def through_the_pads(dut):
    board = Board(dut, json.loads(os.environ["BOARD_JOB"]))
    dut.spad_0__io.value = 0
    await Timer(1, "ns")
    assert not board.firing, "from the moment of configuration"
    cocotb.start_soon(board.watch_laser())
    board.line.listen()
    dut.pll.running.value = 1
    await Timer(1, "us")
    dut.pll.locked.value = 1
    await Timer(1, "us")
    if "wifi_gpio0_0__io" in board.job["pads"]:
        assert dut.wifi_gpio0_0__io.value == 0b11

    if board.job["gated"]:
        await gated_frame(board)
        return

    await board.ask(REGISTERS["dead_ticks"].address, [*board.in_order(CONFIG.settings), 2])
    await board.write("control", 1)
    assert await board.ask(REGISTERS["frames"].address) == [1]
    assert not board.pulses, "for the on-chip scene"

    await board.write("source", 0)
    await board.write("control", 1)
    assert len(board.pulses) == CONFIG.cycles
    for cycle, (rose, fell) in enumerate(board.pulses):
        assert round((fell - rose) / board.clock_ps, 1) == 1
        assert round((rose - board.pulses[0][0]) / board.clock_ps, 1) == cycle * CONFIG.ticks / LANES
    for pixel, halves in enumerate(ECHO_HALF_CLOCKS):
        first = register_map.PIXEL_WINDOW + pixel * register_map.PIXEL_STRIDE + register_map.DETECTIONS_SLOT
        detections, median = await board.ask(first, count=2)
        assert (detections, median // 16) == (CONFIG.cycles, halves + board.job["pad_half_clocks"])

    await board.write("cycles", 100_000)
    await board.write("control", 1)
    while not board.firing:
        await ValueChange(dut.laser_0__io)
    dut.pll.locked.value = dut.pll.running.value = 0
    await Timer(1, "ns")
    assert not board.firing, "when the clock stops in mid-pulse"
    await Timer(1, "us")
    dut.pll.running.value = 1
    await Timer(1, "us")
    pulses, dut.pll.locked.value = len(board.pulses), 1
    await Timer(2, "us")
    assert await board.ask(REGISTERS["cycles"].address) == [0], "a lost lock is a reset"
    assert len(board.pulses) == pulses
