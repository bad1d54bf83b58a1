"""The likelihood-ratio test, with the conditions under which it holds."""

import warnings
from collections import defaultdict
from typing import NamedTuple, NoReturn

import numpy as np

from qscm_circuits.data.levels import level_key
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import FitWarning, InputError
from qscm_circuits.estimation.curvature import information
from qscm_circuits.estimation.diagnoses import NOT_IDENTIFIED
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.models.results.hypotheses import HypothesisTest
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.spec.terms import constant, factors

OVERDISPERSED = 1.5
"""People's scores that vary this many times more than the model implies make the statistic too large."""


class Fitted(NamedTuple):
    record: FitRecord
    evaluator: Evaluator
    panel: Panel


def likelihood_ratio_test(one: Fitted, other: Fitted) -> HypothesisTest:
    small, large = sorted([one, other], key=lambda fitted: len(fitted.record.free))
    for fitted in (large, small):
        _require_regular(fitted)
    if len(small.evaluator.membership.states) != len(large.evaluator.membership.states):
        _refuse(
            "the models have different numbers of states, and a state that is "
            "not there has no parameters to test"
        )
    if large.evaluator.membership.quantum != small.evaluator.membership.quantum:
        _refuse("the likelihood has no slope at zero rotation, so the statistic is not chi-squared")
    if not (df := len(large.record.free) - len(small.record.free)):
        _refuse("both models have the same number of free parameters")

    embedded = _embedded(small, large.evaluator)
    likelihood = large.evaluator.likelihood(large.panel, "compiled")
    x = np.array([embedded[name] for name in likelihood.names])
    moved = [
        n
        for n, one in large.record.parameters.items()
        if n not in large.record.free and embedded[n] != one.estimate
    ]
    if moved or not abs(likelihood.value(x) - small.record.log_likelihood) < 1e-6 * abs(
        small.record.log_likelihood
    ):
        _refuse("the smaller model is not the larger one with some parameters held or made equal")
    for name in set(large.record.free) - set(small.record.free):
        if (
            not large.evaluator.parameters[name].lower
            < embedded[name]
            < large.evaluator.parameters[name].upper
        ):
            _refuse(f"the smaller model puts {name} on its bound")
    if (statistic := 2 * (large.record.log_likelihood - small.record.log_likelihood)) < -1e-3:
        _refuse("the larger model fits worse, so its search missed the optimum")

    doubts = []
    if (excess := _dispersion(large)) > OVERDISPERSED:
        doubts.append(
            f"People differ {excess:.1f} times as much as the model implies, so this p-value is too small. "
            "Use wald_test, which allows for that."
        )
        warnings.warn(doubts[0], FitWarning, stacklevel=3)
    hypothesis = (
        f"the model with {len(small.record.free)} parameters, against that with {len(large.record.free)}"
    )
    title = f"Likelihood-ratio test on {large.record.data_description}"
    return HypothesisTest(title, hypothesis, max(statistic, 0.0), df, doubts)


def _refuse(why: str) -> NoReturn:
    raise InputError(
        f"The likelihood-ratio test does not hold here: {why}. Use wald_test, or compare on held-out drivers."
    )


def _require_regular(fitted: Fitted) -> None:
    record, title = fitted.record, fitted.evaluator.membership.title
    if record.penalised:
        _refuse(f"the fit of {title} is penalised (fit it with a penalty of 0)")
    if record.weighted:
        _refuse("with sampling weights the statistic is not chi-squared")
    if not record.converged:
        _refuse(f"the fit of {title} did not converge")
    for name in record.free:
        if fitted.evaluator.parameters[name].jagged:
            _refuse(f"the likelihood of {title} jumps as {name} moves")
        if NOT_IDENTIFIED in (record.parameters[name].reason or ""):
            _refuse(f"{name} is not identified")


def _embedded(small: Fitted, large: Evaluator) -> dict[str, float]:
    """The larger model's values that come nearest to the smaller model. They may not reach it."""
    values = {name: one.estimate for name, one in small.record.parameters.items()}
    own, theirs = _loadings(large), _loadings(small.evaluator)
    cells = list(dict.fromkeys(cell for loadings in (*own.values(), *theirs.values()) for cell in loadings))
    wanted = [
        sum(values[name] * loadings.get(cell, 0.0) for name, loadings in theirs.items()) for cell in cells
    ]
    held = {name: value for name, value in large.spec.fixed.items() if name in own}
    free = [name for name in own if name not in held]
    rest = np.subtract(
        wanted, [sum(held[name] * own[name].get(cell, 0.0) for name in held) for cell in cells]
    )
    solved = np.linalg.lstsq(np.array([[own[name].get(cell, 0.0) for name in free] for cell in cells]), rest)[
        0
    ]
    membership = {name: values.get(name, one.default or 0.0) for name, one in large.parameters.items()}
    return membership | held | dict(zip(free, solved.round(12).tolist(), strict=True))


def _loadings(evaluator: Evaluator) -> dict[str, dict[tuple[object, ...], float]]:
    """For each coefficient, what it multiplies: by state, alternative and term."""
    layer, loadings = evaluator.layer, defaultdict[str, dict[tuple[object, ...], float]](dict)
    for name, places in layer.places.items():
        for state, position in places:
            if name in layer.lag_terms:
                loadings[name][state, *layer.lag_terms[name]] = 1.0
                continue
            for alternative, term in layer.attributes[position].items():
                parts = [
                    (column, level is not None and [level_key(level)], log)
                    for column, level, log in factors(term)
                ]
                loadings[name][state, alternative, *sorted(map(repr, parts))] = constant(term)
    return loadings


def _dispersion(fitted: Fitted) -> float:
    """The clustered scores' variance over what a true model would have, averaged over directions."""
    record, likelihood = fitted.record, fitted.evaluator.likelihood(fitted.panel, "compiled")
    objective = Objective(likelihood.holding(record.params.drop(record.free).to_dict()))  # type: ignore[arg-type]
    u = objective.coordinates(np.array(record.params[objective.names], float))
    scores = likelihood.by_person(objective.scores(u)[1])
    return float(np.trace(np.linalg.lstsq(information(objective, u), scores @ scores.T)[0]) / len(u))
