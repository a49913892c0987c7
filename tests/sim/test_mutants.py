"""How good the benches are: do they catch faults that Yosys plants? Run by `make test-mutants`."""

from dataclasses import replace
from functools import partial

import pytest

from benches import stream_runs
from benches.sensor_parts import failure_of, verilog_of
from countfree import SensorConfig
from countfree_emulator.common.cache import cache_directory
from countfree_rtl.export import pixel_verilog, stream_verilog
from countfree_rtl.stream.top import stream_design
from countfree_sim.cosim import check_design
from support.mutation import outcomes

pytestmark = pytest.mark.mutants
SCOUTED = {"bins": 4, "counter_bits": 6, "score_bits": 5, "reward": 4, "reach_ticks": 1, "fraction_bits": 6}
# Small, with counters short enough to run through, so that a mutant takes seconds.
# Between them they use every module and rule.
TARGETS = [
    (SensorConfig(ticks=24, bins=5, counter_bits=4).design(lanes=12), 1, 45),
    (SensorConfig(ticks=16, bins=8, counter_bits=5, dead_time_s=1e-6).design(lanes=8, sharing=4), 2, 50),
    (
        SensorConfig(ticks=32, bins=4, rule="markov", counter_bits=4, dead_time_s=1e-6).design(
            lanes=16, pipelined=True
        ),
        1,
        20,
    ),
    (SensorConfig(ticks=24, bins=4, focus=True, counter_bits=7, dead_time_s=50e-9).design(lanes=12), 1, 40),
    # A period that is a power of two would wrap by itself, so that no fault in the wrapping could show.
    (
        SensorConfig(ticks=20, bins=4, focus=True, counter_bits=7, dead_time_s=1e-6).design(
            lanes=10, sharing=4
        ),
        1,
        40,
    ),
    (SensorConfig(ticks=32, scouts=2, dead_time_s=50e-9, **SCOUTED).design(lanes=16), 1, 41),
    (
        SensorConfig(ticks=36, scouts=3, window_ticks=8, dead_time_s=250e-9, **SCOUTED).design(
            lanes=12, pipelined=True
        ),
        1,
        42,
    ),
    (SensorConfig(ticks=24, bins=2, counter_bits=4, gate_s=(1e-8, 8e-8)).design(lanes=4), 1, 30),
]
# Equivalent, by an argument that ABC does not find in time.
ARGUED = {
    # A stamp that moves the window is passed on too, but the bank and the counter heed the restart first.
    "const1 Y[0] of scouts: ~ moves",
    # This only keeps a register awake that would rest to save energy, as it is on a board.
    "const1 EN[0] of pixel_1.bank.halvings_2.register",
    # Bit 2 of this mask is set only by an exponent under 3, and with 7 bits of count none is under 7.
    "cnot1 A[4] by [2] of bank: ~ _ [6:0]",
}


@pytest.fixture(autouse=True)
def tools(needs, tmp_path, monkeypatch):
    needs("icarus")
    needs("berkeley-abc")
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(cache_directory("yowasp")))
    monkeypatch.setenv("COUNTFREE_CACHE_DIR", str(tmp_path / "cache"))


def pixel_fails(design, pixels, verilog, seed):
    return check_design("icarus", design, pixels, seed=seed, verilog={"pixel.v": verilog}).mismatch


def part_fails(part, verilog, seed):
    return failure_of(part, "icarus", verilog, seed)


@pytest.mark.parametrize(("wide", "pixels", "count"), TARGETS)
def test_the_pixels_bench_catches_every_mutant_that_is_not_equivalent(tmp_path, wide, pixels, count):
    design = replace(wide, dead_time_bits=9, cycle_bits=10)
    verilog, fails = pixel_verilog(design, pixels), partial(pixel_fails, design, pixels)
    found = outcomes(tmp_path / "mutants", verilog, "countfree_pixel", count, fails)
    assert sum(verdict.startswith("caught") for verdict, _ in found) >= 0.85 * count
    assert {fault for verdict, fault in found if verdict == "missed"} <= ARGUED


@pytest.mark.parametrize(("part", "count"), [("core", 80), ("link", 60), ("pin", 10)])
def test_the_other_benches_catch_95_in_100_that_are_not_equivalent(tmp_path, part, count):
    found = outcomes(
        tmp_path / "mutants",
        verilog_of(part),
        f"countfree_{part}",
        count,
        partial(part_fails, part),
        spared="countfree_core_array" if part == "core" else None,
        later_seeds=[1],
    )
    verdicts = [verdict for verdict, _ in found if verdict != "equivalent"]
    assert len(verdicts) >= 0.85 * count
    assert verdicts.count("missed") <= 0.05 * len(verdicts)


def stream_fails(config, pixels, pipelined, verilog, seed):
    return stream_runs.failure_of("icarus", config, [pixels], pipelined, verilog, seed)


STREAMS = {
    "paced": ({"fraction_bits": 12, "counter_bits": 7}, 9, True),  # enough pixels that a needless stall shows
    "focus": ({"fraction_bits": 9, "counter_bits": 7, "focus": True}, 3, False),
    "scouts": ({**SCOUTED, "scouts": 2, "window_ticks": 8}, 9, True),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_the_streams_bench_catches_95_in_100_that_are_not_equivalent(tmp_path, kind):
    (given, pixels, pipelined), count = STREAMS[kind], 30
    config = stream_runs.sensor(**{"bins": 4, "ticks": 24} | given)
    design = replace(stream_design(config, pipelined), cycle_bits=10)
    verilog = stream_verilog(design, pixels, 1, stream_runs.TOP, config.settings)
    found = outcomes(
        tmp_path / "mutants",
        verilog,
        stream_runs.TOP,
        count,
        partial(stream_fails, config, pixels, pipelined),
        later_seeds=[1, 2],
    )
    verdicts = [verdict for verdict, _ in found if verdict != "equivalent"]
    assert len(verdicts) >= 0.8 * count
    assert verdicts.count("missed") <= 0.05 * len(verdicts)
