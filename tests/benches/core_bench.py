"""The core under a master that misbehaves, against the emulator and the register map's own words."""

import os
import random
from dataclasses import asdict, replace

import cocotb
import numpy as np

from benches.rude_master import ACK_CLOCK, RudeMaster
from countfree import Schedule, SensorConfig
from countfree_emulator.device import register_map
from countfree_emulator.device.on_chip_scene import SceneRegisters, scene_photons
from countfree_emulator.device.register_map import PIXEL_STRIDE, PIXEL_WINDOW, REGISTERS
from countfree_emulator.emulator import emulate
from countfree_emulator.photons import Photons

# Large steps, so that every photon shows in the registers.
CONFIG = SensorConfig(
    ticks=20,
    bins=3,
    dead_time_s=115e-9,
    cycles=24,
    laser_off_cycles=0,
    schedule=Schedule(3, 3, 1, 1),
    counter_bits=6,
)
DESIGN = replace(CONFIG.design(lanes=4, pipelined=True), dead_time_bits=8, cycle_bits=10)
PIXELS, CLOCK_HZ, DESIGN_HASH = 3, 70, 0x5EED1234
WORDS = DESIGN.ticks // DESIGN.lanes
START, CANCEL, BUSY, DONE, SHORT = 1, 2, 1, 2, 4
PINS, REPLAY, SCENE = range(3)
WIDTHS = {
    name: register.bits
    for name, register in REGISTERS.items()
    if register.access == "rw"
    and name not in ("gated", "reward", "gate_start", "gate_stop", "sync_step", "sync_loop")
} | {
    "dead_ticks": DESIGN.dead_time_bits,
    "cycles": DESIGN.cycle_bits,
    "stage_cycles": DESIGN.cycle_bits,
    "scene_distance": DESIGN.tick_bits,
}
CASES = []


def case(function):
    CASES.append(function)
    return function


def pixel_addresses(pixel):
    first = PIXEL_WINDOW + pixel * PIXEL_STRIDE + register_map.DETECTIONS_SLOT
    return range(first, first + DESIGN.bins)


def laser_clocks(bus):
    return [clock for clock, (laser, _) in enumerate(bus.history) if laser]


async def start(bus, settings, source):
    await bus.write(**settings.on_ports(DESIGN), source=source)
    bus.history.clear()
    await bus.write(control=START)


async def finish(bus):
    for _ in range(200):
        if not await bus.cycle("status") & BUSY:
            return
    raise AssertionError("the frame never ends")


async def check_frame(bus, config, photons):
    expected = emulate(config, photons)
    for pixel, row in enumerate(np.column_stack([expected.detections, expected.boundaries])):
        assert await bus.read(*pixel_addresses(pixel)) == row.tolist()


def noise(bus, chance):
    lanes = range(PIXELS * DESIGN.lanes)
    return lambda: sum((bus.random.random() < chance) << lane for lane in lanes)


@case
async def the_constants_and_the_state_after_reset(bus):
    constants = {**asdict(DESIGN), "rule": 0, "identity": 0x43465245, "version": 1, "pixels": PIXELS}
    constants |= {"clock_hz": CLOCK_HZ, "design_hash": DESIGN_HASH, "status": SHORT}
    assert await bus.read(*REGISTERS) == [constants.get(name, 0) for name in REGISTERS]


@case
async def only_whole_acknowledged_writes_land(bus):
    pick, stored, refused = bus.random, dict.fromkeys(WIDTHS, 0), 0
    for _ in range(5):
        for name in pick.sample(list(WIDTHS), len(WIDTHS)):
            value = pick.getrandbits(32)
            await bus.cycle(name, value)
            stored[name] = value % 2 ** WIDTHS[name]
            await bus.cycle(name, ~value % 2**32, give_up_after=pick.randrange(1, ACK_CLOCK))
        for sel in 14, 13, 11, 7:
            await bus.cycle(pick.choice(list(WIDTHS)), pick.getrandbits(32), sel=sel)
            await bus.cycle("cycles", sel=sel)
            refused += 1
        await bus.cycle("control", START, give_up_after=pick.randrange(1, ACK_CLOCK))
        await bus.cycle("identity", give_up_after=pick.randrange(1, ACK_CLOCK))
        assert await bus.read(*stored, "refused_writes") == [*stored.values(), refused]
        assert not await bus.cycle("status") & BUSY
    await bus.reset()
    assert await bus.read(*stored, "refused_writes") == [0] * (len(stored) + 1)


@case
async def a_write_lands_on_its_own_address_alone(bus):
    known = {register.address for register in REGISTERS.values()}
    for name in *WIDTHS, "control":
        for bit in range(register_map.ADDRESS_BITS):
            if (near := REGISTERS[name].address ^ 1 << bit) not in known:
                await bus.cycle(near, 2**32 - 1 - CANCEL)
    assert await bus.read(*WIDTHS, "status", "frames") == [0] * len(WIDTHS) + [SHORT, 0]


@case
async def the_pins_are_timed_from_the_laser(bus):
    for frame, config in enumerate([CONFIG, replace(CONFIG, mode="synchronous", dither=False)], start=1):
        bus.light = noise(bus, 0.08)
        await start(bus, config.settings, PINS)
        await finish(bus)
        first = laser_clocks(bus)[0]
        assert laser_clocks(bus) == [first + cycle * WORDS for cycle in range(config.cycles)]
        words = np.array([arrivals for _, arrivals in bus.history[first:][: config.cycles * WORDS]])
        clock, bit = np.nonzero(words[:, None] >> np.arange(PIXELS * DESIGN.lanes) & 1)
        time = clock * DESIGN.lanes + bit % DESIGN.lanes
        await check_frame(
            bus, config, Photons.gather(PIXELS, bit // DESIGN.lanes, *divmod(time, DESIGN.ticks))
        )
        assert await bus.read("status", "frames", "lost") == [DONE, frame, 0]


@case
async def what_does_not_exist_reads_as_zero(bus):
    bus.light = noise(bus, 0.5)
    await start(bus, CONFIG.settings, PINS)
    await finish(bus)
    real = {register.address for register in REGISTERS.values()}
    real |= {address for pixel in range(PIXELS) for address in pixel_addresses(pixel)}
    for address in 0, REGISTERS["status"].address, *pixel_addresses(0), pixel_addresses(PIXELS - 1)[-1]:
        assert await bus.cycle(address)
        for near in {address ^ 1 << bit for bit in range(register_map.ADDRESS_BITS)} - real:
            assert not await bus.cycle(near), hex(near)


@case
async def the_scene_equals_its_model_and_fires_no_laser(bus):
    pick, config = bus.random, replace(CONFIG, laser_off_cycles=CONFIG.cycles)
    bus.light = noise(bus, 0.5)
    for distance in DESIGN.ticks - 1, 0, 3, 7, 15, *pick.sample(range(DESIGN.ticks), 4):
        scene = SceneRegisters(
            distance, pick.getrandbits(32), pick.getrandbits(pick.randint(10, 14)), pick.getrandbits(16)
        )
        photons = scene_photons(config, scene, DESIGN.lanes, PIXELS)
        await bus.write(**{f"scene_{name}": value for name, value in asdict(scene).items()})
        if distance % 2:
            await start(bus, config.laser_off_settings, SCENE)
            await finish(bus)
            counts = await bus.read(*(pixel_addresses(pixel)[0] for pixel in range(PIXELS)))
            assert counts == emulate(config, photons).laser_off_detections.tolist()
        await start(bus, config.settings, SCENE)
        await finish(bus)
        await check_frame(bus, config, photons)
        assert not laser_clocks(bus)


@case
async def a_replay_plays_each_event_once_and_fires_no_laser(bus):
    pick, pack = bus.random, REGISTERS["replay"].pack
    bus.light = noise(bus, 0.5)
    await bus.write(scene_background=0xFFFF)
    for _ in range(3):
        await start(bus, CONFIG.settings, REPLAY)
        photons, clock = [], 0
        while clock < CONFIG.cycles * WORDS:
            pixel, lane = pick.randrange(PIXELS), pick.randrange(DESIGN.lanes)
            words = min(pick.choice([0, 1, 1, 2, 3, 9]), CONFIG.cycles * WORDS - clock)
            # None of these adds a photon: too soon given up, another address, no such pixel or lane.
            await bus.cycle(
                "replay", pack(photon=1, words=1), give_up_after=pick.randint(1, 2), ack_clock=None
            )
            idle = pick.choice(
                [
                    pack(),
                    pack(photon=1, pixel=4 << pick.randrange(6)),
                    pack(photon=1, lane=4 << pick.randrange(4)),
                ]
            )
            await bus.cycle("replay", idle, ack_clock=None)
            await bus.cycle(REGISTERS["replay"].address ^ 64 << pick.randrange(12), pack(photon=1, words=1))
            event = pack(photon=1, pixel=pixel, lane=lane, words=words)
            began = len(bus.history)
            if pick.random() < 0.2:
                await bus.cycle("replay", event, give_up_after=3)
            else:
                await bus.cycle("replay", event, ack_clock=max(ACK_CLOCK, words + 5))
                assert len(bus.history) - began > words
            photons.append((pixel, *divmod(clock * DESIGN.lanes + lane, DESIGN.ticks)))
            clock += words
        await bus.idle(12)
        await finish(bus)
        await check_frame(bus, CONFIG, Photons.gather(PIXELS, *np.transpose(photons)))
        assert not laser_clocks(bus)


@case
async def a_long_event_takes_its_time(bus):
    await start(bus, replace(CONFIG.settings, cycles=500), REPLAY)
    await bus.idle(DESIGN.update_interval_clocks)
    await bus.cycle("replay", 2047, ack_clock=2047 + 5)
    for bit in range(11, 16):
        await start(bus, CONFIG.settings, REPLAY)
        await bus.cycle("replay", 1 << bit | 1, ack_clock=None)
        await finish(bus)
    await bus.write(replay=50)  # with no frame to play into, it must not hang the bus


@case
async def the_laser_stays_dark_for_a_count_and_after_a_cancel(bus):
    for settings, source in (replace(CONFIG.settings, laser_off=1), PINS), (CONFIG.settings, 3):
        await start(bus, settings, source)
        await finish(bus)
        assert not laser_clocks(bus)
    for wait in range(2 * WORDS + DESIGN.update_interval_clocks):
        await start(bus, CONFIG.settings, PINS)
        await bus.idle(wait)
        await bus.write(control=CANCEL)
        acknowledged = len(bus.history)
        await finish(bus)
        assert max(laser_clocks(bus), default=0) <= acknowledged
        assert await bus.read("status", "frames") == [0, 2]


@case
async def the_watchdog_ends_a_frame_that_nobody_asks_after(bus):
    settings, unit_clocks = replace(CONFIG.settings, cycles=400), CLOCK_HZ // 10
    for limit in 3, 4, 0x55, 0xAA:
        await bus.write(watchdog=limit)
        await bus.idle(5 * unit_clocks)
        await start(bus, settings, PINS)
        for _ in range(4):
            assert await bus.cycle("status") == BUSY
        heard = len(bus.history)
        await bus.idle(limit * unit_clocks + 30)
        assert 0 <= heard + limit * unit_clocks + 2 - laser_clocks(bus)[-1] < WORDS
        assert await bus.read("status", "frames") == [0, 0]
    await bus.write(watchdog=0)
    await start(bus, settings, PINS)
    await bus.idle(settings.cycles * WORDS + 30)
    assert await bus.read("status", "frames") == [DONE, 1]


@case
async def faults_are_counted_and_the_counts_stick_at_their_top(bus):
    bus.light = lambda: 1
    await start(bus, replace(CONFIG.settings, dead_ticks=DESIGN.lanes - 1, cycles=72), PINS)
    before = await bus.read(*WIDTHS)
    await bus.write(**dict.fromkeys(WIDTHS, 2**32 - 1))
    await finish(bus)
    lost = 72 * WORDS - 72 * WORDS // DESIGN.update_interval_clocks
    assert await bus.read(*WIDTHS, "refused_writes", "lost", "status") == [
        *before,
        len(WIDTHS),
        lost,
        DONE | SHORT,
    ]
    for dead_ticks in DESIGN.least_dead_ticks - 1, DESIGN.least_dead_ticks, *(1 << bit for bit in range(8)):
        await bus.write(dead_ticks=dead_ticks)
        assert await bus.cycle("status") == DONE | SHORT * (dead_ticks < DESIGN.least_dead_ticks)
    for count in range(1, 259):
        await bus.idle(link_error=1)
        await bus.cycle("cycles", 0, sel=1)
        if count.bit_count() in (1, 7, 8) or count % 9 == 0:
            expected = [min(count, 255), min(len(WIDTHS) + count, 255)]
            assert await bus.read("link_errors", "refused_writes") == expected


@case
async def frames_are_counted(bus):
    await bus.write(cycles=1)
    for frames in range(1, 70):
        await bus.write(control=START)
        await bus.idle(20)
        assert await bus.cycle("frames") == frames


@cocotb.test()
async def every_case(dut):
    """One test, so that the first failure ends the run."""
    bus = RudeMaster(dut, random.Random(int(os.environ["BENCH_SEED"])))
    for function in CASES:
        dut._log.info(function.__name__)
        bus.light = lambda: 0
        await bus.reset()
        await function(bus)
