"""Graphene on hexagonal boron nitride. Energies are in eV, lengths in nm and angles in degrees."""

from dataclasses import dataclass

import numpy as np

from explorer._checks import integer
from explorer.models.graphene import LATTICE_CONSTANT, SPACING, carbon, honeycomb
from explorer.models.model import Model, parameter
from explorer.structure.stacks import Stack
from explorer.structure.supercells import Supercell

BORON, NITROGEN = 3.34, -1.40  # on-site energies, with carbon at 0


@dataclass(frozen=True)
class GrapheneOnHBN(Model):
    """Graphene above one sheet of hBN, whose lattice is 56/55 times as large. All hoppings are carbon's.

    A sweep turns the hBN from 0° to 3°, and solves each angle with `moire`.

    interlayer: scales the hoppings between the sheets. Energies are in eV, and lengths in nm.

    >>> ex.GrapheneOnHBN().stack(0.5)
    <Stack: 2 layer(s) in 2D>
    """

    interlayer: float = parameter(1.0, 0, 1.5, "Scales the hopping between the sheets.")

    title = "Graphene on hBN"
    axis, span, window, units = "angle", (0.0, 3.0), (0.4, 1.15), "meV"
    opening = {"view": "dos", "angle": 0.1, "energies": (-320, 320)}

    def stack(self, angle: float = 0.0, ratio: float = 56 / 55) -> Stack:
        """Layer 0 is graphene, and layer 1 is hBN, turned by `angle`, with boron at its origin."""
        nitride = honeycomb(LATTICE_CONSTANT * ratio, twist=angle, height=-SPACING, onsite=(BORON, NITROGEN))
        hoppings = [carbon(0, 0), carbon(1, 1), carbon(0, 1, self.interlayer)]
        return Stack([honeycomb(), nitride], hoppings)

    def supercell(self, p: int = 56, q: int = 55) -> Supercell:
        """The aligned moiré cell: p × p cells of graphene on q × q of hBN, by default 12,322 atoms."""
        stack = self.stack(0.0, integer("p", p) / integer("q", q))
        return stack.supercell(np.multiply(p, stack.layers[0].lattice))
