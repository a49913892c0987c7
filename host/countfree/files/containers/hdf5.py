"""Care that HDF5 files need."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from countfree_emulator.common.errors import ConfigError

_CHUNK_BYTES = 1 << 18


def open_frames(path: Path, mode: str = "r") -> h5py.File:
    """Frames pass once, in order, so a larger chunk cache would only make memory grow with them."""
    return h5py.File(path, mode, rdcc_nbytes=_CHUNK_BYTES)


def own_dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """A numeric dataset whose values lie in this very file; HDF5 could also point at any other."""
    node: Any = group
    for part in name.strip("/").split("/"):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            raise ConfigError(f"it has no dataset {name}")
        if not isinstance(link, h5py.HardLink):
            raise ConfigError(f"{name} is a link: save a copy that holds the values")
        node = node[part]
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise ConfigError(f"{name} is not an array")
    if node.external or node.is_virtual:
        raise ConfigError(f"{name} has its values in other files: save a copy that holds them")
    return node


def plain_value(stored: Any) -> Any:
    """An attribute as a Python value. MATLAB stores scalars as arrays, and text as bytes."""
    if isinstance(stored, np.ndarray | np.generic) and stored.size == 1:
        stored = stored.item()
    return stored.decode(errors="replace") if isinstance(stored, bytes) else stored


def append_frames(file: h5py.File, name: str, frames: np.ndarray) -> None:
    """Add to the first axis of a dataset, making it if need be."""
    if name not in file:
        # Chunks of whole rows, or of many small frames.
        chunks, room = list(frames.shape), _CHUNK_BYTES // frames.itemsize
        for axis in reversed(range(frames.ndim)):
            chunks[axis] = max(min(chunks[axis], room), 1)
            room //= chunks[axis]
        shape = frames.shape[1:]
        file.create_dataset(
            name, (0, *shape), frames.dtype, maxshape=(None, *shape), chunks=tuple(chunks), fletcher32=True
        )
    dataset = file[name]
    dataset.resize(len(dataset) + len(frames), axis=0)
    dataset[-len(frames) :] = frames
