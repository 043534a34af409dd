"""What a forecaster is asked, and what it answers."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from sunherd_core.arrays import Floats, Ints, Mask
from sunherd_core.history import History

Quantity = Literal["load", "pv"]
QUANTITIES: tuple[Quantity, ...] = ("load", "pv")


def power_of(history: History, quantity: Quantity) -> Floats:
    return history.load_kw if quantity == "load" else history.pv_kw


class Query(NamedTuple):
    """Each row asks for the interval `lead` steps after interval `issue`, knowing only the power before `issue`."""

    history: History
    issues: Ints
    leads: Ints

    @classmethod
    def ahead(cls, history: History, issues: Sequence[int] | Ints, steps: int) -> "Query":
        return cls(history, np.repeat(issues, steps), np.tile(np.arange(steps), len(issues)))

    @property
    def targets(self) -> Ints:
        return self.issues + self.leads


class Answer(NamedTuple):
    power_kw: Floats
    """A row for each of the query's, with a column for each level. NaN where there is too little history."""
    used_weather: Mask


class Forecaster(Protocol):
    def predict(self, queries: Sequence[Query], quantity: Quantity) -> list[Answer]: ...
