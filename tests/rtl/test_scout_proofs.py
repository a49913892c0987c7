"""Proofs by induction that the scouts keep their rule, over every stamp and every reachable state."""

import pytest
from amaranth import Array, Cat, Module, Mux, Signal
from amaranth.hdl import Assert, Assume

from countfree import SensorConfig, ToolError
from countfree_rtl.idioms import delayed
from countfree_rtl.pixel.scouts import Scouts
from support.proving import prove

pytestmark = pytest.mark.slow


def design_of(ticks, scouts, reach_ticks):
    sizes = {"scouts": scouts, "reach_ticks": reach_ticks, "window_ticks": 8, "score_bits": 4, "reward": 3}
    return SensorConfig(ticks=ticks, bins=2, cycles=100, mode="gated", **sizes).design(lanes=1, narrow=True)


def contract(design, reach_ticks, window_ticks):
    """Beside the design stand scouts whose places are whole ticks, with no bits spared."""
    m, ticks, top = Module(), design.ticks, design.top_score
    m.submodules.dut = dut = Scouts(design)
    beat, found, start = dut.beat, dut.detection, dut.window_start
    m.d.comb += [Assume(found.tick < ticks), Assume(~(beat.clear & found.valid)), Assert(start < ticks)]
    sure = dut.score == top
    searches, hits = found.valid & beat.exposing & ~sure, []
    places = [Signal(range(ticks), name=f"place_{index}") for index in range(design.scouts)]
    for index, (scout, place) in enumerate(zip(dut.scouts, places, strict=True)):
        first, stop = (-(-each * ticks // design.scouts) for each in (index, index + 1))
        own = searches & (found.tick >= first) & (found.tick < stop)
        seeds, near = scout.score == 0, abs(found.tick - place) <= reach_ticks
        hits.append(own & ~seeds & near)
        with m.If(own & (seeds | near)):
            m.d.sync += place.eq(Mux(seeds, found.tick, place + (found.tick > place) - (found.tick < place)))
        higher = Mux(scout.score + dut.reward > top, top, scout.score + dut.reward)
        score = Mux(own, Mux(seeds, dut.reward >> 1, Mux(near, higher, scout.score - 1)), scout.score)
        m.d.comb += [
            # A detection touches its own scout alone, and by the rule.
            Assert(scout.score == delayed(m, Mux(beat.clear, 0, score), f"score_{index}")),
            Assert(
                seeds | (place >= first) & (place < stop) & (scout.place == place[: design.window.place_bits])
            ),
            Assert((dut.lead.leader != index) | (dut.score == scout.score)),
        ]

    def past_start(tick):
        return Mux(tick < start, tick + ticks - start, tick - start)

    window = Cat(start, dut.window_cycle)
    stays = ~dut.restart & ~delayed(m, beat.clear, "cleared")
    inside = delayed(m, found.valid & (past_start(found.tick) < window_ticks), "inside")
    lit, gated = delayed(m, beat.exposing, "lit"), delayed(m, dut.gated, "was_gated")
    m.d.comb += [
        Assert(dut.lead.leader < design.scouts),
        # Only a hit moves the window, and so nothing does once the pixel is sure.
        Assert(~dut.restart | delayed(m, Cat(hits).any(), "hit")),
        Assert(~stays | (window == delayed(m, window, "window_before"))),
        Assert(~dut.restart | (past_start(Array(places)[dut.lead.leader]) == window_ticks // 2 - 1)),
        # The bank gets just the stamps in the window, and none with a restart.
        Assert(~lit | ~dut.windowed.valid | inside & ~dut.restart),
        Assert(~lit | gated | ~inside | dut.restart | dut.windowed.valid),
        Assert(
            ~(lit & dut.windowed.valid) | (dut.windowed.tick == delayed(m, past_start(found.tick), "place"))
        ),
    ]
    return m, [beat.as_value(), found.as_value(), dut.reward, dut.gated, dut.gate_epoch_ends]


@pytest.mark.parametrize(("ticks", "scouts", "reach_ticks"), [(64, 4, 1), (50, 3, 3), (32, 1, 4)])
def test_scouts_keep_their_rule_and_just_their_window_passes(tmp_path, ticks, scouts, reach_ticks):
    prove(*contract(design_of(ticks, scouts, reach_ticks), reach_ticks, 8), tmp_path)


@pytest.mark.parametrize(("reach_ticks", "window_ticks"), [(2, 8), (1, 9)])
def test_the_same_claims_a_little_false_are_not_proven(tmp_path, reach_ticks, window_ticks):
    with pytest.raises(ToolError, match="proof did fail"):
        prove(*contract(design_of(64, 4, 1), reach_ticks, window_ticks), tmp_path)
