"""A small drawing of a stack, made from its own sites and hoppings."""

import base64
import math

import numpy as np

from explorer._checks import Array
from explorer.structure.stacks import Stack

LAYER_COLOURS = ("#5ec8f2", "#fca55d", "#9be08a", "#e58fd8")
WIDTH, HEIGHT = 640, 240


def sketch(stack: Stack, orbitals: int) -> str:
    """A data address of an SVG image: chains from the side, or about `orbitals` atoms of sheets from above."""
    flat = stack.hull.dimension == 1
    if flat:
        width = max(20 / stack.density, 4 * max(abs(layer.lattice.item()) for layer in stack.layers))
    else:
        width = math.sqrt(orbitals / stack.density * WIDTH / HEIGHT)
    cluster, bonds = stack.hamiltonian.on_cluster(0.6 * width, stack.hull.origin)
    across = cluster.positions[:, 1]  # y for sheets, the height for chains
    if flat:
        across = (
            (across - (across.max() + across.min()) / 2)
            / (np.ptp(across) or 1)
            * 0.55
            * width
            * HEIGHT
            / WIDTH
        )
    points = np.column_stack([cluster.positions[:, 0], -across]) * WIDTH / width + [WIDTH / 2, HEIGHT / 2]
    visible = ((points >= 0) & (points <= [WIDTH, HEIGHT])).all(axis=1)

    parts = []
    if visible.sum() < 200:
        forward = bonds.rows < bonds.columns
        strength = np.minimum(np.abs(bonds.amplitudes), 2)
        for n in np.flatnonzero(forward & (strength > 0.02))[:2000]:
            (x1, y1), (x2, y2) = points[bonds.rows[n]], points[bonds.columns[n]]
            line = f'stroke="#c9d1e0" stroke-width="{1 + 3 * strength[n]:.1f}" opacity="{min(strength[n], 0.7):.2f}"'
            parts.append(f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" {line}/>')
    dot = (
        15
        if flat
        else min(15.0, (0.75 if len(stack.layers) > 1 else 0.3) * math.sqrt(WIDTH * HEIGHT / visible.sum()))
    )
    for j in range(len(stack.layers)):
        parts.append(
            _dots(points[visible & (cluster.layers == j)], dot, LAYER_COLOURS[j % len(LAYER_COLOURS)])
        )
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}">{"".join(parts)}</svg>'
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _dots(points: Array, size: float, colour: str) -> str:
    path = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points)
    return f'<path d="{path}" stroke="{colour}" stroke-width="{size:.1f}" stroke-linecap="round"/>'
