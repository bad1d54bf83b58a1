"""Some drivers' data as arrays, in packed order, with the kernels that will work on it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.backends import Backend, backend
from qscm_circuits.engines.choice.numpy import Choices
from qscm_circuits.engines.packing import Packing, Personal
from qscm_circuits.spec.landscape import Values


@dataclass(frozen=True)
class Block:
    """A *driver* here is one run of rows: an episode, or a person if the class is held per person."""

    packing: Packing
    backend: Backend
    strengths: Floats
    """``(cues, rows)``"""
    covariates: Floats
    """``(covariates, drivers)``"""
    choices: Choices
    """Empty when the panel has no actions."""
    decisions: Ints | None = None
    """For a membership that jumps: the branches to take whatever the parameters, which makes it smooth."""
    unseen: Callable[[Mapping[str, float]], Floats] | None = None
    """If measurements go unseen: from the parameters to ``(states, alternatives, rows)``, which is what each
    state would choose where the action is not known, and 0 elsewhere."""
    rough: bool = False
    """Whether the log-likelihood alone may be worked out in single precision."""
    pooled: bool = False
    """Whether drivers may share a column of the scores, as when only their sum is wanted."""
    continued: bool = False
    """Whether its drivers have had earlier samples, as in a stepper."""
    people: Ints | None = None
    """In a model with random parameters: each driver's person, by whom their values are listed."""

    def each_drivers(self, value: Personal) -> Personal:
        """A parameter for each driver, unless all share it."""
        return value[self.people] if isinstance(value, np.ndarray) else value

    def each_rows(self, value: Personal) -> Personal:
        return value[self.people][self.packing.lanes] if isinstance(value, np.ndarray) else value

    def for_drivers(self, values: Values) -> Values:
        if self.people is None:
            return values
        return cast(Values, {name: self.each_drivers(value) for name, value in values.items()})

    def for_rows(self, values: Values, names: Iterable[str]) -> Values:
        """Only these, since a value for each row is costly."""
        return cast(Values, {name: self.each_rows(values[name]) for name in names})

    def copies(self, count: int, people: Ints) -> "Block":
        """With each driver so many times in a row. Copy ``c`` of person ``p`` is person ``p * count + c``."""
        packing = Packing(np.repeat(np.bincount(self.packing.lanes), count))
        strengths, covariates, *choices = (
            np.repeat(one, count, axis=-1) for one in (self.strengths, self.covariates, *self.choices[1:])
        )
        people = (people[:, None] * count + np.arange(count)).ravel()
        return Block(packing, self.backend, strengths, covariates, Choices(packing, *choices), people=people)

    @cached_property
    def single_precision(self) -> tuple[Floats, ...]:
        """The strengths, the contrasts and the availability."""
        return tuple(values.astype(np.float32) for values in (self.strengths, *self.choices[1:]))

    @cached_property
    def terms(self) -> Floats:
        """``(terms, rows)``: the cues' strengths, a constant, and the covariates."""
        lanes = self.packing.lanes
        return np.ascontiguousarray(np.vstack([self.strengths, self._ones, self.covariates[:, lanes]]))

    @cached_property
    def _ones(self) -> Floats:
        return np.ones((1, self.packing.n_rows))

    def totals(self, values: Floats) -> Floats:
        """``(rows,)`` to each driver's sum."""
        return np.asarray(self.by_driver(values[None])[0])

    def log_totals(self, likelihoods: Floats) -> Floats:
        """``(rows,)`` to each driver's sum of logarithms."""
        return self.backend.choice.log_totals(self.packing, likelihoods)

    def by_driver(self, values: Floats) -> Floats:
        """``(quantities, rows)`` to each driver's sums, as ``(quantities, drivers)``."""
        return self.products_by_driver(values, self._ones)[:, 0]

    def products_by_driver(self, left: Floats, right: Floats) -> Floats:
        """``(m, rows)`` and ``(n, rows)`` to each driver's sums of products, as ``(m, n, drivers)``."""
        return self.backend.choice.products_by_driver(self.packing, left, right)


def one_driver_block(packing: Packing, engine: str, strengths: Floats, covariates: Floats) -> Block:
    no_choices = Choices(packing, np.empty((0, 0, packing.n_rows)), np.empty((0, packing.n_rows)))
    return Block(packing, backend(engine), strengths, covariates, no_choices)
