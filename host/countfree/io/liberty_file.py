"""Liberty files, which describe a library of standard cells."""

import gzip
import re
import tempfile
from pathlib import Path

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.errors import ConfigError

from .formats.read_errors import reading
from .formats.text import open_text

_MOST_BYTES = 1 << 29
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
