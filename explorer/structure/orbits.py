"""The part of the hull that one stack visits: the closure of its orbit under translations.

Write each shift as a fraction x_j of its lattice. A relation Σ n_j·k_j = 0 between dual vectors makes Σ n_j·x_j the
same from wherever the stack is seen. So aligned layers keep their registry, and a commensurate stack has only
finitely many views. With no relation the closure is the whole hull, as in the paper.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from explorer._checks import Array, integer
from explorer._machine import require_memory
from explorer.structure.hull import Configuration, Hull
from explorer.structure.lattices import integer_box, midpoint_grid
from explorer.structure.relations import TOLERANCE, diagonal_form, dual_vectors, relations_between

FEW = 64  # so many pieces are visited one by one even where a uniform grid would be smaller
NEARLY = 5e-4  # a mismatch below this is more likely a rounded number than a moiré


@dataclass(frozen=True, eq=False)
class Orbit:
    """The configurations that keep the `relations` (n, lattices × d) as they are in the stack as built.

    Seen from the sites of one layer, they form a number of separate pieces, each a torus of `free` dimensions.
    """

    hull: Hull
    relations: Array

    @classmethod
    def of(cls, hull: Hull) -> "Orbit":
        return cls(hull, relations_between(hull.lattices))

    def affordable(self, configurations: int) -> "Orbit":
        """Less the relations of so high an order that their pieces are denser than a grid over all shifts."""
        options = [Orbit(self.hull, self.relations[:count]) for count in range(len(self.relations) + 1)]
        sizes = [orbit.most_pieces * configurations**orbit.free for orbit in options]
        return [own for n, own in enumerate(options) if own.most_pieces <= FEW or sizes[n] == min(sizes)][-1]

    @property
    def free(self) -> int:
        """How many shifts are free once one layer has a site at the origin."""
        return self.hull.transversal_dimension - len(self.relations)

    def pieces(self, layer: int) -> int:
        return math.prod(self._forms[layer][1].tolist())

    @property
    def most_pieces(self) -> int:
        return max(map(self.pieces, range(len(self.hull.layers))))

    def samples(self, configurations: int) -> int:
        """The points of a grid in each piece. Defects need several draws even where no shift is free."""
        return int(configurations ** max(self.free, int(self.hull.random)))

    def grid(self, layer: int, configurations: int, offset: float = 0.0) -> Configuration:
        """Views from a site of `layer`, all of equal weight: the `samples` of one piece, then those of the next.

        Free shifts lie as in `Hull.transversal`. `offset` moves the pieces by that share of their spacing.
        """
        hull, layer = self.hull, self.hull.layer_index(layer)
        samples = self.samples(integer("configurations", configurations))
        count = samples * self.pieces(layer)
        require_memory(
            count * 128.0 * len(hull.lattices), f"A grid of {count:,} configurations", "Lower configurations."
        )
        U, orders, V = self._forms[layer]
        lattices = np.array(hull.lattices)
        built = np.einsum("la,lab->lb", hull.origin.shifts, np.linalg.inv(lattices)).ravel()
        # In the coordinates y = V⁻¹x the relations read orders·y = U·(their values as built), modulo 1.
        bound = (U @ (self.relations @ built % 1) + offset + integer_box(orders)) / orders
        free = midpoint_grid([configurations] * self.free) + 0.25 / configurations
        free = np.repeat(free, samples // len(free), axis=0)
        y = np.hstack([np.repeat(bound, samples, axis=0), np.tile(free, (len(bound), 1))])
        fractions = ((y @ V.T + 0.5) % 1 - 0.5).reshape(count, len(lattices) - 1, hull.dimension)
        shifts = np.einsum("nla,lab->nlb", np.insert(fractions, layer, 0, axis=1), lattices)
        return Configuration(shifts, layer * count + np.arange(count))

    @cached_property
    def _forms(self) -> list[tuple[Array, Array, Array]]:
        """For each layer, the diagonal form of the relations once its own shift is zero."""
        owner = np.repeat(np.arange(len(self.hull.lattices)), self.hull.dimension)
        return [diagonal_form(self.relations[:, owner != layer]) for layer in range(len(self.hull.layers))]


def nearly_aligned(hull: Hull) -> tuple[int, int, float] | None:
    """Two lattices whose simplest dual vectors miss each other by a hair, and that relative mismatch."""
    steps = integer_box([5] * 2 * hull.dimension) - 2
    for j, k in combinations(range(len(hull.lattices)), 2):
        misses = np.linalg.norm(steps @ dual_vectors([hull.lattices[j], hull.lattices[k]]), axis=1)
        if len(close := misses[(misses > TOLERANCE) & (misses < NEARLY)]):
            return j, k, float(close.min())
    return None
