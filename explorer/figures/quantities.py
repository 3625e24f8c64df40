"""How a model's numbers are shown: the controls, labels and conversions of each system of units."""

import math
import re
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
    dos_unit: str = ""  # as it follows a number
    state_filling: Callable[[float], str] = lambda value: stated("filling", round(value, 6))


def _unchanged(values: Array, density: Array) -> Array:
    return values


def _state_carriers(shown: float) -> str:
    """Near neutrality the density is a small difference of large numbers, and good for fewer digits."""
    return stated("n (cm⁻²)", 1e14 * shown, 3 if abs(shown) >= 0.01 else 2)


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
    dos_unit=" eV⁻¹ nm⁻²",
    state_filling=_state_carriers,
)
_SYSTEMS = {"paper": PAPER, "quantum": QUANTUM, "eV": LABORATORY}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def units_of(model: Model) -> Units:
    return _SYSTEMS[one_of("units", model.units, _SYSTEMS)]


def energy_range(model: Model, bounds: tuple[float, float]) -> tuple[float, float]:
    low, high = model.opening.get("energies", bounds)
    return low, high


def number(value: float, digits: int = 4) -> str:
    """A number for people: a true minus sign, no negative zero, and 3.1 × 10⁹ for the very large or small."""
    if not math.isfinite(value):
        return str(value).replace("inf", "∞").replace("-", "−")
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    mantissa = mantissa.replace("-", "−")
    if not exponent:
        return mantissa
    if 0 < int(exponent) < 6:
        return f"{value:,.0f}".replace("-", "−")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return mantissa[:-1] + power if mantissa in ("1", "−1") else f"{mantissa} × {power}"


def stated(label: str, value: float, digits: int = 4) -> str:
    """An equation, with the unit of a label such as "T (K)" after the number: "T = 300 K"."""
    name, unit = parts.groups() if (parts := re.fullmatch(r"(.+) \((.+)\)", label)) else (label, "")
    return f"{name} = {number(value, digits)} {unit}".rstrip()
