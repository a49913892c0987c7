"""Serving the live view on this machine alone."""

import asyncio
import contextlib
import errno
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from countfree_emulator.common.atomic import StrPath
from countfree_emulator.common.checks import whole_number
from countfree_emulator.common.errors import ConfigError, FileError, named
from countfree_emulator.common.extras import require_extra

from ...decoding.pipeline import decode
from ...device.captures import iter_device
from ...device.sensor import Sensor, check_answers
from ...io.settings import Settings
from ...notices import notice
from ...simulation import MAX_FRAMES
from .feeds import PortFeed, WatchedFile

_LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def view(
    frames: StrPath | Sensor,
    settings: Settings | None = None,
    *,
    source: str = "scene",
    method: str = "fast",
    folder: StrPath = ".",
    http_port: int = 0,
) -> Iterator[str]:
    """Serve a page that shows a file's frames, or a board's as they arrive. Gives its address.

    Args:
        frames: a capture, a result, a table of boundaries, or an open `Sensor`.
        source: of a board's photons, "scene" or "pins".
        method: as for `decode`.
        folder: where the page's Record button saves captures.
        http_port: 0 takes any free one.
    """
    require_extra("view", "bokeh")
    whole_number("the HTTP port", http_port, 0, 65_535)
    settings = settings or Settings()
    with contextlib.ExitStack() as stack:
        feed: WatchedFile | PortFeed
        # With a board, the setting is its scene's light, which a decoder must not be told.
        background = None if isinstance(frames, Sensor) else settings.get("background")
        decoder = partial(decode, method=method, background=background)
        if isinstance(frames, Sensor):
            if not Path(folder).is_dir():
                raise FileError(f"{folder} is no folder to record into: make it first")
            blocks = iter_device(frames, settings, source=source, frames=MAX_FRAMES)
            laser = "free" if frames.has_sync else "ours" if source == "pins" else "none"
            feed = PortFeed(
                f"A board's {source}", blocks, partial(check_answers, frames), decoder, Path(folder), laser
            )
            stack.callback(_close, feed)
        else:
            feed = WatchedFile(frames, settings, decoder)
        stack.enter_context(_own_settings())
        yield stack.enter_context(_serving(feed, method, http_port))


def _close(feed: PortFeed) -> None:
    feed.close()
    if feed.last_recording:
        notice(feed.last_recording)


@contextlib.contextmanager
def _own_settings() -> Iterator[None]:
    """Bokeh's environment variables could let other sites in, or fetch scripts from the internet."""
    from bokeh.settings import settings

    wanted = {settings.allowed_ws_origin: [], settings.resources: "server"}
    for setting, value in wanted.items():
        setting.set_value(value)
    try:
        yield
    finally:
        for setting in wanted:
            setting.unset_value()


@contextlib.contextmanager
def _serving(feed: WatchedFile | PortFeed, method: str, http_port: int) -> Iterator[str]:
    from bokeh.application import Application
    from bokeh.application.handlers import FunctionHandler
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop
    from tornado.netutil import bind_sockets

    from .page import Page

    try:
        sockets = bind_sockets(http_port, _LOOPBACK)
    except OSError as error:
        cause = "another program has it" if error.errno == errno.EADDRINUSE else error.strerror
        raise ConfigError(
            f"cannot listen on port {http_port} ({cause}): choose another {named('http_port')}"
        ) from error
    port, started = sockets[0].getsockname()[1], Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]]()

    def open_page(document: object) -> None:
        Page(document, feed, method)

    async def serve() -> None:
        # The origins keep other sites' pages, in the same browser, from reading frames or recording.
        origins = [f"{host}:{port}" for host in (_LOOPBACK, "localhost")]
        application = BokehTornado(
            {"/": Application(FunctionHandler(open_page))}, extra_websocket_origins=origins
        )
        listener, stop = HTTPServer(application), asyncio.Event()
        listener.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), application, listener)
        server.start()
        started.set_result((asyncio.get_running_loop(), stop))
        await stop.wait()
        server.stop()

    def run() -> None:
        try:
            asyncio.run(serve())
        except BaseException as error:
            if started.done():
                raise
            started.set_exception(error)

    thread = threading.Thread(target=run)
    thread.start()
    loop, stop = started.result()
    try:
        yield f"http://{_LOOPBACK}:{port}/"
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()
