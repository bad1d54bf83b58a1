"""Where episodes become people, and people are weighted. Nothing below this knows of either."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.panel import Panel


@dataclass(frozen=True)
class People:
    """Its methods take ``drivers``: for each column of a table, that driver's position in the design."""

    of_drivers: Ints
    """Each driver's person."""
    weights: Floats | None
    """Each person's sampling weight."""

    @cached_property
    def count(self) -> int:
        return int(self.of_drivers.max()) + 1

    def weighted(self, drivers: Ints, table: Floats) -> Floats:
        return table if self.weights is None else table * self.weights[self.of_drivers[drivers]]

    def totals(self, drivers: Ints, table: Floats) -> Floats:
        """``(quantities, drivers)`` to ``(quantities, people)``."""
        people = self.of_drivers[drivers]
        return np.array([np.bincount(people, row, self.count) for row in table], float)

    def in_units_of(self, weight: float) -> "People":
        return self if self.weights is None else replace(self, weights=self.weights / weight)

    def row_by_row(self, lengths: Ints) -> "People":
        """With each row of these drivers as a person of its own."""
        of_rows = np.repeat(self.of_drivers, lengths)
        return People(np.arange(len(of_rows)), None if self.weights is None else self.weights[of_rows])


def mean_weight_of(panel: Panel) -> float:
    """Over the rows that have an action."""
    return float(row_weights(panel)[panel.action_known].mean())


def row_weights(panel: Panel) -> Floats:
    """``(rows,)``, in the panel's order."""
    people = People(panel.clusters, panel.sampling_weights)
    return np.repeat(people.weighted(np.arange(panel.n_drivers), np.ones(panel.n_drivers)), panel.lengths)


def row_people(panel: Panel) -> Ints:
    return np.repeat(panel.clusters, panel.lengths)


def row_samples(panel: Panel) -> Ints:
    """Each row's place in its episode, from 0."""
    return np.arange(len(panel)) - np.repeat(panel.first_rows, panel.lengths)
