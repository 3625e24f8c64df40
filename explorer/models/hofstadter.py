"""The square lattice in a magnetic field."""

import math
from dataclasses import dataclass

import numpy as np

from explorer._checks import finite, integer
from explorer.models.model import Model, parameter
from explorer.structure.hoppings import Hopping
from explorer.structure.layers import Layer
from explorer.structure.stacks import Stack
from explorer.structure.supercells import Supercell


@dataclass(frozen=True)
class Hofstadter(Model):
    """A square lattice of spacing 1, with hopping −1 along x and −`anisotropy` along y, and Peierls phases.

    >>> cell = ex.Hofstadter().supercell(1, 3)
    >>> hall = ex.transitions(cell, sites=3000, component="xy").conductivity(-1.35, beta=1000, tau=1e6)
    >>> print(round(2 * np.pi * cell.density * hall.real, 3))  # in e²/h
    -1.0
    """

    anisotropy: float = parameter(1.0, 0.2, 2, "The hopping along y over that along x.", label="t_y/t_x")

    title = "Hofstadter"
    axis, span = "flux", (0.0, 1.0)
    component, units = "xy", "quantum"
    sizes = {"Draft": (80, 300, 2500), "Standard": (200, 800, 6000), "Fine": (600, 1200, 25000)}
    opening = {"beta": 100, "tau": 100, "mu": -1.4, "flux": 0.3}

    def stack(self, flux: float) -> Stack:
        """The lattice with any real number of flux quanta through each square."""
        hopping = Hopping(0, 0, lambda jump: np.where(np.abs(jump.x) > 0.5, -1, -self.anisotropy), cutoff=1)
        return Stack([Layer(np.eye(2))], [hopping], field=2 * math.pi * finite("flux", flux))

    def supercell(self, p: int, q: int) -> Supercell:
        """The magnetic cell of q × 1 sites at the flux p/q."""
        p, q = integer("p", p, -(2**31)), integer("q", q)
        return self.stack(p / q).supercell([[q, 0], [0, 1]])

    def bounds(self, span: tuple[float, float]) -> tuple[float, float]:
        norm = 2.01 * (1 + abs(self.anisotropy))
        return -norm, norm
