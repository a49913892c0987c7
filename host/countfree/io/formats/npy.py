"""NumPy's files, read by their headers first and never unpickled."""

import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

from .read_errors import check_declared_size


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def read_header(stream: IO[bytes]) -> Header:
    version = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return Header(*read(stream))


def check_numeric(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise ConfigError(
            f"{name} holds pickled Python objects, which are unsafe to open: save it as numbers"
        )
    if dtype.kind not in "fiub":
        raise ConfigError(f"{name} holds {dtype}, not real numbers: convert it")


def member_headers(archive: zipfile.ZipFile) -> dict[str, Header]:
    headers = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                headers[member.removesuffix(".npy")] = read_header(stream)
    return headers


def read_member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as stream:
        header = read_header(stream)
        check_numeric(name, header.dtype)
        check_declared_size(name, header.shape, header.dtype.itemsize)
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def stream_values(
    stream: IO[bytes], dtype: np.dtype[Any], count: int, at_once: int
) -> Iterator[NDArray[Any]]:
    """The next `count` values of a stream, in pieces."""
    for start in range(0, count, at_once):
        size = min(at_once, count - start) * dtype.itemsize
        raw = stream.read(size)
        if len(raw) < size:
            raise ConfigError(f"it declares {count:,} values but ends before them: copy it again")
        yield np.frombuffer(raw, dtype)
