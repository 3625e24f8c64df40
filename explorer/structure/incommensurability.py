"""The paper's test for incommensurability: no dual vectors of the lattices add up to zero."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from explorer._checks import Array, integer, positive
from explorer._machine import require_memory
from explorer.structure.lattices import integer_box


@dataclass(frozen=True, eq=False)
class Incommensurability:
    """True if no relation Σ k_j = 0 exists up to `order` and `tolerance`.

    relation: otherwise the smallest one found, (lattices, d): the integer coordinates of each k_j in the
        dual basis of lattice j.
    """

    relation: Array | None
    order: int
    tolerance: float

    def __bool__(self) -> bool:
        return self.relation is None

    def __str__(self) -> str:
        if self.relation is None:
            return f"incommensurate: no relation up to order {self.order}, within {self.tolerance:g}"
        return f"not incommensurate: the dual vectors {self.relation.tolist()} add up to zero"


def find_relation(lattices: Sequence[Array], order: int | None, tolerance: float) -> Incommensurability:
    """Try every k_2 … k_p with coordinates up to `order`, and see whether their sum is dual to lattice 1.

    `tolerance` is in units of that lattice's dual vectors. The default order tries about 200,000 sums.
    """
    dimension = len(lattices[0])
    free = dimension * (len(lattices) - 1)
    order = max(1, int(2e5 ** (1 / max(free, 1)) / 2)) if order is None else integer("order", order)
    tolerance = positive("tolerance", tolerance)
    if not free:
        return Incommensurability(None, order, tolerance)
    require_memory((2.0 * order + 1) ** free * 32 * free, f"A search to order {order}", "Lower order.")
    box = integer_box([2 * order + 1] * free) - order
    others = box[len(box) // 2 + 1 :]  # one of each pair ±k, and not zero
    duals = np.concatenate([np.linalg.inv(lattice).T for lattice in lattices[1:]])
    first = -others @ duals @ lattices[0].T
    closed = np.abs(first - np.rint(first)).max(axis=1) <= tolerance
    if not closed.any():
        return Incommensurability(None, order, tolerance)
    relations = np.hstack([np.rint(first[closed]).astype(int), others[closed]])
    smallest = relations[np.abs(relations).sum(axis=1).argmin()]
    return Incommensurability(smallest.reshape(-1, dimension), order, tolerance)
