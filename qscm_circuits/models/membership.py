"""What a class membership does: it gives each row of a block its probability of being defensive."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.backends import Backend
from qscm_circuits.models.design import Block
from qscm_circuits.spec.specification import Spec

Values: TypeAlias = Mapping[str, float]
Scores: TypeAlias = dict[str, Floats]
"""By parameter, each driver's derivative."""
Expectation: TypeAlias = Callable[[Values], tuple[float, Scores]]
"""The membership's part of EM's expected log-likelihood, and its scores."""

TINY = 1e-300


class Posterior(NamedTuple):
    weights: Floats
    """``(2, rows)``: the states' probabilities given the actions."""
    scores: Scores
    """The log-likelihood's derivatives by the membership parameters."""


class Membership(ABC):
    """``chosen`` is P(chosen action | state), as ``(states, rows)``."""

    sees_actions = False

    def __init__(self, spec: Spec, model: str, block: Block, backend: Backend) -> None:
        self.spec, self.model, self.block, self.backend = spec, model, block, backend
        self.packing = block.packing

    @abstractmethod
    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        """P(defensive), and a function from row weights to the scores of ``sum(weights * P(defensive))``."""

    def p_defensive(self, values: Values) -> Floats:
        return self.differentiate(values)[0]

    def p_defensive_given(self, values: Values, chosen: Floats) -> Floats:
        """P(defensive) for a membership that may look at earlier actions."""
        return self.p_defensive(values)

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        """The P(defensive) from which to draw each row's action, independently of the others."""
        return self.p_defensive(values)

    def infer(self, values: Values, chosen: Floats) -> tuple[Floats, Posterior]:
        p_defensive, pull_back = self.differentiate(values)
        slope, weights = self.backend.choice.mix_back(chosen, p_defensive)
        return p_defensive, Posterior(weights, pull_back(slope))

    def expect(self, values: Values, chosen: Floats) -> tuple[Floats, Expectation]:
        """The E-step: the posterior weights, and the function that the M-step must raise."""
        _, weights = self.backend.choice.mix_back(chosen, self.p_defensive(values))

        def expectation(trial: Values) -> tuple[float, Scores]:
            p_defensive, pull_back = self.differentiate(trial)
            shares = np.maximum([1 - p_defensive, p_defensive], TINY)
            slope = weights[1] / shares[1] - weights[0] / shares[0]
            return float((weights * np.log(shares)).sum()), pull_back(slope)

        return weights, expectation

    def piece(self, values: Values) -> "Membership":
        """The smooth piece through these values."""
        return self

    def pinned(self, values: Values) -> "Membership":
        """This membership when none of its parameters will move."""
        return Pinned(self, self.p_defensive(values))

    def by_driver(self, left: Floats, right: Floats) -> Floats:
        return self.backend.choice.dot_by_driver(self.packing, left, right)


class Pinned(Membership):
    """Probabilities that were computed once."""

    def __init__(self, source: Membership, p_defensive: Floats) -> None:
        super().__init__(source.spec, source.model, source.block, source.backend)
        self._p_defensive = p_defensive

    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        return self._p_defensive, lambda weights: {}
