"""Keeping what the decoder learns by emulation, from one run to the next."""

import contextlib
import functools
import hashlib
import zipfile
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import countfree_emulator
from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import replacing
from countfree_emulator.common.cache import cache_directory, code_digest
from countfree_emulator.common.errors import FileError
from countfree_emulator.common.waits import waiting

Learnt = TypeVar("Learnt")


def cache_folder() -> Path:
    """The one folder of calibrations and networks. Its name changes with the code that fills it."""
    return cache_directory(f"decoder/{_decoder_digest()}")


def memoised(most: int) -> Callable[[Callable[..., Learnt]], Callable[..., Learnt]]:
    """Keep the latest results in memory, by the positional arguments. Keywords only say how to work."""

    def decorate(learn: Callable[..., Learnt]) -> Callable[..., Learnt]:
        slot_for = functools.lru_cache(most)(lambda *arguments: list[Learnt]())

        @functools.wraps(learn)
        def recall(*arguments: Any, **how: Any) -> Learnt:
            if not (slot := slot_for(*arguments)):
                slot.append(learn(*arguments, **how))
            return slot[0]

        return recall

    return decorate


def remembered(learn: Callable[..., Floats]) -> Callable[..., Floats]:
    """Keep an array on disk too, by those arguments and by the code that made it."""

    @memoised(4096)
    @functools.wraps(learn)
    def recall(*arguments: Any, **how: Any) -> Floats:
        key = fingerprint((code_digest(learn.__module__), learn.__name__, *arguments))
        path = cache_folder() / f"{key[:32]}.npz"
        # The archive's checksum shows a damaged entry, which is then learnt again.
        with (
            contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            path.open("rb") as stream,
        ):
            return np.asarray(np.load(stream)["values"])
        # A calibration is many short trials, so it is told of sooner than other waits.
        with waiting("calibrating the decoder for this sensor and light, once", patience_s=1.0):
            values = learn(*arguments, **how)
        with contextlib.suppress(OSError, FileError), replacing(path) as draft, draft.open("wb") as written:
            np.savez(written, values=values)
        return values

    return recall


def fingerprint(value: Any) -> str:
    """The same for equal values, in any process. Files of weights hold one, so it must never change."""
    return hashlib.sha256(_serialised(value)).hexdigest()


def _serialised(value: Any) -> bytes:
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        return b"(%s)" % b",".join(map(_serialised, value))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest().encode()
    return repr(value).encode()


@functools.cache
def _decoder_digest() -> str:
    folders = Path(__file__).parents[1], Path(countfree_emulator.__file__).parent
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))
    return fingerprint((*sources, *map(version, ("numpy", "numba", "scipy"))))[:16]
