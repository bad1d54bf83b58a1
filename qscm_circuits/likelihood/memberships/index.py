"""The part that classical memberships share: multinomial logits over the states, in cues and covariates."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.packing import stacked
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Membership, Ranges, Scores, around_zero
from qscm_circuits.likelihood.memberships.responses import response_parameter, response_ranges
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter


def matrix(names: Sequence[Sequence[str]], values: Values) -> Floats:
    """Those parameters. If drivers have their own values of any, it has a last axis for them."""
    entries = stacked([values[name] for row in names for name in row])
    return entries.reshape(len(names), -1, *entries.shape[1:])


def named(names: Sequence[Sequence[str]], scores: Floats) -> Scores:
    return {name: scores[i, j] for i, row in enumerate(names) for j, name in enumerate(row)}


def against_the_first(
    names: Sequence[Sequence[str]], table: Floats, order: Sequence[int]
) -> dict[str, float]:
    """By name, the indices ``(..., states - 1, terms)`` when the states are put in that order."""
    every = np.insert(table, 0, 0, axis=-2)[..., order, :]
    moved = (every[..., 1:, :] - every[..., :1, :]).ravel().tolist()
    return dict(zip((name for row in names for name in row), moved, strict=True))


def indices(coefficients: Floats, terms: Floats, drivers: Ints | slice = slice(None)) -> Floats:
    """``coefficients @ terms``. If drivers have their own coefficients, ``drivers`` are the columns'."""
    if coefficients.ndim > 2:
        return np.asarray(np.einsum("ikr,kr->ir", coefficients[..., drivers], terms))
    return coefficients @ terms


class Logits(NamedTuple):
    probabilities: Floats
    """``(logits, states, rows)``"""
    pull_back: Callable[[Floats], Scores]
    """Takes derivatives by their logarithms."""


class IndexMembership(Membership):
    """Built on logits whose indices are linear in the cues, a constant and the covariates."""

    covariates = True
    smoothed: ClassVar[bool] = False
    """Whether each cue is replaced by ``m[t] = memory * m[t - 1] + (1 - memory) * s[t]``, from no cue."""

    def prefixes(self) -> list[str]:
        """What each index's coefficients begin with: for each logit, one for every state but the first."""
        return self.by_state("gamma")

    def by_state(self, prefix: str) -> list[str]:
        return [prefix] if len(self.states) == 2 else [f"{prefix}_{state}" for state in self.states[1:]]

    def term_names(self) -> list[str]:
        return [*(cue.name for cue in self.cues), "constant", *self.covariate_names()]

    def covariate_names(self) -> list[str]:
        cues = [cue.name for cue in self.cues]
        return [f"driver_{name}" if name in cues else name for name in self.spec.initial_covariates]

    @cached_property
    def names(self) -> list[list[str]]:
        """The coefficients, by index and term."""
        return [[f"{prefix}_{term}" for term in self.term_names()] for prefix in self.prefixes()]

    def parameters(self) -> list[Parameter]:
        # Values given without a covariate's coefficient describe a model in which it plays no part.
        coefficients = [
            Parameter(name, default=0.0 if term > len(self.cues) else None)
            for row in self.names
            for term, name in enumerate(row)
        ]
        memory = [Parameter("memory", 0, 0.99, (0.0, 0.9), domain="weight")] * self.smoothed
        return coefficients + memory + self._curves

    @cached_property
    def _curves(self) -> list[Parameter]:
        return [response_parameter(cue, a) for cue in self.cues if self.curved for a in _shape(cue)]

    def typical(self, strengths: Floats, covariates: Floats) -> Ranges:
        ranges = response_ranges(self.cues, strengths) if self.curved else {}
        if self.curved:
            middle = {one.name: sum(one.typical) / 2 for one in self.parameters()}
            middle |= {name: (low * high) ** 0.5 for name, (low, high) in ranges.items()}
            strengths = self._bend(strengths, middle)[0]
        terms = [around_zero(term) for term in (*strengths, np.ones(1), *covariates)]
        return ranges | {name: term for row in self.names for name, term in zip(row, terms, strict=True)}

    def renamed(self, values: Values, order: Sequence[int]) -> Values:
        return against_the_first(self.names, matrix(self.names, values), order)

    def logits(self, block: Block, values: Values) -> Logits:
        terms, pull_back_cues = self._terms(block, values)
        coefficients, kernels = matrix(self.names, block.for_drivers(values)), block.backend.chain
        by_logit = coefficients.reshape(-1, len(self.states) - 1, *coefficients.shape[1:])
        probabilities = kernels.logits(block.packing, by_logit, terms)

        def pull_back(d_log: Floats) -> Scores:
            d_index = kernels.logits_back(probabilities, d_log)
            scores = named(self.names, block.products_by_driver(d_index, terms))
            if pull_back_cues is None:
                return scores
            by_cue = coefficients[:, : len(self.cues)].swapaxes(0, 1)
            return scores | pull_back_cues(indices(by_cue, d_index, block.packing.lanes))

        return Logits(probabilities, pull_back)

    def _terms(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores] | None]:
        """The indices' terms and, if the cues' own depend on parameters, the chain rule for them."""
        if not self.curved and not self.smoothed:
            return block.terms, None
        sums, packing = block.backend.chain.decayed_sums, block.packing
        shapes = block.for_rows(values, [one.name for one in self._curves])
        felt, slopes = self._bend(block.strengths, shapes) if self.curved else (block.strengths, dict)
        lasting = values["memory"] if self.smoothed else 0.0
        memory, fresh = block.each_drivers(lasting), block.each_rows(1 - lasting)
        cues = sums(packing, memory, fresh * felt) if self.smoothed else felt

        def pull_back(d_cues: Floats) -> Scores:
            by_row = {}
            if self.smoothed:
                d_cues = sums(packing, memory, d_cues, reverse=True)
                by_row["memory"] = (d_cues * (packing.previous(cues, 0.0) - felt)).sum(axis=0)
            by_row |= {name: fresh * d_cues[cue] * slope for name, (cue, slope) in slopes().items()}
            return {name: block.totals(row) for name, row in by_row.items()}

        return np.vstack([cues, block.terms[len(cues) :]]), pull_back

    def _bend(
        self, strengths: Floats, values: Values
    ) -> tuple[Floats, Callable[[], dict[str, tuple[int, Floats]]]]:
        """Each cue through its response curve, and by parameter its cue and the derivative.

        A coefficient takes the place of ``theta_max``. A built-in curve is scaled to pass through (1, 1), so
        that a large ``k`` means a straight line and not a vanishing one.
        """
        bent, parts = np.empty(strengths.shape), []
        for position, (cue, s) in enumerate(zip(self.cues, strengths, strict=True)):
            curve, shape = cue.curve(), _shape(cue)
            given = [values[f"{a}_{cue.name}"] if a in shape else 1.0 for a in curve.arguments]
            at_one = 1.0 if callable(cue.response) else curve.angle(np.ones(1), *given)
            bent[position] = curve.angle(s, *given) / at_one
            parts.append((position, cue, curve, given, at_one))

        def slopes() -> dict[str, tuple[int, Floats]]:
            found = {}
            for position, cue, curve, given, at_one in parts:
                here = curve.derivatives(strengths[position], *given)
                there = [0.0] * len(here) if callable(cue.response) else curve.derivatives(np.ones(1), *given)
                for argument, slope, slope_at_one in zip(curve.arguments, here, there, strict=True):
                    if argument in _shape(cue):
                        found[f"{argument}_{cue.name}"] = (
                            position,
                            (slope - bent[position] * slope_at_one) / at_one,
                        )
            return found

        return bent, slopes


def _shape(cue: Cue) -> list[str]:
    """The arguments of a response that bend it, and do not merely scale it."""
    scales = ("theta_max",) if callable(cue.response) else ("theta_max", "slope")
    return [argument for argument in cue.curve().arguments if argument not in scales]
