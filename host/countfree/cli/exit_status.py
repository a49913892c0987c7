"""How a command ends when it cannot finish: with one line and status 2, or quietly on a signal."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, cast

from countfree_emulator.common.errors import CountfreeError
from countfree_emulator.common.interrupts import STOP_SIGNALS, handling_stop_signals

from .console import tell

_RETRY_S = 0.05


@contextlib.contextmanager
def ending_cleanly() -> Iterator[None]:
    """A signal leaves by an exception, which takes half-written drafts away and cancels a frame."""
    received: list[int] = []

    def stop(number: int, stack: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def on_unraisable(failure: Any) -> None:
        # Python drops an exception that is raised in a destructor or in a callback from C.
        if received and issubclass(failure.exc_type, KeyboardInterrupt):
            again = threading.Timer(_RETRY_S, signal.raise_signal, [received[0]])
            again.daemon = True
            again.start()
        elif not received:
            usual_hook(failure)

    usual_hook, sys.unraisablehook = sys.unraisablehook, on_unraisable
    try:
        with handling_stop_signals(stop):
            yield
    except BaseException as error:
        # Libraries turn an interruption into errors of all kinds.
        if received and not (isinstance(error, SystemExit) and not error.code):
            sys.exit(128 + received[0])
        if not isinstance(error, CountfreeError | MemoryError | OSError):
            raise
        with contextlib.suppress(OSError):
            tell(f"error: {_explained(error)}")
        _drop_unwritable_output()
        sys.exit(2)
    finally:
        sys.unraisablehook = usual_hook


@contextlib.contextmanager
def ending_promptly() -> Iterator[None]:
    """After a signal, Python would wait for every thread that is still in compiled code, or compiling it."""
    try:
        yield
    except SystemExit as stop:
        if stop.code in [128 + number for number in STOP_SIGNALS] and threading.active_count() > 1:
            for stream in sys.stdout, sys.stderr:
                with contextlib.suppress(OSError):
                    stream.flush()
            os._exit(cast(int, stop.code))
        raise


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"there is not enough memory; use fewer pixels. {error}"
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or error}{place}: check the disk's free space and the folder's permissions"
    return str(error)


def _drop_unwritable_output() -> None:
    """Python would try again as it exits, and change the status."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
