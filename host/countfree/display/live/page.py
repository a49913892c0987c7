"""One browser's page of the live view."""

import time

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Div, Slider, Toggle

from countfree_emulator.common.errors import CountfreeError

from ...data.reasons import meaning_of
from ..pixel_fit import fit_pixel
from .feeds import FileFeed, PortFeed, Shown
from .pacing import refresh_when_drawn
from .panels import History, Maps, Transients

_PLAYED_FRAME_S = 0.08
_RED, _AMBER, _GREY = "#C62828", "#A65F00", "#616161"


def _text(name: str, size: str = "14px") -> Div:
    """Names of files and messages of errors go here, so it must never be read as HTML or as mathematics."""
    return Div(render_as_text=True, disable_math=True, css_classes=[name], styles={"font-size": size})


class Page:
    def __init__(self, document: Document, feed: FileFeed | PortFeed, background: float | None) -> None:
        self._feed, self._background = feed, background
        self._shown = feed.first if isinstance(feed, FileFeed) else feed.latest
        rows, cols = self._shown.result.valid.shape[1:]
        self._pixel = rows // 2, cols // 2
        board = feed if isinstance(feed, PortFeed) else None
        samples = feed.samples if isinstance(feed, FileFeed) else [self._shown]
        self._maps, self._transients = Maps(samples, bool(board), self._pick), Transients()
        heading, self._status, self._verdict = _text("heading", "20px"), _text("status"), _text("verdict")
        self._notice, heading.text = _text("notice"), feed.name
        controls = []
        if board:
            self._button, self._pause, self._laser = (
                Button(label="Record", width=140),
                Button(width=100),
                _text("laser"),
            )
            self._button.on_click(lambda: board.set_recording(board.recording is None))
            self._pause.on_click(lambda: setattr(board, "pause", not board.pause))
            controls, self._history = [self._laser, self._pause, self._button], History()
            self._show_laser(board)
        elif isinstance(feed, FileFeed) and feed.frames > 1:
            self._play, self._next_frame_at = Toggle(label="Play", width=100), 0.0
            self._slider = Slider(
                title="frame", start=0, end=feed.frames - 1, value=0, sizing_mode="stretch_width"
            )
            controls = [self._play, self._slider]
        wide = {"sizing_mode": "stretch_width"}
        maps = row(*self._maps.plots, styles={"flex-wrap": "wrap"}, **wide)
        parts = [heading, self._status, row(*controls, self._notice, **wide), maps, self._verdict]
        if self._shown.capture is not None:
            parts.append(row(*self._transients.plots, **wide))
        if board:
            parts.append(self._history.plot)
        document.title = "countfree"
        # A page that quietly reconnected would lack the changes in between, the laser's sign among them.
        document.config.reconnect_session = False
        root = column(*parts, margin=12, **wide)
        if controls:
            refresh_when_drawn(document, root, self._refresh)
        document.add_root(root)
        self._show(self._shown)

    def _refresh(self) -> None:
        """Shows only the newest frame, so that a slow decoder or browser never falls behind a board."""
        feed = self._feed
        try:
            if isinstance(feed, PortFeed):
                self._show_recording(feed)
                self._show_laser(feed)
                self._show_status()
                if feed.latest is not self._shown:
                    self._show(feed.latest)
                return
            self._play.label = "Pause" if self._play.active else "Play"
            if self._play.active and time.monotonic() >= self._next_frame_at:
                self._slider.value = (int(self._slider.value) + 1) % feed.frames
                self._next_frame_at = time.monotonic() + _PLAYED_FRAME_S
            if self._slider.value != self._shown.number:
                self._shown = self._shown._replace(number=int(self._slider.value))
                self._show(feed.frame(self._shown.number))
        except CountfreeError as error:
            self._notice.text = str(error)

    def _show_laser(self, feed: PortFeed) -> None:
        if feed.laser == "ours" and feed.error:
            text, colour = "Laser: unknown. The board's watchdog should stop it.", _AMBER
        elif feed.laser == "ours":
            text, colour = ("Laser off", _GREY) if feed.resting else ("LASER FIRING", _RED)
        elif feed.laser == "free":
            text, colour = "The laser runs on its own clock: Pause does not stop it.", _AMBER
        else:
            text, colour = "Laser off: the scene is made on the chip", _GREY
        styles = {"background": colour, "color": "white", "font-weight": "bold", "padding": "6px 12px"}
        self._laser.update(text=text, styles=styles)
        self._pause.update(label="Resume" if feed.pause else "Pause", disabled=bool(feed.error))

    def _show_recording(self, feed: PortFeed) -> None:
        recording = feed.recording
        self._button.update(
            label="Stop recording" if recording else "Record",
            button_type="danger" if recording else "default",
            disabled=bool(feed.error),
        )
        going = recording and (recording.error or f"recording: {recording.frames:,} frame(s)")
        self._notice.text = "; ".join(
            filter(None, (feed.error and f"Stopped: {feed.error}", going or feed.last_recording))
        )

    def _show(self, shown: Shown) -> None:
        self._shown = shown
        self._maps.show(shown)
        self._show_status()
        self._pick(*self._pixel)

    def _show_status(self) -> None:
        feed, valid, pace = self._feed, self._shown.result.valid, ""
        if isinstance(feed, PortFeed):
            rate = f", {feed.frames_a_second:.1f} a second" * bool(feed.frames_a_second)
            pace = (
                ", the last before the board stopped" if feed.error else ", paused" if feed.resting else rate
            )
        self._status.text = (
            f"Frame {self._shown.number:,}{pace}: {valid.sum():,} of {valid.size:,} pixels valid; the "
            "others are grey. Click a pixel to see it below."
        )

    def _pick(self, row: int, col: int) -> None:
        self._pixel, (_, result, capture) = (row, col), self._shown
        self._maps.mark(row, col)
        if isinstance(self._feed, PortFeed):
            self._history.show(self._feed.history.copy(), row * result.valid.shape[2] + col)
        if capture is None:
            place = 0, row, col
            found = (
                f"{result.distance_m[place]:.4f} m"
                if result.valid[place]
                else meaning_of(result.reason[place])
            )
            verdict = f"{found}. View the capture to see its boundaries."
        else:
            fit = fit_pixel(capture, 0, row, col, self._background)
            self._transients.show(fit)
            verdict = fit.verdict
        self._verdict.text = f"Row {row}, column {col}: {verdict}"
