"""The rival's gateware against its model, so that the area which is compared is that of a working design."""

import numpy as np
import pytest
from amaranth.sim import Simulator

from countfree import SensorConfig
from countfree_emulator.emulator import detect
from countfree_emulator.kernels.zoom import emulate_zoom
from countfree_emulator.photons import Photons
from countfree_emulator.zoom import Zoom
from countfree_rtl.silicon.zoom import ZoomPixel
from support import arrivals


def test_a_zoom_takes_the_steps_worked_out_by_hand():
    zoom = Zoom.of(SensorConfig(cycles=100), 8, 1, 5)
    assert (zoom.bin_ticks, zoom.deadlines) == ((8, 2, 1), (43, 67, 80))
    found = emulate_zoom(zoom, Photons.gather(1, 0, np.arange(100), 100))
    # Bin 3 of 32 ticks gives a window from 80, its bin 2 one from 92, and its bin 4 one from 97.
    assert (found.step.item(), found.window_start.item()) == (3, 97)
    assert found.counts.tolist() == [[0, 0, 0, 31, 0, 0, 0, 0]]
    assert found.window_cycle.item() == 31


@pytest.mark.parametrize(
    ("ticks", "counters", "last_bin_ticks", "counter_bits"), [(256, 8, 1, 5), (500, 4, 2, 8), (16, 16, 1, 4)]
)
def test_the_gateware_gives_the_models_registers(ticks, counters, last_bin_ticks, counter_bits):
    config = SensorConfig(ticks=ticks, bins=2, cycles=150, laser_off_cycles=20, dead_time_s=20e-9)
    zoom = Zoom.of(config, counters, last_bin_ticks, counter_bits=counter_bits)
    found = detect(config, arrivals(config, [0.01, 5, 14.98, 7, 9], [1, 3, 0.5, 0.1, 0], 1.5, pixels=5))
    dut, expected = ZoomPixel(zoom), emulate_zoom(zoom, found)

    async def frame(context, photons, laser_off):
        context.set(dut.clear, 1)
        await context.tick()
        for port, level in (dut.clear, 0), (dut.laser_off, laser_off), (dut.detected, 1):
            context.set(port, level)
        for cycle, tick in zip(
            found.cycle[photons].clip(min=0).tolist(), found.tick[photons].tolist(), strict=True
        ):
            context.set(dut.overdue, sum((cycle >= last) << step for step, last in enumerate(zoom.deadlines)))
            context.set(dut.cycle, cycle)
            context.set(dut.tick, tick)
            await context.tick()
        context.set(dut.detected, 0)

    async def bench(context):
        for pixel in range(found.pixels):
            dark, lit = ((found.pixel == pixel) & ((found.cycle < 0) == off) for off in (True, False))
            await frame(context, dark, 1)
            assert context.get(dut.total) == dark.sum()
            await frame(context, lit, 0)
            for name in "step", "window_start", "window_cycle":
                assert context.get(getattr(dut, name)) == getattr(expected, name)[pixel], name
            for counter in range(counters):
                context.set(dut.read_counter, counter)
                assert context.get(dut.count) == expected.counts[pixel, counter]

    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert expected.counts.any(axis=1).sum() >= 3
