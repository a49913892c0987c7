"""The command that serves the live view."""

import contextlib
import time
import webbrowser
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import countfree
from countfree_emulator.common.errors import ConfigError

from ..io.setting_keys import BOARD, OPTICS
from ..io.settings import Settings
from .captures import open_sensor
from .console import progress_bar, say, tell
from .flags import Flags
from .options import applies_only, keys_of, whole_option


def view(
    settings: Settings,
    flags: Flags,
    file: Annotated[Path | None, Argument(help="A capture or a result.")] = None,
    port: Annotated[str | None, Option(help="In place of a file: the serial port of a board.")] = None,
    source: Annotated[str, Option(help="scene (on the chip), or pins, which fires the laser.")] = "scene",
    method: Annotated[str, Option(help="As for decode.")] = "fast",
    output: Annotated[Path, Option("-o", "--output", help="The folder to record into.")] = Path(),
    http_port: Annotated[int, whole_option("The page's port on localhost. Default: any free one.")] = 0,
    browser: Annotated[bool, Option(help="Open the page in your browser.")] = True,
) -> None:
    """Show a file or a board in the browser.

    It prints the page's address, and serves it until Ctrl-C.
    """
    if (file is None) == (port is None):
        raise ConfigError("give either a file or --port")
    applies_only(port, "--port", "source", "output", *keys_of(BOARD))
    applies_only(
        port and source == "scene", "a board's own scene", "distance", "signal", "seed", *keys_of(OPTICS)
    )
    applies_only(file or source == "scene", "a file, or a board's own scene", "background")
    with contextlib.ExitStack() as stack:
        with progress_bar("waiting for the first frame"):
            frames = file or stack.enter_context(open_sensor(str(port), flags))
            page = countfree.view(
                frames, settings, source=source, method=method, folder=output, http_port=http_port
            )
            address = stack.enter_context(page)
        say(address)
        tell("serving; Ctrl-C ends it")
        with contextlib.suppress(KeyboardInterrupt):
            if browser:
                webbrowser.open(address)
            while True:
                time.sleep(1)
