"""The stream bank's passes over its pixels."""

import pytest
from amaranth.sim import Simulator

from countfree import SensorConfig
from countfree_rtl.stream.bank import StreamBank
from countfree_rtl.stream.top import stream_design


@pytest.mark.parametrize("pipelined", [False, True])
def test_a_stamp_that_comes_with_a_check_counts_as_one_long_before_it(pipelined):
    """Whether a pixel may lock depends on its count's bit length, so the last stamp decides."""
    config = SensorConfig(ticks=64, bins=4, focus=True, cycles=64, dead_time_s=0)
    dut, found = StreamBank(stream_design(config, pipelined), 1), {True: [], False: []}

    async def strobe(context, ports, then_clocks):
        for level, clocks in (1, 1), (0, then_clocks):
            for port in ports:
                context.set(port, level)
            await context.tick().repeat(clocks)

    async def bench(context):
        context.set(dut.stamp.tick, 20)
        for together, locks in found.items():
            for stamps in 7, 8, 15, 16, 31, 32:
                await strobe(context, [dut.clear], 20)
                for left in reversed(range(stamps)):
                    await strobe(context, [dut.stamp.valid, dut.check][: 1 + (together and not left)], 8)
                await strobe(context, [dut.check] * (not together), 50)
                locks.append((context.get(dut.header.lock_check), context.get(dut.header.window_start)))

    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert found[True] == found[False]
    assert {check for check, _ in found[False]} == {0, 1}
