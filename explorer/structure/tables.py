"""A layer's own hoppings, listed one by one as ⟨i, 0|H|j, R⟩."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from explorer._checks import Array, finite_array, refuse
from explorer._machine import require_memory

FURTHEST = 2**19  # cells, so that a cell can be written as one integer
_ENTRY = "(t, i, j, R): an amplitude, two orbitals counted from 0, and R in whole cells"


def codes(cells: Array) -> Array:
    """One integer for each cell, in the cells' lexicographic order."""
    return np.asarray(cells @ (4 * FURTHEST) ** np.arange(cells.shape[1], dtype=np.int64)[::-1])


def places_of(cells: Array, among: Array) -> Array:
    """Where each cell stands in a list of distinct ones, or −1."""
    known, wanted = codes(among), codes(cells)
    order = np.argsort(known)
    place = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
    return np.where(known[place] == wanted, place, -1)


@dataclass(frozen=True, eq=False)
class Table:
    """A Hermitian H(R): `cells` (C, d), distinct integers in lexicographic order, and `matrices` (C, n, n)."""

    cells: Array
    matrices: Array

    @classmethod
    def ordered(cls, cells: Array, matrices: Array) -> "Table":
        """From distinct cells in any order."""
        order = np.argsort(codes(cells))
        return cls(cells[order], matrices[order])

    @classmethod
    def summed(cls, amplitudes: Array, rows: Array, columns: Array, cells: Array, size: int) -> "Table":
        """From entries that hold both directions of every hopping. Those with the same ends and cell add up."""
        _, first, which = np.unique(codes(cells.astype(np.int64)), return_index=True, return_inverse=True)
        job = f"A table of {size:,} orbitals and {len(first):,} cells"
        require_memory(64.0 * len(first) * size**2, job, "Take a smaller cell, or drop weak hoppings.")
        places, count = (which * size + rows) * size + columns, len(first) * size**2
        matrices = np.bincount(places, amplitudes.real, count).astype(float)
        if amplitudes.imag.any():
            matrices = matrices + 1j * np.bincount(places, amplitudes.imag, count)
        return cls(cells[first].astype(np.int64), matrices.reshape(-1, size, size))

    @classmethod
    def of(cls, hoppings: Any, size: int, dimension: int) -> "Table":
        """From a user's list, in which each hopping stands for its conjugate too."""
        t, i, j, R = _columns(hoppings, size, dimension)
        code, between = codes(R), (i != j) | R.any(axis=1)
        if (odd := np.flatnonzero(~between & (np.abs(t.imag) > 1e-12))).size:
            raise refuse(f"hoppings[{odd[0]}]", _shown(t, i, j, R, odd[0]), "real, since it is an on-site energy")
        back = (code < 0) | ((code == 0) & (i > j))
        keys = np.column_stack([np.abs(code), np.where(back, j, i), np.where(back, i, j)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if (again := np.flatnonzero(first[which.ravel()] != np.arange(len(t)))).size:
            later, earlier = again[0], first[which.ravel()[again[0]]]
            relation = "repeats" if back[later] == back[earlier] else "is the conjugate of"
            raise ValueError(
                f"hoppings[{later}] = {_shown(t, i, j, R, later)} {relation} hoppings[{earlier}] = "
                f"{_shown(t, i, j, R, earlier)}. Give each hopping once: its conjugate is implied."
            )
        t = np.where(between, t, t.real)
        both = (
            np.concatenate([forth, reverse[between]]) for forth, reverse in ((t, t.conj()), (i, j), (j, i), (R, -R))
        )
        amplitudes, rows, columns, cells = both
        return cls.summed(amplitudes, rows, columns, cells, size)

    def at(self, cells: Array) -> Array:
        """H(R) for any integer cells (m, d), zero where the table has none: (m, n, n)."""
        place = places_of(cells, self.cells)
        return np.asarray(self.matrices[place] * (place >= 0)[:, None, None])

    def adjoint(self) -> Array:
        """H(−R)† for each of its cells R."""
        return np.asarray(self.at(-self.cells).conj().swapaxes(1, 2))

    def hermitian(self) -> "Table":
        """The mean of it and its adjoint, for a table that was rounded. It is real if it can be."""
        cells = np.unique(np.concatenate([self.cells, -self.cells]), axis=0)
        matrices = self.matrices if len(cells) == len(self.cells) else self.at(cells)
        mean = (matrices + matrices[::-1].conj().swapaxes(1, 2)) / 2
        return Table(cells, mean if mean.imag.any() else np.ascontiguousarray(mean.real))

    def relabelled(self, moves: Array) -> "Table":
        """The same crystal, with the copy of each orbital that lies `moves` (n, d) cells away as the one in cell 0."""
        if not moves.any() or not self.matrices.any():
            return self
        cell, i, j = np.nonzero(self.matrices)
        return Table.summed(self.matrices[cell, i, j], i, j, self.cells[cell] + moves[i] - moves[j], len(moves))

    def entries(self) -> list[tuple[complex, int, int, tuple[int, ...]]]:
        """Each hopping once, and the on-site energies, as `of` takes them."""
        code, size = codes(self.cells)[:, None, None], self.matrices.shape[1]
        cell, i, j = np.nonzero((self.matrices != 0) & ((code > 0) | ((code == 0) & ~np.tri(size, k=-1, dtype=bool))))
        columns = self.matrices[cell, i, j].tolist(), i.tolist(), j.tolist(), map(tuple, self.cells[cell].tolist())
        return list(zip(*columns, strict=True))


def _shown(t: Array, i: Array, j: Array, R: Array, n: int) -> tuple[Any, ...]:
    return t[n].item(), int(i[n]), int(j[n]), tuple(R[n].tolist())


def _columns(hoppings: Any, size: int, dimension: int) -> tuple[Array, Array, Array, Array]:
    if not isinstance(hoppings, Iterable):
        raise refuse("hoppings", hoppings, f"a list of {_ENTRY}")
    entries = list(hoppings)
    try:
        return _checked(entries, size, dimension)
    except (TypeError, ValueError):
        for n, entry in enumerate(entries):  # slowly, to find the one to name
            try:
                _checked([entry], size, dimension)
            except (TypeError, ValueError):
                allowed = f"{_ENTRY}; here with i and j below {size}, and {dimension} number(s) in R"
                raise refuse(f"hoppings[{n}]", entry, allowed) from None
        raise refuse("hoppings", hoppings, f"a list of {_ENTRY}, all written alike") from None


def _checked(entries: list[Any], size: int, dimension: int) -> tuple[Array, Array, Array, Array]:
    t, i, j, R = zip(*entries, strict=True) if entries else ((),) * 4
    ends, amplitudes = finite_array("", [i, j]), finite_array("", t, real=False)
    cells = finite_array("", [np.ravel(own) for own in R] if dimension == 1 else R).reshape(len(entries), dimension)
    whole = all((own == np.rint(own)).all() for own in (ends, cells)) and (np.abs(cells) < FURTHEST).all()
    if not whole or amplitudes.shape != (len(entries),) or ends.ndim != 2 or ((ends < 0) | (ends >= size)).any():
        raise ValueError
    return amplitudes, ends[0].astype(np.int64), ends[1].astype(np.int64), cells.astype(np.int64)
