"""Telling the user things while work goes on."""

import warnings
from collections.abc import Callable

# Called with the work done so far and the whole of it, in any one unit.
Progress = Callable[[int, int], None]


class CountfreeWarning(UserWarning):
    """The work went on, but not quite as asked: a short frame was dropped, say."""


def notice(message: str) -> None:
    warnings.warn(message, CountfreeWarning, stacklevel=2)


def silently(done: int, total: int) -> None:
    """The default `Progress`."""
