"""PGM, PPM and PFM images, with the values that are stored in them. Pillow would rescale some."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

from .read_errors import check_declared_size

_GAP = rb"(?:\s|#[^\n]*\n)+"
_HEADER = re.compile(rb"P([2356fF])%b(\d+)%b(\d+)%b([-+.\deE]+)\s" % (_GAP, _GAP, _GAP))


def _header(file: Path) -> re.Match[bytes]:
    with file.open("rb") as stream:
        header = _HEADER.match(stream.read(1 << 16))
    if header is None:
        raise ConfigError("it has not the header of a PGM, PPM or PFM image: check its kind")
    return header


def white_level(file: Path) -> float:
    """The value that stands for white."""
    header = _header(file)
    return 1.0 if header[1] in b"fF" else max(float(header[4]), 1.0)


def read_netpbm(file: Path) -> NDArray[Any]:
    header = _header(file)
    kind, level = header[1], float(header[4])
    shape = (int(header[3]), int(header[2]), *([3] if kind in b"36F" else []))
    check_declared_size("it", shape, 4)
    # A PFM's last number is a scale, of which only the sign matters: it gives the byte order.
    dtype = np.dtype(("<f4" if level < 0 else ">f4") if kind in b"fF" else ">u2" if level > 255 else "u1")
    count, spare = int(np.prod(shape)), file.stat().st_size - header.end()
    if kind in b"23":
        values = np.array(re.sub(rb"#[^\n]*", b"", file.read_bytes()[header.end() :]).split()[:count], dtype)
    else:
        # Written as text on Windows, a header ends in two bytes.
        two_bytes = header[0].endswith(b"\r") and spare == count * dtype.itemsize + 1
        values = np.fromfile(
            file, dtype, min(count, spare // dtype.itemsize), offset=header.end() + two_bytes
        )
    if len(values) < count:
        raise ConfigError(f"it is truncated, with {len(values):,} of its {count:,} values: copy it again")
    image = values.astype(dtype.newbyteorder("=")).reshape(shape)
    return image[::-1] if kind in b"fF" else image
