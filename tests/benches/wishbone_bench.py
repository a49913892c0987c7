"""The core under a third party's Wishbone master. It runs inside a simulator."""

from dataclasses import asdict

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.wishbone.driver import WBOp, WishboneMaster

from countfree import SensorConfig
from countfree_emulator.device import register_map
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_photons
from countfree_emulator.device.register_map import REGISTERS
from countfree_emulator.emulator import emulate

CONFIG = SensorConfig(ticks=60, bins=6, cycles=40, laser_off_cycles=0)
DESIGN, PIXELS = CONFIG.design(lanes=5, sharing=3), 3
START, CANCEL, BUSY, DONE, SHORT = 1, 2, 1, 2, 4


class Bus:
    def __init__(self, dut):
        names = {"datwr": "dat_w", "datrd": "dat_r"} | {
            name: name for name in ("cyc", "stb", "we", "adr", "ack")
        }
        self.master = WishboneMaster(dut, "wb", dut.clk, width=32, timeout=100, signals_dict=names)

    @classmethod
    async def after_reset(cls, dut):
        Clock(dut.clk, 10, "ns").start()
        dut.rst.value, dut.arrivals.value, dut.link_error.value = 1, 0, 0
        await ClockCycles(dut.clk, 1)
        bus = cls(dut)
        await ClockCycles(dut.clk, 2)
        dut.rst.value = 0
        return bus

    async def read(self, *addresses):
        operations = [
            WBOp(REGISTERS[at].address if isinstance(at, str) else at, idle=i % 2)
            for i, at in enumerate(addresses)
        ]
        return [int(result.datrd) for result in await self.master.send_cycle(operations)]

    async def write(self, sel=0xF, **values):
        await self.master.send_cycle(
            [WBOp(REGISTERS[name].address, value, sel=sel) for name, value in values.items()]
        )

    async def finish(self):
        while (await self.read("status"))[0] & BUSY:
            pass


@cocotb.test()
async def identity_and_build_parameters(dut):
    bus = await Bus.after_reset(dut)
    expected = {**asdict(DESIGN), "identity": 0x43465245, "version": 1, "pixels": PIXELS, "rule": 0}
    assert await bus.read(*expected) == list(expected.values())


@cocotb.test()
async def each_setting_keeps_its_own_bits(dut):
    bus = await Bus.after_reset(dut)
    widths = {
        name: register.bits
        for name, register in REGISTERS.items()
        if register.access == "rw"
        and name not in ("gated", "reward", "gate_start", "gate_stop", "sync_step", "sync_loop")
    }
    widths |= {"dead_ticks": DESIGN.dead_time_bits, "scene_distance": DESIGN.tick_bits}
    for name, bits in widths.items():
        await bus.write(**{name: 2**32 - 1})
        assert await bus.read(*widths) == [(2**bits - 1) * (other == name) for other in widths]
        await bus.write(**{name: 0})


@cocotb.test()
async def what_does_not_exist_reads_as_zero(dut):
    bus = await Bus.after_reset(dut)
    beyond = register_map.PIXEL_WINDOW + 4 * register_map.PIXEL_STRIDE + register_map.FIRST_BOUNDARY_SLOT
    assert await bus.read(0x0F, 0x40, 0x1000, beyond) == [0] * 4


@cocotb.test()
async def a_frame_equals_the_emulators(dut):
    bus = await Bus.after_reset(dut)
    scene = SceneRegisters.of(CONFIG, 59.9, 1, 1, seed=77)
    await bus.write(
        **CONFIG.settings.on_ports(DESIGN), **{f"scene_{k}": v for k, v in asdict(scene).items()}, source=2
    )
    expected = emulate(CONFIG, scene_photons(CONFIG, scene, DESIGN.lanes, PIXELS))
    for frame in 1, 2:
        await bus.write(control=START)
        await bus.finish()
        assert await bus.read("status", "frames", "lost") == [DONE, frame, 0]
        for pixel, row in enumerate(np.column_stack([expected.detections, expected.boundaries])):
            first = (
                register_map.PIXEL_WINDOW + pixel * register_map.PIXEL_STRIDE + register_map.DETECTIONS_SLOT
            )
            assert await bus.read(*range(first, first + DESIGN.bins + 4)) == [*row, 0, 0, 0, 0]


@cocotb.test()
async def faults_are_counted(dut):
    bus = await Bus.after_reset(dut)
    await bus.write(cycles=10, dead_ticks=DESIGN.lanes - 1)
    await bus.write(cycles=1, sel=0x1)
    dut.arrivals.value = 1
    await bus.write(control=START)
    await bus.write(cycles=2)
    await bus.finish()
    words = 10 * DESIGN.ticks // DESIGN.lanes
    lost = words - words // DESIGN.update_interval_clocks
    assert await bus.read("cycles", "refused_writes", "lost", "status") == [10, 2, lost, DONE | SHORT]


@cocotb.test()
async def a_cancelled_frame_is_not_done(dut):
    bus = await Bus.after_reset(dut)
    await bus.write(**CONFIG.settings.on_ports(DESIGN), source=1)
    await bus.write(control=START)
    await ClockCycles(dut.clk, 1000)
    assert await bus.read("status") == [BUSY]
    await bus.write(control=CANCEL)
    await bus.finish()
    await bus.write(replay=50)  # with no frame to play into, it must not hang the bus
    assert await bus.read("status", "frames") == [0, 0]
