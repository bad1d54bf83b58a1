"""From a model and a panel to a fit: choose the estimator, then add errors and the record."""

import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import counted
from qscm_circuits.engines.backends import EngineLike, require_gradients
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.estimation.assessment import assess
from qscm_circuits.estimation.inference import Inference
from qscm_circuits.estimation.methods import climb_locally, solve
from qscm_circuits.estimation.objective import Objective, ranked
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.estimation.random_search import FEW_DRAWS, climb_random, search_random
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.estimation.symmetries import representative
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.memberships.registry import membership_named
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.likelihood.params import Params, given_values
from qscm_circuits.likelihood.people import mean_weight_of
from qscm_circuits.likelihood.settings import unused_settings
from qscm_circuits.models.doubts import first_state_hint, model_doubts, on_other_draws, with_findings
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.results import states
from qscm_circuits.models.results.baselines import action_habits
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.record import ParameterEstimate, or_none
from qscm_circuits.spec.landscape import Values
from qscm_circuits.version import __version__

M = TypeVar("M", bound=Predictor)

NOT_CONVERGED = (
    "The fit did not converge, so its estimates and errors cannot be trusted. If an estimate is huge, the "
    "optimum may lie at infinity: use more data, give that parameter bounds, or list it under penalised in "
    "the specification and fit with a penalty."
)
PACKAGES = ("pennylane", "numpy", "scipy", "numba", "cmaes")


def check_fit(
    model: M,
    options: FitOptions,
    *,
    engine: EngineLike = "compiled",
    start: Params | None = None,
    fixed: Mapping[str, float] | None = None,
) -> tuple[M, dict[str, float]]:
    """Refuse what no panel could mend. Returns the model with its fixed values, and the start values."""
    if fixed:
        for name in fixed:
            require_known("parameter to fix:", name, model.parameter_names)
        model = model.with_spec(model.spec.replace(fixed={**model.spec.fixed, **fixed}))
    if options.cluster == "row" and model.membership.memory:
        raise InputError(
            f"The {model.name} model links a driver's rows, so its errors must cluster by driver."
        )
    if options.cluster == "row" and model.evaluator.draws:
        raise InputError("Random parameters link a person's rows, so the errors must cluster by driver.")
    parameters = model.evaluator.parameters
    given = {} if start is None else given_values(start, parameters)
    for name in given.keys() - model.spec.fixed.keys():
        parameters[name].require_in_bounds(given[name], "The start value")
    require_gradients(model.evaluator.backend(engine))
    return model, given


def fit_model(
    model: M,
    panel: Panel,
    options: FitOptions,
    *,
    engine: EngineLike = "compiled",
    start: Params | None = None,
    fixed: Mapping[str, float] | None = None,
    like: Values | None = None,
    nested: Fit | None = None,
) -> Fit[M]:
    """Its warnings are kept in the fit, and not issued.

    Of an optimum's mirror images, it gives the one nearest to ``like``. ``nested`` is a fit of the model that
    this one nests, which saves making it again.
    """
    model, given = check_fit(model, options, engine=engine, start=start, fixed=fixed)
    evaluator, membership = model.evaluator, model.membership
    evaluator.layer.require_levels(panel)
    penalty = membership.penalty if options.penalty is None else options.penalty
    # Penalties and thresholds are in log-likelihood units, so the estimators see weights that average 1.
    mean_weight = mean_weight_of(panel)
    likelihood = _free_likelihood(evaluator, panel, engine, mean_weight)
    objective = Objective(likelihood, penalty)

    # The matrices here are tiny, and BLAS's own threads would only spin against ours.
    with threadpool_limits(1, user_api="blas"):
        search = _Search(panel, options, penalty, mean_weight)
        floor = None if nested is None else nested.model.evaluator.values(nested)
        fast = likelihood
        if likelihood.backend.on_circuits and (options.method == "global" or options.errors == "posterior"):
            fast = _free_likelihood(evaluator, panel, "compiled", mean_weight)
        if fast is not likelihood and options.method == "global":
            solution = _finish_on_circuits(objective, search.solve(fast, given, floor))
        else:
            solution = search.solve(likelihood, given, floor)
        solution = replace(solution, u=representative(objective, solution.u, like))
        values = likelihood.named(x := objective.natural(solution.u))
        log_likelihood = likelihood.value(x)
        found = assess(likelihood, fast, penalty, solution, options, states.noun_of(model.spec))
        inference = found.inference
        meaning = states.meaning(evaluator, panel, values, "compiled" if fast.backend.compiled else "numpy")
        doubts = [NOT_CONVERGED] * (not solution.converged) + [*solution.warnings, *found.warnings]
        doubts += model_doubts(fast, x, meaning, misscaled=inference.misscaled)
        doubts += first_state_hint(fast, x, penalty) if solution.converged else []
        draws_record, too_few = on_other_draws(fast, x, inference)

    unused = unused_settings(membership, tuple(evaluator.parameters.values()))
    if options.penalty and not objective.penalties.any():
        unused.append("the penalty, since it has no free parameter that is listed under penalised")
    if model.spec.priors and not found.posterior:
        unused.append("the priors, which are only for a posterior")
    fit = Fit(
        model=model,
        n_drivers=panel.n_drivers,
        n_observations=len(panel),
        log_likelihood=log_likelihood * mean_weight,
        converged=solution.converged,
        parameters=_estimates(evaluator, values, objective.names, inference),
        free=objective.names,
        covariance_matrix=[[or_none(entry) for entry in row] for row in inference.covariance],
        ceilings=inference.ceilings,
        warnings=doubts + too_few,
        seed=options.seed,
        options=options.recorded()
        | {
            "penalty": float(penalty if objective.penalties.any() else 0),
            "engine": likelihood.backend.name,
            "start": given,
        },
        search=solution.search | draws_record,
        data=_data_record(panel, likelihood) | {"mean_weight": mean_weight},
        versions=dict(_versions()),
        unused_settings=unused,
        posterior=found.posterior,
        rivals=found.rivals,
        plateaus=found.plateaus,
        **meaning,
    )
    return with_findings(fit, panel)


def _free_likelihood(
    evaluator: Evaluator, panel: Panel, engine: EngineLike, mean_weight: float
) -> PanelLikelihood:
    likelihood = evaluator.likelihood(panel, engine)
    people = likelihood.people.in_units_of(mean_weight)
    likelihood = replace(
        likelihood, parameters=likelihood.design.scaled(likelihood.parameters), people=people
    )
    if fixed := {name: value for name, value in evaluator.spec.fixed.items() if name in likelihood.names}:
        likelihood = likelihood.holding(fixed)
    if not likelihood.parameters:
        raise InputError(
            "Every parameter is fixed, so there is nothing to fit. Use log_likelihood(), or free one."
        )
    if (answers := int(panel.action_known.sum())) <= len(likelihood.parameters):
        raise InputError(
            f"{panel.source} has {counted(answers, 'row')}{' with an action' * (answers < len(panel))} for "
            f"{counted(len(likelihood.parameters), 'parameter')}. Use more data."
        )
    return likelihood


@dataclass(frozen=True)
class _Search:
    """A search begins with those of the simpler models inside its own, as their fits would have them."""

    panel: Panel
    options: FitOptions
    penalty: float
    mean_weight: float

    def solve(self, likelihood: PanelLikelihood, given: Values, nested: Values | None = None) -> Solution:
        objective, options = Objective(likelihood, self.penalty), self.options
        membership, draws = likelihood.design.membership, likelihood.design.draws
        if options.method == "local":
            return (climb_random if draws else solve)(objective, options, given)
        if nested is None and membership.nests:
            _, (nested, *_) = self._of(membership_named(membership.nests)(membership.spec), {})
        if draws is None:
            return solve(objective, options, given, nested)
        plain = self._of(type(membership)(membership.spec.without_random()), given)
        coarse = likelihood.on_draws(replace(draws, count=min(draws.count, FEW_DRAWS)), keep=True)
        return search_random(objective, objective.on(coarse), *plain, options, given, nested)

    def _of(self, membership: Membership, given: Values) -> tuple[Solution, list[Values]]:
        """With the values at its optimum, and then at the other ends of its search."""
        evaluator, fixed = Evaluator(membership), membership.spec.fixed
        if evaluator.parameters.keys() <= fixed.keys():
            return Solution(np.empty(0), True), [{name: fixed[name] for name in evaluator.parameters}]
        likelihood = _free_likelihood(evaluator, self.panel, "compiled", self.mean_weight)
        found = self.solve(likelihood, {name: given[name] for name in given if name in likelihood.names})
        ends, natural = [found.u, *(end.u for end in ranked(found.others))], Objective(likelihood).natural
        return found, [likelihood.named(natural(u)) for u in ends]


def _finish_on_circuits(circuits: Objective, found: Solution) -> Solution:
    """A search needs tens of thousands of evaluations, which circuits cannot give in reasonable time."""
    climbed = climb_locally(circuits, found.u)
    return replace(
        found, u=climbed.u, converged=climbed.converged, search=found.search | {"engine": "compiled"}
    )


def _estimates(
    evaluator: Evaluator, values: Values, free: list[str], inference: Inference
) -> dict[str, ParameterEstimate]:
    """As yet without their intervals."""
    estimates = {name: ParameterEstimate(values[name], reason="fixed") for name in evaluator.parameters}
    for name, variance, notes in zip(free, np.diag(inference.covariance), inference.notes, strict=True):
        estimates[name] = ParameterEstimate(
            values[name], or_none(math.sqrt(variance)), reason="; ".join(notes) or None
        )
    return estimates


def _data_record(panel: Panel, likelihood: PanelLikelihood) -> dict[str, Any]:
    cues = {}
    for cue, s in zip(likelihood.design.membership.cues, likelihood.design.strengths, strict=True):
        seen = panel.numbers(cue.column) if cue.signal == "level" else s
        seen = seen[~np.isnan(seen)]
        extent = [float(seen.min()), float(np.quantile(seen, 0.99))] if len(seen) else [0.0, 0.0]
        cues[cue.name] = {"range": extent, "greatest_strength": float(s.max())}
    references = likelihood.design.layer.references(panel)
    return {
        **({"references": references} if references else {}),
        "source": panel.source,
        "simulated": panel.simulated,
        "sha256": panel.digest,
        "parts": panel.part_digests,
        "clusters": panel.n_people,
        "weight": panel.schema.weight,
        "provenance": panel.provenance,
        "cues": cues,
        "habits": action_habits(likelihood.design.layer, panel),
        **({"skipped": skipped} if (skipped := int((~panel.action_known).sum())) else {}),
    }


@cache
def _versions() -> dict[str, str]:
    ours = {"python": platform.python_version(), "qscm-circuits": __version__}
    return ours | {package: version(package) for package in PACKAGES}
