"""Runs studies, all unless some are named, and puts their rows, pictures and tables into the manual.

`COUNTFREE_TEST_DATA` names a folder that holds sky130's liberty file and the HydraHarp recording.
"""

import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import countfree
from countfree.studies.catalogue import STUDIES

DOCS = Path(__file__).absolute().parents[1]
INPUTS = {"design-space": ("liberty", "sky130/*.lib.gz"), "real-pulse": ("recording", "hydraharp/*.ptu")}

for name in sys.argv[1:] or STUDIES:
    print(name, flush=True)
    given = {}
    if name in INPUTS:
        argument, pattern = INPUTS[name]
        given[argument] = min(Path(os.environ["COUNTFREE_TEST_DATA"]).glob(pattern))
    with tempfile.TemporaryDirectory() as folder:
        countfree.run_study(name, folder, **given)
        shutil.copy(Path(folder, f"{name}.csv"), DOCS / "studies")
        if (DOCS / f"images/{name}.png").exists():
            shutil.copy(Path(folder, f"{name}.png"), DOCS / "images")
runpy.run_path(str(DOCS / "scripts/study_tables.py"), run_name="__main__")
