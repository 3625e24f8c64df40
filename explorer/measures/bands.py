"""A band structure along a path."""

from collections.abc import Sequence
from dataclasses import dataclass

from explorer._checks import Array


@dataclass(frozen=True, eq=False)
class Bands:
    """energies: (points, bands), at the `distance` (points,) along a path. valleys: (bands,), that of each, from 0.

    ticks, labels: the distance and the name of each corner.
    """

    distance: Array
    energies: Array
    valleys: Array
    ticks: Array
    labels: Sequence[str]
