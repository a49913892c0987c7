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
LANES, TAPS, PULSE_TAPS = 8, 24, 3
FROM_LINE_CLOCKS = 5


def line_at(ticks_ago, taps=TAPS, width=PULSE_TAPS):
    """Low where any pulse is."""
    lit = {tap for ago in ticks_ago for tap in range(ago - width + 1, ago + 1)}
    return sum(1 << tap for tap in range(taps) if tap not in lit)


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize("clock_taps", [8, 88, 125])
def test_a_channel_gives_the_farthest_tap_and_holds_off_to_the_tap(clock_taps):
    taps, dead_clocks = clock_taps + 2 * TAPS, 6 if clock_taps == 8 else 2
    # Pulses come a tap too soon, just late enough, or later, and fill most of the time between them.
    gaps = dead_clocks * clock_taps + np.random.default_rng(0).choice([-1, 0, 1, clock_taps // 3, 77], 150)
    edges, width = (12 * clock_taps + np.cumsum(gaps)).tolist(), dead_clocks * clock_taps - 20
    dut, hits, ignored, expected = Channel(taps, 4), [], [], edges[:1]
    for edge in edges[1:]:
        expected += [edge] * (edge - expected[-1] >= dead_clocks * clock_taps)

    async def bench(context):
        context.set(dut.dead_clocks, dead_clocks)
        for clock in range(edges[-1] // clock_taps + 10):
            ages = [(clock + 1) * clock_taps - 1 - edge for edge in edges]
            context.set(dut.line, line_at([age for age in ages if 0 <= age < taps + width], taps, width))
            await context.tick()
            if clock > 2 * FROM_LINE_CLOCKS:
                ignored.append(context.get(dut.ignored))
                assert not context.get(dut.saturated)
                if context.get(dut.hit):
                    hits.append((clock - FROM_LINE_CLOCKS + 2) * clock_taps - 1 - context.get(dut.code))

    simulate(dut, bench)
    assert hits == expected
    assert sum(ignored) == len(edges) - len(expected) > 10
    assert len({edge % clock_taps for edge in hits}) > clock_taps / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ticks", "window", "pixels"),
    [
        (32, {}, 7),
        (48, {"focus": True}, 2),
        (48, {"scouts": 2, "score_bits": 6}, 2),
        (32, {"gate_s": (2e-8, 8e-8)}, 2),
    ],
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
        assert not config.windowed or expected.window_start.any()
        for pixel, slot in itertools.product(range(pixels), range(LANES)):
            await address(context, pixel, slot)
            assert context.get(dut.count) == np.sum(
                (dark[:, 0] == pixel) & (LANES - 1 - dark[:, 2] % LANES == slot)
            )
            for name in "detections", *design.window.registers:
                assert context.get(getattr(dut, name)) == getattr(expected, name)[pixel]
            if slot < design.binners:
                assert context.get(dut.boundary) == expected.boundaries[pixel, slot]

    simulate(dut, bench)
