"""Depth maps and reflectance images that may have many frames: a stack in one file, or a folder."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.errors import FileError

from ..io.formats.detection import FORMAT_OF_SUFFIX, format_of
from ..io.formats.read_errors import reading
from ..io.formats.stacks import Stack, open_stack

_PICTURES = ("png", "jpeg", "bmp", "netpbm")
_MOST_COLOURS, _NARROWEST_PICTURE = 4, 9


class Series(NamedTuple):
    length: int
    frames: Callable[[], Iterator[Floats]]


def open_series(
    path: StrPath,
    kind: str,
    convert: Callable[[Path, NDArray[Any]], Floats],
    variable: str | None,
    usual_names: tuple[str, ...],
    decimal: str | None,
) -> Series:
    """`convert` makes a map of one frame's values. Every frame must have the first one's shape."""
    files = _numbered_files(Path(path)) if Path(path).is_dir() else [Path(path)]

    def images(file: Path) -> tuple[int, Callable[[], Iterator[NDArray[Any]]]]:
        stack = open_stack(file, variable, usual_names, decimal)
        if _has_frames(file, stack):
            return stack.shape[0], stack.frames
        return 1, lambda: iter([stack.whole()])

    with reading(files[0], kind):
        length, first = images(files[0])
    if len(files) > 1 and length > 1:
        raise FileError(f"{files[0]} is a stack itself: give it alone, or a folder of single frames")

    def frames() -> Iterator[Floats]:
        shape = None
        for file in files:
            with reading(file, kind):
                for values in first() if file is files[0] else images(file)[1]():
                    frame = convert(file, values)
                    if frame.shape != (shape := shape or frame.shape):
                        raise FileError(
                            f"{file} has the shape {frame.shape}, and the first frame {shape}: make "
                            f"them alike"
                        )
                    yield frame

    return Series(max(length, len(files)), frames)


def _has_frames(file: Path, stack: Stack) -> bool:
    """(rows, cols, 3) is a colour picture, unless it is too narrow for one and its colours differ."""
    shape = stack.shape
    if format_of(file) in _PICTURES or len(shape) not in (3, 4) or 0 in shape:
        return False
    if len(shape) == 4 or shape[2] > _MOST_COLOURS:
        return True
    values = stack.whole() if shape[1] < _NARROWEST_PICTURE else None
    return values is not None and values.dtype.itemsize > 1 and bool((values != values[..., :1]).any())


def _numbered_files(folder: Path) -> list[Path]:
    """In the order of their numbers, so that 2 comes before 10."""
    try:
        files = [
            file
            for file in folder.iterdir()
            if file.suffix.lower() in FORMAT_OF_SUFFIX and not file.name.startswith(".") and file.is_file()
        ]
    except OSError as error:
        raise FileError(f"cannot read {folder}: {error.strerror}") from error
    # Notes and lists often lie beside the frames.
    files = [file for file in files if FORMAT_OF_SUFFIX[file.suffix.lower()] != "text"] or files
    kinds = sorted({FORMAT_OF_SUFFIX[file.suffix.lower()] for file in files})
    if len(kinds) != 1:
        found = f"files of several kinds ({', '.join(kinds)})" if kinds else "no images"
        raise FileError(
            f"{folder} is a folder with {found}: give a file, or a folder that holds just the frames"
        )
    return sorted(
        files,
        key=lambda file: [
            int(part) if i % 2 else part.casefold() for i, part in enumerate(re.split(r"(\d+)", file.name))
        ],
    )
