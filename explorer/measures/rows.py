"""One row of a sweep: its measures, and the settings that they were computed with."""

from dataclasses import dataclass

from explorer._checks import Array
from explorer.measures.chebyshev import Bounds
from explorer.measures.sparse_weights import SparseWeights
from explorer.measures.transitions import Transitions


@dataclass(frozen=True)
class Recipe:
    """With the supercell, everything that decides a row's numbers. `vectors` is None for diagonalisation."""

    moments: int
    bounds: Bounds
    sites: int | None
    component: str
    vectors: int | None = None


@dataclass(frozen=True, eq=False)
class Row:
    """The measures of one cell.

    moments: μ_m, (M,). weights: Γ. transitions: None if the row came from a stochastic trace.
    density: orbitals per length or area. noise: the rms relative standard error of the density of states,
    over the energies where that exceeds 2% of its mean; it comes from the stochastic trace and the draw of defects.
    """

    moments: Array
    weights: SparseWeights
    transitions: Transitions | None
    dimension: int
    orbitals: int
    density: float
    noise: float

    @property
    def nbytes(self) -> int:
        entry = 2 + 2.75 * self.weights.values.itemsize  # with its share of the tiles
        atoms = vars(self.transitions.atoms).values() if self.transitions else []
        return 16 * len(self.moments) + int(entry * len(self.weights.values)) + sum(array.nbytes for array in atoms)
