"""A compiler wrapper, for Verilator's `OBJCACHE`, that compiles Verilator's own run-time library once.

That library is the same for every design, and is most of a small design's build.
"""

import hashlib
import os
import shutil
import sys
from pathlib import Path

from countfree_emulator.common.errors import ToolError

from .tools import cached_build, run_tool


def run_compiler(command: list[str]) -> None:
    source = Path(command[-1])
    if not (source.is_absolute() and source.match("verilated*.cpp")):
        os.execvp(command[0], command)
    output = command[command.index("-o") + 1]
    texts = b"".join(path.read_bytes() for path in [source, *sorted(source.parent.glob("*.h"))])
    compiler = run_tool([command[0], "--version"], Path(), {})

    def build(work: Path) -> None:
        run_tool(command, work, {})
        (work / output).rename(work / "object")

    recipe = repr((command, compiler, hashlib.sha256(texts).hexdigest()))
    shutil.copyfile(cached_build("verilator-runtime", {"recipe.txt": recipe}, build) / "object", output)


if __name__ == "__main__":
    try:
        run_compiler(sys.argv[1:])
    except ToolError as error:
        sys.exit(str(error))
