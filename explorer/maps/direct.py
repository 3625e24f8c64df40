"""The unbroadened Kubo sum for all rows at once."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from explorer._checks import Array
from explorer._machine import parallel_map
from explorer.maps.kpm import precision
from explorer.maps.splines import QUADRATIC, Grid, prefiltered
from explorer.maps.thermal import ThermalSum, as_complex
from explorer.measures.chebyshev import Bounds
from explorer.measures.kubo import Atoms, Conditions, Lines, fermi, response
from explorer.measures.rows import Row
from explorer.measures.transitions import Transitions

STEP = 0.65  # of the energy grid, in units of 1/β: one state's −f′ is then right to 1e-3 of its peak
FINEST = 2**15  # steps; a colder map is summed row by row
LEVEL = 1e-9  # pairs closer than this count as one level
PAIRS = 2**18  # handled in one go


def transitions_of(row: Row) -> Transitions:
    if row.transitions is None:
        raise ValueError(
            'method = "direct" needs eigenstates, and some rows of this sweep come from the stochastic trace. '
            'Use method="kpm".'
        )
    return row.transitions


class _Group:
    """The transitions of a few rows, side by side. `signs` and `starts` serve every incidence matrix."""

    def __init__(self, members: Sequence[Atoms], signs: Array, starts: Array) -> None:
        self.members = members
        self.incidence, gaps, weights = [], [], []
        for atoms in members:
            count = len(atoms.weights)
            gaps.append(np.maximum(atoms.gaps, LEVEL).astype(np.float32))
            weights.append(atoms.weights * (gaps[-1] > np.float32(LEVEL)) / gaps[-1])
            # Set after construction, which would copy the shared arrays.
            incidence = sparse.csc_array((len(atoms.energies), count))
            incidence.data, incidence.indices = signs[: 2 * count], atoms.pairs.ravel()
            incidence.indptr = starts[: count + 1]
            self.incidence.append(incidence)
        self.gaps, self.weights = np.concatenate(gaps), np.concatenate(weights)
        self.ends = np.cumsum([len(own) for own in gaps])[:-1]
        self.level = [np.flatnonzero(own <= np.float32(LEVEL)).astype(np.int32) for own in gaps]
        self._on_grid: tuple[Grid, sparse.csc_array, Array] | None = None

    def on_grid(self, grid: Grid) -> tuple[sparse.csc_array, Array]:
        """The matrix that spreads the states on the grid, and the Drude weight per energy, (rows, size)."""
        known = self._on_grid
        if known is None or known[0] != grid:
            energies = [np.clip(atoms.energies, grid.low, grid.high) for atoms in self.members]
            owner = np.repeat(np.arange(len(energies)), [len(own) for own in energies])
            drude = []
            for own, atoms, level in zip(energies, self.members, self.level, strict=True):
                states = atoms.pairs[level, 0]
                felt = np.abs(own[states] - atoms.energies[states]) < grid.step
                drude.append(grid.spread(own[states], 2 * atoms.weights[level].real * felt, QUADRATIC))
            spreading = grid.spreading(np.concatenate(energies), owner, len(energies))
            self._on_grid = known = grid, spreading, (np.array(drude) / grid.step).astype(np.float32)
        return known[1:]

    def cold_profiles(self, grid: Grid, at: Conditions) -> Array:
        """σ at zero temperature on each cell of the grid: (real and imaginary, rows, cells)."""
        omega, (spreading, drude) = float(at.omega[0]), self.on_grid(grid)
        parts = response(self.weights, self.gaps.astype(precision(at), copy=False), at.tau, omega)
        intraband = 1 / (1 / at.tau - 1j * omega)
        profiles = np.empty((at.parts, *drude.shape), dtype=precision(at))
        for profile, part, share in zip(profiles, parts, (intraband.real, intraband.imag), strict=False):
            # Double precision from here: the two ends of a close pair must cancel.
            rows = zip(self.incidence, np.split(part.astype(float), self.ends), strict=True)
            c = np.concatenate([incidence @ own for incidence, own in rows])
            profile[:] = (spreading @ c).reshape(drude.shape).cumsum(axis=1)
            profile += profile.dtype.type(share) * drude
        return profiles[..., :-1]


class DirectMap:
    """Each pair adds to c_n of its two states, and the states are spread on a grid that is fine for β."""

    def __init__(self, transitions: Sequence[Transitions], bounds: Bounds) -> None:
        """States beyond the `bounds` count as lying on them, and have no Drude weight."""
        self.transitions, self.bounds, self.count = transitions, bounds, len(transitions)
        self.hall = any(np.iscomplexobj(own.atoms.weights) for own in transitions)
        self._warm = ThermalSum()
        self._groups: list[_Group] = []
        self._last: tuple[tuple[Grid, float, float, int], Array] | None = None

    def against_level(self, at: Conditions) -> Array:
        grid = Grid.finer_than(STEP / min(at.beta, 1e100), *self.bounds)
        if grid.steps > FINEST or at.tau * LEVEL > 1e-2:
            exact = parallel_map(lambda own: own.atoms.integrate(at, *own.degenerate(at.beta)), self.transitions)
            return np.array(list(exact))
        key, last = (grid, at.tau, float(at.omega[0]), at.parts), self._last
        if last is None or last[0] != key:
            self._last = last = key, self._cold_profiles(grid, at)
        points = grid.points

        def window(cells: slice, mu: Array) -> Array:
            return prefiltered(-np.diff(fermi(points[cells.start : cells.stop + 1], mu, at.beta), axis=0), axis=0)

        return as_complex(self._warm(last[1], points, at, window))

    def _cold_profiles(self, grid: Grid, at: Conditions) -> Array:
        if not self._groups:
            atoms = [own.atoms for own in self.transitions]
            rows = math.ceil(PAIRS * len(atoms) / (1 + sum(len(own.weights) for own in atoms)))
            most = max(len(own.weights) for own in atoms)
            shared = np.tile([-1.0, 1.0], most), np.arange(0, 2 * most + 1, 2, dtype=np.int32)
            firsts = range(0, len(atoms), rows)
            self._groups = list(parallel_map(lambda n: _Group(atoms[n : n + rows], *shared), firsts))
        profiles = parallel_map(lambda group: group.cold_profiles(grid, at), self._groups)
        return np.concatenate(list(profiles), axis=1)

    def lines(self, at: Conditions) -> Callable[[int], Lines]:
        def lines_of(row: int) -> Lines:
            own = self.transitions[row]
            lines = own.atoms.lines(at, *own.degenerate(at.beta), negligible=1e-9)
            single = precision(at) == "float32"
            kind = own.atoms.weights.dtype if single else lines.strengths.dtype
            return Lines(lines.gaps.astype(precision(at)), lines.strengths.astype(kind))

        return lines_of
