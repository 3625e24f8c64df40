"""The paper's example: two coupled chains with different lattice constants."""

import math
from dataclasses import dataclass

import numpy as np

from explorer._checks import Array, integer, positive
from explorer._machine import require_memory
from explorer.models.model import Model, parameter
from explorer.structure.hoppings import Hopping
from explorer.structure.jumps import Jumps
from explorer.structure.layers import Layer
from explorer.structure.stacks import Stack
from explorer.structure.supercells import Supercell

CUTOFF = 6  # in units of σ


@dataclass(frozen=True)
class Chains(Model):
    """Chains of spacing ℓ₁ = 1/√α and ℓ₂ = √α, each with hopping 1 between neighbours.

    Sites of different chains, d apart along the chains, are coupled by W·exp(−d²/2σ²) for |d| ≤ 6σ.

    W: the strength of that coupling, in hoppings. sigma: its range σ, in the mean spacing √(ℓ₁ℓ₂) = 1.

    >>> ex.Chains(W=0.8).supercell(21, 13)
    <Supercell: 34 orbitals in 1D>
    """

    W: float = parameter(0.5, 0, 2, "How strongly the two chains are coupled. At 0 they are independent.")
    sigma: float = parameter(0.25, 0.05, 1, "How far along the chains the coupling reaches.", label="σ")

    title = "Two chains"
    mirror = True
    scan = "generic"
    opening = {"alpha": 1.618, "log_views": ("optical",)}

    def __post_init__(self) -> None:
        positive("sigma", self.sigma)
        super().__post_init__()

    def stack(self, alpha: float) -> Stack:
        """The chains at any real ratio α = ℓ₂/ℓ₁."""
        spacing = math.sqrt(positive("alpha", alpha))

        def coupling(jump: Jumps) -> Array:
            return np.asarray(self.W * np.exp(-0.5 * (jump.x / self.sigma) ** 2))

        return Stack(
            [Layer(1 / spacing), Layer(spacing, height=1)],
            [
                Hopping(0, 0, 1.0, cutoff=1 / spacing),
                Hopping(1, 1, 1.0, cutoff=spacing),
                Hopping(0, 1, coupling, cutoff=CUTOFF * self.sigma),
            ],
        )

    def supercell(self, p: int, q: int) -> Supercell:
        """A ring of length √(pq), with p sites in the first chain and q in the second: α = p/q."""
        p, q = integer("p", p), integer("q", q)
        return self.stack(p / q).supercell(math.sqrt(p * q))

    def bounds(self, span: tuple[float, float]) -> tuple[float, float]:
        """‖H‖ ≤ 2 + √(largest row sum × largest column sum of the coupling), at the worst ratio.

        The usual span is always included, so that a zoom shares its bounds, and with them its cached rows.
        """
        spacing = np.geomspace(1, max(self.span[1], span[1], 1 / span[0]) ** 0.5, 65)
        terms = math.ceil(CUTOFF * self.sigma * spacing[-1])
        require_memory(2e3 * terms, f"A coupling over {terms:,} sites", "Lower sigma.")
        n = np.arange(-terms, terms + 1)[:, None]
        rows, columns = (np.exp(-0.5 * (n * step / self.sigma) ** 2).sum(axis=0) for step in (spacing, 1 / spacing))
        norm = math.ceil(1001 * (2 + abs(self.W) * np.sqrt(rows * columns).max())) / 1000
        return -norm, norm
