"""The latent class model of Apollo and lcmm: a person's class is drawn once, and holds for all their rows."""

from collections.abc import Callable, Sequence

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.chain.numpy import softmax, softmax_back
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Expectation, Inferred, Scores, draw_states
from qscm_circuits.likelihood.memberships.index import IndexMembership, indices, matrix, named
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Values


@register
class PersonClass(IndexMembership):
    name, title = "person-class", "Latent class, held per person"
    about = "a class drawn once for each person, by a logit in the covariates"
    memory = filters = per_person = True

    @property
    def cues(self) -> Sequence[Cue]:
        """None: they change from row to row, and the class does not."""
        return ()

    def prefixes(self) -> list[str]:
        return self.by_state("class")

    def _prior(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        """``(states, people)``, and a function from derivatives by its logarithm to scores."""
        terms = block.terms[:, : block.packing.n_drivers]
        prior = softmax(indices(matrix(self.names, block.for_drivers(values)), terms))
        return prior, lambda d_log: named(self.names, softmax_back(prior, d_log)[:, None] * terms)

    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        prior, pull_back = self._prior(block, values)
        return prior[:, block.packing.lanes], lambda d_shares: pull_back(block.by_driver(d_shares) * prior)

    def shares(self, block: Block, values: Values, chosen: Floats | None) -> Floats:
        """The class given the person's earlier actions, so that the rows' terms add up to the person's."""
        log_shares = np.log(self._prior(block, values)[0])[:, block.packing.lanes]
        if chosen is not None:
            evidence = block.backend.chain.decayed_sums(block.packing, 1.0, np.log(chosen))
            log_shares += block.packing.previous(evidence, 0.0)
        return _normalised(log_shares)[0]

    def infer(self, block: Block, values: Values, chosen: Floats) -> Inferred:
        prior, pull_back = self._prior(block, values)
        posterior, terms = _normalised(np.log(prior) + block.by_driver(np.log(chosen)))
        return Inferred(terms, np.take(posterior, block.packing.lanes, axis=1), pull_back(posterior))

    def expect(self, block: Block, values: Values, chosen: Floats) -> tuple[Floats, Expectation]:
        posterior = self.posterior(block, values, chosen)
        by_person = posterior[:, : block.packing.n_drivers]

        def expectation(trial: Values) -> tuple[Floats, Scores]:
            prior, pull_back = self._prior(block, trial)
            return (by_person * np.log(prior)).sum(axis=0), pull_back(by_person)

        return posterior, expectation

    def draw(self, block: Block, values: Values, rng: np.random.Generator) -> Floats:
        classes = draw_states(self._prior(block, values)[0], rng.random(block.packing.n_drivers))
        return classes[:, block.packing.lanes]


def _normalised(logarithms: Floats) -> tuple[Floats, Floats]:
    """Probabilities in proportion to ``exp(logarithms)``, and the logarithm of each column's sum."""
    largest = logarithms.max(axis=0)
    odds = np.exp(logarithms - largest, order="C")
    total = odds.sum(axis=0)
    return odds / total, largest + np.log(total)
