"""Refreshing a page no faster than its browser draws it."""

from collections.abc import Callable

from bokeh.document import Document
from bokeh.events import ClientReconnected, DocumentReady
from bokeh.models import ColumnDataSource, CustomJS, UIElement

# The rest lets the browser handle clicks between two pictures.
_REST_MS = 30
_ASK_ONCE_DRAWN = "requestAnimationFrame(() => setTimeout(() => drawn.tags = [...cb_obj.tags], rest_ms))"


def refresh_when_drawn(document: Document, root: UIElement, refresh: Callable[[], None]) -> None:
    """Numbers each refresh, and makes the next one when the browser has sent that number back.

    On a timer, refreshes would pile up in a slow browser until it no longer answered a click on Pause.
    """
    root.tags, drawn = [0], ColumnDataSource()

    def answer() -> None:
        try:
            refresh()
        finally:
            root.tags = [root.tags[0] + 1]

    root.js_on_change("tags", CustomJS(args={"drawn": drawn, "rest_ms": _REST_MS}, code=_ASK_ONCE_DRAWN))
    drawn.on_change("tags", lambda attr, old, new: answer())
    for beginning in DocumentReady, ClientReconnected:
        document.on_event(beginning, lambda event: answer())
