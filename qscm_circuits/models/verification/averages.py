"""Checking the mean over draws, in a model with random parameters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit, logsumexp, ndtri

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import Backend
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.draws import FIRST_POINT, Draws
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.models.verification.likelihoods import RELATIVE_TOLERANCE
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.random import Random

CHECKED_DRAWS, CHECKED_PEOPLE = 20, 12
"""Circuits run once for each draw of each person, so only the first are checked."""


def _by_formula(one: Random, values: Values, z: Floats) -> Floats:
    median, spread, width = values[one.name], values[one.spread], one.upper - one.lower
    if one.kind == "logit-normal":
        return np.asarray(one.lower + width * expit(logit((median - one.lower) / width) + spread * z))
    return median + spread * z if one.kind == "normal" else median * np.exp(spread * z)


class AverageTruth:
    """Each person's term from one plain likelihood for each draw, and their scores from circuits."""

    def __init__(
        self, evaluator: Evaluator, draws: Draws, panel: Panel, values: Values, circuits: Backend
    ) -> None:
        self.evaluator, self.x = evaluator, np.array(list(values.values()))
        self.panel = panel.take_people(np.arange(min(panel.n_people, CHECKED_PEOPLE)))
        self.draws = replace(draws, count=min(draws.count, CHECKED_DRAWS))
        self.design = Design(evaluator.membership, evaluator.layer, self.panel, self.draws, actions=True)
        self.terms = np.array(list(self._literally(values)))
        self.on_circuits = self._found(circuits)

    def _literally(self, values: Values) -> Iterator[float]:
        """With SciPy's Halton points, and one number for each parameter."""
        from scipy.stats import qmc

        random, count = self.draws.random, self.draws.count
        points = qmc.Halton(random[-1].place + 1, scramble=False).fast_forward(FIRST_POINT)
        for person in range(self.panel.n_people):
            z = ndtri(points.random(count))
            whole = self.evaluator.whole(self.panel.take_people(np.array([person])), "numpy", actions=True)
            own = {one.name: _by_formula(one, values, z[:, one.place]).tolist() for one in random}
            terms = [
                whole.row_terms({**values, **{name: own[name][d] for name in own}}).sum()
                for d in range(count)
            ]
            yield float(logsumexp(terms) - np.log(count))

    def _found(self, backend: Backend) -> tuple[Floats, Floats]:
        """By person: the log-likelihood, and the scores."""
        parameters, people = tuple(self.evaluator.parameters.values()), self.design.people(self.panel)
        likelihood = PanelLikelihood(
            self.design, backend, self.design.parts(backend), parameters, replace(people, weights=None)
        )
        terms, scores = likelihood.driver_terms(self.x[None]), likelihood.scores(self.x)[1]
        return likelihood.by_person(terms)[0], likelihood.by_person(scores)

    def faults(self, backend: Backend) -> Iterator[str]:
        (terms, scores), (circuit_terms, circuit_scores) = self._found(backend), self.on_circuits
        pairs = {
            "the log-likelihood on circuits": (circuit_terms, self.terms),
            "the log-likelihood": (terms, self.terms),
        }
        for name, *both in zip(self.evaluator.parameters, scores, circuit_scores, strict=True):
            pairs[f"the gradient by {name}"] = both[0], both[1]
        for what, (found, true) in pairs.items():
            for at in np.flatnonzero(~(np.abs(found - true) <= RELATIVE_TOLERANCE * (1 + np.abs(true))))[:1]:
                where = f"over the draws of person {self.panel.people[at]}"
                yield f"{where}, {what} is {found[at]:.9g}, not {true[at]:.9g}."
