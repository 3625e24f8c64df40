"""The symmetries of a moiré, found by trial: those of its lattices that its spectrum and velocities share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from explorer._checks import Array
from explorer.solvers.momentum.bases import Basis, Inversion, eigenstates
from explorer.solvers.momentum.bilayers import Bilayer
from explorer.solvers.momentum.couplings import Coupling
from explorer.structure.lattices import integer_box, misfit


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The wave at the fraction f of layer l is like the wave at f·`integers` of layer l, or of the other if `swaps`.

    turn: the same map on Cartesian momenta, p → p·turn. It may include time reversal.
    hall: +1 if it keeps the Hall part of the conductivity, and −1 if it reverses it.
    """

    integers: Array
    turn: Array
    swaps: bool
    hall: int = 1

    @property
    def name(self) -> tuple[bool, bytes]:
        return self.swaps, self.integers.astype(np.int8).tobytes()

    def __matmul__(self, then: "Symmetry") -> "Symmetry":
        return Symmetry(
            self.integers @ then.integers, self.turn @ then.turn, self.swaps != then.swaps, self.hall * then.hall
        )

    def image(self, bilayer: Bilayer, momenta: Array, zones: Array, layer: int = 0) -> Array:
        """Where the momenta of a layer go, and then so many whole `zones` further."""
        return np.asarray(momenta @ self.turn + zones @ bilayer.reciprocal[layer ^ self.swaps])


def identity(dimension: int) -> Symmetry:
    return Symmetry(np.eye(dimension, dtype=int), np.eye(dimension), swaps=False)


def symmetries(
    bilayer: Bilayer, blocks: Sequence[Coupling], fraction: Array, tolerance: float, *, reversible: bool
) -> tuple[list[Symmetry], Inversion | None]:
    """The group, and the inversion if it makes H real. `reversible` says that time reversal is known to belong.

    Each is tested on a few waves in general position near the valley at `fraction`, and on their images. The two sets
    correspond exactly, so the test does not suffer from their being small.
    """
    d, G, g = bilayer.dimension, bilayer.reciprocal, bilayer.g
    box = integer_box([5] * d) - 2
    waves = box[np.argsort(np.linalg.norm(box @ g, axis=1), kind="stable")[:7]]
    place = fraction + np.array([0.0123, 0.0271])[:d]
    radius = 3 * np.linalg.norm(g, axis=1).max() + 0.06 * np.linalg.norm(G[0], axis=1).max()
    home = [block.near(fraction @ G[0], np.full(d, radius)) for block in blocks]
    basis = Basis(bilayer, home, place @ G[0], [waves, waves], Inversion.of(bilayer))
    inversion, group = basis.inversion if basis.is_real(np.zeros((1, d)), tolerance) else None, [identity(d)]
    if d == 1:  # a chain is solved in no time, and its valleys need not be periodic
        return group, inversion
    if reversible:
        group.append(Symmetry(-group[0].integers, -group[0].turn, swaps=False, hall=-1))
    levels, tensor = _signature(Basis(bilayer, home, place @ G[0], [waves, waves]))

    def hall_signs(candidate: Symmetry) -> list[int]:
        zones = np.rint(fraction - fraction @ candidate.integers)
        starts = [
            candidate.image(bilayer, place @ G[0] + waves @ g, zones, layer ^ candidate.swaps) for layer in (0, 1)
        ]
        images = [np.rint((own - starts[0][0]) @ np.linalg.inv(g)).astype(int) for own in starts]
        near = all(np.abs(own - fraction @ G[0]).max() < radius for own in starts)
        own_levels, own = _signature(Basis(bilayer, home if near else blocks, starts[0][0], images))
        scale = 2e-3 * np.abs(tensor).max()
        turned = np.abs(own.real - candidate.turn.T @ tensor.real @ candidate.turn).max() <= scale
        alike = turned and np.abs(own_levels - levels).max() < 2 * tolerance
        return [sign for sign in (-1, 1) if alike and abs(own[0, 1].imag - sign * tensor[0, 1].imag) <= scale]

    # Those that keep the valley come first: they are the cheapest to test, and products give the rest.
    candidates = sorted(
        _of_the_lattices(bilayer), key=lambda own: misfit(fraction @ own.integers - fraction, np.eye(d))
    )
    failed: list[Symmetry] = []
    for candidate in candidates:
        if candidate.name not in {(a @ b).name for a in (group[0], *failed) for b in group}:
            if signs := hall_signs(candidate):
                group = _closure([*group, replace(candidate, hall=signs[0])])
            else:
                failed.append(candidate)
    return group, inversion


def _signature(basis: Basis) -> tuple[Array, Array]:
    """The levels, and a sum over transitions that transforms as the conductivity does."""
    (energies,), velocities = eigenstates(basis.matrices(np.zeros((1, 2))))
    x = (energies - energies.mean()) / (energies.std() or 1)
    weights = np.exp(-((x - 0.3)[:, None] ** 2) - (x + 0.4) ** 2)
    return energies, np.einsum("anm,bnm,nm->ab", velocities[:, 0], velocities[:, 0].conj(), weights)


def _of_the_lattices(bilayer: Bilayer) -> Iterator[Symmetry]:
    G = bilayer.reciprocal
    for swaps in (False, True)[: 1 + (bilayer.sizes[0] == bilayer.sizes[1])]:
        for integers in (integer_box([3] * 4) - 1).reshape(-1, 2, 2):
            first, second = np.linalg.solve(G, integers @ (G[::-1] if swaps else G))
            # Rounded lattices pass here; whether that matters is for the levels to say.
            if np.abs(first @ first.T - np.eye(2)).max() < 1e-4 and np.abs(first - second).max() < 1e-6:
                yield Symmetry(integers, first, swaps)


def _closure(members: list[Symmetry]) -> list[Symmetry]:
    while True:
        known = {own.name: own for own in members}
        for a, b in product(members, members):
            known.setdefault((a @ b).name, a @ b)
        if len(known) == len(members):
            return members
        members = list(known.values())
