"""The usual path through a lattice's Brillouin zone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from explorer._checks import Array
from explorer.structure.relations import reduced


@dataclass(frozen=True, eq=False)
class Path:
    """Straight lines through the Cartesian wave vectors `corners` (n, d), each with its label."""

    labels: Sequence[str]
    corners: Array

    @classmethod
    def usual(cls, lattice: Array) -> "Path":
        """K Γ M K′ for a hexagonal lattice, Γ X M Γ for a square one, Γ X S Y Γ for others, and X Γ X for a chain."""
        G = 2 * np.pi * np.linalg.inv(lattice).T
        if len(G) == 1:
            return cls(["−X", "Γ", "X"], np.array([[-0.5], [0], [0.5]]) * np.abs(G))
        a, b = G = reduced(G) @ G
        cosine, equal = a @ b / np.linalg.norm(G, axis=1).prod(), abs(a @ a / (b @ b) - 1) < 1e-3
        G[1] *= 1 if cosine >= 0 else -1
        if equal and abs(abs(cosine) - 0.5) < 1e-3:
            return cls(["K", "Γ", "M", "K′"], np.array([[1 / 3, 1 / 3], [0, 0], [0.5, 0], [2 / 3, -1 / 3]]) @ G)
        if equal and abs(cosine) < 1e-3:
            return cls(["Γ", "X", "M", "Γ"], np.array([[0, 0], [0.5, 0], [0.5, 0.5], [0, 0]]) @ G)
        return cls(["Γ", "X", "S", "Y", "Γ"], np.array([[0, 0], [0.5, 0], [0.5, -0.5], [0, -0.5], [0, 0]]) @ G)

    @property
    def ticks(self) -> Array:
        """How far along the path each corner lies."""
        return np.concatenate([[0], np.linalg.norm(np.diff(self.corners, axis=0), axis=1).cumsum()])

    def sampled(self, points: int) -> tuple[Array, Array]:
        """About so many wave vectors (n, d), the corners among them, and how far along the path each lies."""
        ticks = self.ticks
        counts = np.maximum(np.rint(points * np.diff(ticks) / ticks[-1]), 1).astype(int)
        distance = np.interp(np.arange(counts.sum() + 1), np.concatenate([[0], counts.cumsum()]), ticks)
        return np.column_stack([np.interp(distance, ticks, own) for own in self.corners.T]), distance
