"""Twisted bilayer graphene. Energies are in eV, lengths in nm and angles in degrees."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from explorer._checks import integer
from explorer.models.axes import AngleAxis, Cell
from explorer.models.graphene import DIRAC_POINT, SPACING, carbon, honeycomb
from explorer.models.model import Model, parameter
from explorer.models.relaxed_graphene import relaxed_hopping, relaxed_lattice
from explorer.structure.stacks import Stack
from explorer.structure.supercells import Supercell

SHEET_BAND = (-10.22, 6.89)  # the band edges of one sheet, both at k = 0, rounded outwards
COUPLING_SUM = 1.65  # no atom's interlayer hoppings add up to more
STRAIN_SUM = 0.3  # nor does relaxation add more to those inside a sheet


@dataclass(frozen=True)
class TwistedGraphene(Model):
    """Two sheets with Slater-Koster hoppings; the upper one is turned about an atom that they share.

    Energies are in eV and lengths in nm. The Dirac point lies near +0.78 eV, not at 0.

    interlayer: scales the hoppings between the sheets. bias: the upper sheet's potential less the lower one's.
    relaxation: 0 keeps the sheets rigid. 1 lets them relax as graphene does, in the plane and out of it, at twists
        from 0.1° to 15°; other values scale the stacking energy and the buckling.

    >>> ex.TwistedGraphene(bias=0.1).supercell(1, 2)  # at 21.79°
    <Supercell: 28 orbitals in 2D>
    """

    interlayer: float = parameter(1.0, 0, 2, "Scales the hopping between the sheets; 1 is graphite's.", "coupling")
    bias: float = parameter(0.0, -1, 1, "The potential of the upper sheet less that of the lower.", "bias (eV)")
    relaxation: float = parameter(0.0, 0, 0)  # it has no slider, since it does not hold over the whole span

    title = "Twisted graphene"
    axis, span = "angle", (3.0, 30.0)
    units = "eV"
    sizes = {"Draft": (10, 160, 10000), "Standard": (24, 330, 32000), "Fine": (60, 660, 150000)}
    opening = {"view": "dos", "mu": DIRAC_POINT, "angle": 13.17, "omega": 1.0, "energies": (-1.2, 2.6)}
    vectors: ClassVar[int | None] = 12

    def stack(self, angle: float) -> Stack:
        """The bilayer at any twist."""
        lower = honeycomb(onsite=-self.bias / 2)
        upper = honeycomb(twist=angle, height=SPACING, onsite=self.bias / 2)
        ends = ((0, 0, 1.0), (1, 1, 1.0), (0, 1, self.interlayer))
        if not self.relaxation:
            return Stack([lower, upper], [carbon(*own) for own in ends])
        lattice = relaxed_lattice(angle, self.relaxation)
        return Stack([lower, upper], [relaxed_hopping(j, k, lattice, strength) for j, k, strength in ends])

    def supercell(self, m: int, n: int) -> Supercell:
        """The cell spanned by m·a₁ + n·a₂ and its turn by 60°, with 4(m² + mn + n²) atoms. (1, 2) is 21.79°."""
        m, n = integer("m", m, 0), integer("n", n, 0 if m else 1)
        return self._cell((m, n), m, n)

    def _row_cell(self, cell: Cell) -> Supercell:
        m, n = cell
        return self._cell(cell, m, n) if (n - m) % 3 else self._cell(cell, (m - n) // 3, (m + 2 * n) // 3)

    def _cell(self, twist: Cell, m: int, n: int) -> Supercell:
        stack = self.stack(AngleAxis(self.span).value_of(twist))
        return stack.supercell(np.array([[m, n], [-n, m + n]]) @ stack.layers[0].lattice)

    def bounds(self, span: tuple[float, float]) -> tuple[float, float]:
        """Weyl's inequality: the coupling and the bias widen a sheet's band by at most their norms."""
        margin = COUPLING_SUM * abs(self.interlayer) + abs(self.bias) / 2 + 0.02 + STRAIN_SUM * self.relaxation
        return SHEET_BAND[0] - margin, SHEET_BAND[1] + margin

    def sites_needed(self, cell: Cell) -> int:
        """Three moiré periods each way; one moiré cell holds 1/sin²(θ/2) atoms."""
        angle = self.scan_axis().value_of(cell)
        half = math.radians(min(abs(angle), 60 - abs(angle))) / 2
        return math.ceil(9 / math.sin(half) ** 2) if half > 1e-9 else 0
