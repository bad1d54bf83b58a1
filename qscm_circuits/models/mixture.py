"""A membership joined to the choice layer, on one block of drivers."""

import copy

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.models.choice import ChoiceLayer
from qscm_circuits.models.membership import Membership, Scores, Values


class Mixture:
    """The log-likelihood, and each driver's scores."""

    pinned: tuple[Floats, Floats] | None = None
    """The result of :meth:`chosen`, when no choice coefficient will move."""

    def __init__(self, layer: ChoiceLayer, membership: Membership) -> None:
        self.layer, self.membership = layer, membership
        self.kernels, self.choices = membership.backend.choice, membership.block.choices

    def chosen(self, values: Values) -> tuple[Floats, Floats]:
        """P(chosen action | state), and the odds behind it."""
        return self.pinned or self.kernels.chosen_probabilities(self.choices, self.layer.coefficients(values))

    def with_choices_pinned(self, values: Values) -> "Mixture":
        mixture = copy.copy(self)
        mixture.pinned = self.chosen(values)
        return mixture

    def choice_scores(self, chosen: Floats, odds: Floats, weights: Floats) -> Scores:
        scores = self.kernels.coefficient_scores(self.choices, chosen, odds, weights[: len(odds)])
        return self.layer.named_scores(scores)

    def p_defensive(self, values: Values) -> Floats:
        if self.membership.sees_actions:
            return self.membership.p_defensive_given(values, self.chosen(values)[0])
        return self.membership.p_defensive(values)

    def row_terms(self, values: Values) -> Floats:
        p_defensive = self.p_defensive(values)
        if self.pinned:
            return np.log(self.kernels.mix(self.pinned[0], p_defensive))
        return np.log(
            self.kernels.row_likelihoods(self.choices, self.layer.coefficients(values), p_defensive)
        )

    def value(self, values: Values) -> float:
        return float(self.row_terms(values).sum())

    def driver_terms(self, values: Values) -> Floats:
        return self.membership.by_driver(self.row_terms(values), self.membership.block.ones)

    def scores(self, values: Values) -> tuple[float, Scores]:
        chosen, odds = self.chosen(values)
        p_defensive, posterior = self.membership.infer(values, chosen)
        value = np.log(self.kernels.mix(chosen, p_defensive)).sum()
        return float(value), posterior.scores | self.choice_scores(chosen, odds, posterior.weights)


class ExpectedMixture(Mixture):
    """EM's expected log-likelihood of the same block, after an E-step at ``values``."""

    def __init__(self, mixture: Mixture, values: Values) -> None:
        super().__init__(mixture.layer, mixture.membership)
        self.weights, self.expectation = self.membership.expect(values, self.chosen(values)[0])

    def value(self, values: Values) -> float:
        return self.scores(values)[0]

    def scores(self, values: Values) -> tuple[float, Scores]:
        (chosen, odds), (value, scores) = self.chosen(values), self.expectation(values)
        return value + float((self.weights * np.log(chosen)).sum()), scores | self.choice_scores(
            chosen, odds, self.weights
        )
