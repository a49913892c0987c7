"""Liberty files, which describe a library of standard cells."""

import gzip
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.errors import ConfigError, named

from ..notices import notice
from .formats.read_errors import reading
from .formats.text import open_text

_MOST_BYTES = 1 << 29
_CLOCK_GATE = re.compile(r'clock_gating_integrated_cell\s*:\s*"?latch_posedge')
_DONT_USE = re.compile(r'\bdont_use\s*:\s*"?true"?\s*;?')
_GZIP_MARK = b"\x1f\x8b"


def load_liberty(path: StrPath) -> str:
    """The text of a liberty file, plain or gzipped, from its `library` to its last brace."""
    with reading(path, "a liberty file") as file, tempfile.TemporaryDirectory() as folder:
        with file.open("rb") as raw:
            gzipped = raw.read(2) == _GZIP_MARK
        too_large = file.stat().st_size > _MOST_BYTES
        if gzipped and not too_large:
            with gzip.open(file) as packed:
                file = Path(folder) / "unpacked"
                too_large = file.write_bytes(packed.read(_MOST_BYTES + 1)) > _MOST_BYTES
        if too_large:
            raise ConfigError(f"it is over {_MOST_BYTES >> 20} MiB: give a library without current tables")
        with open_text(file) as stream:
            text = stream.read().replace("\N{NO-BREAK SPACE}", " ")
        text = re.sub(r'("[^"]*")|/\*.*?\*/|//[^\n]*', lambda found: found[1] or " ", text, flags=re.S)
        start = re.search(r"\blibrary\s*\(", text)
        if start is None:
            raise ConfigError("it has no `library (...)`: give a .lib file, and not LEF or a compiled .db")
        if text.count("{") != text.count("}"):
            raise ConfigError("its braces do not match, so it is cut short: copy it again")
        return re.sub(r"\\[ \t]+\n", "\\\n", text[start.start() : text.rindex("}") + 1]) + "\n"


def load_libraries(paths: StrPath | Sequence[StrPath]) -> tuple[list[str], str]:
    """The texts of one library's files, and a name for them in messages."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not files:
        raise ConfigError("no liberty file is given")
    return list(dict.fromkeys(load_liberty(path) for path in files)), " and ".join(map(str, files))


def with_clock_gates(libraries: Sequence[str], name: str) -> list[str] | None:
    """The texts, if they have a clock gate for rising edges. If all are marked dont_use, they are freed."""
    parts = [re.split(r"(?=\bcell\s*\()", text) for text in libraries]
    gates = [cell for own in parts for cell in own if _CLOCK_GATE.search(cell)]
    if not gates or not all(_DONT_USE.search(cell) for cell in gates):
        return list(libraries) if gates else None
    notice(
        f"every clock gate of {name} is marked dont_use. They are used all the same: allow them in your own "
        f"flow too, or give {named('clock_gating', False)}"
    )
    return ["".join(_DONT_USE.sub("", cell) if cell in gates else cell for cell in own) for own in parts]


def has_clock_gate(paths: Sequence[StrPath]) -> bool:
    return any(_CLOCK_GATE.search(load_liberty(path)) for path in paths)
