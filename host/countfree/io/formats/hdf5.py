"""Care that HDF5 files need."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

from .npy import check_numeric
from .read_errors import check_declared_size

CHUNK_BYTES = 1 << 18


def open_frames(path: Path) -> h5py.File:
    """Frames pass once, in order, so a larger chunk cache would only make memory grow with them."""
    return h5py.File(path, rdcc_nbytes=CHUNK_BYTES)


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


def hdf5_shapes(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """The datasets at the top of a file, less MATLAB's own."""
    names = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
    return {name: file[name].shape for name in names if isinstance(file[name], h5py.Dataset)}


def array_in_hdf5(file: Path, dataset: h5py.Dataset) -> NDArray[Any]:
    """A dataset's numbers. A cube that lies in one piece is memory-mapped."""
    name = dataset.name.removeprefix("/")
    if dataset.dtype.hasobject:
        raise ConfigError(f"{name} holds references or text, not numbers")
    check_numeric(name, dataset.dtype)
    offset = dataset.id.get_offset()
    if offset is not None and dataset.chunks is None and dataset.ndim == 3:
        return np.memmap(file, dataset.dtype, "r", offset, dataset.shape)
    check_declared_size(name, dataset.shape, dataset.dtype.itemsize)
    return np.asarray(dataset)
