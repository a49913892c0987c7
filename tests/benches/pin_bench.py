"""The pin sampler against a reference model. It runs inside a simulator."""

import os
import random

import cocotb
from cocotb.triggers import Timer

LANES, PINS = 6, 3


def arrivals_of(levels, lanes):
    """The word of each clock, for a pin with these levels, one in each half clock.

    A pin that is high, and was low half a clock before, has an arrival at the start of that half.
    """
    words = [0] * (len(levels) // 2)
    for half, (before, now) in enumerate(zip([0, *levels], levels, strict=False)):
        words[half // 2] |= (now and not before) << half % 2 * (lanes // 2)
    return words


@cocotb.test()
async def each_rising_edge_is_one_arrival(dut):
    pick, clocks = random.Random(int(os.environ["BENCH_SEED"])), 400
    levels = [[0] * 4 + [pick.getrandbits(1) for _ in range(2 * clocks - 4)] for _ in range(PINS)]
    expected = [arrivals_of(pin, LANES) for pin in levels]
    dut.rst.value = 0
    for clock in range(clocks):
        halves = (levels[pin][2 * clock + half] << 2 * pin + half for pin in range(PINS) for half in range(2))
        dut.samples.value = sum(halves)
        for level in 0, 1:
            dut.clk.value = level
            await Timer(5, "ns")
        assert int(dut.arrivals.value) == sum(
            words[clock] << pin * LANES for pin, words in enumerate(expected)
        )
