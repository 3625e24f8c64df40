"""The paper's quadrature for all rows at once."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from explorer._checks import Array
from explorer._machine import parallel_for
from explorer.maps.thermal import ThermalSum, as_complex
from explorer.measures import chebyshev
from explorer.measures.chebyshev import Bounds
from explorer.measures.kubo import Conditions, Lines, fermi, response
from explorer.measures.rows import Recipe, Row
from explorer.measures.weights import diagonal_slope


def precision(at: Conditions) -> str:
    """Single precision, unless its squares would overflow or it could not resolve 1/τ."""
    return "float32" if 1e-6 <= at.tau <= 1e4 and np.abs(at.omega).max(initial=0) < 1e6 else "float64"


@lru_cache(maxsize=1)
def _gaps(moments: int, bounds: Bounds, dtype: str) -> tuple[Array, Array]:
    """x_k − x_l, and −1/(M²·(x_k − x_l)) with 0 on the diagonal."""
    x = chebyshev.nodes(moments, bounds)
    gaps = (x[:, None] - x).astype(dtype)
    return gaps, np.divide(-1 / moments**2, gaps, out=np.zeros_like(gaps), where=gaps != 0)


@lru_cache(maxsize=1)
def _kernel(size: int, bounds: Bounds, dtype: str, tau: float, omega: float, hall: bool) -> Array:
    """G above the diagonal: (its real and imaginary part, for Re Γ and for Im Γ, M²), less what is zero."""
    gaps, factor = _gaps(size, bounds, dtype)
    units = [1.0, 1j] if hall else [1.0]
    G = np.empty((2 if omega else 1, len(units), size, size), dtype=dtype)
    for first in range(0, size, 48):  # in pieces that stay in the processor's cache
        piece = slice(first, first + 48), slice(first, None)
        for n, unit in enumerate(units):
            for values, out in zip(response(unit, gaps[piece], tau, omega), G[:, n], strict=False):
                np.multiply(values, factor[piece], out=out[piece])
    return G.reshape(len(G), len(units), -1)


class KpmMap:
    """σ(μ) = Σ_k c_k·f(x_k) + d_k·(−f′(x_k)), with c_k = Σ_l Γ_kl·G_kl and G depending on τ and ω alone."""

    def __init__(self, rows: Sequence[Row], recipe: Recipe) -> None:
        self.rows, self.moments, self.bounds = rows, recipe.moments, recipe.bounds
        self.nodes = chebyshev.nodes(self.moments, self.bounds)
        self.diagonal = np.array([row.weights.diagonal for row in rows]) / np.float32(self.moments**2)
        self._steps, self._slopes = ThermalSum(), ThermalSum()
        self._last: tuple[tuple[float, float], Array] | None = None

    def against_level(self, at: Conditions) -> Array:
        """(rows, len(mu)). A move of β or μ alone finds the sums over l still at hand."""
        key, last = (at.tau, float(at.omega[0])), self._last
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
        dtype = precision(at)
        hall = any(np.iscomplexobj(row.weights.values) for row in self.rows)
        G = _kernel(self.moments, self.bounds, dtype, at.tau, float(at.omega[0]), hall)
        c = np.empty((len(G), len(self.rows), self.moments), dtype=dtype)

        def contract(n: int) -> None:
            for part, kernel in enumerate(G):
                c[part, n] = self.rows[n].weights.contract(list(kernel))

        parallel_for(contract, len(self.rows))
        return np.cumsum(c[..., :-1], axis=-1)

    def lines(self, at: Conditions) -> Callable[[Row], Lines]:
        """The function that weighs a row's entries by the Fermi quotient at this μ and β."""
        size, dtype = self.moments, precision(at)
        gaps, factor = _gaps(size, self.bounds, dtype)
        f = fermi(self.nodes, at.mu, at.beta)[:, 0]
        f = (f - f.mean().round()).astype(dtype) if at.beta > 1 else f - f.mean()
        felt = f[-1] - f > 1e-8 * (f[-1] - f[0])  # the nodes that are not quite full
        height = int(np.count_nonzero(felt))
        change = np.maximum(f - f[:height, None], 0)
        change[change < 1e-8 * (f[-1] - f[0])] = 0
        quotient = (change * -factor[:height]).astype(dtype)
        slope = diagonal_slope(size, self.bounds, at.beta)(at.mu)[:, 0] / (2 * size**2)

        def lines_of(row: Row) -> Lines:
            flat = row.weights.flat[: row.weights.starts[height]]
            weight = quotient.take(flat)
            kept = np.flatnonzero(weight != 0)
            strengths = np.append(
                row.weights.values[kept] * weight[kept], np.array(row.weights.diagonal @ slope, dtype)
            )
            return Lines(np.append(gaps.take(flat[kept]), np.zeros(1, dtype)), strengths)

        return lines_of
