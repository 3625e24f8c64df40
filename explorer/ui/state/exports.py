"""What the page hands over: the map as CSV, and the Python lines that draw it."""

import csv
import io
import math

import numpy as np

from explorer.figures.views import nearest_rows
from explorer.storage.saved_sweeps import describe
from explorer.sweeps.butterflies import contents_of
from explorer.ui.state.controls import State
from explorer.ui.state.jobs import Job
from explorer.ui.state.scenes import Scene


def as_csv(scene: Scene) -> bytes:
    """One line for each point of the map: p, q, the row's value, the horizontal value and the mapped one."""
    b, shown = scene.b, scene.picture.map
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["p", "q", b.model.scan_axis().name, shown.x_label, shown.label])
    columns = [f"{x:.12g}" for x in shown.x]
    first, last = nearest_rows(b, np.array(scene.picture.heights))
    for n in range(first, last + 1):
        start, row = "{},{},{:.12g}".format(*b.cells[n], b.axis[n]), shown.values[n].tolist()
        points = zip(columns, row, strict=True)
        text.writelines(f"{start},{x},{mapped:.7g}\n" for x, mapped in points if not math.isnan(mapped))
    return text.getvalue().encode("utf-8-sig")  # the mark makes a spreadsheet read σ and μ right


def as_python(scene: Scene, state: State, job: Job | None, path: str | None) -> str:
    """A computed sweep has a `job`; a saved one has none, and perhaps a path."""
    lines = ["import explorer as ex", ""]
    if job is None:
        lines.append(f"b = ex.load({path!r})" if path else "# b is the butterfly that the dashboard was given.")
    else:
        model, request, span = describe(scene.b.model), job.request, contents_of(scene.b).span
        values = ", ".join(f"{name}={getattr(scene.b.model, name)!r}" for name in model["parameters"])
        size = f"rows={request.rows}, moments={request.moments}, sites={job.sites_shown}"
        if request.resolution:
            size = f"rows={request.rows}, resolution={request.resolution!r}"
        size += "" if request.model.scan == "even" else f", scan={request.model.scan!r}"
        lines.append(f"model = {'ex.' if model['built_in'] else ''}{model['name']}({values})")
        if job.plan and len(job.plan.cells) < request.rows:
            lines.append("# This also computes the rows with very large cells, which the page left out.")
        lines.append(f"b = ex.butterfly(model, {size}{'' if span == state.model.span else f', span={span!r}'})")
    view = scene.picture.view
    settings = {"view": view.kind, "mu": view.mu, "beta": view.beta, "tau": view.tau, "omega": view.omega}
    settings |= {
        "method": None if scene.b.model.in_momentum_space() else view.method,
        "part": view.part,
        "scale": state.scale,
        "window": view.window,
        "top": state.top,
    }
    arguments = "".join(f"    {name}={value!r},\n" for name, value in settings.items() if value is not None)
    return "\n".join([*lines, f"figure = ex.plot.butterfly(\n    b,\n{arguments})", "figure.show()", ""])
