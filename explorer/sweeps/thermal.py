"""From a conductivity at zero temperature, given cell by cell in energy, to any β and μ."""

import math
from collections.abc import Callable

import numpy as np

from explorer._checks import Array

REACH = 22  # in units of 1/β: there −f′ has fallen to 1e-9 of its peak
LEVELS = 96  # Fermi levels that share one matrix product

Window = Callable[[slice, Array], Array]


def thermal_sum(profiles: Array, edges: Array, mu: Array, beta: float, window: Window) -> Array:
    """Σ_j profiles[..., j]·window_j(μ), where cell j lies between `edges` j and j + 1, which are monotonic.

    `window(cells, mu)` is (cells, len(mu)) and dies off within REACH/β of μ, so only a band is computed.
    """
    sign = math.copysign(1, edges[-1] - edges[0])
    flat = profiles.reshape(-1, profiles.shape[-1])
    total = np.zeros((len(flat), len(mu)))
    for levels in np.array_split(np.argsort(sign * mu), max(1, math.ceil(len(mu) / LEVELS))):
        if not len(levels):
            continue
        ends = sign * mu[levels[[0, -1]]] + np.array([-REACH, REACH]) / beta
        first, last = np.searchsorted(sign * edges, ends) + np.array([-3, 2])
        cells = slice(max(first, 0), min(last, flat.shape[1]))
        weights = window(cells, mu[levels])
        weights[np.abs(weights) < 1e-20] = 0  # subnormal numbers would slow the product a hundredfold
        total[:, levels] = flat[:, cells] @ weights.astype(flat.dtype)
    return total.reshape(*profiles.shape[:-1], len(mu))
