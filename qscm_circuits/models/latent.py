"""Classical memberships that are a logit in the cues."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.models.membership import Membership, Scores, Values
from qscm_circuits.spec.parameters import index_names

MAX_INDEX = 35.0
"""Beyond this a logistic probability would round to exactly 1, and its logarithms would be lost."""


class Logistic:
    """``1 / (1 + exp(-index))``, where the index is linear in the cues with a constant."""

    def __init__(self, membership: Membership, prefix: str) -> None:
        self.membership = membership
        *self.slopes, self.constant = index_names(membership.spec, membership.model, prefix)

    def __call__(self, values: Values, cues: Floats) -> Floats:
        index = np.full(cues.shape[1], values[self.constant])
        for name, cue in zip(self.slopes, cues, strict=True):
            index += values[name] * cue
        odds_against: Floats = np.exp(-np.clip(index, -MAX_INDEX, MAX_INDEX))
        return 1 / (1 + odds_against)

    def scores(self, cues: Floats, d_index: Floats) -> Scores:
        terms = zip([*self.slopes, self.constant], [*cues, self.membership.block.ones], strict=True)
        return {name: self.membership.by_driver(d_index, term) for name, term in terms}


class OneClass(Membership):
    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        return np.zeros(self.packing.n_rows), lambda weights: {}


class CueLogit(Membership):
    """P(defensive) is a logit in the present cues. With CTTC alone it is the paper's classical model."""

    @cached_property
    def logistic(self) -> Logistic:
        return Logistic(self, "gamma")

    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        cues = self.block.strengths
        p = self.logistic(values, cues)
        return p, lambda weights: self.logistic.scores(cues, weights * p * (1 - p))


class SmoothedLogit(CueLogit):
    """The same logit in ``m[t] = memory * m[t - 1] + (1 - memory) * s[t]``, which starts from no cue."""

    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        packing, cues, memory = self.packing, self.block.strengths, values["memory"]
        keep = np.full(packing.n_rows, memory)
        smoothed = np.reshape([packing.scan(keep, (1 - memory) * s, 0.0) for s in cues], cues.shape)
        p = self.logistic(values, smoothed)

        def pull_back(weights: Floats) -> Scores:
            d_index = weights * p * (1 - p)
            lag = np.zeros(packing.n_rows)
            for name, m, s in zip(self.logistic.slopes, smoothed, cues, strict=True):
                lag += values[name] * (packing.previous(m, 0.0) - s)
            d_memory = self.by_driver(packing.scan_back(keep, d_index), lag)
            return self.logistic.scores(smoothed, d_index) | {"memory": d_memory}

        return p, pull_back
