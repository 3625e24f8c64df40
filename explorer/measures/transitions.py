"""The current-current measure itself: eigenvalue pairs and their weights, with no kernel."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from explorer._checks import Array
from explorer.measures.kubo import Atoms, Conditions, Slope, fermi_slope, passive


@dataclass(frozen=True, eq=False, repr=False)
class Transitions:
    """The atoms (v_a)_nm·(v_b)_mn/N of dM at (E_n, E_m), over a grid of wave vectors `k_step` apart."""

    atoms: Atoms
    component: str
    k_step: float

    def __repr__(self) -> str:
        return f"<Transitions: {len(self.atoms.weights):,} pairs of states, component {self.component}>"

    def conductivity(self, mu: ArrayLike, beta: float = 250, tau: float = 250, omega: ArrayLike = 0) -> Array:
        """The unbroadened Kubo sum Σ w·Φ(E_n, E_m), complex and per orbital. Its only error is the k grid.

        Either `mu` or `omega` may be an array, and gives the shape. At `beta` = ∞, where −f′ is a δ function,
        each state's δ is spread over the energies that its band sweeps in one k step.
        """
        at = Conditions.of(mu, beta, tau, omega)
        return passive(self.atoms.integrate(at, *self.degenerate(at.beta)), self.component).reshape(at.shape)[()]

    def degenerate(self, beta: float) -> tuple[Array, Slope]:
        """The pairs that take the limit E′ → E, and what stands for −f′ there."""
        atoms = self.atoms
        if math.isfinite(beta):
            return atoms.close_pairs(beta), partial(fermi_slope, atoms.energies, beta=beta)
        sweep = self._sweeps_squared()
        close = atoms.gaps**2 <= sweep / 4
        width = np.sqrt(atoms.per_state(sweep * close, sweep * close))[:, None] + 1e-12

        def hat(mu: Array) -> Array:
            return np.asarray(np.maximum(width - np.abs(mu - atoms.energies[:, None]), 0) / width**2)

        return close, hat

    def level_spacing(self) -> Array:
        """|v|·Δk for each state: at most how far its band moves from one point of the k grid to the next."""
        sweep = self._sweeps_squared()
        return np.asarray(np.sqrt(self.atoms.per_state(sweep, sweep)))

    def _sweeps_squared(self) -> Array:
        return np.asarray(np.abs(self.atoms.weights) * (len(self.atoms.energies) * self.k_step**2))
