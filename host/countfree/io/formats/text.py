"""Opening text files in whatever encoding they were saved."""

import codecs
import unicodedata
from pathlib import Path
from typing import TextIO

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> TextIO:
    """Any line ending reads as a newline.

    A file that is not Unicode is read as Windows-1252. Only ASCII matters to the readers, so a
    wrong guess can garble a comment but not a number.
    """
    with path.open("rb") as raw:
        head = raw.read(1 << 16)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
            encoding = "utf-8"
        except UnicodeDecodeError:
            encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def tidy_name(text: str) -> str:
    """A column or setting name in one spelling: "Delay (ps)" and "delay-ps" are both delay_ps."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    return "_".join("".join(letter if letter.isalnum() else " " for letter in plain).split())
