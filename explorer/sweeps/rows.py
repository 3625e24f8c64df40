"""One row of a sweep: how it is computed, and the plain arrays that store it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from zipfile import ZipFile

import numpy as np

from explorer._checks import Array
from explorer._machine import on_one_core
from explorer._warnings import once_each
from explorer.measures import chebyshev
from explorer.measures.chebyshev import Bounds
from explorer.measures.kubo import Atoms
from explorer.measures.sparse_weights import SparseWeights, smoothed
from explorer.measures.transitions import Transitions
from explorer.solvers.bloch import KGrid
from explorer.solvers.exact import collect, require_inside
from explorer.solvers.samples import Sample
from explorer.solvers.stochastic import stochastic_weights
from explorer.structure.supercells import Supercell
from explorer.sweeps.archives import read_folder

NEGLIGIBLE = 1e-6  # the share of the total weight that the dropped transitions may hold
ARRAYS = ("scalars", "moments", "diagonal", "counts", "columns", "values", "energies", "pairs", "weights")
OPTIONAL_ARRAYS = ("grid",)


@dataclass(frozen=True)
class Recipe:
    """With the supercell, everything that decides a row's numbers. `vectors` is None for diagonalisation."""

    moments: int
    bounds: Bounds
    sites: int | None
    component: str
    vectors: int | None = None


@dataclass(frozen=True, eq=False)
class Row:
    """The measures of one cell.

    moments: μ_m, (M,). weights: Γ. transitions: None if the row came from a stochastic trace.
    density: orbitals per length or area. noise: the rms relative standard error of the density of states,
    over the energies where that exceeds 2% of its mean; it comes from the stochastic trace and the draw of defects.
    """

    moments: Array
    weights: SparseWeights
    transitions: Transitions | None
    dimension: int
    orbitals: int
    density: float
    noise: float

    @property
    def nbytes(self) -> int:
        entry = 24 if np.iscomplexobj(self.weights.values) else 12
        atoms = vars(self.transitions.atoms).values() if self.transitions else []
        return 16 * len(self.moments) + entry * len(self.weights.values) + sum(array.nbytes for array in atoms)

    def to_arrays(self) -> dict[str, Array]:
        none = Atoms(np.zeros(0), np.zeros((0, 2), np.int32), np.zeros(0, np.float32))
        atoms, k_step = (self.transitions.atoms, self.transitions.k_step) if self.transitions else (none, 0.0)
        return {
            "scalars": np.array([self.dimension, self.orbitals, self.density, self.noise, k_step]),
            "moments": self.moments,
            "diagonal": self.weights.diagonal,
            "counts": np.diff(self.weights.starts).astype(np.uint16),
            "columns": self.weights.columns.astype(np.uint16),
            "values": self.weights.values,
            "energies": atoms.energies,
            "pairs": atoms.pairs,
            "weights": atoms.weights,
        } | ({"grid": np.array(grid, dtype=np.int64)} if self.transitions and (grid := self.transitions.grid) else {})

    @classmethod
    def read(cls, archive: ZipFile, recipe: Recipe, prefix: str = "") -> "Row":
        names = [*ARRAYS, *(name for name in OPTIONAL_ARRAYS if f"{prefix}{name}.npy" in archive.NameToInfo)]
        return cls.from_arrays(read_folder(archive, names, prefix), recipe)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], recipe: Recipe) -> "Row":
        """Raises ValueError unless the arrays fit together: sparse products trust their indices blindly."""
        size = recipe.moments
        entries, states, pairs = (arrays[name].size for name in ("columns", "energies", "weights"))
        single = ("float32", "complex64")
        expected = {
            "scalars": ((5,), ("float64",)),
            "moments": ((size,), ("float64",)),
            "diagonal": ((size,), ("float32",)),
            "counts": ((size,), ("uint16",)),
            "columns": ((entries,), ("uint16",)),
            "values": ((entries,), single),
            "energies": ((states,), ("float64",)),
            "pairs": ((pairs, 2), ("int32",)),
            "weights": ((pairs,), single),
        }
        for name, (shape, types) in expected.items():
            if arrays[name].shape != shape or arrays[name].dtype.name not in types:
                raise ValueError(f"the array {name} has the wrong shape or type")
            if not np.isfinite(arrays[name]).all():
                raise ValueError(f"the array {name} is not finite")
        if arrays["counts"].sum() != entries or arrays["columns"].max(initial=0) >= size:
            raise ValueError("the indices of Γ are out of range")
        if pairs and not 0 <= arrays["pairs"].min() <= arrays["pairs"].max() < states:
            raise ValueError("the indices of the transitions are out of range")
        dimension, orbitals, density, noise, k_step = arrays["scalars"].tolist()
        transitions = None
        if states:
            require_inside(arrays["energies"], recipe.bounds)
            atoms = Atoms(arrays["energies"], arrays["pairs"], arrays["weights"])
            if (atoms.gaps < 0).any():
                raise ValueError("the transitions are not in order")
            grid = tuple(map(int, arrays.get("grid", ())))
            if grid and not (len(grid) == 2 and min(grid) > 0 and math.prod(grid) * orbitals in (states, 2 * states)):
                raise ValueError("the k grid does not fit the states")
            transitions = Transitions(atoms, recipe.component, k_step, grid, int(orbitals))
        weights = SparseWeights.from_rows(*(arrays[name] for name in ("diagonal", "counts", "columns", "values")))
        if (weights.flat >= weights.columns * size).any():  # k·M + l ≥ l·M
            raise ValueError("Γ has entries below its diagonal")
        return cls(arrays["moments"], weights, transitions, int(dimension), int(orbitals), density, noise)


def compute_row(subject: Supercell | Sample, recipe: Recipe) -> Row:
    """The task that an executor runs. It needs nothing but its arguments, and keeps to one core."""
    with on_one_core(), once_each(lambda message: None):  # the plan has warned of whatever applies to a sweep
        if isinstance(subject, Sample):
            return _sampled(subject, recipe)
        return _traced(subject, recipe, recipe.vectors) if recipe.vectors else _diagonalised(subject, recipe)


def _diagonalised(cell: Supercell, recipe: Recipe) -> Row:
    grid = KGrid(cell, recipe.sites)
    grid.require_room(0, "Lower rows or sites.")
    atoms = collect(grid, recipe.component, NEGLIGIBLE)
    return _row_of(Transitions(atoms, recipe.component, grid.step, grid.shape, cell.size), cell, recipe)


def _row_of(found: Transitions, cell: Supercell, recipe: Recipe) -> Row:
    require_inside(found.atoms.energies, recipe.bounds)
    single = np.complex64 if np.iscomplexobj(found.atoms.weights) else np.float32
    atoms = replace(found.atoms, weights=found.atoms.weights.astype(single))
    weights = SparseWeights.of(smoothed(atoms, recipe.moments, recipe.bounds))
    moments = _moments(atoms.energies, recipe)
    return Row(moments, weights, replace(found, atoms=atoms), cell.dimension, cell.size, cell.density, noise=0.0)


def _moments(energies: Array, recipe: Recipe) -> Array:
    return chebyshev.moment_sums(energies, recipe.moments, recipe.bounds) / energies.size


def _traced(cell: Supercell, recipe: Recipe, vectors: int) -> Row:
    w = stochastic_weights(cell, recipe.moments, vectors, 0, recipe.sites, recipe.bounds, recipe.component)
    assert w.Gamma is not None
    noise = _noise(w.moments, w.dos_error, recipe)
    return Row(w.moments, SparseWeights.of(w.Gamma), None, cell.dimension, cell.size, cell.density, noise)


def _sampled(sample: Sample, recipe: Recipe) -> Row:
    """Two independent samples differ by √2 times the error of one, whether it comes from the draw or from vectors."""
    first = sample.blocks[0]
    if recipe.vectors:
        row = _traced(first, replace(recipe, sites=None), recipe.vectors)
        control = stochastic_weights(sample.controls[0], recipe.moments, recipe.vectors, 1, None, recipe.bounds, None)
        other = control.moments
    else:
        atoms = collect(sample, recipe.component, NEGLIGIBLE)
        row = _row_of(Transitions(atoms, recipe.component, sample.step), first, recipe)
        other = _moments(np.concatenate(list(sample.control.map(lambda batch: batch.energies[0], None))), recipe)
    error = partial(chebyshev.density, (row.moments - other) / math.sqrt(2), recipe.bounds)
    return replace(row, density=sample.density, noise=_noise((row.moments + other) / 2, error, recipe))


def _noise(moments: Array, error: Callable[[Array], Array], recipe: Recipe) -> float:
    energies = np.linspace(*recipe.bounds, 2 * recipe.moments)
    dos = chebyshev.density(moments, recipe.bounds, energies)
    inside = dos > 0.02 * dos.mean()
    return float(np.sqrt(np.mean((error(energies[inside]) / dos[inside]) ** 2)))
