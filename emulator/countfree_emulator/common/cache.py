"""Where compiled code and simulator builds are kept between runs."""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

import platformdirs


def cache_directory(purpose: str) -> Path:
    """A writable folder under `COUNTFREE_CACHE_DIR`, or else under the user's cache directory."""
    root = os.environ.get("COUNTFREE_CACHE_DIR") or platformdirs.user_cache_dir("countfree")
    folder = Path(root).absolute() / purpose
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        # With a read-only home, the next run merely repeats the work.
        folder = Path(_scratch().name) / purpose
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@functools.cache
def code_digest(module: str) -> str:
    """A key that changes with the source of a module, or of any of ours that it imports at any depth."""
    sources, waiting = dict[str, bytes](), [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and (loaded := sys.modules.get(name)) and loaded.__file__:
            sources[name] = Path(loaded.__file__).read_bytes()
            waiting += _imported_names(sources[name].decode(), loaded.__package__)
    return hashlib.sha256(b"".join(text for _, text in sorted(sources.items()))).hexdigest()[:16]


def _imported_names(source: str, package: str | None) -> Iterator[str]:
    for origin, names in re.findall(r"^from (\.[\w.]*|countfree[\w.]*) import (\([^)]*|.*)", source, re.M):
        yield (origin := resolve_name(origin, package))
        yield from (f"{origin}.{name}" for name in re.findall(r"\w+", names))


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="countfree-")
