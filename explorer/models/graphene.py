"""Monolayer graphene, and the carbon hoppings that its relatives share. Energies are in eV, lengths in nm."""

import math
from dataclasses import dataclass

import numpy as np

from explorer._checks import Array, integer
from explorer.models.model import Model, parameter
from explorer.structure.hoppings import Hopping
from explorer.structure.lattices import SLACK
from explorer.structure.layers import Layer, Origin
from explorer.structure.stacks import Stack
from explorer.structure.supercells import Supercell

# The Slater-Koster parameters of Moon and Koshino.
LATTICE_CONSTANT = 0.246
BOND = LATTICE_CONSTANT / math.sqrt(3)
SPACING = 0.335  # between layers
DECAY = 0.184 * LATTICE_CONSTANT
V_PI, V_SIGMA = -2.7, 0.48
CUTOFF = 0.6  # on the distance in three dimensions
DIRAC_POINT = 0.783  # of one sheet with these hoppings


def honeycomb(
    constant: float = LATTICE_CONSTANT,
    *,
    twist: float = 0.0,
    height: float = 0.0,
    onsite: float | tuple[float, float] = 0.0,
) -> Layer:
    """a₁ = a(1, 0) and a₂ = a(½, √3/2), with atoms at 0 and (a₁ + a₂)/3."""
    lattice = constant * np.array([[1, 0], [0.5, math.sqrt(3) / 2]])
    layer = Layer(lattice, [[0, 0], lattice.sum(axis=0) / 3], twist=twist, height=height, onsite=onsite)
    layer.origin = Origin(electronvolts=True)
    return layer


def carbon_hopping(distance: Array, height: Array) -> Array:
    """t = V_π·exp(−(d − a₀)/r₀)·(1 − c²) + V_σ·exp(−(d − d₀)/r₀)·c² between p_z orbitals, with c = d_z/d."""
    d, vertical = distance, (height / distance) ** 2
    t = np.exp(-(d - BOND) / DECAY) * V_PI * (1 - vertical) + np.exp(-(d - SPACING) / DECAY) * V_SIGMA * vertical
    return np.asarray(t * (d <= CUTOFF + SLACK))


def carbon(source: int, target: int, strength: float = 1.0) -> Hopping:
    return Hopping(source, target, lambda jump: strength * carbon_hopping(jump.distance, jump.z), cutoff=CUTOFF)


@dataclass(frozen=True)
class Graphene(Model):
    """One sheet with the hopping t between nearest neighbours. It has no axis to scan.

    t: in eV. The lattice constant is 0.246 nm.

    >>> round(ex.Graphene().stack().density, 2)  # atoms per nm²
    38.16
    """

    t: float = parameter(V_PI, -4, -1, "The hopping between nearest neighbours.")

    title = "Graphene"
    units = "eV"
    axis = "none"

    def stack(self, twist: float = 0.0) -> Stack:
        """The sheet, turned by `twist` degrees."""
        return Stack([honeycomb(twist=twist)], [Hopping(0, 0, self.t, cutoff=BOND)])

    def supercell(self, m: int = 1, n: int = 1) -> Supercell:
        """m × n primitive cells."""
        stack = self.stack()
        return stack.supercell(np.diag([integer("m", m), integer("n", n)]) @ stack.layers[0].lattice)
