"""Result files, in the format that their extension names."""

import contextlib
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from countfree_emulator.common.atomic import StrPath, output_folder, replacing
from countfree_emulator.common.checks import flag, real_number, whole_number
from countfree_emulator.common.errors import ConfigError, FileError, named

from ..data.capture import BLOCK_PIXELS
from ..data.pinhole import Pinhole, no_camera
from ..data.reasons import Reason
from ..data.result import MAP_NAMES, Result, join_results, result_maps
from ..notices import notice
from .depth_images import write_png, write_tiff
from .formats.arrays import read_array
from .formats.detection import HDF5_SUFFIXES, format_of
from .formats.hdf5_writer import Hdf5Writer
from .formats.read_errors import reading
from .formats.stacks import open_stack
from .point_clouds import write_las, write_ply

_REQUIRED_MAPS = "distance", "sigma", "signal", "background", "reflectance", "misfit", "valid"
_KIND = "a countfree result"
_MOST_MAT_BYTES = 1 << 31
_CSV_ROWS_AT_ONCE = 1 << 16


def save_result(
    path: StrPath,
    result: Result | Iterable[Result],
    *,
    fov_deg: float | None = None,
    intrinsics: Sequence[float] | None = None,
    z_depth: bool = False,
    png_scale_m: float | None = None,
) -> list[Path]:
    """Write a result, or blocks of frames of one, whole or not at all.

    The extension picks the format: .npz, .h5, .mat, .csv, .png, .tif, .ply, .las or .laz. A PNG or a point
    cloud holds one frame, so several go to numbered files: cloud.ply becomes cloud_0000.ply and on. An
    altimeter's track goes into one LAS or LAZ file. Returns the files.

    Args:
        fov_deg: the camera's horizontal field of view, which a point cloud and `z_depth` need.
        intrinsics: in place of that, its fx, fy, cx and cy, in the result's pixels.
        z_depth: a PNG or a TIFF holds the distance along the camera's axis, and not along each ray.
        png_scale_m: metres in one unit of a PNG. Default: a millimetre, or as much more as is needed.
    """
    suffix, camera = Path(path).suffix.lower(), Pinhole.of(fov_deg, intrinsics)
    z_camera = camera if flag("z_depth", z_depth) else None
    writers = {
        ".npz": _write_npz,
        **dict.fromkeys(HDF5_SUFFIXES, _write_hdf5),
        ".mat": _write_mat,
        ".csv": _write_csv,
        ".png": lambda draft, blocks: write_png(draft, next(blocks), png_scale_m, z_camera),
        **dict.fromkeys((".tif", ".tiff"), lambda draft, blocks: write_tiff(draft, blocks, z_camera)),
        ".ply": lambda draft, blocks: write_ply(draft, next(blocks), camera),
        ".las": lambda draft, blocks: write_las(draft, join_results([*blocks]), camera, compressed=False),
        ".laz": lambda draft, blocks: write_las(draft, join_results([*blocks]), camera, compressed=True),
    }
    if suffix not in writers:
        raise FileError(f"cannot write {path}: end its name with one of {', '.join(writers)}")
    if z_depth and suffix not in (".png", ".tif", ".tiff"):
        raise ConfigError(f"{named('z_depth')} applies only with an output that ends in .png or .tif")
    if camera is None and (z_depth or suffix == ".ply"):
        raise no_camera(named("z_depth") if z_depth else f"the point cloud {path}")
    if png_scale_m is not None:
        real_number("the PNG scale (m)", png_scale_m, 1e-9, 1e6)
    each_frame = suffix == ".png" or (camera is not None and suffix in (".ply", ".las", ".laz"))
    blocks = _alike([result] if isinstance(result, Result) else result, as_images=z_depth or each_frame)
    if each_frame:
        return _write_each_frame(Path(path), blocks, writers[suffix])
    if suffix in (".las", ".laz"):
        blocks = map(_of_a_track, blocks)
    with replacing(path) as draft:
        writers[suffix](draft, blocks)
    return [Path(path)]


def _write_each_frame(
    path: Path, blocks: Iterator[Result], write: Callable[[Path, Iterator[Result]], None]
) -> list[Path]:
    if not path.parent.is_dir():
        raise FileError(f"cannot write {path}: the folder {path.parent} does not exist; make it first")
    frames = (frame for block in blocks for frame in block)
    first = list(islice(frames, 2))
    if len(first) == 1:
        with replacing(path) as draft:
            write(draft, iter(first))
        if (older := _numbered(path, 0)).exists():
            notice(f"{older} and any frames after it are from an earlier video, and stay beside {path}")
        return [path]
    files = []
    with output_folder(path.parent) as folder:
        for number, frame in enumerate(chain(first, frames)):
            files.append(_numbered(path, number))
            with replacing(folder / files[-1].name) as draft:
                write(draft, iter([frame]))
        own = {file.name for file in files}
        series = re.compile(rf"{re.escape(path.stem)}_\d{{4,}}{re.escape(path.suffix)}")
        if stale := sorted(
            name for name in os.listdir(path.parent) if series.fullmatch(name) and name not in own
        ):
            raise FileError(
                f"{len(stale):,} older file(s) from {path.with_name(stale[0])} on would pass for part of "
                f"this video of {len(files):,} frames: delete them, or choose another name"
            )
    return files


def _numbered(path: Path, frame: int) -> Path:
    return path.with_stem(f"{path.stem}_{frame:04}")


def _of_a_track(block: Result) -> Result:
    if block.height_m is None:
        raise no_camera("a point cloud")
    return block


def _alike(blocks: Iterable[Result], as_images: bool) -> Iterator[Result]:
    shapes = set()
    for block in blocks:
        if as_images and block.height_m is not None:
            raise ConfigError("a track is no image, and has no camera: write .csv, .las, .h5, .npz or .mat")
        shapes.add((block.valid.shape[1:], *result_maps(block)))
        if len(shapes) > 1:
            raise ConfigError("frames of one result must share their shape and their number of returns")
        yield block
    if not shapes:
        raise ConfigError("there are no frames to save")


def _write_npz(draft: Path, blocks: Iterator[Result]) -> None:
    """An archive takes one array after another, so each waits in a file of its own meanwhile."""
    with contextlib.ExitStack() as stack:
        spools = {name: stack.enter_context(tempfile.TemporaryFile(dir=draft.parent)) for name in MAP_NAMES}
        frames = 0
        for block in blocks:
            frames += len(block.valid)
            for name, values in result_maps(block).items():
                spools[name].write(values.tobytes())
        with zipfile.ZipFile(draft, "w") as archive:
            for name, values in result_maps(block).items():
                header = {
                    "descr": values.dtype.str,
                    "fortran_order": False,
                    "shape": (frames, *values.shape[1:]),
                }
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    spools[name].seek(0)
                    shutil.copyfileobj(spools[name], member)


def _write_hdf5(draft: Path, blocks: Iterator[Result]) -> None:
    with Hdf5Writer(draft) as writer:
        for block in blocks:
            writer.append(result_maps(block))
        with writer.editing() as file:
            for stored in result_maps(block):
                if (unit := MAP_NAMES[stored].rpartition("_")[2]) in ("m", "deg"):
                    file[stored].attrs["unit"] = unit


def _write_mat(draft: Path, blocks: Iterator[Result]) -> None:
    import scipy.io

    parts, size = [], 0
    for block in blocks:
        parts.append(result_maps(block))
        size += block.distance_m.nbytes
        if size >= _MOST_MAT_BYTES:
            raise ConfigError(
                "a .mat file holds at most 2 GiB in a variable: write .h5, which MATLAB reads too"
            )
    with draft.open("wb") as stream:
        scipy.io.savemat(stream, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _write_csv(draft: Path, blocks: Iterator[Result]) -> None:
    with draft.open("w", newline="") as text:
        first_frame = 0
        for block in blocks:
            if not text.tell():
                text.write(",".join(["frame", "row", "col", *result_maps(block)]) + "\n")
            for start in range(0, block.valid.size, _CSV_ROWS_AT_ONCE):
                index = np.arange(start, min(start + _CSV_ROWS_AT_ONCE, block.valid.size))
                frame, row, col = np.unravel_index(index, block.valid.shape)
                columns = [
                    frame + first_frame,
                    row,
                    col,
                    *(values.flat[index] for values in result_maps(block).values()),
                ]
                np.savetxt(text, np.column_stack(columns), "%.10g", ",")
            first_frame += len(block.valid)


def load_result(path: StrPath) -> Result:
    """Read a result that was saved as .npz, .h5 or .mat."""
    with reading(path, _KIND) as file:
        return _result_of(_maps(file, lambda name: read_array(file, name, ())))


def open_result(path: StrPath) -> tuple[tuple[int, ...], Callable[[], Iterator[Result]]]:
    """A result file's shape, and a reader of its frames, a few at a time."""
    with reading(path, _KIND) as file:
        stacks = _maps(file, lambda name: open_stack(file, name, ()))
    frames, rows, cols = shape = stacks["valid"].shape
    step = max(BLOCK_PIXELS // (rows * cols), 1)

    def blocks() -> Iterator[Result]:
        with reading(path, _KIND):
            readers = {name: stack.frames() for name, stack in stacks.items()}
            for _ in range(0, frames, step):
                yield _result_of({name: list(islice(reader, step)) for name, reader in readers.items()})

    return shape, blocks


def iter_result(path: StrPath, *, frame: int | None = None) -> Iterator[Result]:
    """Read a result file a few whole frames at a time, or just one `frame`."""
    (frames, *_), blocks = open_result(path)
    if frame is None:
        return blocks()
    number = whole_number("frame", frame, 0, frames - 1)
    return islice((each for block in blocks() for each in block), number, number + 1)


def _maps(file: Path, read: Callable[[str], Any]) -> dict[str, Any]:
    if format_of(file) not in ("npz", "mat", "mat 7.3", "hdf5"):
        raise ConfigError("only .npz, .h5 and .mat hold a whole result: decode to one of those")
    maps = {}
    for stored, name in MAP_NAMES.items():
        try:
            maps[name] = read(stored)
        except ConfigError as error:
            if stored in _REQUIRED_MAPS:
                raise ConfigError(f"it is no result; make one with `countfree decode` ({error})") from error
    shape = maps["valid"].shape
    if any(values.shape != shape for values in maps.values()) or len(shape) != 3 or 0 in shape:
        raise ConfigError("its maps are not all of one shape (frames, rows, cols): decode again")
    return maps


def _result_of(maps: dict[str, Any]) -> Result:
    """The first results were stored without three of today's maps."""
    kinds, valid = {"valid": bool, "saturated": bool, "reason": np.uint8}, np.array(maps["valid"], bool)
    unknown = {"reason": np.where(valid, Reason.VALID, Reason.UNKNOWN), "saturated": np.zeros_like(valid)}
    maps = unknown | {"width_m": np.full(valid.shape, np.nan)} | maps
    return Result(**{name: np.array(values, kinds.get(name, float)) for name, values in maps.items()})
