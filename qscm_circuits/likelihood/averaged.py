"""Random parameters: each person's likelihood is the mean, over their draws, of a mixture's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.choice.draws_numpy import Averages, Spreading
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.draws import Draws, Histories, WeightedMean
from qscm_circuits.likelihood.memberships.base import Scores
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.random import KINDS

ROWS_AT_ONCE = 24_000
"""A smaller block is copied up to this size, and then takes several draws at a time."""


class Crowd:
    """What the parameters do not change of a block that holds whole people. It numbers them from 0."""

    def __init__(self, mixture: Mixture, draws: Draws, *, keep: bool) -> None:
        """Unless it may ``keep`` the draws, they are made again each time."""
        self._mixture, self.draws, self._keep, packing = mixture, draws, keep, mixture.block.packing
        self.of_drivers, self.people = pd.factorize(np.asarray(mixture.block.people))
        self.first_drivers = np.full(len(self.people), packing.drivers.max())
        np.minimum.at(self.first_drivers, self.of_drivers, packing.drivers)
        self.histories = Histories(self.of_drivers[packing.lanes], packing.rows)
        self._normal: Floats | None = None
        self.at_once = math.ceil(
            draws.count / math.ceil(draws.count / max(ROWS_AT_ONCE // packing.n_rows, 1))
        )

    def normal(self) -> Floats:
        normal = self.draws.normal(self.people) if self._normal is None else self._normal
        self._normal = normal if self._keep else None
        return normal

    def totals(self, table: Floats) -> Floats:
        """From drivers to people, along the first axis."""
        if len(self.people) == len(self.of_drivers):
            return table
        totals = np.zeros((len(self.people), *table.shape[1:]))
        np.add.at(totals, self.of_drivers, table)
        return totals

    @cached_property
    def copies(self) -> Block:
        return self._mixture.block.copies(self.at_once, self.of_drivers)

    @cached_property
    def in_choices(self) -> list[int]:
        """Which of the random parameters are choice coefficients."""
        return [at for at, one in enumerate(self.draws.random) if one.name in self._mixture.layer.places]

    @cached_property
    def loadings(self) -> Floats:
        """``(those, states, rejected, rows)``: what each one multiplies in the log odds."""
        layer, contrasts = self._mixture.layer, self._mixture.block.choices.contrasts
        loadings = np.zeros((len(self.in_choices), layer.n_states, *contrasts.shape[1:]))
        for loading, at in zip(loadings, self.in_choices, strict=True):
            for state, attribute in layer.places[self.draws.random[at].name]:
                loading[state] += contrasts[attribute]
        return loadings


@dataclass(frozen=True)
class Averaged:
    """It stands in for a :class:`Mixture`, but has a column for each person.

    If only choice coefficients differ, and the states do not learn from actions, the recursion runs once.
    Otherwise the whole mixture runs for each draw, with an array in the place of each random parameter.
    """

    mixture: Mixture
    crowd: Crowd
    choices_held: Values | None = None
    """Values that no choice coefficient will leave, if none is random."""
    branching: Values | None = None
    """The values at which a membership that jumps makes its decisions. Keeping those would take too much."""

    @property
    def block(self) -> Block:
        return self.mixture.block

    @property
    def drivers(self) -> Ints:
        return self.crowd.first_drivers

    @cached_property
    def _shares_are_common(self) -> bool:
        only_choices = len(self.crowd.in_choices) == len(self.crowd.draws.random)
        return self.mixture.pinned_shares is not None or (
            only_choices and not self.mixture.membership.filters
        )

    def with_draws(self, draws: Draws, *, keep: bool) -> "Averaged":
        return replace(self, crowd=Crowd(self.mixture, draws, keep=keep))

    def with_choices_pinned(self, values: Values) -> "Averaged":
        return self if self.crowd.in_choices else replace(self, choices_held=values)

    def with_shares_pinned(self, values: Values) -> "Averaged":
        if not self._shares_are_common:
            return self
        return replace(self, mixture=self.mixture.with_shares_pinned(values))

    def in_one_state(self, state: int) -> "Averaged":
        return replace(self, mixture=self.mixture.in_one_state(state))

    def after_e_step(self, values: Values) -> "Averaged":
        raise NotImplementedError("The landscape of a model with random parameters declares no EM.")

    def rough(self) -> "Averaged":
        return self

    pooled = rough

    def piece(self, values: Values) -> "Averaged":
        if self._shares_are_common:
            return replace(self, mixture=self.mixture.piece(values))
        return replace(self, branching=values)

    def chosen(self, values: Values) -> tuple[Floats, Floats]:
        """The median person's."""
        return self.mixture.chosen(values)

    def driver_terms(self, points: Points, coefficients: Floats) -> Floats:
        """``(points, people)``"""
        return np.array([self._terms(values) for values in points])

    def _terms(self, values: Values) -> Floats:
        if self._shares_are_common:
            return self._over_choices(values, self.mixture.shares(values), slopes=False).terms
        mean = WeightedMean()
        for copies, own, _, spare in self._passes(values):
            mean.add(self._by_person(copies.terms(own)) + spare)
        return mean.log_total - math.log(self.crowd.draws.count)

    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores]:
        """A person's scores are the mean of their draws', each weighted by its likelihood."""
        return self._common_scores(values) if self._shares_are_common else self._drawn_scores(values)

    def row_terms(self, values: Values) -> Floats:
        """Given the person's earlier actions, so that the rows' terms add up to the person's."""
        mean = WeightedMean()
        for copies, own, _, spare in self._passes(values):
            terms = copies.row_terms(own).reshape(-1, len(spare))
            mean.add(self.crowd.histories.earlier(terms) + spare, np.exp(terms)[None])
        return np.asarray(np.log(mean.mean[0]))

    def _over_choices(self, values: Values, shares: Floats, *, slopes: bool) -> Averages:
        crowd, block = self.crowd, self.block
        random = [crowd.draws.random[at] for at in crowd.in_choices]
        common = self.mixture.layer.coefficients({**values, **{one.name: 0.0 for one in random}})
        normal = crowd.normal()
        spreading = Spreading(
            np.array([KINDS.index(one.kind) for one in random], np.int64),
            np.reshape(
                [(values[one.name], values[one.spread], one.lower, one.upper) for one in random], (-1, 4)
            ),
            normal if len(random) == len(normal) else normal[crowd.in_choices],
            crowd.loadings,
        )
        log_odds, rows = np.tensordot(common, block.choices.contrasts, 1), crowd.histories
        return block.backend.draws.averages(
            rows.order, rows.edges, log_odds, block.choices.available, shares, spreading, slopes
        )

    def _common_scores(self, values: Values) -> tuple[Floats, Scores]:
        mixture, block, crowd = self.mixture, self.block, self.crowd
        if (shares := mixture.pinned_shares) is None:
            shares, pull_back = mixture.membership.differentiate(block, values)
        found, ones = self._over_choices(values, shares, slopes=True), np.ones(shares.shape)
        by_attribute = block.backend.choice.coefficient_scores(block.choices, ones, found.pulls, ones)
        by_driver = mixture.layer.named_scores(by_attribute)
        by_driver |= pull_back(found.d_shares) if mixture.pinned_shares is None else {}
        scores = {name: crowd.totals(own) for name, own in by_driver.items()}
        for at, (by_median, by_spread) in zip(crowd.in_choices, found.d_random, strict=True):
            scores[crowd.draws.random[at].name], scores[crowd.draws.random[at].spread] = by_median, by_spread
        return found.terms, scores

    def _drawn_scores(self, values: Values) -> tuple[Floats, Scores]:
        crowd, mean, by_person = self.crowd, WeightedMean(), WeightedMean()
        for copies, own, normal, spare in self._passes(values):
            terms, scores = copies.scores(own, copies.coefficients(own))
            for one, z in zip(crowd.draws.random, normal, strict=True):
                _, *slopes = one.at(values[one.name], values[one.spread], z)
                chained = (scores[one.name] * slope[copies.block.people] for slope in slopes)
                scores[one.name], scores[one.spread] = list(chained)
            by_person.add(log_weights := self._by_person(terms) + spare)
            table = np.array(list(scores.values())).reshape(len(scores), -1, len(spare))
            mean.add(log_weights[crowd.of_drivers], table)
        terms = by_person.log_total - math.log(crowd.draws.count)
        return terms, dict(zip(scores, crowd.totals(mean.mean.T).T, strict=True))

    def _by_person(self, terms: Floats) -> Floats:
        """The copies' terms as ``(people, draws)``."""
        return self.crowd.totals(terms.reshape(-1, self.crowd.at_once))

    @cached_property
    def _copies(self) -> Mixture:
        copies = Mixture(self.mixture.layer, self.mixture.membership, self.crowd.copies)
        if self.choices_held is not None:
            copies = copies.with_choices_pinned(self.choices_held)
        return copies

    def _passes(self, values: Values) -> Iterator[tuple[Mixture, Values, Floats, Floats]]:
        """The copies, their values and their ``z``; and minus infinity for each that has no draw left."""
        crowd, copies, normal = self.crowd, self._copies, self.crowd.normal()
        if self._shares_are_common:
            shares = np.repeat(self.mixture.shares(values), crowd.at_once, axis=1)
            copies = replace(copies, pinned_shares=shares)
        for first in range(0, crowd.draws.count, crowd.at_once):
            which = np.arange(first, first + crowd.at_once)
            z = normal.take(which, axis=2, mode="wrap").reshape(len(normal), -1)
            own = copies if self.branching is None else copies.piece(crowd.draws.personal(self.branching, z))
            yield own, crowd.draws.personal(values, z), z, np.where(which < crowd.draws.count, 0, -np.inf)
