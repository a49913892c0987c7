"""Writing HDF5 files frame by frame, on disks that may fill."""

import contextlib
import io
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from countfree_emulator.common.interrupts import uninterrupted

from .hdf5 import CHUNK_BYTES

_GZIP = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


class _UnfailingFile(io.FileIO):
    """Keeps its first error to itself. HDF5 cannot close a file after a failed write, and then crashes."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._keeping_error():
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_error():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _keeping_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


class Hdf5Writer:
    """Use it in a `with` block, and touch the file only within `editing`."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> Self:
        self._stream = _UnfailingFile(self._path, "w+")
        with uninterrupted():
            self._file = h5py.File(self._stream, "w", rdcc_nbytes=CHUNK_BYTES)
        return self

    def __exit__(self, *exception: object) -> None:
        with self._stream, self.editing() as file:
            file.close()

    @contextlib.contextmanager
    def editing(self) -> Iterator[h5py.File]:
        """Raises the `OSError` of any write that has failed. To HDF5, Ctrl-C would be one too."""
        try:
            with uninterrupted():
                yield self._file
        finally:
            if self._stream.error:
                raise self._stream.error

    def append(self, arrays: dict[str, np.ndarray], compressed: Collection[str] = ()) -> None:
        """Add to the first axis of each dataset, making it if need be."""
        with self.editing() as file:
            for name, frames in arrays.items():
                _append_frames(file, name, frames, name in compressed)


def _append_frames(file: h5py.File, name: str, frames: np.ndarray, compressed: bool) -> None:
    if name not in file:
        # Chunks of whole rows, or of many small frames.
        chunks, room = list(frames.shape), CHUNK_BYTES // frames.itemsize
        for axis in reversed(range(frames.ndim)):
            chunks[axis] = max(min(chunks[axis], room), 1)
            room //= chunks[axis]
        shape, filters = frames.shape[1:], _GZIP if compressed else {}
        file.create_dataset(
            name,
            (0, *shape),
            frames.dtype,
            maxshape=(None, *shape),
            chunks=tuple(chunks),
            fletcher32=True,
            **filters,
        )
    dataset = file[name]
    dataset.resize(len(dataset) + len(frames), axis=0)
    dataset[-len(frames) :] = frames
