"""A membership joined to the choice layer, on one block of drivers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.choice import ChoiceLayer
from qscm_circuits.likelihood.memberships.abilities import Fusing, Piecewise, Shortcut
from qscm_circuits.likelihood.memberships.base import Expectation, Membership, Scores
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.landscape import Values


@dataclass(frozen=True)
class Mixture:
    """Each driver's log-likelihood and scores, unweighted."""

    layer: ChoiceLayer
    membership: Membership
    block: Block
    pinned_choices: tuple[Floats, Floats] | None = None
    """The result of :meth:`chosen`, when no choice coefficient will move."""
    pinned_shares: Floats | None = None
    """The result of :meth:`shares`, when nothing that it depends on will move."""
    expected: tuple[Floats, Expectation] | None = None
    """After an E-step. This is then EM's expected log-likelihood."""

    @property
    def drivers(self) -> Ints:
        """For each of its columns, the driver's position in the design."""
        return self.block.packing.drivers

    def coefficients(self, values: Values) -> Floats:
        """The choice layer's, with a last axis for the drivers if people differ in any."""
        return self.layer.coefficients(self.block.for_drivers(values))

    @cached_property
    def _shortcut(self) -> Shortcut | None:
        plain = self.pinned_shares is None and self.expected is None
        if not (plain and self.block.backend.compiled and isinstance(self.membership, Fusing)):
            return None
        return self.membership.shortcut(self.block, self.pinned_choices[0] if self.pinned_choices else None)

    def with_choices_pinned(self, values: Values) -> "Mixture":
        return replace(self, pinned_choices=self.chosen(values))

    def with_shares_pinned(self, values: Values) -> "Mixture":
        return self if self.membership.filters else replace(self, pinned_shares=self.shares(values))

    def in_one_state(self, state: int) -> "Mixture":
        shares = np.zeros((self.layer.n_states, self.block.packing.n_rows))
        shares[state] = 1
        return replace(self, pinned_shares=shares)

    def after_e_step(self, values: Values) -> "Mixture":
        return replace(self, expected=self.membership.expect(self.block, values, self.chosen(values)[0]))

    def rough(self) -> "Mixture":
        return replace(self, block=replace(self.block, rough=True))

    def pooled(self) -> "Mixture":
        return replace(self, block=replace(self.block, pooled=True))

    def piece(self, values: Values) -> "Mixture":
        if not isinstance(self.membership, Piecewise):
            return self
        return replace(self, block=self.membership.piece(self.block, values))

    def chosen(self, values: Values) -> tuple[Floats, Floats]:
        """P(chosen action | state), and the odds behind it."""
        return self.pinned_choices or self._chosen_at(self.coefficients(values))

    def _chosen_at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        return self.block.backend.choice.chosen_probabilities(self.block.choices, coefficients)

    def evidence(self, values: Values) -> Floats | None:
        """What a membership that filters may know of the actions."""
        return self.chosen(values)[0] if self.membership.filters else None

    def shares(self, values: Values) -> Floats:
        if self.pinned_shares is not None:
            return self.pinned_shares
        return self.membership.shares(self.block, values, self.evidence(values))

    def _row_likelihoods(self, values: Values, coefficients: Floats) -> Floats:
        block, kernels, shares = self.block, self.block.backend.choice, self.pinned_shares
        if self.pinned_choices:
            chosen = self.pinned_choices[0]
        else:
            chosen = kernels.chosen_only(block.choices, coefficients)
        if shares is None:
            shares = self.membership.shares(block, values, chosen if self.membership.filters else None)
        return kernels.mix(chosen, shares)

    def row_terms(self, values: Values) -> Floats:
        return np.log(self._row_likelihoods(values, self.coefficients(values)))

    def terms(self, values: Values) -> Floats:
        """``(drivers,)``: the log-likelihood at one point, in which people may differ."""
        coefficients = self.coefficients(values)
        if self._shortcut and (terms := self._shortcut.terms(values, coefficients)) is not None:
            return terms
        return self.block.log_totals(self._row_likelihoods(values, coefficients))

    def driver_terms(self, points: Points, coefficients: Floats) -> Floats:
        """``(points, drivers)``, given the choice layer's ``coefficients`` at those points."""
        if self._shortcut and (terms := self._shortcut.driver_terms(points, coefficients)) is not None:
            return terms
        each = zip(points, coefficients, strict=True)
        if self.expected:
            return np.array([self.scores(*point)[0] for point in each])
        return np.array([self.block.log_totals(self._row_likelihoods(*point)) for point in each])

    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores]:
        """The terms and scores at one point. Every block shares its ``coefficients``."""
        if self._shortcut:
            terms, scores, d_coefficients = self._shortcut.scores(values, coefficients)
            return terms, scores | self.layer.named_scores(d_coefficients)
        block, kernels = self.block, self.block.backend.choice
        chosen, odds = self.pinned_choices or self._chosen_at(coefficients)
        if self.expected:
            posterior, expectation = self.expected
            terms, scores = expectation(values)
            terms = terms + block.by_driver(posterior * np.log(chosen)).sum(axis=0)
        elif self.pinned_shares is not None:
            likelihoods, _, posterior = kernels.mix_back(chosen, self.pinned_shares)
            terms, scores = block.log_totals(likelihoods), {}
        else:
            terms, posterior, scores = self.membership.infer(block, values, chosen)
        return terms, scores | self.layer.named_scores(
            kernels.coefficient_scores(block.choices, chosen, odds, posterior)
        )
