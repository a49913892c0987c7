"""Planting faults with Yosys, and finding out what becomes of each."""

import os
import re
import subprocess
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from countfree_rtl.fpga.yowasp import run_yowasp

SEED = int(os.environ.get("COUNTFREE_MUTATION_SEED", "1"))


def outcomes(folder, verilog, top, count, fails, *, spared=None, later_seeds=range(1, 8)):
    """(verdict, fault) for `count` mutants. `fails(verilog, seed)` runs the bench.

    The submodule `spared` gets no faults.
    """
    folder.mkdir()
    (folder / "design.v").write_text(verilog)
    keep = f"setattr -mod -set keep_hierarchy 1 {spared}; " if spared else ""
    read = (
        f"read_verilog design.v; {keep}prep -flatten -top {top}; memory -nomap; opt -full; "
        "rename -wire -suffix .register t:$*dff*; design -save sound"
    )
    listing = f"{read}; mutate -list {count + 1} -none -seed {SEED} -o faults.txt {top} t:$mem_v2 %d"
    run_yowasp("yosys", ["-q", "-p", listing], folder)
    faults, script = (folder / "faults.txt").read_text().splitlines(), [read]
    files = [folder / f"mutant_{index}.v" for index in range(len(faults))]
    for fault, file in zip(faults, files, strict=True):
        # Yosys lists a public name without its backslash, and so cannot find one that begins with $.
        planted = re.sub(r"-cell (\$\S+\.register) ", r"-cell \\\1 ", fault)
        script += ["design -load sound", planted, f"write_verilog -noattr {file.name}"]
    (folder / "mutate.ys").write_text("\n".join(script))
    run_yowasp("yosys", ["-q", "mutate.ys"], folder)
    with ProcessPoolExecutor() as pool:
        sound, *verdicts = pool.map(partial(_verdict, top, fails, later_seeds), files, faults)
    assert sound == "equivalent", "the design fails with no fault"
    assert not _equivalent(top, files[1 + verdicts.index("caught")]), "the equivalence check cannot fail"
    names = [name_of(fault, verilog) for fault in faults[1:]]
    for index, verdict in enumerate(verdicts, start=1):
        if verdict != "caught":
            print(f"{verdict}: {files[index]}: {names[index - 1]}")
    print(f"{top}: {dict(Counter(verdicts))}")
    return list(zip(verdicts, names, strict=True))


def name_of(fault, verilog):
    """By the design's own names and expressions, as the tools' numbers change with any edit."""
    given = dict(re.findall(r"-(\w+) (\S+)", fault))
    place = f"{given['port']}[{given['portbit']}]" + (
        f" by [{given['ctrlbit']}]" if "ctrlbit" in given else ""
    )
    if not given["cell"].startswith("$"):
        return f"{given['mode']} {place} of " + given["cell"].lstrip("\\")
    scope = "".join(f"{each}: " for each in re.findall(r"\\(\w+)\.", given["cell"])[-1:])
    line = re.search(r"design\.v:(\d+)", given["cell"])
    source = verilog.splitlines()[int(line[1]) - 1].split(" = ")[-1] if line else given.get("wire", "")
    expression = re.sub(r"\$\d+", "_", source).replace("\\", "").strip(" ;")
    return f"{given['mode']} {place} of {scope}{expression}"


def _verdict(top, fails, later_seeds, file, fault):
    if fails(file.read_text(), 0):
        return "caught"
    # ABC steps every register at once, and so would call any fault of a clock equivalent.
    if "-port CLK " not in fault and _equivalent(top, file):
        return "equivalent"
    return (
        "caught by a later seed" if any(fails(file.read_text(), seed) for seed in later_seeds) else "missed"
    )


def _equivalent(top, file):
    """Whether ABC proves that no inputs ever make the mutant's outputs differ from the design's."""
    folder, stem = file.parent, file.stem
    script = [
        f"read_verilog {source}; proc; setattr -mod -unset keep_hierarchy; flatten; hierarchy -top {top}; "
        f"rename {top} {name}; design -stash {name}"
        for source, name in (("mutant_0.v", "sound"), (file.name, "mutant"))
    ]
    script += [
        "design -copy-from sound sound; design -copy-from mutant mutant",
        "miter -equiv -flatten sound mutant miter; prep -top miter; memory; setundef -zero -init -undriven",
        f"techmap; opt -fast; dffunmap; aigmap; setundef -zero -undriven; write_aiger -zinit {stem}.aig",
    ]
    (folder / f"{stem}.ys").write_text("\n".join(script))
    run_yowasp("yosys", ["-q", f"{stem}.ys"], folder)
    # The first is quick with large memories, and the second with long counters.
    return _proves(f"{stem}.aig; dprove", folder, 5) or _proves(
        f"{stem}.aig; scorr -F 2; dc2; dprove", folder, 40
    )


def _proves(script, folder, seconds):
    """The limit is on processor time, so that a busy machine gives the same verdict."""
    command = f"ulimit -t {seconds}; berkeley-abc -c 'read_aiger {script}'"
    printed = subprocess.run(command, shell=True, cwd=folder, capture_output=True).stdout
    return b"Networks are equivalent" in printed or b"UNSATISFIABLE" in printed
