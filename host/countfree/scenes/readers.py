"""Depth maps, reflectance images, transients and pulses."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from netpbmfile import NetpbmFile
from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import real_number
from countfree_emulator.common.errors import ConfigError, named
from countfree_emulator.common.units import METRES_OF_UNIT
from countfree_emulator.light.scene import MAX_PIXELS, Transients, share_of_white

from ..data.pinhole import Pinhole, along_rays
from ..io.depth_images import PNG_SCALE_KEY
from ..io.formats.arrays import read_array
from ..io.formats.curves import curves_in_array, curves_in_table
from ..io.formats.detection import format_of
from ..io.formats.headers import table_of_numbers
from ..io.formats.read_errors import check_declared_size, reading
from ..notices import notice
from .folders import find_frames
from .grids import listed_column, read_map
from .series import Series, open_series

_DEPTH_NAMES = "depth", "distance", "depth_m", "distance_m"
_UNKNOWN_16_BITS, _FILL_FLOAT = 65535, 1e30
_REFLECTANCE_NAMES = "reflectance", "albedo", "intensity", "image", "rgb"


def load_depth(
    path: StrPath, scale_m: float | None = None, *, variable: str | None = None, decimal: str | None = None
) -> Floats:
    """Depth in metres, shape (rows, cols), NaN where the file has 0, NaN, infinity or 65535.

    `scale_m` is the metres in one unit of the file. Default: what a PNG of ours or a table's header says,
    else 1.
    """
    with reading(path, "a depth map") as file:
        return _depth_m(file, read_map(file, variable, _DEPTH_NAMES, decimal), scale_m, path, decimal)


def open_depths(
    path: StrPath,
    scale_m: float | None,
    variable: str | None,
    decimal: str | None,
    camera: Pinhole | None = None,
) -> tuple[Series, list[Path]]:
    """`load_depth`, of a file, a folder or a pattern; and any colour frames beside them."""
    files, colours = find_frames(path, "depth")

    def convert(file: Path, values: NDArray[Any]) -> Floats:
        return along_rays(_depth_m(file, values, scale_m, path, decimal), camera)

    return open_series(files, "a depth map", convert, variable, _DEPTH_NAMES, decimal), colours


def _depth_m(
    file: Path, values: NDArray[Any], scale_m: float | None, name: StrPath, decimal: str | None
) -> Floats:
    values = _single_channel(file, values)
    recorded_m = _recorded_scale_m(file, decimal)
    # In a PNG of ours, every value but 0 is a distance.
    units = _surfaces(values, name, None if recorded_m and format_of(file) == "png" else _UNKNOWN_16_BITS)
    scale_m = recorded_m if scale_m is None else scale_m
    if scale_m is None and _holds_whole_numbers(file, values):
        notice(
            f"{name} holds whole numbers, taken as metres; for millimetres give "
            f"{named('scale_m', 0.001, key='depth_scale')}"
        )
    return units * real_number("the depth scale", 1.0 if scale_m is None else scale_m, 1e-12, 1e6)


def load_disparity(
    path: StrPath,
    focal_px: float,
    baseline_m: float,
    offset_px: float = 0.0,
    scale_px: float = 1.0,
    *,
    variable: str | None = None,
    decimal: str | None = None,
) -> Floats:
    """Depth in metres from stereo: focal_px * baseline_m / (value * scale_px + offset_px)."""
    product = real_number("the focal length", focal_px, 1e-9, 1e9) * real_number(
        "the baseline", baseline_m, 1e-9, 1e9
    )
    real_number("the disparity offset", offset_px, -1e9, 1e9)
    real_number("the disparity scale", scale_px, 1e-12, 1e6)
    with reading(path, "a disparity map") as file:
        values = _single_channel(file, read_map(file, variable, ("disparity", "disp"), decimal))
        disparity = _surfaces(values, path, _UNKNOWN_16_BITS) * scale_px + offset_px
        return np.asarray(product / np.where(disparity > 0, disparity, np.nan))


def load_reflectance(path: StrPath, *, variable: str | None = None, decimal: str | None = None) -> Floats:
    """Reflectance from 0 to 1, shape (rows, cols). Of colours, red stands in for the infrared."""
    with reading(path, "an image") as file:
        return _reflectance(file, read_map(file, variable, _REFLECTANCE_NAMES, decimal))


def open_reflectances(files: Sequence[Path], decimal: str | None) -> Series:
    """`load_reflectance`, of a stack or of many files."""
    return open_series(files, "an image", _reflectance, None, _REFLECTANCE_NAMES, decimal)


def _reflectance(file: Path, values: NDArray[Any]) -> Floats:
    values = _image(values)
    values = values[..., 0] if values.ndim == 3 else values
    if format_of(file) == "netpbm":
        with NetpbmFile(file) as image:
            values = values / max(image.maxval, 1)
    elif values.dtype.kind in "iu" and (values.dtype in (np.uint8, np.uint16) or values.max() > 1):
        return share_of_white(values)
    if np.nanmax(values, initial=0) > 2:
        notice(
            f"{file} has reflectances up to {np.nanmax(values):.3g}, where white is 1; they are used "
            f"as they are"
        )
    return np.array(values, np.float64)


def load_transients(
    path: StrPath, *, variable: str | None = None, decimal: str | None = None
) -> NDArray[Any]:
    """Transients or measured histograms, with time on the last axis, memory-mapped where possible.

    Of a renderer's (rows, cols, bins, channels), the first channel with any light is taken, which is red.
    Where a table has a column of times with a unit, the array carries those to `Scene.from_transients`.
    """
    with reading(path, "an array of transients") as file:
        if format_of(file) == "text":
            samples, bin_s, first_s = curves_in_table(file, decimal)
        else:
            names = "transient", "transients", "cube", "hists", "histograms"
            samples, bin_s, first_s = curves_in_array(file, _one_channel(read_array(file, variable, names)))
    if bin_s is None or first_s is None:
        return samples
    timed = samples.view(Transients)
    timed.bin_s, timed.start_s = bin_s, first_s - bin_s / 2
    return timed


def _one_channel(cube: NDArray[Any]) -> NDArray[Any]:
    if cube.ndim != 4 or not 1 <= cube.shape[3] <= 4:
        return cube
    lit = (
        channel for channel in range(min(cube.shape[3], 3)) if any(row[..., channel].any() for row in cube)
    )
    return cube[..., next(lit, 0)]


def _image(values: NDArray[Any]) -> NDArray[Any]:
    values = np.atleast_2d(
        values[0] if values.ndim == 3 and len(values) == 1 and values.shape[2] > 4 else values
    )
    if values.ndim > 3 or (values.ndim == 3 and values.shape[2] > 4) or not values.size:
        raise ConfigError(f"its shape is {values.shape}, not (rows, cols): save one frame")
    check_declared_size("it", values.shape[:2], 8, MAX_PIXELS)
    return values


def _single_channel(file: Path, values: NDArray[Any]) -> NDArray[Any]:
    values = _image(values)
    if values.ndim == 2:
        return values
    colours = values[..., : 3 if values.shape[2] > 2 else 1]
    if not np.array_equal(colours, np.broadcast_to(colours[..., :1], colours.shape), equal_nan=True):
        raise ConfigError(
            "it is a colour picture, from which no depth can be read: give the one-channel original"
        )
    if format_of(file) == "png":
        with file.open("rb") as stream:
            if stream.read(25)[24] == 16:  # the header's bit depth; Pillow would keep only the high bytes
                raise ConfigError("it is a 16-bit PNG of several channels: save it with one")
    return values[..., 0]


def _holds_whole_numbers(file: Path, values: NDArray[Any]) -> bool:
    """A table with gaps is read as floats, whatever its cells hold."""
    gappy_table = format_of(file) == "text" and np.isnan(values).any()
    return values.dtype.kind in "iu" or bool(gappy_table and not (np.nan_to_num(values) % 1).any())


def _surfaces(values: NDArray[Any], name: StrPath, unknown: int | None) -> Floats:
    numbers = np.asarray(values, np.float64)
    numbers = np.where((np.abs(numbers) < _FILL_FLOAT) & (numbers != 0), numbers, np.nan)
    if np.nanmax(numbers, initial=0) == unknown:
        notice(
            f"{name} has the value {unknown}, which marks the unknown in 16 bits; it is taken for no surface"
        )
        numbers[numbers == unknown] = np.nan
    if np.any(numbers < 0):
        raise ConfigError(
            f"it has negative values, down to {np.nanmin(numbers):g}: mark no surface with 0 or NaN"
        )
    return numbers


def _recorded_scale_m(file: Path, decimal: str | None) -> float | None:
    from PIL import Image

    if (kind := format_of(file)) == "text":
        column = listed_column(table_of_numbers(file, decimal, with_gaps=True), _DEPTH_NAMES)
        return METRES_OF_UNIT.get(column.rpartition("_")[2]) if column else None
    if kind != "png":
        return None
    with Image.open(file) as image:
        return float(image.info[PNG_SCALE_KEY]) if PNG_SCALE_KEY in image.info else None
