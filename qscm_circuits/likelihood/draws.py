"""The values of the random parameters that are tried for each person, and weighted means over them."""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, islice
from typing import cast

import numpy as np
from scipy.special import ndtri

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.random import Random

FIRST_POINT = 100
"""The sequences' first points rise together, so they are left out, as in mlogit and xlogit."""


@dataclass(frozen=True)
class Draws:
    """Halton points: ``count`` consecutive ones for each person, with a prime for each parameter."""

    random: tuple[Random, ...]
    count: int
    first: int = FIRST_POINT

    @property
    def size(self) -> int:
        """How many numbers each person has."""
        return self.count * len(self.random)

    def others(self, count: int, n_people: int) -> "Draws":
        """The points that follow all of these."""
        return replace(self, count=count, first=self.first + self.count * n_people)

    def normal(self, people: Ints, which: Ints | None = None) -> Floats:
        """``(random, people, draws)``: standard normal numbers, for all draws or only some."""
        points = (
            self.first + people[:, None] * self.count + (np.arange(self.count) if which is None else which)
        )
        return np.array([ndtri(_halton(points, _prime(one.place))) for one in self.random])

    def personal(self, values: Values, z: Floats) -> Values:
        """With an array for each random parameter: the values of people at ``z``, ``(random, people)``."""
        own = {
            one.name: one.at(values[one.name], values[one.spread], row)[0]
            for one, row in zip(self.random, z, strict=True)
        }
        return cast(Values, {**values, **own})


@cache
def _prime(place: int) -> int:
    primes = (n for n in count(2) if all(n % divisor for divisor in range(2, math.isqrt(n) + 1)))
    return next(islice(primes, place, None))


@cache
def _first_points(prime: int) -> Floats:
    """Point ``i`` is the digits of ``i`` in that base, mirrored about the decimal point."""
    points = np.zeros(1)
    while len(points) < 2048:
        points = (points + np.arange(prime)[:, None] / (len(points) * prime)).ravel()
    return points


def _halton(indices: Ints, prime: int) -> Floats:
    """Several digits at a time."""
    table = _first_points(prime)
    higher = indices // len(table)
    points = table.take(indices - higher * len(table))
    if top := int(higher.max()):
        points += _halton(np.arange(top + 1), prime).take(higher) / len(table)
    return points


class WeightedMean:
    """Over draws that arrive a few at a time, with the logarithms of their weights, which may be tiny."""

    def __init__(self) -> None:
        self._top, self._weights, self._sums = np.full(1, -np.inf), np.zeros(1), np.zeros(1)

    def add(self, log_weights: Floats, table: Floats | None = None) -> None:
        """``(columns, draws)``, and ``(..., columns, draws)``."""
        top = np.maximum(self._top, log_weights.max(axis=1))
        shrink, weights = np.exp(self._top - top), np.exp(log_weights - top[:, None])
        self._top, self._weights = top, self._weights * shrink + weights.sum(axis=1)
        if table is not None:
            self._sums = self._sums * shrink + np.einsum("...cd,cd->...c", table, weights)

    @property
    def log_total(self) -> Floats:
        return np.asarray(self._top + np.log(self._weights))

    @property
    def mean(self) -> Floats:
        return self._sums / self._weights


class Histories:
    """Rows, by the people whose they are. ``order`` lists them person by person, each one's in time."""

    def __init__(self, people: Ints, rows: Ints) -> None:
        """For each row: its person, numbered from 0, and its place in the panel."""
        self.people, self.order = people, np.lexsort((rows, people))
        self.edges: Ints = np.concatenate([[0], np.cumsum(np.bincount(people))])
        self._places = np.argsort(self.order)

    def earlier(self, terms: Floats) -> Floats:
        """``(rows, draws)``: for each row, the sum over that person's rows before it."""
        ordered = terms[self.order]
        sums = np.cumsum(ordered, axis=0) - ordered
        return np.asarray(sums[self._places] - sums[self.edges[self.people]])

    def totals(self, terms: Floats) -> Floats:
        """``(rows, draws)`` to ``(people, draws)``."""
        return np.add.reduceat(terms[self.order], self.edges[:-1], axis=0)
