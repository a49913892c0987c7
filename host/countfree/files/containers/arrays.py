"""One numeric array from a NumPy, MATLAB, HDF5, image or text file."""

import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from countfree_emulator.common.errors import ConfigError

from .delimited import TEXT_SUFFIXES, read_number_table
from .hdf5 import own_dataset
from .npy import check_numeric, member_headers, read_header, read_member
from .reading import check_declared_size
from .text import tidy_name

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_PILLOW_FORMATS = ("PNG", "JPEG", "PPM", "BMP")
_PILLOW_SUFFIXES = (".png", ".jpg", ".jpeg", ".pfm", ".pgm", ".ppm", ".bmp")


def read_array(
    file: Path, variable: str | None, usual_names: Sequence[str], decimal: str | None = None
) -> NDArray[Any]:
    """The array in `file`, by its extension. A `.npy` file is memory-mapped.

    Where there are several, it is `variable`, or else the one with one of the `usual_names`.
    """
    suffix = file.suffix.lower()
    if suffix == ".npy":
        with file.open("rb") as stream:
            check_numeric("it", read_header(stream).dtype)
        return np.load(file, mmap_mode="r", allow_pickle=False)
    if suffix == ".npz":
        with zipfile.ZipFile(file) as archive:
            shapes = {name: header.shape for name, header in member_headers(archive).items()}
            return read_member(archive, choose_variable(shapes, variable, usual_names))
    if suffix in HDF5_SUFFIXES or (suffix == ".mat" and h5py.is_hdf5(file)):
        values = _from_hdf5(file, variable, usual_names)
        return values.T if suffix == ".mat" else values
    if suffix == ".mat":
        values = read_matlab_5(file, variable, usual_names)
        check_numeric("the variable", values.dtype)
        return values
    if suffix in (".tif", ".tiff"):
        return _from_tiff(file)
    if suffix in _PILLOW_SUFFIXES:
        return _from_image(file)
    if suffix in TEXT_SUFFIXES:
        return np.column_stack(list(read_number_table(file, decimal).values()))
    raise ConfigError(
        f"arrays are not read from {suffix or 'such'} files: use .npy, .npz, .mat, .h5, .png, "
        ".tif, .pfm or .csv"
    )


def choose_variable(
    shapes: Mapping[str, tuple[int, ...]], variable: str | None, usual_names: Sequence[str]
) -> str:
    listing = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:20]) or "none"
    if variable is not None:
        if variable not in shapes:
            raise ConfigError(f"it has no variable {variable!r}; choose with --variable from: {listing}")
        return variable
    usual = [name for name in shapes if tidy_name(name) in usual_names]
    candidates = usual or [name for name, shape in shapes.items() if np.prod(shape) > 1] or list(shapes)
    if len(candidates) != 1:
        raise ConfigError(f"say which variable to read, with --variable, from: {listing}")
    return candidates[0]


def hdf5_shapes(file: h5py.File) -> dict[str, tuple[int, ...]]:
    """The datasets at the top of a file, less MATLAB's own."""
    names = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
    return {name: file[name].shape for name in names if isinstance(file[name], h5py.Dataset)}


def _from_hdf5(file: Path, variable: str | None, usual_names: Sequence[str]) -> NDArray[Any]:
    with h5py.File(file) as stored:
        name = (
            variable
            if variable and "/" in variable
            else choose_variable(hdf5_shapes(stored), variable, usual_names)
        )
        dataset = own_dataset(stored, name)
        if dataset.dtype.hasobject:
            raise ConfigError(f"{name} is a cell array or text, not numbers")
        check_numeric(name, dataset.dtype)
        offset = dataset.id.get_offset()
        if offset is not None and dataset.chunks is None and dataset.ndim == 3:
            return np.memmap(file, dataset.dtype, "r", offset, dataset.shape)
        check_declared_size(name, dataset.shape, dataset.dtype.itemsize)
        return np.asarray(dataset)


def read_matlab_5(file: Path, variable: str | None, usual_names: Sequence[str]) -> NDArray[Any]:
    import scipy.io

    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    name = choose_variable(shapes, variable, usual_names)
    check_declared_size(name, shapes[name], 8)
    values = scipy.io.loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray) or values.dtype.names:
        raise ConfigError(f"{name} is a struct or a sparse matrix: save the array as a variable of its own")
    return values


def _from_tiff(file: Path) -> NDArray[Any]:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        series = tiff.series[0]
        check_numeric("it", series.dtype)
        check_declared_size("it", series.shape, series.dtype.itemsize)
        try:
            values = series.asarray()
        except (ValueError, KeyError, ImportError):
            # LZW, which most programs write, needs a codec that tifffile lacks and Pillow has.
            return _from_image(file, ("TIFF",))
        return np.moveaxis(values, 0, -1) if series.axes == "SYX" else values


def _from_image(file: Path, formats: tuple[str, ...] = _PILLOW_FORMATS) -> NDArray[Any]:
    from PIL import Image

    with (
        warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning),
        Image.open(file, formats=formats) as image,
    ):
        return np.asarray(image.convert("RGB") if image.mode in ("P", "PA", "CMYK") else image)
