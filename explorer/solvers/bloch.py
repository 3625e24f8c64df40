"""Eigenvalues and velocity matrix elements of a supercell over a grid of wave vectors.

The cell's symmetries choose the path. With time reversal, k and −k are alike and half the grid will do. With
a reflection, every H(k) is real in a basis of even and odd orbitals. With both, H(0) splits into an even and
an odd block, which the velocity connects.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse

from explorer._checks import Array
from explorer._machine import parallel_map, require_time, workers_that_fit
from explorer.solvers.arguments import require_orbitals
from explorer.structure.bonds import Bonds
from explorer.structure.lattices import midpoint_grid, repeats
from explorer.structure.supercells import Supercell

R = TypeVar("R")
BATCH = 2**19  # matrix entries diagonalised in one call


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """The states of B wave vectors.

    energies: (B, N).
    products: (v_a)_nm·(v_b)_mn for n in `rows` and m in `columns`, (B, n, m); None for energies alone.
        When the two slices differ, the reverse pairs are implied and the rest are zero.
    """

    energies: Array
    products: Array | None
    rows: slice
    columns: slice


def cost(size: float, path: str) -> tuple[float, float]:
    """The rough seconds on one core, and bytes, for one wave vector on the "split", "real" or "complex" path."""
    time, memory = {"split": (0.3, 24.0), "real": (1.0, 64.0), "complex": (7.0, 128.0)}[path]
    return time * 1.6e-10 * size**3 + time**0.6 * 6e-8 * size**2 + 3e-6, memory * max(size**2, BATCH)


class KGrid:
    """k = 0 alone, or a midpoint grid with an even number of points that holds at least `sites` orbitals."""

    def __init__(self, cell: Supercell, sites: int | None, *, single: bool = False) -> None:
        """With `single`, the velocities are taken in single precision; the energies never are."""
        require_orbitals(cell)
        self.cell, self.sites, self.single = cell, sites, single
        self.counts = np.ones(cell.dimension, dtype=int)
        if sites is not None:
            if sites > 1e15:
                raise ValueError(f"sites = {sites:,} would never fit in memory. Lower sites.")
            self.counts = repeats(cell.lattice, sites / cell.size)
            self.counts[self.counts.argmax()] += self.counts.prod() % 2
        self.reciprocal = 2 * np.pi * np.linalg.inv(cell.lattice).T
        self.halved = sites is not None and cell.bonds.is_real
        self.points = int(self.counts.prod()) // (2 if self.halved else 1)
        self.workers: int | None = None  # as many as `require_room` found room for
        self.states = self.points * cell.size
        self.step = float((np.linalg.norm(self.reciprocal, axis=1) / self.counts).max())

    @property
    def shape(self) -> tuple[int, ...]:
        """The counts of a grid over a sheet's zone; nothing for a chain or a single k."""
        return tuple(self.counts.tolist()) if self.sites is not None and self.cell.dimension == 2 else ()

    @property
    def path(self) -> str:
        return "split" if self.splits else "real" if self.is_real else "complex"

    @property
    def is_real(self) -> bool:
        return self.cell.reflection is not None or (self.sites is None and self.cell.bonds.is_real)

    @property
    def splits(self) -> bool:
        return self.sites is None and self.cell.bonds.is_real and self.cell.reflection is not None

    def require_room(self, result: float, advice: str, each: float = 0) -> None:
        """Refuse a job whose workspace and `result` bytes do not fit, or which would not end.

        each: the bytes that a thread takes to reduce a batch.
        """
        job = f"Diagonalising {self.cell.size:,} orbitals at {self.points:,} wave vector(s)"
        advice += " A large cell can use stochastic_weights."
        seconds, workspace = cost(self.cell.size, self.path)
        self.workers = workers_that_fit(result + 64.0 * self.points, workspace + each, job, advice)
        require_time(seconds * self.points / self.workers, job, advice)

    def map(self, reduce: Callable[[Eigenpairs], R], component: str | None, width: int = 0) -> Iterator[R]:
        """Diagonalise batch by batch on all cores, and reduce each; `width` floats a state go into that."""
        if self.splits:
            yield reduce(_even_and_odd(self.cell, component))
            return
        k = (midpoint_grid(self.counts) @ self.reciprocal)[: self.points]
        yield from parallel_map(
            lambda part: reduce(self.diagonalise(part, component)), self.batches(k, width), self.workers
        )

    def batches(self, k: Array, width: int = 0) -> list[Array]:
        size = self.cell.size
        batch = max(1, BATCH // max(size**2, size * width // 4, 4 * len(self.cell.bonds.rows)))
        return np.array_split(k, math.ceil(len(k) / batch))

    def diagonalise(self, k: Array, component: str | None) -> Eigenpairs:
        bonds, everything = self.cell.bonds, slice(None)
        terms = bonds.at(k)
        hamiltonian = self._dense(terms)
        if component is None:
            return Eigenpairs(np.linalg.eigvalsh(hamiltonian), None, everything, everything)
        energies, vectors = np.linalg.eigh(hamiltonian)
        del hamiltonian
        # At k = 0 without a reflection H is real and v imaginary, so it is v/i that is kept.
        i = 1 if self.is_real and self.cell.reflection is None else 1j
        if self.single:
            vectors, terms = vectors.astype(np.float32 if self.is_real else np.complex64), terms.astype(np.complex64)
        adjoint = (vectors if self.is_real else vectors.conj()).swapaxes(1, 2)
        along = {a: (i * bonds.vectors[:, "xy".index(a)]).astype(terms.dtype) for a in set(component)}
        v = {a: adjoint @ self._dense(factor * terms) @ vectors for a, factor in along.items()}
        products = v[component[0]] * (v[component[1]] if self.is_real else v[component[1]].conj())
        if self.halved or component[0] == component[1]:  # −k holds the conjugates
            products = products.real
        return Eigenpairs(energies, products, everything, everything)

    def _dense(self, terms: Array) -> Array:
        """Matrices (B, N, N) from each bond's term (B, bonds), in the basis that makes them real if one does."""
        bonds, size = self.cell.bonds, self.cell.size
        rows, columns = bonds.rows.astype(int), bonds.columns
        if self.cell.reflection is not None:
            # U = (1 + iP)/√2 gives U†·A·U = Re A + P·Im A, for any A with P·A·P = Ā.
            mirrored = self.cell.reflection[rows]
            rows, columns = np.concatenate([rows, mirrored]), np.concatenate([columns, columns])
            terms = np.concatenate([terms.real, terms.imag], axis=1)
        elif self.is_real:
            terms = terms.real
        matrices = np.zeros(len(terms) * size**2, dtype=terms.dtype)
        places = np.arange(len(terms))[:, None] * size**2 + (rows * size + columns)
        np.add.at(matrices, places.ravel(), terms.ravel())
        return matrices.reshape(-1, size, size)


def _parity_basis(partner: Array, sign: int) -> sparse.csr_array:
    """The orthonormal columns e_i ± e_Pi."""
    own = np.arange(len(partner))
    first = own[own <= partner] if sign > 0 else own[own < partner]
    amplitude = np.where(partner[first] == first, 0.5, 0.5**0.5)
    entries = (np.concatenate([first, partner[first]]), np.tile(np.arange(len(first)), 2))
    return sparse.csr_array((np.concatenate([amplitude, sign * amplitude]), entries), (len(own), len(first)))


def _even_and_odd(cell: Supercell, component: str | None) -> Eigenpairs:
    assert cell.reflection is not None
    even, odd = (_parity_basis(cell.reflection, sign) for sign in (1, -1))
    blocks = [(basis.T @ cell.hamiltonian() @ basis).toarray() for basis in (even, odd)]
    rows, columns = slice(0, even.shape[1]), slice(even.shape[1], None)
    if component is None:
        return Eigenpairs(np.concatenate(list(parallel_map(np.linalg.eigvalsh, blocks)))[None], None, rows, columns)
    (even_energies, left), (odd_energies, right) = parallel_map(np.linalg.eigh, blocks)
    del blocks

    def between(velocity: Bonds) -> Array:
        return np.asarray(left.T @ ((even.T @ velocity.matrix().imag @ odd) @ right))

    v = {axis: between(cell.bonds.derivative(axis)) for axis in set(component)}
    products = v[component[0]] * v[component[1]]
    return Eigenpairs(np.concatenate([even_energies, odd_energies])[None], products[None], rows, columns)
