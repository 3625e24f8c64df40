"""The paper's quadrature for all rows at once."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from explorer._checks import Array
from explorer._machine import parallel_for
from explorer.maps.thermal import ThermalSum, as_complex
from explorer.measures import chebyshev
from explorer.measures.chebyshev import Bounds
from explorer.measures.kubo import Conditions, Lines, fermi, response
from explorer.measures.rows import Recipe, Row
from explorer.measures.sparse_weights import TILE, in_tiles, tiles_across
from explorer.measures.weights import diagonal_slope

PIECE = 400  # tiles that stay in the processor's cache


def precision(at: Conditions) -> str:
    """Single precision, unless its squares would overflow or it could not resolve 1/τ."""
    return "float32" if 1e-6 <= at.tau <= 1e4 and np.abs(at.omega).max(initial=0) < 1e6 else "float64"


@lru_cache(maxsize=1)
def _gaps(moments: int, bounds: Bounds, dtype: str) -> tuple[Array, Array]:
    """x_k − x_l, and −1/(M²·(x_k − x_l)) with 0 on the diagonal; in tiles, (side², TILE²)."""
    upper, lower = in_tiles(chebyshev.nodes(moments, bounds), np.arange(tiles_across(moments) ** 2))
    gaps = (upper - lower).astype(dtype).reshape(-1, TILE * TILE)
    return gaps, np.divide(-1 / moments**2, gaps, out=np.zeros_like(gaps), where=gaps != 0)


def _kernel(size: int, bounds: Bounds, places: Array, at: Conditions, hall: bool) -> Array:
    """G on the tiles at `places`: (for Re Γ and for Im Γ, side², its real and imaginary part, TILE²)."""
    gaps, factor = _gaps(size, bounds, precision(at))
    units = [1.0, 1j] if hall else [1.0]
    G = np.empty((len(units), len(gaps), at.parts, TILE * TILE), dtype=gaps.dtype)

    def fill(piece: int) -> None:
        own = places[piece * PIECE : (piece + 1) * PIECE]
        own_gaps, own_factor = gaps.take(own, axis=0), factor.take(own, axis=0)
        for n, unit in enumerate(units):
            for out, values in zip(
                G[n].swapaxes(0, 1), response(unit, own_gaps, at.tau, float(at.omega[0])), strict=False
            ):
                values *= own_factor
                out[own] = values

    parallel_for(fill, math.ceil(len(places) / PIECE))
    return G


class KpmMap:
    """σ(μ) = Σ_k c_k·f(x_k) + d_k·(−f′(x_k)), with c_k = Σ_l Γ_kl·G_kl and G depending on τ and ω alone."""

    def __init__(self, rows: Sequence[Row], recipe: Recipe) -> None:
        self.rows, self.moments, self.bounds = rows, recipe.moments, recipe.bounds
        self.nodes = chebyshev.nodes(self.moments, self.bounds)
        self.diagonal = np.array([row.weights.diagonal for row in rows]) / np.float32(self.moments**2)
        self.count = len(rows)
        self.hall = any(np.iscomplexobj(row.weights.values) for row in rows)
        self._steps, self._slopes = ThermalSum(), ThermalSum()
        self._last: tuple[tuple[float, float, int], Array] | None = None

    def against_level(self, at: Conditions) -> Array:
        """(rows, len(mu)). A move of β or μ alone finds the sums over l still at hand."""
        key, last = (at.tau, float(at.omega[0]), at.parts), self._last
        if last is None or last[0] != key:
            self._last = last = key, self._cold_profiles(at)

        def between_nodes(cells: slice, mu: Array) -> Array:
            return np.asarray(-np.diff(fermi(self.nodes[cells.start : cells.stop + 1], mu, at.beta), axis=0))

        def on_nodes(cells: slice, mu: Array) -> Array:
            return diagonal_slope(self.moments, self.bounds, at.beta, cells)(mu)

        parts = self._steps(last[1], self.nodes, at, between_nodes)
        drude = self._slopes(self.diagonal, chebyshev.cell_edges(self.moments, self.bounds), at, on_nodes)
        intraband = 1 / (1 / at.tau - 1j * key[1])
        for part, share in zip(parts, (intraband.real, intraband.imag), strict=False):
            part += part.dtype.type(share) * drude
        return as_complex(parts)

    def _cold_profiles(self, at: Conditions) -> Array:
        """Σ_{j≤k} c_j, with which Σc·f becomes a sum over f(x_k) − f(x_k+1): (real and imaginary, rows, M − 1)."""
        G = _kernel(self.moments, self.bounds, self._places, at, self.hall)
        profiles = np.empty((at.parts, len(self.rows), self.moments - 1), dtype=G.dtype)

        def contract(n: int) -> None:
            self.rows[n].weights.tiles.contract(G)[:, : self.moments - 1].cumsum(axis=1, out=profiles[:, n])

        parallel_for(contract, len(self.rows))
        return profiles

    @cached_property
    def _places(self) -> Array:
        """The tiles that any row has."""
        used = np.zeros(tiles_across(self.moments) ** 2, dtype=bool)
        parallel_for(lambda n: used.put(self.rows[n].weights.tiles.places, True), len(self.rows))
        return np.flatnonzero(used)

    def lines(self, at: Conditions) -> Callable[[int], Lines]:
        """The function that weighs a row's entries by the Fermi quotient at this μ and β."""
        size, dtype = self.moments, precision(at)
        gaps, factor = _gaps(size, self.bounds, dtype)
        f = fermi(self.nodes, at.mu, at.beta)[:, 0]
        f = (f - f.mean().round()).astype(dtype) if at.beta > 1 else f - f.mean()
        upper, lower = in_tiles(f, self._places)
        change = (lower - upper).reshape(-1, TILE * TILE)
        change[change < 1e-8 * (f[-1] - f[0])] = 0
        felt, quotient = np.zeros(len(gaps), dtype=bool), np.empty_like(gaps)
        felt[self._places] = change.any(axis=1)
        quotient[felt] = change[felt[self._places]] * -factor[felt]
        slope = diagonal_slope(size, self.bounds, at.beta)(at.mu)[:, 0] / (2 * size**2)

        def lines_of(number: int) -> Lines:
            row = self.rows[number]
            tiles = row.weights.tiles
            own = np.flatnonzero(felt.take(tiles.places))
            places = tiles.places.take(own)
            strengths = (tiles.values.take(own, axis=0) * quotient.take(places, axis=0)).ravel()
            kept = np.flatnonzero(strengths != 0)
            drude = np.array(row.weights.diagonal @ slope, dtype)
            return Lines(
                np.append(gaps.take(places, axis=0).take(kept), np.zeros(1, dtype)),
                np.append(strengths.take(kept), drude),
            )

        return lines_of
