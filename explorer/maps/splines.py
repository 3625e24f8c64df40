"""Sums over scattered points as sums over a uniform grid, through cubic B-splines.

Σ_n c_n·F(x_n) ≈ Σ_j (Σ_n c_n·B(x_n − e_j))·F̃_j, where F̃ are the spline coefficients of F on the grid. The
error is of fourth order in the step.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from explorer._checks import Array

MARGIN = 12  # steps beyond the data, over which the prefilter's edge effect dies

# The splines of the points j − 1, j, … as polynomials in the fraction t of the way from point j to j + 1.
CUBIC = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
# Those whose differences are the slopes of the cubic ones. They belong to the cells between the points.
QUADRATIC = np.array([[1, -2, 1], [1, 2, -2], [0, 0, 1]]) / 2


@dataclass(frozen=True)
class Grid:
    """`steps` equal steps from `low` to `high`, and a margin on each side."""

    low: float
    high: float
    steps: int

    @classmethod
    def finer_than(cls, step: float, low: float, high: float) -> "Grid":
        """A power of two, so that a slider seldom changes the grid."""
        return cls(low, high, int(2 ** np.ceil(np.log2(np.clip((high - low) / step, 128, 2.0**40)))))

    @property
    def step(self) -> float:
        return (self.high - self.low) / self.steps

    @property
    def size(self) -> int:
        return self.steps + 2 * MARGIN + 1

    @property
    def points(self) -> Array:
        return np.asarray(self.low + self.step * (np.arange(self.size) - MARGIN))

    def spreading(self, x: Array, owner: Array, owners: int) -> sparse.csc_array:
        """The matrix that spreads values at `x` onto a grid for each owner: (owners × size, len(x))."""
        left, t = self._locate(x)
        rows, values = np.empty((len(x), 4), dtype=np.int32), np.empty((len(x), 4))
        for j, (a, b, c, d) in enumerate(CUBIC):
            rows[:, j], values[:, j] = left + (owner * self.size + (j - 1)), a + t * (b + t * (c + t * d))
        starts = np.arange(0, rows.size + 1, 4, dtype=np.int32)
        return sparse.csc_array((values.ravel(), rows.ravel(), starts), shape=(owners * self.size, len(x)))

    def spread(self, x: Array, values: Array, splines: Array = CUBIC) -> Array:
        """Real values at `x` spread onto the grid, (size,). For a single use this is faster than `spreading`."""
        left, t = self._locate(x)
        powers = np.empty((len(x), splines.shape[1]), dtype=t.dtype)
        powers[:, 0] = 1
        for power in range(1, splines.shape[1]):
            np.multiply(powers[:, power - 1], t, out=powers[:, power])
        # One pass for all powers, and unlike bincount it lets other threads run.
        starts = np.arange(len(x) + 1, dtype=np.int32)
        sums = (sparse.csc_array((values.astype(t.dtype, copy=False), left, starts), (self.size, len(x))) @ powers).T
        total = np.zeros(self.size + 3)
        for j, part in enumerate(splines @ sums):
            total[j : j + self.size] += part
        return total[1:-2]

    def _locate(self, x: Array) -> tuple[Array, Array]:
        place = (x - self.low) / self.step + MARGIN
        left = np.floor(place)
        return left.astype(np.int32), place - left


def prefiltered(samples: Array, axis: int) -> Array:
    """The coefficients of the cubic spline through the samples."""
    return np.asarray(ndimage.spline_filter1d(samples, 3, axis=axis, output=samples.dtype, mode="mirror"))
