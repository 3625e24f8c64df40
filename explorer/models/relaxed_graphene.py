"""Carbon's hoppings between the atoms of a relaxed twisted bilayer. Energies are in eV, lengths in nm."""

import numpy as np

from explorer._checks import Array, refuse
from explorer.models.graphene import CUTOFF, LATTICE_CONSTANT, carbon_hopping
from explorer.structure.hoppings import Hopping
from explorer.structure.jumps import Jumps
from explorer.structure.relaxation import Elasticity, Relaxed, relax

BULK, SHEAR = 69.518, 47.352
STACKING = (4.064e-3, -0.374e-3, -0.095e-3)
BUCKLING = 0.025
ANGLES = (0.1, 15.0)  # below, the walls need too fine a grid; above, the stacking changes from atom to atom
STRONGEST = 3.0


def relaxed_lattice(angle: float, relaxation: float) -> Relaxed:
    if not 0 <= relaxation <= STRONGEST:
        raise refuse("relaxation", relaxation, f"from 0, for rigid sheets, to {STRONGEST:g}; 1 is graphene's")
    if not ANGLES[0] <= abs(angle) <= ANGLES[1]:
        raise ValueError(
            f"relaxation = {relaxation:g} is not allowed at a twist of {angle:.4g}°: its continuum model holds from "
            f"{ANGLES[0]:g}° to {ANGLES[1]:g}°, either way. Use relaxation=0, which is nearly exact at larger angles."
        )
    c1, c2, c3 = (relaxation * c for c in STACKING)
    return relax(Elasticity(LATTICE_CONSTANT, BULK, SHEAR, (c1, c2, c3), relaxation * BUCKLING), angle)


def relaxed_hopping(source: int, target: int, lattice: Relaxed, strength: float = 1.0) -> Hopping:
    """The hopping between the moved atoms, as a function of the jump between the unmoved ones and its surroundings."""

    def moved(jump: Jumps, layer: int, sites: Array) -> Array:
        """How far the atoms of a layer's sites (n, 2) have moved: (n, orbitals, 3). The upper layer moves by u/2."""
        inverse, origins = np.linalg.inv(jump.hull.lattices), jump.seen.shifts
        within = jump.hull.layers[layer].orbitals[:, :2] @ (inverse[0] - inverse[1])
        cell = (sites - origins[:, 0]) @ inverse[0] - (sites - origins[:, 1]) @ inverse[1]
        return (layer - 0.5) * lattice.at(cell[:, None] + within)

    def amplitude(jump: Jumps) -> Array:
        d = jump.vector + moved(jump, target, jump.step)[:, None] - moved(jump, source, 0 * jump.step)[:, :, None]
        return strength * carbon_hopping(np.sqrt(np.einsum("nabc,nabc->nab", d, d)), d[..., 2])

    return Hopping(source, target, amplitude, cutoff=CUTOFF + 0.02)  # for atoms that have moved within reach
