"""A widget that draws a plotly figure given as plain data, and speaks for the page around it.

Unlike plotly's FigureWidget it takes whole figures, so a frame cannot be lost or half applied; it follows its box
when that is resized; and all figures of a page share one copy of plotly.js.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import anywidget
import traitlets
from plotly.offline import get_plotlyjs

Handler = Callable[[dict[str, Any]], None]


def _source(*names: str) -> str:
    return "\n".join(Path(__file__).with_name(name).read_text(encoding="utf-8") for name in names)


class Canvas(anywidget.AnyWidget):
    """figure: plotly's data and layout. image: the source of trace 0, if that is an image.
    veil: a message that dims the figure, so that an old one is never taken for current.

    With a handler, the page's address follows `address`, and the handler gets the events "opened", "hover",
    "leave", "click", "zoom" and "unzoom".

    After a lost connection `rejoin` gets the ids of the widgets that the browser has. It must send the state of
    the page again, and then call `rejoined`.
    """

    _esm = _source("connection.js", "canvas.js")
    _css = _source("dashboard.css")

    figure: Any = traitlets.Dict().tag(sync=True)
    image = traitlets.Unicode().tag(sync=True)
    veil = traitlets.Unicode().tag(sync=True)
    address = traitlets.Unicode().tag(sync=True)
    interactive = traitlets.Bool().tag(sync=True)

    def __init__(
        self, figure: dict[str, Any], rejoin: Callable[[list[str]], None], handler: Handler | None = None
    ) -> None:
        super().__init__(figure=figure, interactive=handler is not None)
        self._rejoin, self._handler = rejoin, handler
        self.on_msg(self._receive)
        self.add_class("kubo-canvas")

    def download(self, name: str, content: bytes) -> None:
        self.send({"type": "download", "name": name}, [content])

    def download_picture(self, name: str) -> None:
        self.send({"type": "picture", "name": name})

    def show_text(self, title: str, text: str) -> None:
        self.send({"type": "text", "title": title, "text": text})

    def show_link(self) -> None:
        self.send({"type": "link"})

    def rejoined(self) -> None:
        self.send({"type": "rejoin"})

    def _receive(self, _widget: object, event: dict[str, Any], _buffers: object) -> None:
        if event.get("type") == "library":
            self.send({"type": "library"}, [get_plotlyjs().encode()])
        elif event.get("type") == "ping":
            self.send(event)
        elif event.get("type") == "rejoin":
            self._rejoin(event["known"])
        elif self._handler:
            self._handler(event)
