"""Proofs of the stream top's handshakes, whatever its neighbours do."""

import pytest
from amaranth import Cat, Module, Mux, ResetSignal, Signal
from amaranth.hdl import Assert

from benches.stream_runs import sensor
from countfree import ToolError
from countfree_rtl.idioms import delayed
from countfree_rtl.stream.bank import READ_CLOCKS
from countfree_rtl.stream.top import StreamLane, stream_design
from support.proving import prove

pytestmark = pytest.mark.slow
KINDS = {
    "paced": {"ticks": 4},
    "focus": {"ticks": 4, "focus": True},
    "scouts": {"ticks": 16, "scouts": 1, "score_bits": 4},
}


def lane(kind, pipelined=False):
    m, config = Module(), sensor(bins=2, fraction_bits=5, counter_bits=3, **KINDS[kind])
    m.submodules.dut = dut = StreamLane(stream_design(config, pipelined), 3)
    return (
        m,
        dut,
        [getattr(dut, name) for name, port in dut.signature.members.items() if port.flow.name == "In"],
    )


def input_contract(kind, room=2):
    """Beats are taken in the order in which they were accepted, each once, as a plain queue would."""
    m, dut, ports = lane(kind)
    accepted, held = dut.s_axis_tvalid & dut.s_axis_tready, Signal(2)
    queue = [Signal(len(dut.head.tick) + 4, name=f"queued_{place}") for place in range(2)]
    m.d.sync += held.eq(held + accepted - dut.taking)
    beat = Cat(
        dut.s_axis_tdata[: len(dut.head.tick)], dut.s_axis_tdata[16:18], dut.s_axis_tuser[0], dut.s_axis_tlast
    )
    for place, (kept, own) in enumerate(zip(queue, (dut.head, dut.spare), strict=True)):
        m.d.sync += kept.eq(Mux(held - dut.taking == place, beat, Mux(dut.taking, queue[-1], kept)))
        m.d.comb += Assert(own.valid == (held > place))
        m.d.comb += Assert(~own.valid | (kept == Cat(own.tick, own.pixel, own.ends_cycle, own.ends_frame)))
    m.d.comb += [
        Assert(held <= room),
        Assert(~dut.taking | (held > 0)),
        Assert(dut.s_axis_tready == (held < 2) & ~ResetSignal()),
    ]
    return m, ports


def recurrence_contract(kind, pipelined, clocks):
    m, dut, ports = lane(kind, pipelined)
    stamp = dut.bank.stamp
    m.d.comb += Assert(~(stamp.valid & dut.bank.busy))
    for age in range(1, clocks):
        before = delayed(m, Cat(stamp.valid, stamp.pixel), f"before_{age}", age)
        m.d.comb += Assert(~(stamp.valid & (before == Cat(1, stamp.pixel))))
    return m, ports


def output_contract(kind, room=16):
    """A word on offer stays until it is taken, and the queue never has to refuse one."""
    m, dut, ports = lane(kind)
    offer, queue = Cat(dut.m_axis_tvalid, dut.m_axis_tlast, dut.m_axis_tdata), dut.queue
    stalled = delayed(m, dut.m_axis_tvalid & ~dut.m_axis_tready, "stalled")
    m.d.comb += Assert(~stalled | (offer == delayed(m, offer, "offer_before")))
    m.d.comb += [Assert(~queue.w_en | queue.w_rdy), Assert(queue.level <= room)]
    return m, ports


@pytest.mark.parametrize("kind", KINDS)
def test_no_beat_is_lost_doubled_or_reordered(tmp_path, kind):
    prove(*input_contract(kind), tmp_path)


@pytest.mark.parametrize("kind", ["paced", "scouts"])
@pytest.mark.parametrize(("pipelined", "clocks"), [(False, 6), (True, 8)])
def test_a_pixel_never_meets_itself_in_the_pipeline(tmp_path, kind, pipelined, clocks):
    prove(*recurrence_contract(kind, pipelined, clocks), tmp_path, steps=10)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stalled_word_holds_and_none_overflows(tmp_path, kind):
    prove(*output_contract(kind), tmp_path, steps=2 * READ_CLOCKS + 2)


@pytest.mark.parametrize(
    "contract",
    [
        lambda: input_contract("paced", 1),
        lambda: recurrence_contract("paced", False, 7),
        pytest.param(lambda: output_contract("paced", 1), marks=pytest.mark.thorough),
    ],
)
def test_a_claim_that_is_a_little_false_is_not_proven(tmp_path, contract):
    with pytest.raises(ToolError, match="proof did fail"):
        prove(*contract(), tmp_path, steps=40)
