"""The incommensurate limit itself: local moments on clusters, averaged over the hull."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from explorer._checks import Array, instance, integer, positive
from explorer._machine import cores, parallel_map, require_memory, require_time
from explorer.measures import chebyshev
from explorer.measures.chebyshev import Bounds
from explorer.measures.weights import Weights
from explorer.solvers import recursion
from explorer.solvers.arguments import checked_bounds, checked_component, checked_moments, padded
from explorer.solvers.averages import GROUPS, Average
from explorer.structure.hull import Configuration
from explorer.structure.lattices import ball_volume, integer_box
from explorer.structure.patches import BYTES_PER_BOND, bonds_per_orbital
from explorer.structure.stacks import Stack

LEAK = 1e-6  # the share of the last Chebyshev vector's weight that may reach a cluster's rim
PILOT = 48  # steps of the trial recursion that measures how fast the front moves


def hull_weights(
    stack: Stack,
    moments: int = 1000,
    configurations: int = 8,
    bounds: Bounds | None = None,
    component: str | None = "xx",
    radius: float | None = None,
) -> Weights:
    """γ_k and Γ_kl with no supercell, from M_mn = ∫ ⟨v·T_m(Ĥ)·e₀, T_n(Ĥ)·v·e₀⟩ dP over the transversal.

    configurations: shifts for each other layer or substrate and each dimension. With defects, every shift has
        its own draw, and a lone layer gets this many draws.
    radius: of the cluster around each site. By default it is made large enough to hold the front of the
        recursion; a given radius that is too small draws a warning.
    moments, bounds, component: as for `weights`. The time grows as M³ for chains and M⁴ for sheets.

    `dos_error` and `conductivity_error` of the result give the error that a grid half as fine would have,
    which is cautious; with defects they give the standard error over the draws. The shifts of the layers as built play
    no part, and a commensurate stack is averaged over all its stackings.
    """
    clusters = _Clusters.plan(stack, moments, configurations, bounds, component, radius)
    result = clusters.average(int(configurations))
    clusters.warn_if_small()
    return result


def local_dos(
    stack: Stack,
    E: ArrayLike,
    layer: int = 0,
    moments: int = 300,
    configurations: int = 32,
    bounds: Bounds | None = None,
) -> tuple[Array, Array]:
    """The local density of states on a site of `layer`, averaged over its orbitals, across the hull.

    Returns the shifts (n, lattices, d) of a uniform grid, and the densities (n, len(E)).
    """
    clusters = _Clusters.plan(stack, moments, configurations, bounds, None, None)
    grid = stack.hull.transversal(layer, configurations)
    first = list(parallel_map(lambda n: clusters.moments_at(layer, grid[n])[0], range(len(grid.draw))))
    return grid.shifts, np.maximum(chebyshev.density(np.array(first), clusters.bounds, E), 0)


@dataclass
class _Clusters:
    """Cuts clusters of one radius out of a stack, and watches what reaches their rim."""

    stack: Stack
    moments: int
    bounds: Bounds
    component: str | None
    radius: float
    fixed: bool = False  # the user chose the radius
    leak: float = 0.0

    @classmethod
    def plan(
        cls,
        stack: Stack,
        moments: int,
        configurations: int,
        bounds: Bounds | None,
        component: str | None,
        radius: float | None,
    ) -> "_Clusters":
        hull = instance("stack", stack, Stack, "model.stack(alpha)").hull
        moments, configurations = checked_moments(moments), integer("configurations", configurations)
        component = checked_component(component, hull.dimension)
        clusters = cls(stack, moments, checked_bounds(bounds) or padded(*stack.spectral_interval()), component, 0.0)
        clusters.fixed = radius is not None
        clusters.radius = positive("radius", radius) if clusters.fixed else clusters.radius_needed()

        count = hull.transversal_size(configurations)
        size = ball_volume(clusters.radius, hull.dimension) * hull.density
        bonds = size * bonds_per_orbital(hull, stack.hamiltonian.blocks)
        each = sum(
            layer.size * recursion.seconds(size, bonds, moments, component) + 1e-7 * bonds + 1e-3
            for layer in hull.layers
        )
        job = f"A hull grid of {count:,} clusters a layer, of {size:,.0f} orbitals,"
        fits = configurations
        while fits > 1 and each * hull.transversal_size(fits) > 600:
            fits = int(0.9 * fits)
        advice = f"Lower moments, or configurations: {fits} would do." if each < 600 else "Lower moments."
        require_time(each * count / cores(), job, advice)
        sums = (
            16.0
            * (GROUPS if hull.random else 2 * hull.dimension * len(hull.lattices))
            * moments ** (2 if component else 1)
        )
        workspace = bonds * BYTES_PER_BOND + recursion.workspace(size, moments, component)
        require_memory(sums + cores() * workspace, job, "Lower moments.")
        return clusters

    @property
    def steps(self) -> int:
        return self.moments if self.component else (self.moments + 1) // 2

    @property
    def rim(self) -> float:
        """The width of the ring whose sites have lost a neighbour."""
        hull = self.stack.hull
        return max(self.stack.hamiltonian.reach, hull.density ** (-1 / hull.dimension))

    def radius_needed(self) -> float:
        """Extrapolate the front of a short recursion. Its tail grows more slowly than it, so this is cautious."""
        steps = min(self.steps, PILOT * (4 if self.stack.hull.dimension == 1 else 1))
        pilot = replace(self, moments=2 * steps, component=None, radius=(4 + steps / 16) * self.rim, fixed=False)
        front = 0.0
        for layer in range(len(self.stack.layers)):
            distance, weight = pilot.moments_at(layer, self.stack.hull.transversal(layer, 3)[0])[2:]
            order = np.argsort(-distance)
            front = max(front, distance[order][np.searchsorted(np.cumsum(weight[order]), LEAK / 10)])
        return front * self.steps / steps + 2 * self.rim

    def moments_at(self, layer: int, seen: Configuration) -> tuple[Array, Array | None, Array, Array]:
        """Moments at the origin, averaged over its orbitals; then where the last vector lies: distance, weight."""
        radius = self.radius
        while True:
            cluster, bonds = self.stack.hamiltonian.on_cluster(radius, seen)
            moments_of = recursion.Recursion(bonds, self.moments, self.bounds, self.component)
            orbitals = cluster.orbitals_at(layer, np.zeros((1, self.stack.hull.dimension)))[0]
            local = [moments_of(np.eye(1, cluster.size, orbital)[0]) for orbital in orbitals]
            first, second, last = zip(*local, strict=True)
            weight = np.mean(np.abs(last) ** 2, axis=0)
            distance = np.linalg.norm(cluster.positions[:, :-1], axis=1)
            # Once the front has bounced off the rim, the rim holds about its share of the weight.
            leak = float(weight[distance > radius - self.rim].sum())
            if leak <= LEAK or self.fixed:
                self.leak = max(self.leak, leak)
                return (
                    np.mean(first, axis=0),
                    np.mean(second, axis=0) if self.component else None,
                    distance,
                    weight,
                )
            radius *= 1.3

    def average(self, configurations: int) -> Weights:
        hull = self.stack.hull
        count, shares = hull.transversal_size(configurations), hull.measure()
        grids = [hull.transversal(layer, configurations) for layer in range(len(shares))]
        sites = [(layer, n) for layer in range(len(shares)) for n in range(count)]
        free = 0 if hull.random else hull.transversal_dimension
        harmonics = _highest_harmonics(configurations, free)
        samples = count if hull.random else 1
        mean, *errors = (Average(samples, self.moments, self.bounds, self.component) for _ in range(1 + len(harmonics)))
        local = parallel_map(lambda site: self.moments_at(site[0], grids[site[0]][site[1]])[:2], sites)
        for (layer, n), (first, second) in zip(sites, local, strict=True):
            share = shares[layer] * samples / count
            mean.add(n, share, first, second)
            for error, harmonic in zip(errors, harmonics, strict=True):
                error.add(n, share * harmonic[n], first, second)
        if hull.random:
            return mean.weights()
        return replace(mean.weights(), _deviations=[error.weights() for error in errors] if free else None)

    def warn_if_small(self) -> None:
        if self.leak > LEAK:
            warnings.warn(
                f"radius = {self.radius:g} is too small for {self.moments} moments: the recursion reaches the edge of "
                f"the cluster, and reflects. Use radius={math.ceil(self.radius_needed())}, or leave it out.",
                stacklevel=3,
            )


def _highest_harmonics(configurations: int, free: int) -> list[Array]:
    """Weights for the points of a grid that pick out its fastest Fourier terms, along each axis and the diagonal.

    Those are the terms that a grid half as fine would mistake for a constant.
    """
    if configurations < 2 or not free:
        return []
    points = integer_box([configurations] * free)
    steps = [*points.T, points.sum(axis=1)] if free > 1 else points.T
    phases = [2 * np.pi * (configurations // 2) * step / configurations for step in steps]
    if configurations % 2:
        return [2 * wave(phase) for phase in phases for wave in (np.cos, np.sin)]
    return [2**0.5 * np.cos(phase) for phase in phases]
