"""The dashboard: it joins a `Session` to its widgets, on the kernel's loop."""

import asyncio
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, ParamSpec

import ipywidgets as widgets

from explorer._errors import in_words
from explorer._machine import seconds_in_words
from explorer.figures.labels import Json
from explorer.figures.quantities import energy_range
from explorer.models.model import Model
from explorer.storage.cache import Cache, CacheArgument
from explorer.sweeps.butterflies import Butterfly
from explorer.ui.state import readings
from explorer.ui.state.addresses import to_address
from explorer.ui.state.controls import adjustable
from explorer.ui.state.exports import as_csv, as_python
from explorer.ui.state.messages import Warnings
from explorer.ui.state.scenes import Scene
from explorer.ui.state.session import Session
from explorer.ui.widgets import frames
from explorer.ui.widgets.canvas import Board, PictureFormat
from explorer.ui.widgets.families import close_all, send_again
from explorer.ui.widgets.panels import Panel

HINT = "Click to move the crosshair, drag to zoom, double-click to zoom out."
LONG_RUN = 60  # seconds
REST = 0.2  # seconds without a move, after which a draft gives way to the exact frame
P = ParamSpec("P")


def dashboard(model: Model | Butterfly | None = None, cache: CacheArgument = True) -> widgets.Widget:
    """The explorer as a widget: make it the last line of a notebook cell.

    model: a model to open with, which may be your own, or a finished `Butterfly`. By default, the two chains.
    cache: as for `butterfly`.
    """
    Cache.open(cache)
    return Dashboard(Session(model, cache))


class Dashboard(widgets.HBox):  # type: ignore[misc]
    """Nothing is computed until a page shows it, since that page's address may ask for another state."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._next: asyncio.TimerHandle | None = None
        self._canvas = Board(lambda known: self._on_loop(partial(self._rejoin, known)), self._on_event)
        self._canvas.veil = "Starting…"
        self._panel = Panel(session, self._canvas, self)
        self._levels = (-3.0, 3.0)
        self._hurried = False  # whether the next frame is for a slider that is being moved
        self._counted: tuple[object, int] = None, 0  # the values of the last frame, and its number
        self._timed: object = None  # the last request whose rows the list of sizes has learnt from
        self._pointer: tuple[float, float] | None = None
        try:
            self._loop: asyncio.AbstractEventLoop | None = asyncio.get_running_loop()
        except RuntimeError:  # a plain script
            self._loop = None
        self._show_controls()
        super().__init__(self._panel.children)
        self.add_class("kubo")

    def close(self) -> None:
        self._session.halt()
        if self._next:
            self._next.cancel()
        close_all(self)

    def tell(self, action: Callable[P, None], /, *arguments: P.args, **named: P.kwargs) -> None:
        """Do what the user asked for, and show the outcome."""
        self._on_loop(partial(self._act, partial(action, *arguments, **named)))

    def drag(self, role: str, value: float) -> None:
        """A slider's move, which more are likely to follow."""
        self._on_loop(partial(self._act, partial(self._session.slide, role, value), hurried=self._loop is not None))

    def keep_picture(self, kind: PictureFormat) -> None:
        self._canvas.download_picture(f"kubo-{self._scene().picture.view.kind}", kind)

    def keep_table(self) -> None:
        scene = self._scene()
        self._canvas.download(f"kubo-{scene.picture.view.kind}.csv", as_csv(scene))

    def keep_code(self) -> None:
        session = self._session
        code = as_python(self._scene(), session.state, session.job, session.saved_path)
        self._canvas.show_text("Python lines that reproduce the map", code)

    def _scene(self) -> Scene:
        self._draw()  # so that no draft is kept
        if self._session.scene is None:
            raise ValueError("There is no map to keep yet.")
        return self._session.scene

    def _on_loop(self, step: Callable[[], None]) -> None:
        """JupyterLab delivers events on a thread of its own, so each is passed to the one loop."""
        if self._loop:
            self._loop.call_soon_threadsafe(self._guarded, step)
        else:
            self._guarded(step)

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:  # whatever it is, it must reach the page in words
            self._session.message = in_words(error)
            self._draw_after(0)

    def _on_event(self, event: dict[str, Any]) -> None:
        session = self._session
        match event:
            case {"type": "opened", "address": address}:
                self.tell(session.opened, address)
            case {"type": "click", "x": x, "y": y}:
                self.tell(session.click, x, y)
            case {"type": "zoom", "x": x, "y": y}:
                self.tell(session.zoom, x, y)
            case {"type": "unzoom", "clicked": clicked}:
                self.tell(session.unzoom, clicked)
            case {"type": "hover", "x": x, "y": y}:
                self._on_loop(partial(self._point_at, (x, y)))
            case {"type": "leave"}:
                self._on_loop(partial(self._point_at, None))

    def _act(self, action: Callable[[], None], hurried: bool = False) -> None:
        self._hurried = hurried
        self._session.message = self._pointer = None
        Warnings().during(action)  # unheard: a model that it builds, the sweep builds again
        self._draw_after(0)

    def _point_at(self, pointer: tuple[float, float] | None) -> None:
        self._pointer = pointer
        self._show_readout()

    def _rejoin(self, known: list[str]) -> None:
        self._panel.forget_sliders_unless(set(known))
        self._show_controls()
        send_again(self)
        self._canvas.rejoined()

    def _draw_after(self, seconds: float) -> None:
        """Events that arrive together share one frame."""
        if self._next:
            self._next.cancel()
        if self._loop:
            self._next = self._loop.call_later(seconds, self._draw)
        elif not seconds:
            self._draw()

    def _draw(self) -> None:
        session, started, errors = self._session, time.monotonic(), []
        busy = session.job is not None and session.job.running  # asked first, so that the last rows get a frame
        before, warnings = session.job, session.warnings()
        hurried, self._hurried = self._hurried, False
        try:
            warnings.during(session.update, hurried)
            self._show_readout()
            frame = frames.frame(session.scene) if session.scene else {}
        except Exception as error:
            session.scene, frame = None, {}
            errors.append(in_words(error))
        job, scene = session.job, session.scene
        errors += filter(None, [session.message, job.error if job else None])
        unfinished = job is not None and (job.cancelled or (busy if job is before else job.running))
        progress = job.progress() if job and unfinished else None
        notes = session.notes
        if job and not unfinished and self._timed is not job.request:
            self._timed = job.request
            Warnings().during(self._panel.estimate_again)
        if job and progress and progress[2] > LONG_RUN and not job.cancelled:
            notes.insert(
                0,
                f"This run takes about {seconds_in_words(progress[2])} more. You can cancel it, and keep its rows.",
            )

        with self._canvas.hold_sync():
            if scene:
                self._show_frame(scene, frame | {"hurried": hurried})
                self._levels = energy_range(scene.b.model, scene.b.bounds)
                notes += scene.warnings
            waiting = "Computing…" if job and job.running else "There is no map for these values."
            self._canvas.veil = "" if scene else waiting
            self._canvas.address, self._canvas.theme = to_address(session.state), session.state.theme
        (self.add_class if session.state.theme == "light" else self.remove_class)("kubo-light")
        self._show_controls()
        self._panel.show_progress(progress, cancelled=bool(job and job.cancelled))
        self._panel.show_status(errors, [*warnings.lines, *notes], [*scene.notes, HINT] if scene else [])
        if busy or (job and job is not before):
            # Frames take cores from the sweep, so they get a small share of the time.
            self._draw_after(max(0.4, 5 * (time.monotonic() - started)) if scene else 0.02)
        elif hurried:
            self._draw_after(REST)

    def _show_frame(self, scene: Scene, frame: Json) -> None:
        values = self._session.state, weakref.ref(scene.b)
        if values != self._counted[0]:  # the exact frame after a draft is no new one
            self._counted = values, self._counted[1] + 1
        self._canvas.frame = frame | {"number": self._counted[1]}
        self._canvas.sketch = scene.sketch or ""

    def _show_controls(self) -> None:
        session = self._session
        tracks = {"mu": self._levels, "row": session.state.span or session.extent}
        if [name for _, name in self._panel.chooser.options] != list(session.models):
            self._panel.offer(session.models)
        saved = session.saved is not None
        state = session.state
        # The list of sizes builds the model as it was offered, whose warnings need not hold for other values.
        as_offered = all(
            state.values[f"model.{name}"] == getattr(state.model, name) for name in adjustable(state.model)
        )
        show = partial(self._panel.show, state, session.name, tracks, saved=saved, no_direct=session.no_direct)
        (session.warnings() if as_offered else Warnings()).during(show)

    def _show_readout(self) -> None:
        scene = self._session.scene
        if scene is None:
            self._panel.show_readout([])
        else:
            point = (
                self._session.scenes.point(scene, *self._pointer) if self._pointer else (scene.row, scene.picture.view)
            )
            self._panel.show_readout(readings.readout(*point))
