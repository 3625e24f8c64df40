"""Γ_kl straight from the transitions, without moments.

Γ = Kᵀ·w·K, where K_nk = Σ_m (2 − δ_m0)·g_m·T_m(E_n)·T_m(x_k) is the Jackson kernel. This equals the DCT of the damped
moments. But K is narrow, so each pair of states touches a few tiles only, and the time does not grow with M.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from explorer._checks import Array
from explorer.measures import chebyshev
from explorer.measures.chebyshev import Bounds
from explorer.measures.kubo import Atoms
from explorer.measures.sparse_weights import TILE, SparseWeights, Tiles, tiles_across

# The kernel is cut so many nodes from its centre, where it has fallen to 2e-4; for the Drude weight, to 1e-5.
TAIL, DRUDE_TAIL = 8, 16
PHASES = 128  # tabulated positions of the kernel between two nodes
BATCH = 12  # pairs that share their tiles, and one matrix product
BATCHES = 256  # in work at a time, so that they stay in the processor's cache


def smoothed(atoms: Atoms, moments: int, bounds: Bounds) -> SparseWeights:
    """Γ in single precision."""
    side = tiles_across(moments)
    roomy = side + tiles_across(2 * DRUDE_TAIL)  # a kernel's last tile may lie beyond the nodes, and be empty
    drude = atoms.gaps < chebyshev.resolution(moments, bounds) / 4
    parts = [
        part
        for which, tail in ((drude, DRUDE_TAIL), (~drude, TAIL))
        for part in _products(atoms, np.flatnonzero(which), *_kernel(atoms.energies, moments, bounds, tail), roomy)
    ]
    row, column = np.divmod(np.concatenate([np.zeros(0, np.int32), *(part.places for part in parts)]), roomy)
    values = np.concatenate([np.zeros((0, TILE * TILE), atoms.weights.dtype), *(part.values for part in parts)])
    # Each pair stands for its reverse too, which counts where the pair itself reaches the diagonal.
    forth, back = (row <= column) & (column < side), (column <= row) & (row < side)
    reverse = values[back].reshape(-1, TILE, TILE).swapaxes(1, 2).conj().reshape(-1, TILE * TILE)
    places = np.concatenate([(row * side + column)[forth], (column * side + row)[back]])
    return SparseWeights.thinned(Tiles(side, places, np.concatenate([values[forth], reverse])).merged(), moments)


def _products(atoms: Atoms, chosen: Array, first: Array, kernel: Array, side: int) -> Iterator[Tiles]:
    """Σ w·K_nk·K_ml over the chosen pairs. Those whose kernels start in the same two tiles are batched."""
    pairs, reach = atoms.pairs.take(chosen, axis=0), kernel.shape[1] // TILE
    corner = (first.take(pairs[:, 0]) * side + first.take(pairs[:, 1])).astype(np.min_scalar_type(side * side))
    order = np.argsort(corner, kind="stable")
    starts = np.flatnonzero(np.diff(corner.take(order).astype(np.int32), prepend=-1))
    counts = np.diff(starts, append=len(order))
    batches = -(-counts // BATCH)
    corners = np.repeat(corner[order[starts]].astype(np.int32), batches)
    slots = np.arange(len(order)) + np.repeat(BATCH * (np.cumsum(batches) - batches) - starts, counts)
    member = np.full((len(corners), BATCH), len(pairs))  # empty slots hold the state of zeros
    member.ravel()[slots] = order
    upper, lower = (np.append(states, len(kernel) - 1) for states in pairs.T)
    weights = np.pad(atoms.weights.take(chosen), (0, 1))
    offsets = (np.arange(reach)[:, None] + side * np.arange(reach)).astype(np.int32).ravel()

    for start in range(0, len(corners), BATCHES):
        own = member[start : start + BATCHES]
        left = kernel.take(upper.take(own), axis=0).swapaxes(1, 2)[:, None]
        right = kernel.take(lower.take(own), axis=0) * weights.take(own)[..., None]
        columns = right.reshape(len(own), BATCH, reach, TILE).swapaxes(1, 2)
        values = (left @ columns.view(np.float32)).view(weights.dtype).reshape(-1, TILE * TILE)
        yield Tiles(side, (corners[start : start + BATCHES, None] + offsets).ravel(), values).merged()


def _kernel(energies: Array, moments: int, bounds: Bounds, tail: int) -> tuple[Array, Array]:
    """The first of the tiles around each energy, (states,), and K on their nodes; then one more state, of zeros."""
    offsets, table = _kernel_table(moments, tail)
    place = np.arccos(chebyshev.scaled(energies, bounds)) * (moments / np.pi) - 0.5
    node, phase = np.divmod(place * PHASES, PHASES)
    below = np.minimum(phase.astype(int), PHASES - 1)
    values = table.take(below, axis=0)
    values += (phase - below).astype(np.float32)[:, None] * np.diff(table, axis=0).take(below, axis=0)
    width, unfolded = min(len(offsets), moments), node.astype(np.int32) + int(offsets[0])
    starts = np.clip(unfolded, 0, moments - width)
    # At a band edge the kernel folds back.
    edge = np.flatnonzero((starts != unfolded) | (width < len(offsets)))
    nodes = (unfolded[edge, None] + np.arange(len(offsets))) % (2 * moments)
    places = np.minimum(nodes, 2 * moments - 1 - nodes) + (width * np.arange(len(edge)) - starts[edge])[:, None]
    values[edge, :width] = np.bincount(places.ravel(), values[edge].ravel(), width * len(edge)).reshape(-1, width)
    aligned = np.zeros((len(energies) + 1, TILE * tiles_across(width + TILE - 1)), dtype=np.float32)
    windows = np.lib.stride_tricks.sliding_window_view(aligned, width, axis=1, writeable=True)
    windows[np.arange(len(energies)), starts % TILE] = values[:, :width]
    return starts // TILE, aligned


@lru_cache(maxsize=8)
def _kernel_table(moments: int, tail: int) -> tuple[Array, Array]:
    """J(φ) = ½·Σ (2 − δ_m0)·g_m·cos(mφ), at each phase between two nodes and each whole offset."""
    offsets = np.arange(1 - min(tail, moments), 1 + min(tail, moments))
    m = np.arange(moments)
    damped = chebyshev.jackson(moments) * np.where(m, 1, 0.5)
    phases = np.exp(1j * np.pi / moments * np.outer(np.arange(PHASES + 1) / PHASES, m))
    kernel = (phases * damped @ np.exp(-1j * np.pi / moments * np.outer(m, offsets))).real
    return offsets, (kernel * moments / kernel.sum(axis=1, keepdims=True)).astype(np.float32)  # no weight is lost
