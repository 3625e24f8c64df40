"""The dashboard's one plotly figure, as plain data: the map, three cuts and the sketch."""

import base64

import numpy as np

from explorer._checks import Array
from explorer.figures import views
from explorer.figures.labels import Json, safe, vertical_axis
from explorer.figures.quantities import number, units_of
from explorer.ui.state.scenes import Scene

PAPER, PANEL, INK, FAINT, GRID = "#0e1117", "#151a23", "#dde3ee", "#8d98ac", "#252c39"
CROSSHAIR = "#6ee7d8"
METHOD_STYLES = {"kpm": ("paper's method", "#fca55d"), "direct": ("direct", "#5ec8f2")}
MAP, STRIP, CUTS = (0.0, 0.545), (0.622, 0.682), (0.755, 1.0)
# Measuring each tick label, to turn or hide it, is half the cost of a frame in the browser.
UNMEASURED = {"ticklabeloverflow": "allow", "tickangle": 0}


def blank() -> Json:
    return {"data": [], "layout": _frame() | {"xaxis": {"visible": False}, "yaxis": {"visible": False}}}


def figure(scene: Scene) -> Json:
    """The map's image is left out of trace 0, so that it travels only when it changes."""
    b, view, shown, (low, high) = scene.b, scene.picture.view, scene.picture.map, scene.picture.heights
    axis, units = b.model.scan_axis(), units_of(b.model)
    label, colour = safe(views.sigma_label(b, view)), METHOD_STYLES[view.method][1]
    step = (high - low) / scene.picture.lines
    image = {
        "type": "image",
        "x0": shown.x[0],
        "dx": shown.x[1] - shown.x[0],
        "y0": low + step / 2,
        "dy": step,
    }
    bar = (
        scene.picture.colours.bar(safe(shown.label)) | {"x": MAP[1], "xpad": 8, "ypad": 0, "thickness": 11} | UNMEASURED
    )
    scale = [[n / (len(scene.picture.colours.scale) - 1), name] for n, name in enumerate(scene.picture.colours.scale)]
    marker = {"color": [0], "cmin": 0, "cmax": 1, "colorscale": scale, "showscale": True, "colorbar": bar}
    heights = axis.position(b.axis)
    inside = (heights >= low) & (heights <= high)
    data = [
        image | {"hoverinfo": "none", "zsmooth": "fast"},
        {
            "x": [None],
            "y": [None],
            "mode": "markers",
            "marker": marker,
            "hoverinfo": "skip",
            "showlegend": False,
        },
        _curve(scene.against_axis[inside], heights[inside], "x2", "y", colour),
        _curve(scene.levels, scene.dos, "x3", "y5", FAINT)
        | {"fill": "tozeroy", "fillcolor": "rgba(120,132,158,0.22)", "line": {"width": 0}},
        _curve(scene.frequencies, scene.against_frequency, "x4", "y4", colour),
    ]
    for method, values in sorted(scene.against_level.items(), key=lambda item: item[0] == view.method):
        data.append(_curve(scene.levels, values, "x3", "y3", METHOD_STYLES[method][1]))
    keys = [*(METHOD_STYLES[method] for method in scene.against_level), ("DOS", FAINT)]
    legend = "  ".join(f'<span style="color:{own}">■ {name}</span>' for name, own in keys)

    # A Drude peak would flatten the interband absorption beside it.
    spectrum = scene.against_frequency
    logarithmic = spectrum.min() > 0 and spectrum.max() > 30 * np.median(spectrum)
    fixed = {"fixedrange": True, "showgrid": True}
    layout: Json = _frame() | {
        "xaxis": _axis(safe(shown.x_label), MAP, "y") | {"range": list(shown.window)},
        "yaxis": _axis("", (0, 1), "x") | vertical_axis(axis, low, high) | {"scaleanchor": False},
        "xaxis2": _axis(label, STRIP, "y") | fixed | {"nticks": 3, "rangemode": "tozero"},
        "xaxis3": _axis(f"Fermi level μ{units.energy}", CUTS, "y3") | fixed | {"range": scene.levels[[0, -1]].tolist()},
        "yaxis3": _axis(label, (0.63, 0.96), "x3") | fixed | {"rangemode": "tozero"},
        "yaxis5": {
            "overlaying": "y3",
            "visible": False,
            "range": [0, 1.5 * np.quantile(scene.dos, 0.98) or 1],
        },
        "xaxis4": _axis(f"frequency ω{units.energy}", CUTS, "y4") | fixed | {"range": list(views.FREQUENCIES)},
        "yaxis4": _axis(label, (0.235, 0.5), "x4") | fixed,
        "showlegend": False,
        "shapes": [
            _line("x", "y domain", scene.crosshair[0], None),
            _line("x domain", "y", None, scene.crosshair[1]),
            _line("x2 domain", "y", None, scene.crosshair[1]),
            _line("x3", "y3 domain", view.mu, None),
            _line("x4", "y4 domain", view.omega, None),
        ],
        "annotations": [
            _caption(safe(_title(scene)), MAP[0], 1),
            _caption(f"σ({axis.symbol})", STRIP[0], 1),
            _caption(f"σ(μ) at {safe(axis.describe(scene.row.cells[0]))}", CUTS[0], 1),
            _caption(legend, CUTS[0], 0.96) | {"font": {"size": 11}},
            _caption(f"σ(ω) at μ = {number(view.mu)}", CUTS[0], 0.5),
        ],
    }
    layout["yaxis4"] |= {"type": "log", "dtick": 1} if logarithmic else {"type": "linear", "rangemode": "tozero"}
    layout["yaxis4"]["exponentformat"] = "power"
    if scene.sketch:
        place = {"x": (CUTS[0] + CUTS[1]) / 2, "y": 0.045, "sizex": CUTS[1] - CUTS[0], "sizey": 0.2}
        anchors = {"xref": "paper", "yref": "paper", "xanchor": "center", "yanchor": "middle"}
        layout["images"] = [{"source": scene.sketch} | place | anchors]
    return {"data": data, "layout": layout}


def _title(scene: Scene) -> str:
    model = scene.b.model
    values = [f"{own.label} = {number(getattr(model, name))}" for name, own in model.parameters().items()]
    return ",  ".join([model.title or type(model).__name__, *values])


def _frame() -> Json:
    return {
        "paper_bgcolor": PAPER,
        "plot_bgcolor": PANEL,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 62, "r": 16, "t": 26, "b": 46, "autoexpand": False},
        "hovermode": "closest",
        "dragmode": "zoom",
    }


def _axis(title: str, domain: tuple[float, float], anchor: str) -> Json:
    return {
        "title": {"text": title, "standoff": 6, "font": {"size": 12}},
        "domain": list(domain),
        "anchor": anchor,
        "showgrid": False,
        "gridcolor": GRID,
        "zeroline": False,
        **UNMEASURED,
        "ticks": "outside",
        "ticklen": 3,
        "tickcolor": FAINT,
        "tickfont": {"size": 11, "color": FAINT},
    }


def _curve(x: Array, y: Array, xaxis: str, yaxis: str, colour: str) -> Json:
    return {
        "x": _packed(x),
        "y": _packed(y),
        "xaxis": xaxis,
        "yaxis": yaxis,
        "mode": "lines",
        "line": {"color": colour, "width": 1.3},
        "hoverinfo": "skip",
    }


def _packed(values: Array) -> Json:
    """Plotly's typed array, which is far cheaper to send than a list."""
    return {"dtype": "f8", "bdata": base64.b64encode(values.astype("<f8").tobytes()).decode()}


def _line(xref: str, yref: str, x: float | None, y: float | None) -> Json:
    (x0, x1), (y0, y1) = ((0, 1) if at is None else (at, at) for at in (x, y))
    line = {"color": CROSSHAIR, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": xref, "yref": yref, "x0": x0, "x1": x1, "y0": y0, "y1": y1, "line": line}


def _caption(text: str, x: float, y: float) -> Json:
    place = {"xref": "paper", "yref": "paper", "x": x, "y": y, "xanchor": "left", "yanchor": "bottom"}
    return {"text": text, "showarrow": False, "font": {"size": 12, "color": FAINT}} | place
