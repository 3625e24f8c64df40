"""Γ_kl as a sweep keeps it: in float32, without its negligible entries, and built without moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from explorer._checks import Array
from explorer.measures import chebyshev
from explorer.measures.chebyshev import Bounds
from explorer.measures.kubo import Atoms

NEGLIGIBLE = 1e-6  # of the largest entry
TAIL = 32  # nodes from its centre, where the Jackson kernel has fallen to that share
PHASES = 128  # tabulated positions of the kernel between two nodes
STATES = 192  # in one matrix product


@dataclass(frozen=True, eq=False)
class SparseWeights:
    """The diagonal of Γ, and its entries with l > k, which Γ = Γ† completes.

    Row k holds `values` from `starts[k]` to `starts[k + 1]`, at l = `columns` and k·M + l = `flat`.
    """

    diagonal: Array
    starts: Array
    columns: Array
    flat: Array
    values: Array

    @classmethod
    def of(cls, Gamma: Array) -> "SparseWeights":
        size, magnitude = len(Gamma), np.abs(Gamma)
        flat = np.flatnonzero((magnitude > NEGLIGIBLE * magnitude.max()) & _above_diagonal(size))
        starts = np.searchsorted(flat, size * np.arange(size + 1))
        values = Gamma.ravel()[flat].astype(np.complex64 if np.iscomplexobj(Gamma) else np.float32)
        return cls.from_rows(Gamma.diagonal().real.astype(np.float32), np.diff(starts), flat % size, values)

    @classmethod
    def from_rows(cls, diagonal: Array, counts: Array, columns: Array, values: Array) -> "SparseWeights":
        size, columns = len(diagonal), columns.astype(np.int32)
        flat = np.repeat(size * np.arange(size, dtype=np.int32), counts) + columns
        return cls(diagonal, np.concatenate([[0], np.cumsum(counts)]).astype(np.int32), columns, flat, values)

    @cached_property
    def _matrices(self) -> list[tuple[sparse.csr_array, sparse.coo_array]]:
        """For Re Γ, and Im Γ if there is one: the (M, M²) matrices that sum along its rows and its columns."""
        shape = len(self.diagonal), len(self.diagonal) ** 2
        parts = [self.values.real.copy(), self.values.imag.copy()] if np.iscomplexobj(self.values) else [self.values]
        return [
            (
                sparse.csr_array((part, self.flat, self.starts), shape),
                sparse.coo_array((part, (self.columns, self.flat)), shape),
            )
            for part in parts
        ]

    def contract(self, G: Sequence[Array]) -> Array:
        """Σ_l Γ_kl·G_kl for an antisymmetric product, (M,). G is flat: one for Re Γ, then one for Im Γ."""
        terms = [rows @ part - columns @ part for (rows, columns), part in zip(self._matrices, G, strict=False)]
        return np.asarray(sum(terms[1:], terms[0]))


@lru_cache(maxsize=1)
def _above_diagonal(size: int) -> Array:
    return ~np.tri(size, dtype=bool)


def smoothed(atoms: Atoms, moments: int, bounds: Bounds) -> Array:
    """Γ = Kᵀ·w·K in single precision, where K_nk = Σ_m (2 − δ_m0)·g_m·T_m(E_n)·T_m(x_k) is the Jackson kernel.

    This equals the DCT of the damped moments. But K is banded once the states are sorted, so the time grows as
    states × M, not states × M².
    """
    order = np.argsort(-atoms.energies, kind="stable")
    rank = np.empty(len(order), dtype=np.int32)
    rank[order] = np.arange(len(order))
    nodes, values = _kernel(atoms.energies[order], moments, bounds)
    starts = nodes.shape[1] * np.arange(len(nodes) + 1, dtype=np.int32)
    kernel = sparse.csr_array((values.ravel(), nodes.ravel(), starts), shape=(len(nodes), moments))
    spread = sparse.csr_array((atoms.weights, tuple(rank[atoms.pairs.T])), shape=(len(order),) * 2)

    half = np.zeros((moments, moments), dtype=atoms.weights.dtype)
    for first in range(0, len(order), STATES):
        block = slice(first, first + STATES)
        low, high = nodes[block].min(), nodes[block].max() + 1
        # Each pair leads down in energy, so nothing lies left of the block's own nodes.
        right = (spread[block] @ kernel).toarray()[:, low:]
        left = kernel[block].toarray()[:, low:high]
        half[low:high, low:] += (left.T @ right.view(np.float32)).view(half.dtype)
    return np.asarray(half + half.T.conj())


def _kernel(energies: Array, moments: int, bounds: Bounds) -> tuple[Array, Array]:
    """The nodes around each energy and K on them, (states, width). At a band edge the kernel folds back."""
    offsets, table = _kernel_table(moments)
    place = np.arccos(chebyshev.scaled(energies, bounds)) * (moments / np.pi) - 0.5
    node, phase = np.divmod(place * PHASES, PHASES)
    below = np.minimum(phase.astype(int), PHASES - 1)
    part = (phase - below).astype(np.float32)[:, None]
    unfolded = np.arange(-2 * TAIL, moments + 2 * TAIL) % (2 * moments)
    folded = np.minimum(unfolded, 2 * moments - 1 - unfolded).astype(np.int32)
    windows = np.lib.stride_tricks.sliding_window_view(folded, len(offsets))
    return windows[node.astype(int) + offsets[0] + 2 * TAIL], (1 - part) * table[below] + part * table[below + 1]


@lru_cache(maxsize=4)
def _kernel_table(moments: int) -> tuple[Array, Array]:
    """J(φ) = ½·Σ (2 − δ_m0)·g_m·cos(mφ), at each phase between two nodes and each whole offset."""
    offsets = np.arange(1 - min(TAIL, moments), 1 + min(TAIL, moments))
    m = np.arange(moments)
    damped = chebyshev.jackson(moments) * np.where(m, 1, 0.5)
    phases = np.exp(1j * np.pi / moments * np.outer(np.arange(PHASES + 1) / PHASES, m))
    return offsets, (phases * damped @ np.exp(-1j * np.pi / moments * np.outer(m, offsets))).real.astype(np.float32)
