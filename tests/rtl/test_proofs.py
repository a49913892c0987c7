"""Proofs by induction, over every input and every reachable state, of the very modules that are exported."""

from dataclasses import replace

import pytest
from amaranth import Cat, Module, Mux, Signal
from amaranth.hdl import Assert, Assume

from countfree import SensorConfig, ToolError
from countfree_rtl.idioms import delayed
from countfree_rtl.pixel.bank import ParallelBank
from countfree_rtl.pixel.bounds import bounds_of_word
from countfree_rtl.pixel.controller import Controller
from countfree_rtl.pixel.focus import Focus, Gate
from countfree_rtl.pixel.front_end import FrontEnd, blind_after_word
from support.proving import prove

pytestmark = pytest.mark.slow


def front_end_contract(design, slack_ticks=0):
    """`armed_from` is the first lane of this word that the last reported detection leaves armed."""
    m, lanes = Module(), design.lanes
    m.submodules.dut = dut = FrontEnd(design)
    beat, found, dead_ticks = dut.beat, dut.detection, Signal(design.dead_time_bits)
    m.d.comb += dut.blind_after_word.eq(blind_after_word(design, dead_ticks))
    settings = Cat(dead_ticks, dut.synchronous)
    m.d.comb += Assume(~delayed(m, Cat(1), "begun") | (settings == delayed(m, settings, "settings_before")))
    m.d.comb += [Assume(dead_ticks >= lanes - 1), Assume(beat.tick == 0), Assume(~(beat.clear & beat.valid))]

    armed_from, carried = Signal(design.dead_time_bits + 2), Signal(design.dead_time_bits + 2)
    waiting, still_waiting = Signal(), Signal()
    m.d.comb += armed_from.eq(Mux(found.valid, found.tick + dead_ticks + 1 - lanes, carried))
    m.d.comb += waiting.eq(Mux(found.valid, dut.synchronous, still_waiting))
    listening = ~waiting | beat.cycle_start & (armed_from == 0)
    m.d.sync += carried.eq(
        Mux(beat.clear | beat.valid & (armed_from < lanes), 0, armed_from - beat.valid * lanes)
    )
    m.d.sync += still_waiting.eq(~beat.clear & waiting & ~(beat.valid & listening))

    armed = Cat(beat.valid & listening & (armed_from + slack_ticks <= lane) for lane in range(lanes))
    seen = delayed(m, armed & dut.arrivals, "seen")
    # Detections are never closer than the dead time: each is an arrival that found the SPAD armed.
    m.d.comb += Assert(~found.valid | (found.tick < lanes) & seen.bit_select(found.tick, 1))
    # An armed front end never misses an arrival: it reports the first.
    m.d.comb += [Assert(~seen[lane] | found.valid & (found.tick <= lane)) for lane in range(lanes)]
    # What makes those inductive.
    m.d.comb += [
        Assert(dut.blind_ticks + dut.one_more_word * lanes == armed_from),
        Assert(dut.awaits_cycle == waiting),
    ]
    m.d.comb += Assert(~dut.one_more_word | (lanes.bit_count() == 1))
    return m, [beat.as_value(), dut.arrivals, dut.synchronous, dead_ticks]


@pytest.mark.parametrize(("ticks", "lanes"), [(256, 1), (256, 2), (500, 10), (256, 32)])
def test_detections_keep_the_dead_time_and_none_is_missed(tmp_path, ticks, lanes):
    prove(*front_end_contract(SensorConfig(ticks=ticks).design(lanes)), tmp_path)


def bank_contract(design, highest=None):
    m = Module()
    m.submodules.dut = dut = ParallelBank(design)
    beat, detection = dut.beat, dut.detection
    m.d.comb += [
        Assume(beat.exponent <= design.largest_exponent),
        Assume(beat.most_halvings <= beat.exponent),
    ]
    m.d.comb += [Assume(detection.tick < design.ticks), Assume(beat.half_cells != 0)]
    markov = design.rule == "markov"
    stamp = (
        detection.tick if markov else (Cat(beat.half_cells, detection.tick) << design.fraction_bits - 5) - 1
    )
    stepped = delayed(m, detection.valid & beat.exposing & ~beat.clear, "stepped")
    for j, value in enumerate(dut.values):
        before = Signal.like(value, name=f"before_{j}")
        m.d.sync += before.eq(value)
        late = delayed(m, stamp >= value, f"late_{j}")
        rose = (value >= before) if markov else (value > before) | (value == design.value_max)
        fell = (value <= before) if markov else (value < before) | (value == 0)
        m.d.comb += Assert(value <= (highest or design.value_max))
        m.d.comb += Assert(Mux(stepped, Mux(late, rose, fell), (value == before) | (value == value.init)))
    return m, [beat.as_value(), detection.as_value()]


@pytest.mark.parametrize(
    "config",
    [
        SensorConfig(bins=4),
        SensorConfig(ticks=500, bins=7),
        SensorConfig(ticks=32, bins=4, rule="proportional"),
        pytest.param(SensorConfig(ticks=500, bins=5, rule="proportional"), marks=pytest.mark.thorough),
        SensorConfig(ticks=256, bins=4, rule="markov"),
    ],
)
def test_a_control_value_stays_in_range_and_moves_towards_the_stamp(tmp_path, config):
    prove(*bank_contract(config.design()), tmp_path)


def paced_contract(design, slack=0):
    m = Module()
    m.submodules.dut = dut = ParallelBank(design)
    beat, detection = dut.beat, dut.detection
    m.d.comb += [Assume(detection.tick < design.ticks), Assume(beat.half_cells != 0)]
    stamp = delayed(m, Cat(beat.half_cells, detection.tick).shift_left(design.fraction_bits - 5), "stamp")
    stepped = delayed(m, detection.valid & beat.exposing & ~beat.clear, "stepped")
    for j, value in enumerate(dut.values):
        before = Signal.like(value, name=f"before_{j}")
        m.d.sync += before.eq(value)
        rose, fell = (before < value) & (value + slack <= stamp), (stamp <= value) & (value < before)
        moved = Mux(before < stamp, rose, Mux(before == stamp, value == stamp, fell))
        m.d.comb += [Assert(value <= design.value_max), Assert(~stepped | moved)]
    return m, [beat.as_value(), detection.as_value(), dut.count]


@pytest.mark.parametrize(("ticks", "bins"), [(256, 4), (500, 7)])
def test_a_paced_value_moves_towards_the_stamp_and_never_past_it(tmp_path, ticks, bins):
    prove(*paced_contract(SensorConfig(ticks=ticks, bins=bins, rule="paced").design()), tmp_path)


def focus_contract(design, window_ticks):
    m = Module()
    m.submodules.dut = dut = Focus(design)
    detection, start = dut.detection, dut.window_start
    m.d.comb += [Assume(detection.tick < design.ticks), Assume(~dut.beat.clear | ~dut.check.verdict)]
    place = Mux(detection.tick < start, detection.tick + design.ticks - start, detection.tick - start)
    passes = delayed(m, detection.valid & (~dut.locked | (place < window_ticks)), "passes")
    held = delayed(m, dut.locked & ~dut.beat.clear, "held")
    lock = Cat(dut.locked, start, dut.lock_check)
    m.d.comb += [
        Assume(start < design.ticks),
        Assert(dut.windowed.valid == passes),
        Assert(~passes | (dut.windowed.tick == delayed(m, place, "place"))),
        Assert(dut.locked | (lock == 0)),
        Assert(~held | (lock == delayed(m, lock, "lock_before")) & ~dut.restart),
        Assert(dut.restart == dut.locked & ~delayed(m, dut.locked, "was_locked")),
    ]
    return m, [dut.beat.as_value(), detection.as_value(), dut.check.as_value(), dut.boundary, dut.count]


def gate_contract(design, window_ticks):
    m = Module()
    m.submodules.dut = dut = Gate(design)
    m.d.comb += [
        Assume(dut.tick < design.ticks),
        Assume(dut.window_start < design.ticks),
        Assume(dut.moving & ~dut.clear),
    ]
    for lane in range(design.lanes):
        place = (dut.tick + lane + design.ticks - dut.window_start).as_unsigned() % design.ticks
        asleep = delayed(m, dut.shut & (place >= window_ticks), f"asleep_{lane}", 2)
        m.d.comb += Assert(dut.lanes[lane] == ~asleep)
    return m, [dut.clear, dut.moving, dut.tick, dut.shut, dut.window_start]


@pytest.mark.parametrize("contract", [focus_contract, gate_contract])
@pytest.mark.parametrize(
    ("ticks", "lanes", "window_ticks"), [(256, 32, 16), (256, 2, 128), (100, 10, 8), (16, 16, 2)]
)
def test_a_lock_holds_and_just_its_window_passes(tmp_path, contract, ticks, lanes, window_ticks):
    config = SensorConfig(ticks=ticks, bins=4, dead_time_s=1e-6, focus=True, window_ticks=window_ticks)
    prove(*contract(config.design(lanes), window_ticks), tmp_path)


def test_the_same_claims_a_little_false_are_not_proven(tmp_path):
    design = SensorConfig(ticks=16, bins=2, focus=True).design(lanes=4)
    for contract in paced_contract(replace(design, window_ticks=0), 1), gate_contract(design, 5):
        with pytest.raises(ToolError, match="proof did fail"):
            prove(*contract, tmp_path)
    with pytest.raises(ToolError, match="proof did fail"):
        prove(*focus_contract(design, 5), tmp_path)


@pytest.mark.parametrize("config", [SensorConfig(), SensorConfig(ticks=500, bins=7)])
def test_the_controller_gives_only_beats_that_the_banks_proof_assumes(tmp_path, config):
    m, design = Module(), config.design()
    m.submodules.dut = dut = Controller(design, drain_clocks=3)
    m.d.comb += [Assert(dut.beat.exponent <= design.largest_exponent), Assert(dut.beat.half_cells != 0)]
    m.d.comb += Assert(dut.beat.most_halvings <= dut.beat.exponent)
    prove(m, [dut.settings.as_value(), dut.start, dut.cancel, dut.advance], tmp_path)


def test_a_claim_that_is_false_by_one_is_not_proven(tmp_path):
    design = replace(SensorConfig(ticks=16, bins=2).design(lanes=4), dead_time_bits=7)
    for contract in front_end_contract(design, slack_ticks=1), bank_contract(design, design.value_max - 1):
        with pytest.raises(ToolError, match="proof did fail"):
            prove(*contract, tmp_path)


def bounds_contract(design, slack_ticks=0):
    """A detection counts just if it lies between the gate's ends, on whichever word and lane."""
    m = Module()
    m.submodules.dut = dut = FrontEnd(design)
    start, stop, beat = Signal(design.tick_bits), Signal(design.tick_bits), dut.beat
    m.d.comb += dut.bounds.eq(bounds_of_word(m, design, beat.tick, start, stop))
    m.d.comb += Assume(Cat(beat.tick == first for first in range(0, design.ticks, design.lanes)).any())
    m.d.comb += Assume(~(beat.clear & beat.valid))
    tick, start_then, stop_then = dut.detection.tick, delayed(m, start, "start"), delayed(m, stop, "stop")
    inside = (start_then <= tick) & ((stop_then == 0) | (tick < stop_then + slack_ticks))
    m.d.comb += Assert(dut.counts == dut.detection.valid & inside)
    return m, [beat.as_value(), dut.arrivals, dut.synchronous, dut.blind_after_word, start, stop]


@pytest.mark.parametrize(("ticks", "lanes"), [(256, 1), (256, 32), (100, 10)])
def test_just_the_detections_within_the_gate_count(tmp_path, ticks, lanes):
    design = SensorConfig(ticks=ticks, gate_s=(0, 5e-8)).design(lanes)
    prove(*bounds_contract(design), tmp_path)
    with pytest.raises(ToolError):
        prove(*bounds_contract(design, slack_ticks=1), tmp_path)
