"""Finding a plan's rows in the cache."""

from dataclasses import dataclass

from explorer.measures.rows import Row
from explorer.models.axes import Cell
from explorer.storage.cache import Cache, row_key
from explorer.sweeps.plans import Plan
from explorer.sweeps.solving import Subject


@dataclass(frozen=True)
class Missing:
    """What must be solved, and the key under which its row belongs."""

    subject: Subject
    key: str


@dataclass(frozen=True)
class Lookup:
    """A row is known by the numbers of its own cell, so a user who edits a hopping never meets a stale row.

    Building a cell takes longer than reading its row. So a built-in model's rows go by its values instead, together
    with the numbers of one small cell, which change if its code does. Rows under the other key still count.
    """

    plan: Plan
    cache: Cache | None

    def find(self, cell: Cell) -> Row | Missing:
        plan, cache, recipe = self.plan, self.cache, self.plan.recipe_for(cell)
        if cache is None:
            return Missing(plan.subject(cell), "")
        by_values = row_key(f"{plan.model!r} {cell} {plan.witness}", recipe) if plan.built_in else None
        if by_values and (row := cache.get(by_values, recipe)):
            return row
        subject = plan.subject(cell)
        by_numbers = row_key(subject.fingerprint(), recipe)
        return cache.get(by_numbers, recipe) or Missing(subject, by_values or by_numbers)
