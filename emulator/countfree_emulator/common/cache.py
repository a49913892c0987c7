"""Where compiled code and simulator builds are kept between runs."""

import functools
import os
import tempfile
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
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="countfree-")
