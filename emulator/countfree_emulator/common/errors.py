"""The errors that the project raises on purpose. Each message names a cause and a remedy."""

import contextlib
from collections.abc import Callable, Iterator


class CountfreeError(Exception):
    """Something that the user can mend. The command line prints it and exits with status 2."""


class ConfigError(CountfreeError, ValueError):
    """A setting or an argument is impossible, or past a limit."""


class FileError(CountfreeError):
    """A file is missing, damaged, of the wrong kind, or cannot be written."""


class ToolError(CountfreeError):
    """A simulator, compiler or optional package is missing, or failed."""


class DeviceError(CountfreeError):
    """A board is silent, is not a countfree sensor, or reports a fault."""


def _as_in_python(name: str, value: object, key: str | None) -> str:
    return name if value is None else f"{name}={value!r}"


_wording: list[Callable[[str, object, str | None], str]] = [_as_in_python]


def named(name: str, value: object = None, key: str | None = None) -> str:
    """A setting in a message, as its reader writes it: `rule='paced'` in Python, or else `--rule paced`.

    `name` is the one in Python. Give the `key` of its flag where that is not the name without its unit.
    """
    return _wording[-1](name, value, key)


@contextlib.contextmanager
def worded(wording: Callable[[str, object, str | None], str]) -> Iterator[None]:
    """Meanwhile `named` speaks so, on every thread."""
    _wording.append(wording)
    try:
        yield
    finally:
        _wording.pop()
