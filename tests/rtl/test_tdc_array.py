"""The TDC's digital half, on ideal lines, against the emulator."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from amaranth.sim import Simulator

from countfree import SensorConfig
from countfree_emulator.device.register_map import CODE_TIME
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Photons
from countfree_rtl.stream.top import stream_design
from countfree_rtl.tdc.array import TDC_READ_CLOCKS, TdcArray
from countfree_rtl.tdc.channel import Channel

# A tap is a tick, so that a code says the tick exactly.
LANES, TAPS, PULSE_TAPS = 8, 20, 3
FROM_LINE_CLOCKS = 5


def line_at(ticks_ago):
    """Low where any pulse is."""
    lit = {tap for ago in ticks_ago for tap in range(ago - PULSE_TAPS + 1, ago + 1) if 0 <= tap < TAPS}
    return sum(1 << tap for tap in range(TAPS) if tap not in lit)


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


def test_a_channel_gives_the_farthest_tap_and_holds_off_to_the_tap():
    dut, hits = Channel(TAPS, 4), []
    edges = [91, 138, 180, 227, 280, 328, 377]  # 138 and 227 are a tick too soon, and 328 just late enough

    async def bench(context):
        context.set(dut.dead_clocks, 6)
        for clock in range(60):
            context.set(dut.line, line_at([clock * LANES + LANES - 1 - edge for edge in edges]))
            await context.tick()
            if context.get(dut.hit) and clock > FROM_LINE_CLOCKS:
                hits.append((clock - FROM_LINE_CLOCKS + 2) * LANES - 1 - context.get(dut.code))

    simulate(dut, bench)
    assert hits == [91, 180, 280, 328, 377]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ticks", "window", "pixels"),
    [(32, {}, 7), (48, {"focus": True}, 2), (48, {"scouts": 2, "score_bits": 6}, 2)],
)
def test_frames_equal_the_emulators_and_codes_are_counted_in_the_dark(ticks, window, pixels):
    config = SensorConfig(
        ticks=ticks,
        bins=4,
        rule="paced",
        cycles=64,
        laser_off_cycles=0,
        dead_time_s=47 * 100e-9 / ticks,
        **window,
    )
    design = replace(stream_design(config), lanes=LANES)
    dut, numbers = TdcArray(design, pixels, TAPS), np.random.default_rng(ticks)
    lit_ticks = numbers.integers(ticks, size=pixels)

    async def address(context, pixel, slot):
        context.set(dut.read_pixel, pixel)
        context.set(dut.read_binner, slot)
        await context.tick().repeat(TDC_READ_CLOCKS)

    async def frame(context, laser_off):
        """Returns the (pixel, cycle, tick) of the hits that came while it sampled."""
        for name, value in replace(config.settings, laser_off=laser_off).on_ports(design).items():
            context.set(getattr(dut, name), value)
        context.set(dut.start, 1)
        edges, hits, sampled = [[-99] for _ in range(pixels)], [], 0
        for clock in range(10_000):
            for pixel, own in enumerate(edges):
                for time in range(clock * LANES, (clock + 1) * LANES):
                    if time - own[-1] >= 48 and numbers.random() < (
                        0.8 if time % ticks == lit_ticks[pixel] else 0.02
                    ):
                        own.append(time)
            lines = [line_at([(clock + 1) * LANES - 1 - edge for edge in own[-2:]]) for own in edges]
            context.set(dut.lines, sum(line << pixel * TAPS for pixel, line in enumerate(lines)))
            if context.get(dut.sampling):
                for pixel, own in enumerate(edges):
                    seen = (edge for edge in own[-2:] if edge // LANES == clock - FROM_LINE_CLOCKS)
                    hits += [(pixel, *divmod(sampled + edge % LANES, ticks)) for edge in seen]
                sampled += LANES
            await context.tick()
            context.set(dut.start, 0)
            if not context.get(dut.busy):
                context.set(dut.lines, -1)
                assert (sampled, context.get(dut.done), context.get(dut.lost)) == (
                    config.cycles * ticks,
                    1,
                    0,
                )
                await context.tick().repeat(20)
                return np.array(hits)
        raise AssertionError("the frame never ends")

    async def bench(context):
        context.set(dut.lines, -1)
        for pixel, code in itertools.product(range(pixels), range(LANES)):
            await address(context, pixel, code)
            context.set(dut.entry, CODE_TIME.pack(delay=(code - LANES + 1) % ticks * 64))
            context.set(dut.write, 1)
            await context.tick()
            context.set(dut.write, 0)
        dark, lit = await frame(context, 1), await frame(context, 0)
        expected = emulate(replace(config.resolved(), dead_time_s=0), Photons.gather(pixels, *lit.T))
        assert not window or expected.window_start.any()
        for pixel, slot in itertools.product(range(pixels), range(LANES)):
            await address(context, pixel, slot)
            assert context.get(dut.count) == np.sum(
                (dark[:, 0] == pixel) & (LANES - 1 - dark[:, 2] % LANES == slot)
            )
            for name in "detections", *design.window_registers:
                assert context.get(getattr(dut, name)) == getattr(expected, name)[pixel]
            if slot < design.binners:
                assert context.get(dut.boundary) == expected.boundaries[pixel, slot]

    simulate(dut, bench)
