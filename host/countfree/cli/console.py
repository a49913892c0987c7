"""What the commands print. Results go to standard output, and all else to standard error."""

import contextlib
import json
import sys
from collections.abc import Iterator
from typing import Any

from countfree_emulator.common.waits import tell_of_waits, waiting

from ..notices import CountfreeWarning, Progress, silently

_notices_given: set[str] = set()


def begin_command() -> None:
    _notices_given.clear()
    tell_of_waits()


def printable(text: str) -> str:
    """Text from a user's file must not steer the terminal."""
    return "".join(
        letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text
    )


def say(text: str) -> None:
    print(printable(text), flush=True)


def say_json(facts: Any) -> None:
    """NaN, which JSON lacks, becomes null."""
    say(json.dumps(json.loads(json.dumps(facts), parse_constant=lambda _: None), indent=2))


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show_warning(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    if category.__name__ == "UnusedElaboratable":  # Amaranth's remark on a build that an error cut short
        return
    # A recording is read more than once, and its flaws are found each time.
    if str(message) not in _notices_given:
        _notices_given.add(str(message))
        tell(f"{'notice' if issubclass(category, CountfreeWarning) else 'warning'}: {message}")


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar that shows on a terminal while the work lasts. Elsewhere, long work gets a line."""
    if not sys.stderr.isatty():
        with waiting(label):
            yield silently
        return
    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task(label, total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)
