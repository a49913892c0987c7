"""How good the benches are: do they catch faults that Yosys plants? Run by `make test-mutants`."""

import os
import subprocess
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import pytest

from countfree import SensorConfig
from countfree_emulator.common.cache import cache_directory
from countfree_rtl.export import pixel_verilog
from countfree_rtl.fpga.yowasp import run_yowasp
from countfree_sim.cosim import check_design

SEED = int(os.environ.get("COUNTFREE_MUTATION_SEED", "1"))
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
]
BENCH_SEEDS = range(8)
# Equivalent, by an argument that ABC does not find in time. This one flips bit 4 of the controller's
# count of spans left whenever bit 2 is written as 1. Counting down, bit 2 is 1 four times running, so
# the flips cancel; meanwhile the count is not 0, which is all that is ever asked of it.
ARGUED = [
    "-mode cnot1 -module countfree_pixel -cell $auto$ff.cc:337:slice$1633 -port D -portbit 4 -ctrlbit 2 "
]
READ = "read_verilog pixel.v; prep -flatten -top countfree_pixel; memory; opt -full; design -save sound"


def write_mutants(design, pixels, count, folder):
    """Mutant 0 has no fault."""
    folder.mkdir()
    (folder / "pixel.v").write_text(pixel_verilog(design, pixels))
    run_yowasp(
        "yosys", ["-q", "-p", f"{READ}; mutate -list {count} -none -seed {SEED} -o faults.txt"], folder
    )
    faults = (folder / "faults.txt").read_text().splitlines()
    script = [READ]
    for index, fault in enumerate(faults):
        script += ["design -load sound", fault, f"write_verilog -noattr mutant_{index}.v"]
    (folder / "mutate.ys").write_text("\n".join(script))
    run_yowasp("yosys", ["-q", "mutate.ys"], folder)
    return faults


def caught(design, pixels, file, seeds):
    verilog = {"pixel.v": file.read_text()}
    return any(check_design("icarus", design, pixels, seed=seed, verilog=verilog).mismatch for seed in seeds)


def verdict(design, pixels, file):
    if caught(design, pixels, file, BENCH_SEEDS[:1]):
        return "caught"
    if equivalent(file):
        return "equivalent"
    return "caught by a later seed" if caught(design, pixels, file, BENCH_SEEDS[1:]) else "missed"


def equivalent(file):
    """Whether ABC proves that no inputs ever make the mutant's outputs differ from the design's."""
    folder, stem = file.parent, file.stem
    read = "read_verilog {}; proc; rename countfree_pixel {}".format
    script = [
        read("mutant_0.v", "sound"),
        read(file.name, "mutant"),
        "miter -equiv -flatten sound mutant miter; prep -top miter; memory; setundef -zero -init -undriven",
        f"techmap; opt -fast; dffunmap; aigmap; setundef -zero -undriven; write_aiger -zinit {stem}.aig",
    ]
    (folder / f"{stem}.ys").write_text("\n".join(script))
    run_yowasp("yosys", ["-q", f"{stem}.ys"], folder)
    try:
        command = ["berkeley-abc", "-c", f"read_aiger {stem}.aig; dprove"]
        return (
            b"Networks are equivalent"
            in subprocess.run(command, cwd=folder, capture_output=True, timeout=10).stdout
        )
    except subprocess.TimeoutExpired:
        return False


@pytest.mark.mutants
def test_the_benches_catch_every_mutant_that_is_not_equivalent(needs, tmp_path, monkeypatch):
    needs("icarus")
    needs("berkeley-abc")
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(cache_directory("yowasp")))
    monkeypatch.setenv("COUNTFREE_CACHE_DIR", str(tmp_path / "cache"))
    tally = Counter()
    with ProcessPoolExecutor() as pool:
        for target, (wide, pixels, count) in enumerate(TARGETS):
            folder, design = tmp_path / f"design_{target}", replace(wide, dead_time_bits=9, cycle_bits=10)
            faults = write_mutants(design, pixels, count + 1, folder)
            files = [folder / f"mutant_{index}.v" for index in range(len(faults))]
            sound, *verdicts = pool.map(partial(verdict, design, pixels), files)
            assert sound == "equivalent", "the design fails with no fault"
            assert not equivalent(files[1 + verdicts.index("caught")]), "the equivalence check cannot fail"
            for index, outcome in enumerate(verdicts, start=1):
                argued = outcome == "missed" and any(fault in faults[index] for fault in ARGUED)
                tally[told := "equivalent by argument" if argued else outcome] += 1
                if outcome != "caught":
                    print(f"{told}: design {target}, mutant {index}: {faults[index]}")
    print(f"{tally.total()} mutants: {dict(tally)}")
    assert tally.total() - tally["equivalent"] - tally["equivalent by argument"] >= 100
    assert not tally["missed"]
