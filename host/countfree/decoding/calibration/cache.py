"""Keeping what the decoder learns by emulation, from one run to the next."""

import contextlib
import functools
import hashlib
import zipfile
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import countfree_emulator
from countfree_emulator.common.array_types import Floats
from countfree_emulator.common.atomic import replacing
from countfree_emulator.common.cache import cache_directory
from countfree_emulator.common.errors import FileError


def remembered(learn: Callable[..., Floats]) -> Callable[..., Floats]:
    """Cache an array in memory and on disk, by all of the arguments and by the code that made it."""

    @functools.lru_cache(maxsize=4096)
    @functools.wraps(learn)
    def recall(*arguments: Any) -> Floats:
        key = hashlib.sha256(spelt((learn.__name__, *arguments))).hexdigest()[:32]
        path = cache_directory(f"decoder/{_code_digest()}") / f"{key}.npz"
        # The archive's checksum shows a damaged entry, which is then learnt again.
        with (
            contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            path.open("rb") as stream,
        ):
            return np.asarray(np.load(stream)["values"])
        values = learn(*arguments)
        with contextlib.suppress(OSError, FileError), replacing(path) as draft, draft.open("wb") as written:
            np.savez(written, values=values)
        return values

    return recall


def spelt(value: Any) -> bytes:
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    if isinstance(value, tuple):
        return b"(%s)" % b",".join(map(spelt, value))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest().encode()
    return repr(value).encode()


@functools.cache
def _code_digest() -> str:
    here, emulator = Path(__file__).parent, Path(countfree_emulator.__file__).parent
    sources = [
        *sorted(here.glob("*.py")),
        *sorted((here.parent / "kernels").glob("*.py")),
        *sorted((here / "learned").glob("*.py")),
        here.parent / "methods" / "deepedh.py",
        *sorted(emulator.rglob("*.py")),
        here.parent / "forward.py",
        here.parent / "capture.py",
    ]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    digest.update(" ".join(map(version, ("numpy", "numba", "scipy"))).encode())
    return digest.hexdigest()[:16]
