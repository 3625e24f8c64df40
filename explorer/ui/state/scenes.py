"""The numbers on the page for one state. Each part is kept until what it depends on changes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from explorer._checks import Array
from explorer.figures import views
from explorer.figures.colours import Colours
from explorer.figures.quantities import energy_range
from explorer.figures.sketches import sketch
from explorer.figures.views import FREQUENCIES, Map, View
from explorer.storage.saved_sweeps import SavedModel
from explorer.sweeps.butterflies import Butterfly, contents_of
from explorer.ui.state import readings
from explorer.ui.state.controls import Range, State
from explorer.ui.state.crystals import crystal_at, crystal_row

T = TypeVar("T")
CUT_POINTS = 480


@dataclass(frozen=True, eq=False)
class Picture:
    """The map as an image of `lines` lines, which cover the `heights` on the vertical axis."""

    view: View
    map: Map
    colours: Colours
    image: str
    lines: int
    heights: Range

    @property
    def frame(self) -> Hashable:
        """Pictures with equal frames fit the same axes."""
        return self.map.label, self.map.x_label, self.map.window, self.lines, self.heights


@dataclass(frozen=True, eq=False)
class Scene:
    """One frame. `row` is the one-row butterfly under the crosshair."""

    b: Butterfly
    row: Butterfly
    picture: Picture
    crosshair: tuple[float, float]
    levels: Array
    against_level: dict[str, Array]  # by method
    dos: Array
    frequencies: Array
    against_frequency: Array
    against_axis: Array
    sketch: str | None
    notes: list[str]
    warnings: list[str]


class Scenes:
    def __init__(self) -> None:
        self._parts: dict[str, tuple[Hashable, Any]] = {}

    def _kept(self, name: str, key: Hashable, compute: Callable[[], T]) -> T:
        if name not in self._parts or self._parts[name][0] != key:
            self._parts[name] = key, compute()
        value: T = self._parts[name][1]
        return value

    def forget_sketch(self) -> None:
        self._parts.pop("sketch", None)

    def row_at(self, b: Butterfly, height: float, purpose: str) -> Butterfly:
        n = int(views.nearest_rows(b, np.array(height)))
        return self._kept(purpose, (contents_of(b).rows[n], b.cells[n]), lambda: Butterfly(contents_of(b).select([n])))

    def spacing(self, b: Butterfly) -> float:
        return self._kept("spacing", b, lambda: readings.level_spacing(b))

    def picture(self, b: Butterfly, state: State) -> Picture:
        axis, view = b.model.scan_axis(), readings.resolved(state.map_view, b, self.spacing(b))
        low, high = (float(axis.position(end)) for end in state.span or contents_of(b).span)
        shown = self._kept("map", (b, view.essentials()), lambda: views.map_of(b, view))
        colours = self._kept(
            "colours",
            (shown, state.scale, state.top),
            lambda: Colours.of(shown, view.kind, state.scale, state.top),
        )
        lines = int(np.clip(2 * len(b.cells), 600, 1200))
        rows = views.nearest_rows(b, views.centres((low, high), lines))
        image = self._kept("image", (shown, colours, low, high), lambda: colours.png(shown.values, rows))
        return Picture(view, shown, colours, image, lines, (low, high))

    def of(self, b: Butterfly, state: State) -> Scene:
        axis, asked, spacing = b.model.scan_axis(), state.map_view, self.spacing(b)
        picture = self.picture(b, state)
        view, row = picture.view, self.row_at(b, axis.position(state.values["row"]), "crosshair")
        if cell := crystal_at(b, state.values["row"]):
            row = self._kept("crystal", (b.model, contents_of(b).recipe, cell), lambda: crystal_row(b, cell))
        methods = ["kpm"] if contents_of(row).rows[0].transitions is None else ["kpm", "direct"]
        zoomed = view.window if view.kind in ("conductivity", "dos") else None
        levels = np.linspace(*(zoomed or energy_range(b.model, b.bounds)), CUT_POINTS)
        frequencies = np.linspace(*FREQUENCIES, CUT_POINTS // 2)
        cut = replace(view, kind="conductivity", window=zoomed)
        cuts = {
            name: readings.resolved(replace(cut, beta=asked.beta, mu=0, method=name), b, spacing) for name in methods
        }
        against_level = self._kept(
            "σ(μ)",
            (row, *cuts.values()),
            lambda: {name: views.sigma(row, own, levels, own.omega)[0] for name, own in cuts.items()},
        )
        notes = [readings.provenance(b, row)]
        if "direct" in cuts:
            notes.append(readings.comparison(b, asked, *against_level.values()))
            if cuts["direct"].beta != asked.beta:
                notes.append(
                    f"The direct curve is for {readings.temperature(b, cuts['direct'].beta)}, the k grid's limit."
                )
        x = {"optical": view.omega, "filling": views.filling(row, np.array([view.mu])).item()}.get(view.kind, view.mu)
        return Scene(
            b,
            row,
            picture,
            (x, float(axis.position(row.axis[0]))),
            levels,
            against_level,
            self._kept("dos", (row, zoomed), lambda: views.dos(row, levels)[0]),
            frequencies,
            self._kept("σ(ω)", (row, replace(cut, omega=0)), lambda: views.sigma(row, cut, view.mu, frequencies)[0]),
            views.sigma(b, cut, view.mu, view.omega)[:, 0],
            self._kept("sketch", (b.model, row.cells[0]), lambda: _sketch(row)),
            notes,
            list(filter(None, [readings.grid_warning(b, asked, spacing), readings.node_warning(b, asked)])),
        )

    def point(self, scene: Scene, x: float, height: float) -> tuple[Butterfly, View]:
        """The row and the values of μ and ω that a point of the map stands for."""
        row, view = self.row_at(scene.b, height, "pointer"), scene.picture.view
        width = scene.picture.map.window[1] - scene.picture.map.window[0]
        digits = 4 - int(np.floor(np.log10(width)))  # short enough to type, and far finer than a pixel
        if view.kind == "optical":
            return row, replace(view, omega=round(x, digits))
        return row, replace(view, mu=round(views.level_at_filling(row, x) if view.kind == "filling" else x, digits))


def _sketch(row: Butterfly) -> str | None:
    if isinstance(row.model, SavedModel):
        return None
    orbitals = int(np.clip(row.model.sites_needed(row.cells[0]), 40, 2500))
    stack = row.model.stack(float(row.axis[0]))
    return sketch(stack, max(2 * orbitals, 1200) if len(stack.layers) > 1 else orbitals)
