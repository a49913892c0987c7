"""One variable of a MATLAB file, as MATLAB would show it. Cells come as an array of objects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

from .hdf5 import array_in_hdf5, hdf5_shapes, own_dataset, plain_value
from .npy import check_numeric
from .read_errors import MAX_ARRAY_VALUES, check_declared_size
from .variables import choose_variable

# MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
_TYPE_OF_CLASS = {"double": np.float64, "single": np.float32, "logical": np.bool_}


def read_matlab(
    file: Path, variable: str | None, usual_names: Sequence[str], most_cells: int = MAX_ARRAY_VALUES
) -> NDArray[Any]:
    read = _from_version_7_3 if h5py.is_hdf5(file) else _from_version_5
    values = read(file, variable, usual_names, most_cells)
    if values.dtype.hasobject and any(np.asarray(cell).dtype.kind not in "fiub" for cell in values.flat):
        raise ConfigError("a cell holds something other than real numbers: save the numbers alone")
    return values


def unpacked_cells(cells: NDArray[Any]) -> NDArray[Any]:
    """Cells that each hold a number or a list, as one array; or the array in the only cell.

    An empty cell among numbers is NaN, and one among lists is zeros.
    """
    if cells.size == 1:
        return np.asarray(cells.flat[0])
    filled = [cell for cell in cells.flat if cell.size]
    sizes = {cell.size for cell in filled}
    if len(sizes) != 1 or any(cell.size not in cell.shape for cell in filled):
        raise ConfigError(
            "its cells do not all hold a number, or lists of one length: if they are photons, replay them"
        )
    (size,) = sizes
    check_declared_size("its cells", (*cells.shape, size), 8)
    values = np.full((cells.size, size), np.nan if size == 1 else 0.0)
    values[[bool(cell.size) for cell in cells.flat]] = [cell.ravel() for cell in filled]
    return values.reshape(*cells.shape, *([size] if size > 1 else []))


def _from_version_5(
    file: Path, variable: str | None, usual_names: Sequence[str], most_cells: int
) -> NDArray[Any]:
    import scipy.io
    import scipy.sparse

    listed = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file, appendmat=False)}
    name = choose_variable({name: shape for name, (shape, _) in listed.items()}, variable, usual_names)
    shape, kind = listed[name]
    check_declared_size(name, shape, 8, most_cells if kind == "cell" else MAX_ARRAY_VALUES)
    values = scipy.io.loadmat(file, appendmat=False, variable_names=[name])[name]
    if scipy.sparse.issparse(values):
        values = values.toarray()
    if not isinstance(values, np.ndarray) or values.dtype.names:
        raise ConfigError(f"{name} is a struct: save the array as a variable of its own")
    if kind != "cell":
        check_numeric(name, values.dtype)
    return values.astype(_TYPE_OF_CLASS.get(kind, values.dtype), copy=False)


def _from_version_7_3(
    file: Path, variable: str | None, usual_names: Sequence[str], most_cells: int
) -> NDArray[Any]:
    """This is HDF5, with every array transposed."""
    with h5py.File(file) as stored:
        shapes = hdf5_shapes(stored) | _sparse_shapes(stored)
        name = variable if variable and "/" in variable else choose_variable(shapes, variable, usual_names)
        if name in _sparse_shapes(stored):
            return _dense(stored, name, shapes[name])
        dataset = own_dataset(stored, name)
        if h5py.check_ref_dtype(dataset.dtype):
            check_declared_size(name, dataset.shape, 8, most_cells)
            return _cells(stored, dataset[()].T)
        logical = plain_value(dataset.attrs.get("MATLAB_class")) == "logical"
        values = array_in_hdf5(file, dataset).T
    return values.astype(bool) if logical else values


def _sparse_shapes(stored: h5py.File) -> dict[str, tuple[int, ...]]:
    own = (name for name in stored if isinstance(stored.get(name, getlink=True), h5py.HardLink))
    return {
        name: (int(stored[name].attrs["MATLAB_sparse"]), len(own_dataset(stored, f"{name}/jc")) - 1)
        for name in own
        if "MATLAB_sparse" in stored[name].attrs
    }


def _dense(stored: h5py.File, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """Stored column by column: `jc` says where each begins in `data`, and `ir` holds the rows."""
    check_declared_size(name, shape, 8)
    values = np.zeros(shape)
    if "data" in stored[name]:
        parts = [own_dataset(stored, f"{name}/{part}") for part in ("data", "ir", "jc")]
        for part in parts:
            check_declared_size(name, part.shape, 8)
        data, rows, starts = (np.ravel(part) for part in parts)
        counts: NDArray[Any] = np.diff(starts.astype(np.int64))
        if counts.min() < 0 or counts.sum() != len(data):
            raise ConfigError(f"the sparse matrix {name} is damaged: copy it again")
        values[rows, np.repeat(np.arange(shape[1]), counts)] = data
    return values


def _cells(stored: h5py.File, references: NDArray[Any]) -> NDArray[Any]:
    cells, values = np.empty(references.shape, object), 0
    for place, reference in np.ndenumerate(references):
        cell = stored[reference] if reference else None
        # An empty array is stored as its own dimensions.
        if cell is None or cell.attrs.get("MATLAB_empty", 0):
            cells[place] = np.empty(0)
            continue
        if cell.external or cell.is_virtual:
            raise ConfigError("a cell has its values in other files: save a copy that holds them")
        check_numeric("a cell", cell.dtype)
        check_declared_size("its cells", (values := values + cell.size,), 8)
        cells[place] = np.asarray(cell).T
    return cells


def matlab_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    if h5py.is_hdf5(file):
        with h5py.File(file) as stored:
            return {name: shape[::-1] for name, shape in hdf5_shapes(stored).items()}
    import scipy.io

    return {name: shape for name, shape, _ in scipy.io.whosmat(file, appendmat=False)}
