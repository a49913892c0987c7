"""Saying what a long wait is for."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator

PATIENCE_S = 3.0

_told: set[str] = set()
_is_a_command = False


def tell_of_waits() -> None:
    """Even where nobody seems to watch. A program that imports the package is told only at a terminal."""
    global _is_a_command
    _is_a_command = True
    _told.clear()


def _tell(purpose: str) -> None:
    watched = _is_a_command or "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if watched and purpose not in _told and not os.environ.get("COUNTFREE_QUIET"):
        _told.add(purpose)
        with contextlib.suppress(OSError, ValueError):
            print(f"{purpose} ...", file=sys.stderr, flush=True)


@contextlib.contextmanager
def waiting(purpose: str, patience_s: float | None = None) -> Iterator[None]:
    """If the block lasts for some seconds, its purpose goes to standard error, once."""
    timer = threading.Timer(PATIENCE_S if patience_s is None else patience_s, _tell, [purpose])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
