"""One browser's page of the live view."""

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Div, Slider

from countfree_emulator.common.errors import CountfreeError

from ...data.reasons import meaning_of
from ..pixel_fit import fit_pixel
from .feeds import FileFeed, PortFeed, Shown
from .panels import Maps, Transients

_REFRESH_MS = 50


def _text(name: str, size: str = "14px") -> Div:
    """Names of files and messages of errors go here, so it must never be read as HTML or as mathematics."""
    return Div(render_as_text=True, disable_math=True, css_classes=[name], styles={"font-size": size})


class Page:
    def __init__(self, document: Document, feed: FileFeed | PortFeed, background: float | None) -> None:
        self._feed, self._background = feed, background
        self._shown = feed.first if isinstance(feed, FileFeed) else feed.latest
        rows, cols = self._shown.result.valid.shape[1:]
        self._pixel = rows // 2, cols // 2
        self._maps, self._transients = Maps((rows, cols), self._pick), Transients()
        heading, self._status, self._verdict = _text("heading", "20px"), _text("status"), _text("verdict")
        self._notice, heading.text = _text("notice"), feed.name
        controls = []
        if isinstance(feed, PortFeed):
            self._button = Button(label="Record", width=140)
            self._button.on_click(lambda: feed.set_recording(feed.recording is None))
            controls = [self._button]
        elif feed.frames > 1:
            self._slider = Slider(
                title="frame", start=0, end=feed.frames - 1, value=0, sizing_mode="stretch_width"
            )
            controls = [self._slider]
        if controls:
            document.add_periodic_callback(self._refresh, _REFRESH_MS)
        wide = {"sizing_mode": "stretch_width"}
        parts = [
            heading,
            self._status,
            row(*controls, self._notice, **wide),
            row(*self._maps.plots, **wide),
            self._verdict,
        ]
        if self._shown.capture is not None:
            parts.append(row(*self._transients.plots, **wide))
        document.title = "countfree"
        document.add_root(column(*parts, margin=12, **wide))
        self._show(self._shown)

    def _refresh(self) -> None:
        """Polled, so that a slow decoder or browser skips frames and never falls behind."""
        feed = self._feed
        try:
            if isinstance(feed, PortFeed):
                self._show_recording(feed)
                if feed.latest is not self._shown:
                    self._show(feed.latest)
            elif self._slider.value != self._shown.number:
                self._shown = self._shown._replace(number=int(self._slider.value))
                self._show(feed.frame(self._shown.number))
        except CountfreeError as error:
            self._notice.text = str(error)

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
        self._shown, valid = shown, shown.result.valid
        self._maps.show(shown.result)
        rate = f", {self._feed.frames_a_second:.1f} a second" if isinstance(self._feed, PortFeed) else ""
        self._status.text = (
            f"Frame {shown.number:,}{rate}: {valid.sum():,} of {valid.size:,} pixels valid; the others are "
            "grey. Click a pixel to see it below."
        )
        self._pick(*self._pixel)

    def _pick(self, row: int, col: int) -> None:
        self._pixel, (_, result, capture) = (row, col), self._shown
        self._maps.mark(row, col)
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
