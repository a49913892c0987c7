"""Runs studies, all unless some are named, and puts their rows, pictures and tables into the manual.

All that they write stays in build/studies. `COUNTFREE_TEST_DATA` names a folder that holds
sky130's liberty file and the HydraHarp recording.
"""

import os
import runpy
import shutil
import sys
import time
from pathlib import Path

import countfree
from countfree.studies.catalogue import STUDIES

DOCS = Path(__file__).absolute().parents[1]
OUTPUT = DOCS.parent / "build/studies"
INPUTS = {"design-space": ("liberty", "sky130/*.lib.gz"), "real-pulse": ("recording", "hydraharp/*.ptu")}

MANUAL = "".join(page.read_text() for page in DOCS.glob("*.md"))


for name in sys.argv[1:] or STUDIES:
    given, start_s = {}, time.monotonic()
    if name in INPUTS:
        argument, pattern = INPUTS[name]
        given[argument] = min(Path(os.environ["COUNTFREE_TEST_DATA"]).glob(pattern))
    countfree.run_study(name, OUTPUT, **given)
    print(f"{name}: {time.monotonic() - start_s:.0f} s", flush=True)
    if f"<!-- study: {name} -->" in MANUAL:
        shutil.copy(OUTPUT / f"{name}.csv", DOCS / "studies")
    if f"images/{name}.png" in MANUAL:
        shutil.copy(OUTPUT / f"{name}.png", DOCS / "images")
runpy.run_path(str(DOCS / "scripts/study_tables.py"), run_name="__main__")
