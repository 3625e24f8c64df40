"""How a model's numbers are shown: the controls, labels and conversions of each system of units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from explorer._checks import Array, one_of
from explorer.measures import units
from explorer.models.model import Model

Conversion = Callable[[Array, Array], Array]  # (the library's values, each row's density) → shown values


@dataclass(frozen=True)
class Control:
    """A slider. `name` is its key in the page's address."""

    name: str
    label: str
    low: float
    high: float
    default: float
    help: str = ""
    log: bool = False
    whole: bool = False


@dataclass(frozen=True)
class Units:
    summary: str
    energy: str  # follows the name of an energy
    thermal: Control
    time: Control
    beta: Callable[[float], float]
    tau: Callable[[float], float]
    sigma_label: str
    sigma: Conversion
    dos_label: str
    dos: Conversion
    filling_label: str
    filling: Conversion


def _unchanged(values: Array, density: Array) -> Array:
    return values


_RELAXATION = "How long an electron flies between collisions. Longer times give sharper, higher peaks."

PAPER = Units(
    summary="e = ħ = 1, per orbital, without spin",
    energy="",
    thermal=Control("beta", "β", 1, 1000, 250, "One over the temperature. Larger is colder and sharper.", log=True),
    time=Control("tau", "τ", 1, 1000, 250, _RELAXATION, log=True),
    beta=float,
    tau=float,
    sigma_label="",
    sigma=_unchanged,
    dos_label="",
    dos=_unchanged,
    filling_label="filling",
    filling=_unchanged,
)
QUANTUM = replace(
    PAPER,
    summary="energies in hoppings, σ in e²/h, without spin",
    sigma_label=" (e²/h)",
    sigma=lambda values, density: units.sheet_conductivity(values, density, "e2/h", spin=1),
)
LABORATORY = Units(
    summary="eV, kelvin and femtoseconds; spin is included",
    energy=" (eV)",
    thermal=Control("kelvin", "T (K)", 10, 3000, 300, "The temperature of the electrons.", log=True),
    time=Control("fs", "τ (fs)", 1, 300, 5, _RELAXATION, log=True),
    beta=units.beta_from_kelvin,
    tau=units.tau_from_fs,
    sigma_label=" (e²/4ħ)",
    sigma=lambda values, density: units.sheet_conductivity(values, density, "e2/4hbar"),
    dos_label=" (1/eV nm²)",
    dos=lambda values, density: 2 * values * density,
    filling_label="carriers (10¹⁴ per cm²)",
    filling=lambda values, density: units.carriers_per_cm2(values, density) / 1e14,
)
_SYSTEMS = {"paper": PAPER, "quantum": QUANTUM, "eV": LABORATORY}


def units_of(model: Model) -> Units:
    return _SYSTEMS[one_of("units", model.units, _SYSTEMS)]


def energy_range(model: Model, bounds: tuple[float, float]) -> tuple[float, float]:
    low, high = model.opening.get("energies", bounds)
    return low, high


def number(value: float, digits: int = 4) -> str:
    """A number for people: a true minus sign, and no negative zero."""
    if abs(value) >= 10**digits and math.isfinite(value):
        return f"{value:,.0f}".replace("-", "−")
    return f"{value + 0.0:.{digits}g}".replace("-", "−")
