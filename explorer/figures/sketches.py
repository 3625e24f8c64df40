"""A small drawing of a stack, made from its own sites and hoppings."""

import base64
import math

import numpy as np
from scipy.spatial import KDTree

from explorer._checks import Array
from explorer.structure.stacks import Stack

LAYER_COLOURS = ("#3aa9e0", "#f08c3a", "#63bd4f", "#d670c6")  # for a dark ground or a white one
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
        across = (across - (across.max() + across.min()) / 2) / (np.ptp(across) or 1) * 0.55 * width * HEIGHT / WIDTH
    points = np.column_stack([cluster.positions[:, 0], -across]) * WIDTH / width + [WIDTH / 2, HEIGHT / 2]
    visible = ((points >= 0) & (points <= [WIDTH, HEIGHT])).all(axis=1)

    strength, parts = np.abs(bonds.amplitudes), []
    forward = (bonds.rows < bonds.columns) & (visible[bonds.rows] | visible[bonds.columns])
    ends = np.hstack([points[bonds.rows], points[bonds.columns]])
    few = visible.sum() < 100 * max(2, *(layer.size for layer in stack.layers))  # an atom may hold many orbitals
    drawn = np.flatnonzero(forward & (strength > 0.02))
    if len(drawn) > 2000:  # the long tail of Wannier functions
        reach = 0.15 * min(np.linalg.norm(layer.lattice, axis=1).min() for layer in stack.layers)
        atom = np.array([min(near) for near in KDTree(cluster.positions).query_ball_point(cluster.positions, reach)])
        drawn = drawn[_strongest(atom[bonds.rows[drawn]], atom[bonds.columns[drawn]], strength[drawn])]
    for n in drawn[: 2000 if few else 0]:
        parts.append(_lines(ends[[n]], 1 + 3 * min(strength[n], 2), "#8d98ac", min(strength[n], 0.7)))
    for j in range(len(stack.layers)):
        colour, own = LAYER_COLOURS[j % len(LAYER_COLOURS)], cluster.layers == j
        if few:
            parts.append(_lines(np.tile(points[visible & own], 2), 15, colour, 1))
        else:  # the nets of nearest neighbours show a moiré best
            inside = forward & own[bonds.rows] & own[bonds.columns]
            net = inside & (strength > strength[inside].max(initial=0) / 2)
            parts.append(_lines(ends[net], 0.2 * math.sqrt(WIDTH * HEIGHT / visible.sum()), colour, 0.85))
    size = f'width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}"'
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(parts)}</svg>'
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _strongest(first: Array, second: Array, strength: Array) -> Array:
    """One hopping for each pair of atoms whose √Σ|t|² is large. Unlike a single t, that has the crystal's symmetry."""
    order = np.argsort(-strength)
    atoms = np.sort([first, second], axis=0).T[order]
    _, best, pair = np.unique(atoms, axis=0, return_index=True, return_inverse=True)
    whole = np.sqrt(np.bincount(pair.ravel(), strength[order] ** 2)) * (first != second)[order[best]]
    return np.asarray(order[best[whole > 0.6 * whole.max()]])


def _lines(ends: Array, width: float, colour: str, opacity: float) -> str:
    """Segments (x₁, y₁, x₂, y₂) with round caps, so that one of no length is a dot."""
    path = "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*segment) for segment in ends.tolist())
    style = f'stroke="{colour}" stroke-width="{width:.1f}" opacity="{opacity:.2f}" stroke-linecap="round"'
    return f'<path d="{path}" {style}/>'
