"""What the page hands over: the map as CSV, and the Python lines that draw it."""

import csv
import io

from explorer.sweeps.files import describe
from explorer.ui.scenes import Scene
from explorer.ui.state import State


def as_csv(scene: Scene) -> bytes:
    """One line for each point of the map: p, q, the row's value, the horizontal value and the mapped one."""
    b, shown = scene.b, scene.picture.map
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["p", "q", b.model.scan_axis().name, shown.x_label, shown.label])
    columns = [f"{x:.12g}" for x in shown.x]
    for (p, q), value, row in zip(b.cells, b.axis, shown.values.tolist(), strict=True):
        start = f"{p},{q},{value:.12g}"
        text.writelines(f"{start},{x},{mapped:.7g}\n" for x, mapped in zip(columns, row, strict=True))
    return text.getvalue().encode("utf-8-sig")  # the mark makes a spreadsheet read σ and μ right


def as_python(scene: Scene, state: State, sizes: tuple[int, int, int] | None, path: str | None) -> str:
    """`sizes` are the rows, moments and sites of a computed sweep; a saved one has none, and perhaps a path."""
    lines = ["import explorer as ex", ""]
    if sizes is None:
        lines.append(f"b = ex.load({path!r})" if path else "# b is the butterfly that the dashboard was given.")
    else:
        model = describe(scene.b.model)
        values = ", ".join(f"{name}={getattr(scene.b.model, name)!r}" for name in model["parameters"])
        span = f", span={state.span!r}" if state.span else ""
        lines += [
            f"model = {'ex.' if model['built_in'] else ''}{model['name']}({values})",
            "b = ex.butterfly(model, rows={}, moments={}, sites={}{})".format(*sizes, span),
        ]
    view = scene.picture.view
    settings = {"view": view.kind, "mu": view.mu, "beta": view.beta, "tau": view.tau, "omega": view.omega}
    settings |= {
        "method": view.method,
        "part": view.part,
        "scale": state.scale,
        "window": view.window,
        "top": state.top,
    }
    arguments = "".join(f"    {name}={value!r},\n" for name, value in settings.items() if value is not None)
    return "\n".join([*lines, f"figure = ex.plot.butterfly(\n    b,\n{arguments})", "figure.show()", ""])
