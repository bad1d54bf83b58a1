"""Every route to a choice probability, a likelihood or a gradient, against the circuits and a formula."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from qscm_circuits.arrays import Floats
from qscm_circuits.data.levels import level_key
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import Backend
from qscm_circuits.likelihood.choice import mixed
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.specification import Spec
from qscm_circuits.spec.terms import Term

RELATIVE_TOLERANCE = 1e-8
"""For the log-likelihood, and for each driver's derivative by each parameter."""
LOOSE_TOLERANCE = 1e-4
"""For single precision, and for a derivative by differences."""


class Found(NamedTuple):
    probability_error: float | None = None
    likelihood_error: float | None = None
    gradient_error: float | None = None
    disagreement: str | None = None


def place(panel: Panel, row: int) -> str:
    return f"driver {panel['driver'].iloc[row]}, sample t = {panel['t'].iloc[row]}"


def _term_by_formula(term: Term, panel: Panel) -> Floats:
    if isinstance(term, str):
        return panel.numbers(term)
    if isinstance(term, int | float):
        return np.full(len(panel), term)
    if not isinstance(term, Mapping):
        return np.asarray(np.prod([_term_by_formula(part, panel) for part in term], axis=0))
    if "is" in term:
        return np.array([level_key(cell) == level_key(term["is"]) for cell in panel[term["column"]]], float)
    column = panel.numbers(term["column"])
    return np.log(np.where(column > 0, column, np.nan))


def by_formula(spec: Spec, panel: Panel, values: Values, shares: Floats) -> Floats:
    """``(alternatives, rows)``, straight from the specification. It shares no code with the choice layer."""
    frame, alternatives = panel.to_frame(), spec.wide_alternatives
    utilities = np.zeros((len(spec.states), len(alternatives), len(frame)))
    for j, alternative in enumerate(alternatives):
        for k, state in enumerate(spec.states):
            for name, attribute in spec.wide_utilities[state].items():
                term = attribute.get(alternative.name, 0.0)
                utilities[k, j] += values[name] * _term_by_formula(term, panel)
        for lag in range(1, spec.lags + 1):
            effects = {
                one.code: values.get(f"lag{lag}_{one.name}_to_{alternative.name}") for one in alternatives
            }
            earlier = frame.groupby("driver", sort=False)["action"].shift(lag)
            utilities[:, j] += earlier.map(effects).astype(float).fillna(0).to_numpy()
        if alternative.available:
            utilities[:, j, panel.numbers(alternative.available) == 0] = -np.inf
    return np.asarray((shares[:, None] * softmax(utilities, axis=1)).sum(axis=0))


class Truth:
    """The circuits' ``shares`` put through that formula, and the circuits' own scores."""

    def __init__(
        self,
        evaluator: Evaluator,
        panel: Panel,
        design: Design,
        values: Values,
        circuits: Backend,
        shares: Floats,
    ) -> None:
        self.panel, self.design, self.values = panel, design, values
        self.x, self.has_actions = np.array(list(values.values())), bool(design.contrasts.size)
        if not self.has_actions and evaluator.layer.lags:
            self.gaps = None
            return
        chances = by_formula(evaluator.spec, panel, values, shares)
        self.gaps = np.abs(mixed(evaluator.layer.probabilities(panel, values), shares) - chances).max(axis=0)
        if self.has_actions:
            taken = panel.numbers("action") == np.array([[one.code] for one in evaluator.spec.alternatives])
            self.chosen = np.where(panel.action_known, (chances * taken).sum(axis=0), 1)
            weights = 1 if panel.sampling_weights is None else panel.sampling_weights[panel.clusters]
            self.value = float(np.sum(weights * np.add.reduceat(np.log(self.chosen), panel.first_rows)))
            self.scores = self._scores(self._likelihood(circuits))[1]

    def _likelihood(self, backend: Backend) -> PanelLikelihood:
        parts, parameters = self.design.mixtures(backend, split=backend.compiled), map(Parameter, self.values)
        return PanelLikelihood(self.design, backend, parts, tuple(parameters), self.design.people(self.panel))

    def _scores(self, likelihood: PanelLikelihood) -> tuple[float, Floats]:
        value, scores = likelihood.scores(self.x)
        return value, scores[:, np.argsort(likelihood.drivers)]

    def check(self, backend: Backend) -> Found:
        if self.gaps is None:
            return Found()
        if not self.has_actions:
            return Found(float(self.gaps.max()), disagreement=next(self._in_rows(self.gaps), None))
        likelihood, whole = self._likelihood(backend), self.design.whole(backend)
        rows = np.exp(whole.block.packing.unpack(whole.row_terms(self.values)))
        gaps, (value, scores) = np.maximum(self.gaps, np.abs(rows - self.chosen)), self._scores(likelihood)
        faults = [*self._in_rows(gaps), *self._in_scores(scores), *self._in_totals(likelihood, value)]
        gradient_error = float(np.abs((scores - self.scores).sum(axis=1)).max())
        likelihood_error = abs(likelihood.value(self.x) - self.value)
        return Found(float(gaps.max()), likelihood_error, gradient_error, next(iter(faults), None))

    def _in_rows(self, gaps: Floats) -> Iterator[str]:
        for row in np.flatnonzero(~(gaps <= RELATIVE_TOLERANCE / 10))[:1]:
            yield f"first at {place(self.panel, row)}: a choice probability is off by {gaps[row]:.1e}."

    def _in_scores(self, scores: Floats) -> Iterator[str]:
        bad = ~(np.abs(scores - self.scores) <= RELATIVE_TOLERANCE * (1 + np.abs(self.scores)))
        for driver, parameter in np.argwhere(bad.T)[:1]:
            yield (
                f"at driver {self.panel.drivers[driver]}, the gradient by {list(self.values)[parameter]} is "
                f"{scores[parameter, driver]:.9g}, not {self.scores[parameter, driver]:.9g}."
            )

    def _in_totals(self, likelihood: PanelLikelihood, with_scores: float) -> Iterator[str]:
        """Searches, errors and the posterior each take a route of their own."""
        x, is_choice = self.x, np.isin(likelihood.names, list(self.design.layer.places))
        piece, (with_gradient, gradient) = likelihood.piece(x), likelihood.gradient(x)
        held = likelihood.holding({name: self.values[name] for name in self.design.layer.places})
        routes = {
            "": likelihood.value(x),
            " that comes with the scores": with_scores,
            " that comes with the gradient": with_gradient,
            " of many points at once": likelihood.values_at(np.array([x, x]))[1],
            " with the choice coefficients held": held.value(x[~is_choice]),
            " with every decision held": piece.value(x),
        }
        for route, value in routes.items():
            if not abs(value - self.value) <= RELATIVE_TOLERANCE * abs(self.value):
                yield f"the log-likelihood{route} is {value:.9f}, not {self.value:.9f}."
        if not abs((value := piece.rough().value(x)) - self.value) <= LOOSE_TOLERANCE * (1 + abs(self.value)):
            yield f"the log-likelihood in single precision is {value:.5f}, not {self.value:.5f}."

        true, size = self.scores.sum(axis=1), 1 + np.abs(self.scores).sum(axis=1)
        for route, found in (("summed", gradient), ("with every decision held", piece.gradient(x)[1])):
            for i in np.flatnonzero(~(np.abs(found - true) <= RELATIVE_TOLERANCE * size))[:1]:
                yield f"the gradient by {likelihood.names[i]}, {route}, is {found[i]:.9g}, not {true[i]:.9g}."
        # The circuits take the logits' derivatives from NumPy, so those need a witness of their own.
        units = np.array([one.typical[1] for one in self.design.scaled(likelihood.parameters)])
        step = 1e-5 * is_choice * np.cos(np.arange(len(x))) * units
        change = (piece.value(x + step) - piece.value(x - step)) / 2
        if not abs(change - gradient @ step) <= LOOSE_TOLERANCE * (np.abs(step) @ size):
            yield "the gradient by the choice coefficients is not the log-likelihood's slope."
