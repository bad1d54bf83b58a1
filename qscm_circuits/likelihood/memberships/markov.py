"""Markov chains over the states, whose transitions are logits in the cues.

With two states, a driver is defensive before the first sample with probability ``initial_defensive``. At each
sample a neutral driver turns defensive with probability ``enter``, and a defensive one remains so
with ``stay``. With ``first_state = "free"``, nobody moves at the first sample.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.chain.numpy import Flows, softmax, softmax_back
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.abilities import Fusing, Shortcut
from qscm_circuits.likelihood.memberships.base import (
    TINY,
    Expectation,
    Inferred,
    Ranges,
    Scores,
    around_zero,
    draw_states,
)
from qscm_circuits.likelihood.memberships.index import (
    IndexMembership,
    Logits,
    against_the_first,
    indices,
    matrix,
    named,
)
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter

RAREST_START = 1e-6
MAX_START_INDEX = 14.0
"""The same limit, as log odds. A start is often estimated at zero, which no finite index reaches."""


def zeroed(values: Floats, rows: slice) -> Floats:
    if rows.stop:
        values = values.copy()
        values[..., rows] = 0
    return values


class Transitions(IndexMembership):
    """The start and the transitions, for any model that jumps between states."""

    memory = True
    settings: ClassVar[tuple[str, ...]] = ("first_state",)

    def unmoved(self, block: Block) -> slice:
        """The rows at which the state is still the start."""
        return slice(block.packing.n_drivers * (self.spec.first_state == "free" and not block.continued))

    def logits(self, block: Block, values: Values) -> Logits:
        moves, unmoved = super().logits(block, values), self.unmoved(block)
        if not unmoved.stop:
            return moves
        moves.probabilities[..., unmoved] = np.eye(len(self.states))[..., None]
        return Logits(moves.probabilities, lambda d_log: moves.pull_back(zeroed(d_log, unmoved)))

    def prefixes(self) -> list[str]:
        if len(self.states) == 2:
            return ["enter", "stay"]
        return [f"{old}_to_{new}" for old in self.states for new in self.states[1:]]

    @cached_property
    def start_names(self) -> list[list[str]]:
        """For each state but the first: its level, which for two states is a probability, then its slopes."""
        return [
            [f"initial_{state}" if len(self.states) == 2 else f"{prefix}_constant"]
            + [f"{prefix}_{name}" for name in self.covariate_names()]
            for state, prefix in zip(self.states[1:], self.by_state("start"), strict=True)
        ]

    def parameters(self) -> list[Parameter]:
        parameters = super().parameters()
        for level, *slopes in self.start_names:
            parameters.append(
                Parameter(level, RAREST_START, 1 - RAREST_START, (0.1, 0.9), domain="weight")
                if len(self.states) == 2
                else Parameter(level, -MAX_START_INDEX, MAX_START_INDEX)
            )
            parameters += [Parameter(name, default=0.0) for name in slopes]
        return parameters

    def typical(self, strengths: Floats, covariates: Floats) -> Ranges:
        slopes = {
            name: around_zero(covariate)
            for row in self.start_names
            for name, covariate in zip(row[1:], covariates, strict=True)
        }
        return super().typical(strengths, covariates) | slopes

    def renamed(self, values: Values, order: Sequence[int]) -> Values:
        moves = matrix(self.names, values).reshape(len(order), len(order) - 1, -1)[list(order)]
        starts = against_the_first(self.start_names, matrix(self.start_names, values), order)
        starts[self.start_names[0][0]] += len(order) == 2 and order[0]  # a probability, and not an index
        return against_the_first(self.names, moves, order) | starts

    def start(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        """``(states, drivers)`` before the first sample, and the chain rule from there to the scores."""
        if len(self.states) == 2 and not len(block.covariates):  # the usual case needs no softmax
            ((name,),), start = self.start_names, np.empty((2, block.packing.n_drivers))
            start[1] = block.each_drivers(values[name])
            start[0] = 1 - start[1]
            return start, lambda d_start: {name: d_start[1] - d_start[0]}
        coefficients, covariates = matrix(self.start_names, block.for_drivers(values)), block.covariates
        level, shared = coefficients[:, 0].reshape(len(coefficients), -1), coefficients.ndim == 2
        # Without covariates, one driver's start is everyone's.
        shift = indices(coefficients[:, 1:], covariates[:, : 1 if shared and not len(covariates) else None])
        if len(self.states) == 2:
            tilt = softmax(shift)
            total = (1 - level[0]) * tilt[0] + level[0] * tilt[1]
            start = np.concatenate([1 - level, level]) * tilt / total
        else:
            start = softmax(level + shift)

        def pull_back(d_start: Floats) -> Scores:
            d_index = softmax_back(start, d_start * start)
            # Written out for the probability, so that it holds at exactly 0 and 1 too.
            d_level = (
                (d_start[1:] - d_start[0]) * (tilt[0] * tilt[1] / total**2) if len(start) == 2 else d_index
            )
            return named(self.start_names, np.hstack([d_level[:, None], d_index[:, None] * covariates]))

        return start.repeat(covariates.shape[1] // start.shape[1], axis=1), pull_back


@register
class Markov(Transitions, Fusing):
    name, title = "markov", "Markov"
    about = "a Markov chain moved by the cues; like Q-SCM, it never learns from past actions"

    def _run(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[Floats, Callable[[Floats], tuple[Flows, Scores]]]:
        (start, start_back), (transitions, moves_back) = self.start(block, values), self.logits(block, values)
        chain, packing = block.backend.chain, block.packing
        beliefs = chain.forward(packing, start, transitions, chosen)

        def pull_back(d_shares: Floats) -> tuple[Flows, Scores]:
            flows = chain.backward(packing, transitions, beliefs, d_shares, filtered=chosen is not None)
            return flows, moves_back(flows.moves) | start_back(flows.start)

        return beliefs.shares, pull_back

    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        shares, pull_back = self._run(block, values, None)
        return shares, lambda d_shares: pull_back(d_shares)[1]

    def shortcut(self, block: Block, chosen: Floats | None) -> Shortcut | None:
        return None if self.curved or block.people is not None else _Fused(self, block)


@register
class CurvedMarkov(Markov):
    name, title = "curved-markov", "Markov, curved cues"
    about = "markov with each cue passed through a fitted curve, as in Q-SCM"
    curved = True


@register
class FilteredMarkov(Markov):
    name, title = "markov-filtered", "Markov, filtered on past actions"
    about = "the hidden Markov model: markov, updated by Bayes' rule after each action"
    filters = True

    def shares(self, block: Block, values: Values, chosen: Floats | None) -> Floats:
        return self._run(block, values, chosen)[0]

    def _smooth(self, block: Block, values: Values, chosen: Floats) -> tuple[Floats, Flows, Scores]:
        """The forward-backward pass."""
        shares, pull_back = self._run(block, values, chosen)
        likelihoods, d_shares, _ = block.backend.choice.mix_back(chosen, shares)
        return likelihoods, *pull_back(d_shares)

    def infer(self, block: Block, values: Values, chosen: Floats) -> Inferred:
        likelihoods, flows, scores = self._smooth(block, values, chosen)
        return Inferred(block.log_totals(likelihoods), flows.states, scores)

    def expect(self, block: Block, values: Values, chosen: Floats) -> tuple[Floats, Expectation]:
        _, flows, _ = self._smooth(block, values, chosen)
        started = flows.start * self.start(block, values)[0]

        def expectation(trial: Values) -> tuple[Floats, Scores]:
            start, start_back = self.start(block, trial)
            transitions, moves_back = self.logits(block, trial)
            start = np.maximum(start, TINY)
            transitions[..., self.unmoved(block)] = 1  # no move is made there, so none is scored
            moved = block.by_driver((flows.moves * np.log(transitions)).sum(axis=0))
            terms = (moved + started * np.log(start)).sum(axis=0)
            return terms, moves_back(flows.moves) | start_back(started / start)

        return flows.states, expectation

    def draw(self, block: Block, values: Values, rng: np.random.Generator) -> Floats:
        """A path of the chain itself, whose persistence is what makes past actions informative."""
        chance, transitions = rng.random(block.packing.n_rows), self.logits(block, values).probabilities
        state, path = self.start(block, values)[0], np.empty(transitions.shape[1:])
        for rows, n in block.packing.steps():
            shares = np.einsum("kr,klr->lr", state[:, :n], transitions[:, :, rows])
            state = path[:, rows] = draw_states(shares, chance[rows])
        return path


class _Fused(Shortcut):
    """From cue strengths to the scores in one compiled call."""

    def __init__(self, markov: Markov, block: Block) -> None:
        from qscm_circuits.engines.chain import fused

        self.kernel, self.markov, self.block = fused.scores, markov, block

    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores, Floats]:
        markov, block = self.markov, self.block
        (start, start_back), (packing, contrasts, available) = markov.start(block, values), block.choices
        logits = matrix(markov.names, values).reshape(len(start), len(start) - 1, -1)
        terms, d_start, d_logits, d_coefficients = self.kernel(
            packing.offsets, block.terms, contrasts, available, markov.filters, markov.unmoved(block).stop,
            start, logits, coefficients,
        )  # fmt: skip
        return terms, named(markov.names, d_logits) | start_back(d_start), d_coefficients
