"""Γ_kl as a sweep keeps it: in float32, without its negligible entries, as a list and as small dense tiles."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from explorer._checks import Array

NEGLIGIBLE = 1e-6  # of the largest entry
TILE = 8  # nodes along the side of a tile; about 60% of a tile's entries are then not zero

_ABOVE = ~np.tri(TILE, dtype=bool).ravel()
# The matrices that add up a tile's entries along its rows, and along its columns.
_ALONG = np.array([np.repeat(np.eye(TILE), TILE, axis=0), np.tile(np.eye(TILE), (TILE, 1))], dtype=np.float32)


def tiles_across(nodes: int) -> int:
    return -(-nodes // TILE)


def in_tiles(x: Array, places: Array) -> tuple[Array, Array]:
    """x_k and x_l for every entry of some tiles: (n, TILE, 1) and (n, 1, TILE). The last x fills the margin."""
    padded = np.pad(x, (0, -len(x) % TILE), mode="edge").reshape(-1, TILE)
    row, column = np.divmod(places, len(padded))
    return padded[row, :, None], padded[column, None]


def _numbered(places: Array, side: int) -> tuple[Array, Array]:
    """The distinct places in order, and which of them each one is."""
    numbers = np.zeros(side * side, dtype=np.int32)
    numbers[places] = 1
    distinct = np.flatnonzero(numbers).astype(np.int32)
    numbers[distinct] = np.arange(len(distinct))
    return distinct, numbers.take(places)


@dataclass(frozen=True, eq=False)
class Tiles:
    """A sparse matrix as dense tiles, on which numpy is twice as fast as on a list of entries.

    places: (n,), the number i·side + j of each tile in a square of `side` tiles. values: (n, TILE²).
    """

    side: int
    places: Array
    values: Array

    def merged(self) -> "Tiles":
        """With the tiles at one place added up, and in order."""
        distinct, numbers = _numbered(self.places, self.side)
        entries = np.ones(len(numbers), np.float32), numbers, np.arange(len(numbers) + 1, dtype=np.int32)
        sums = sparse.csc_array(entries, (len(distinct), len(numbers))) @ self.values.view(np.float32)
        return Tiles(self.side, distinct, sums.view(self.values.dtype))

    @cached_property
    def _sums(self) -> sparse.csc_array:
        """Adds up the tiles of each row of tiles, and then those of each column."""
        row, column = np.divmod(self.places, self.side)
        ends = np.column_stack([row, column + self.side]).ravel()
        starts = np.arange(0, len(ends) + 1, 2, dtype=np.int32)
        return sparse.csc_array((np.ones(len(ends), np.float32), ends, starts), (2 * self.side, len(self.places)))

    def contract(self, G: Array) -> Array:
        """Σ_l Γ_kl·G_kl for several antisymmetric products, from the tiles above the diagonal: (n, side·TILE).

        G is in tiles too: (1, side², n, TILE²) to go with Re Γ, or (2, …) for Re Γ and Im Γ.
        """
        product, count = G[0].take(self.places, axis=0), G.shape[2]
        product *= self.values.real[:, None]
        if np.iscomplexobj(self.values):
            product += G[1].take(self.places, axis=0) * self.values.imag[:, None]
        sums = self._sums @ product.reshape(len(product), count * TILE * TILE)
        along_rows, along_columns = sums.reshape(2, -1, TILE * TILE) @ _ALONG
        return np.asarray(along_rows - along_columns).reshape(self.side, count, TILE).swapaxes(0, 1).reshape(count, -1)


@dataclass(frozen=True, eq=False)
class SparseWeights:
    """The diagonal of Γ, and its entries with l > k, which Γ = Γ† completes.

    Row k holds `counts[k]` of the `values`, at l = `columns`.
    """

    diagonal: Array
    counts: Array
    columns: Array
    values: Array
    _tiles: list[Tiles] = field(default_factory=list)

    @classmethod
    def of(cls, Gamma: Array) -> "SparseWeights":
        side, single = tiles_across(len(Gamma)), np.complex64 if np.iscomplexobj(Gamma) else np.float32
        padded = np.pad(Gamma.astype(single), (0, -len(Gamma) % TILE)).reshape(side, TILE, side, TILE)
        row, column = np.triu_indices(side)
        values = padded[row, :, column].reshape(-1, TILE * TILE)
        return cls.thinned(Tiles(side, (row * side + column).astype(np.int32), values), len(Gamma))

    @classmethod
    def thinned(cls, tiles: Tiles, size: int) -> "SparseWeights":
        """From the tiles on and above the diagonal, in order. They are used up."""
        (row, column), values = np.divmod(tiles.places, tiles.side), tiles.values
        diagonal, own = np.zeros((tiles.side, TILE), dtype=np.float32), row == column
        diagonal[row[own]] = values[own, :: TILE + 1].real
        floor = NEGLIGIBLE * np.abs(values).max(initial=0)
        values[own] *= _ABOVE
        # The pieces of TILE entries that tiles consist of, in the order of k.
        k = (row[:, None] * TILE + np.arange(TILE)).astype(np.uint16).ravel()
        order = np.argsort(k, kind="stable")
        pieces = values.reshape(-1, TILE).take(order, axis=0)
        kept = np.flatnonzero(np.abs(pieces) > floor)
        counts = np.diff(np.searchsorted(kept, TILE * np.searchsorted(k[order], np.arange(size + 1))))
        columns = (column[:, None] * TILE + np.arange(TILE)).astype(np.uint16).take(order // TILE, axis=0)
        values *= np.abs(values) > floor
        used = np.flatnonzero(np.abs(values) @ np.ones(TILE * TILE, np.float32))
        thin = Tiles(tiles.side, tiles.places[used], values.take(used, axis=0))
        return cls(diagonal.ravel()[:size], counts.astype(np.uint16), columns.take(kept), pieces.take(kept), [thin])

    @property
    def tiles(self) -> Tiles:
        if not self._tiles:  # not a cached_property, whose one lock would keep all threads in line before Python 3.12
            self._tiles.append(self._tiled())
        return self._tiles[0]

    def _tiled(self) -> Tiles:
        side, k = tiles_across(len(self.diagonal)), np.arange(len(self.diagonal), dtype=np.int32)
        places, numbers = _numbered(np.repeat(k // TILE * side, self.counts) + self.columns // np.uint16(TILE), side)
        within = np.repeat((k % TILE * TILE).astype(np.uint16), self.counts) + (self.columns & np.uint16(TILE - 1))
        values = np.zeros((len(places), TILE * TILE), dtype=self.values.dtype)
        values.ravel()[numbers * (TILE * TILE) + within] = self.values
        return Tiles(side, places, values)
