"""Small stacks and models that several tests share."""

from dataclasses import dataclass

import numpy as np

import explorer as ex

GOLDEN = (1 + 5**0.5) / 2
MU = np.linspace(-2.6, 2.6, 105)
SQUARE, NEAREST = ex.Layer(np.eye(2)), ex.Hopping(0, 0, -1, 1)


def gaussian(j, k, strength, width):
    return ex.Hopping(j, k, lambda jump: strength * np.exp(-0.5 * (jump.planar / width) ** 2), 6 * width)


def chains(spacings, **extras):
    layers = [ex.Layer(spacing, height=j) for j, spacing in enumerate(spacings)]
    inside = [ex.Hopping(j, j, 1, spacing) for j, spacing in enumerate(spacings)]
    return ex.Stack(layers, inside + [gaussian(j, j + 1, 0.4, 0.3) for j in range(len(layers) - 1)], **extras)


@dataclass(frozen=True)
class Lopsided(ex.Model):
    """A user's model that declares nothing but its stack."""

    offset: float = ex.parameter(0.4, -1, 1)

    def stack(self, alpha):
        layers = [ex.Layer(1.0, onsite=self.offset), ex.Layer(alpha, shift=0.1)]
        coupling = ex.Hopping(0, 1, lambda jump: 0.4 * np.exp(-4 * jump.x**2), 2)
        return ex.Stack(layers, [ex.Hopping(0, 0, 1, 1), ex.Hopping(1, 1, -0.7, alpha), coupling])


@dataclass(frozen=True)
class Dirty(ex.Model):
    chance: float = 0.1
    energy: float = 2.0
    seed: int = 0

    span = (1.1, 2)

    def stack(self, alpha):
        defects = ex.Defects([0, self.energy], [1 - self.chance, self.chance], seed=self.seed)
        ripple = ex.Substrate(alpha, lambda x: 0.1 * np.cos(2 * np.pi * x / alpha))
        return ex.Stack([ex.Layer(1)], [ex.Hopping(0, 0, 1, 1)], defects=[defects], substrates=[ripple])
