"""The stream top between a third party's AXI4-Stream models, against the emulator."""

import itertools
import os
import pickle
import random
from dataclasses import asdict, replace

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge, Timer, with_timeout
from cocotb.utils import get_sim_time
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

from countfree_emulator.config import SensorConfig, plain_design
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Photons

ENDS_CYCLE, EMPTY, CLOCK_NS = 1, 2, 10


class EndingBeforeACheck(SensorConfig):
    @property
    def settings(self):
        return replace(super().settings, stage_cycles=self.cycles + 1)


def stamps_of(config, pixels, numbers, *, a_cycle, in_turn=False):
    """(cycle, pixel, tick) in the order of sending. Each pixel has a return, and a light of its own."""
    peaks = numbers.integers(config.ticks, size=pixels)
    peaks[0] = numbers.choice([0, config.ticks - 1])
    busy = numbers.permutation(pixels)[:6]
    stamps = []
    for cycle in range(config.cycles):
        count = numbers.poisson(a_cycle * numbers.choice([0, 1, 2]))
        chosen = np.where(
            numbers.random(count) < 0.7, numbers.choice(busy, count), numbers.integers(pixels, size=count)
        )
        chosen = np.arange(pixels) if in_turn else np.repeat(chosen, numbers.choice([1, 1, 2, 3], count))
        clean = np.array([0.9, 0.0, 0.4, 0.2])[(chosen + peaks[0]) % 4]
        ticks = np.where(
            numbers.random(len(chosen)) < clean,
            peaks[chosen],
            numbers.integers(config.ticks, size=len(chosen)),
        )
        own = {pixel: sorted(set(ticks[chosen == pixel])) for pixel in set(chosen)}
        stamps += [(cycle, int(pixel), int(own[pixel].pop(0))) for pixel in chosen if own[pixel]]
    return stamps


def stamps_that_lock_at(config, pixels, check):
    """Darkness until just before that check, and then a narrow return, which goes on to the end."""
    return [
        (cycle, pixel, (3 * pixel + tick) % config.ticks)
        for cycle in range((check - 1) * config.settings.stage_cycles, config.cycles)
        for pixel in range(min(pixels, 2))
        for tick in range(2 + 2 * (cycle < check * config.settings.stage_cycles))
    ]


def stamps_that_wander(config, pixels, numbers):
    """Returns a few ticks wide, which creep, and which later leap to another segment."""
    places = numbers.integers(config.ticks, size=pixels)
    stamps = []
    for cycle in range(config.cycles):
        places += numbers.choice([0, 0, 0, 1, -1], pixels) + (cycle == config.cycles // 4) * config.ticks // 2
        ticks = (
            places + numbers.integers(-config.reach_ticks - 1, config.reach_ticks + 2, pixels)
        ) % config.ticks
        stamps += [(cycle, pixel, int(tick)) for pixel, tick in enumerate(ticks)]
    return stamps


def frame_of(config, pixels, stamps, chance=None):
    """A cycle's mark rides on its last stamp, or comes alone. With `chance`, there are stray beats too."""
    beats, strays = [], 0
    for _, own in itertools.groupby(
        sorted(stamps + [(c, -1, 0) for c in range(config.cycles)], key=lambda s: s[0]), lambda s: s[0]
    ):
        cycle = [[pixel << 16 | tick, 0] for _, pixel, tick in own if pixel >= 0]
        if chance and chance.random() < 0.2:
            high = 1 << chance.randrange(16)
            stray = chance.choice(
                [pixels << 16, config.ticks, max(high, pixels) << 16, max(high, config.ticks)]
            )
            cycle.insert(chance.randint(0, len(cycle)), [stray, 0])
            strays += 1
        if not cycle or (chance and chance.random() < 0.3):
            cycle.append([chance.choice([0, 2**32 - 1]) if chance else 0, EMPTY])
        cycle[-1][1] |= ENDS_CYCLE
        beats += cycle
    return AxiStreamFrame([word for word, _ in beats], tuser=[user for _, user in beats]), strays


def expected_words(config, pixels, stamps):
    cycle, pixel, tick = np.array(stamps, int).reshape(-1, 3).T
    registers = emulate(config, Photons.gather(pixels, pixel, cycle, tick))
    window = [getattr(registers, name) for name in plain_design(config).window.registers]
    return np.column_stack([registers.detections, registers.boundaries, *window]).ravel().tolist()


def pauses(chance, share):
    while True:
        yield from [chance.random() < share] * chance.choice([1, 1, 1, 2, 30])


class Lane:
    def __init__(self, dut, suffix, pixels):
        self.dut, self.pixels, self.dropped, self.strays = dut, pixels, getattr(dut, f"dropped{suffix}"), 0
        self.source, self.sink = (
            model(
                AxiStreamBus.from_prefix(dut, f"{side}{suffix}_axis", case_insensitive=False),
                dut.clk,
                dut.rst,
                byte_lanes=1,
            )
            for model, side in ((AxiStreamSource, "s"), (AxiStreamSink, "m"))
        )
        self.source.log.setLevel("WARNING"), self.sink.log.setLevel("WARNING")

    async def check(self, config, frames, chance=None):
        """The frames follow one another with no pause."""
        limit = 2000
        for stamps in frames:
            frame, strays = frame_of(config, self.pixels, stamps, chance)
            self.strays += strays
            limit += 40 * len(frame.tdata) + 40 * self.pixels * (config.bins + 10)
            await self.source.send(frame)
        for stamps in frames:
            got = await with_timeout(self.sink.recv(), limit * CLOCK_NS, "ns")
            assert list(got.tdata) == expected_words(config, self.pixels, stamps)
        assert int(self.dropped.value) == self.strays

    async def check_stalled(self, config, seed, a_cycle):
        chance, numbers = random.Random(seed), np.random.default_rng(seed)
        self.source.set_pause_generator(pauses(chance, 0.1))
        self.sink.set_pause_generator(pauses(chance, 0.4 if self.pixels < 100 else 0.02))
        rates = [a_cycle, a_cycle / 8, 0, a_cycle] if self.pixels < 100 else [a_cycle]
        frames = [stamps_of(config, self.pixels, numbers, a_cycle=rate) for rate in rates]
        if config.focus and self.pixels < 100:
            frames += [
                stamps_that_lock_at(config, self.pixels, check) for check in chance.sample(range(1, 11), 5)
            ]
        if config.scouts and self.pixels < 100:
            frames += [stamps_that_wander(config, self.pixels, numbers) for _ in range(2)]
        await self.check(config, frames, chance)

    async def check_that_scouts_rest_with_the_laser_off(self, config):
        stamps = stamps_that_wander(config, self.pixels, np.random.default_rng(2))
        self.dut.laser_off.value = 1
        await self.source.send(frame_of(config, self.pixels, stamps)[0])
        got = await with_timeout(self.sink.recv(), 100 * len(stamps) * CLOCK_NS, "ns")
        table = np.reshape(got.tdata, (self.pixels, -1))
        assert table[:, 0].tolist() == [min(config.cycles, plain_design(config).counter_max)] * self.pixels
        assert not table[:, config.bins :].any()
        self.dut.laser_off.value = 0

    async def check_a_long_search(self, config, seed):
        """Binners crowd on one tick, far from their other neighbours, and no lock wipes them."""
        numbers, frames = np.random.default_rng(seed), []
        # The light ends on their way there, since binners that have arrived forget how they came.
        for lit_cycles in np.linspace(config.cycles / 2, config.cycles, 3).astype(int):
            places = numbers.integers(config.ticks, size=self.pixels).tolist()
            frames.append([(cycle, *each) for cycle in range(lit_cycles) for each in enumerate(places)])
        await self.check(config, frames)

    async def check_full_rate(self, config, recurrence):
        """Pixels in turn go in at one a clock, or as often as one may recur."""
        for model in self.source, self.sink:
            model.clear_pause_generator()
            model.pause = False
        stamps, clocks = (
            stamps_of(config, self.pixels, np.random.default_rng(1), a_cycle=0, in_turn=True),
            [0],
        )

        async def count():
            while True:
                await RisingEdge(self.dut.clk)
                clocks[0] += int(self.source.bus.tvalid.value)

        await ClockCycles(self.dut.clk, self.pixels * max(config.scouts, 1) + 40)
        cocotb.start_soon(count())
        await self.check(config, [stamps])
        assert clocks[0] <= config.cycles * max(self.pixels, recurrence)

    async def check_the_time_between_frames(self, config, recurrence):
        """Clearing, draining twice and reading out take no longer than they must."""
        ends = []
        for _ in range(4):
            await self.source.send(AxiStreamFrame([0], tuser=[EMPTY]))
        for _ in range(4):
            await with_timeout(self.sink.recv(), 100 * self.pixels * (config.scouts + 10) * CLOCK_NS, "ns")
            ends.append(get_sim_time("ns") / CLOCK_NS)
        clocks = self.pixels * (config.scouts + config.bins + 3) + 4 * recurrence + 2
        assert np.diff(ends[1:]).tolist() == [clocks] * 2

    async def check_that_the_count_of_strays_sticks(self):
        bus = self.source.bus
        bus.tdata.value, bus.tuser.value, bus.tlast.value, bus.tvalid.value = 2**32 - 1, 0, 0, 1
        await Timer((2**16 + 200) * CLOCK_NS, "ns")
        assert int(self.dropped.value) == 2**16 - 1


async def reset(dut, lanes, config):
    dut.dither.value, dut.rst.value = config.settings.dither, 1
    if config.focus:
        dut.stage_cycles.value = config.settings.stage_cycles
    if config.scouts:
        dut.reward.value, dut.laser_off.value = config.reward, 0
    for _ in range(3):
        await RisingEdge(dut.clk)
        assert not any(int(lane.source.bus.tready.value) for lane in lanes), "a beat would be lost in reset"
    dut.rst.value = 0
    await ClockCycles(dut.clk, 1)
    for lane in lanes:
        lane.strays = 0


@cocotb.test()
async def frames_equal_the_emulators(dut):
    config, shares, recurrence = pickle.loads(bytes.fromhex(os.environ["BENCH_DESIGN"]))
    seed = int(os.environ["BENCH_SEED"])
    dut.rst.value = 1
    Clock(dut.clk, CLOCK_NS, "ns", impl="gpi").start()
    await ClockCycles(dut.clk, 3)
    lanes = [Lane(dut, index if len(shares) > 1 else "", pixels) for index, pixels in enumerate(shares)]
    others = (
        [replace(config, dither=False, cycles=cycles) for cycles in (10, 33)] if max(shares) < 100 else []
    )
    for turn, given in enumerate([config, *others]):
        each = replace(given, reward=given.settings.reward + turn) if config.scouts else given
        await reset(dut, lanes, each)
        runs = [
            lane.check_stalled(each, 100 * seed + 10 * turn + i, min(2 * lane.pixels, 12))
            for i, lane in enumerate(lanes)
        ]
        for task in [cocotb.start_soon(run) for run in runs]:
            await task
    if config.scouts:
        await lanes[0].check_that_scouts_rest_with_the_laser_off(each)
    if config.focus and shares[0] < 100:
        long = EndingBeforeACheck(**asdict(config) | {"cycles": 300})
        await reset(dut, lanes, long)
        await lanes[0].check_a_long_search(long, seed)
    if not config.focus and shares[0] < 100:
        await lanes[0].check_full_rate(each, recurrence)
    if config.scouts and shares[0] < 100:
        await lanes[0].check_the_time_between_frames(each, recurrence)
    if config.bins <= 4 and shares[0] < 100 and not config.scouts:
        await lanes[0].check_that_the_count_of_strays_sticks()
