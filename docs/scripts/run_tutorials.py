"""Runs tutorials, all unless some are named, and keeps what each cell prints and draws for the site."""

import contextlib
import io
import json
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import jupytext

DOCS = Path(__file__).absolute().parents[1]


def keep_output_of(script):
    names, printed = {"__name__": "__main__"}, []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for cell in jupytext.read(script, fmt="py:percent").cells:
            if cell.cell_type == "code":
                with contextlib.redirect_stdout(io.StringIO()) as text:
                    exec(compile(cell.source, script.name, "exec"), names)
                printed.append(text.getvalue())
        for name in re.findall(r"images/tutorial-(\w+\.png)", script.read_text()):
            shutil.copy(name, DOCS / "images" / f"tutorial-{name}")
    script.with_suffix(".json").write_text(json.dumps(printed, indent=1) + "\n")


sys.stdin = io.StringIO()
warnings.showwarning = lambda message, *_: print(f"notice: {message}")
for script in sorted(DOCS.glob("tutorials/*.py")):
    if script.stem in sys.argv[1:] or not sys.argv[1:]:
        keep_output_of(script)
