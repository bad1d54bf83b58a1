"""From a model and a panel to a fit: choose the estimator, then add errors and the record."""

import math
import platform
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.errors import FitWarning, InputError, require_known
from qscm_circuits.estimation.inference import NOT_IDENTIFIED, Inference, infer
from qscm_circuits.estimation.jagged_search import search_jagged
from qscm_circuits.estimation.local import climb_locally
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.options import Cluster, FitOptions
from qscm_circuits.estimation.recipe import paper_recipe
from qscm_circuits.estimation.result import Estimate, or_none
from qscm_circuits.estimation.smooth_search import em_then_newton, search_smooth
from qscm_circuits.estimation.solution import Solution
from qscm_circuits.estimation.starts import centred
from qscm_circuits.models.classical import model_named
from qscm_circuits.models.fit import Fit
from qscm_circuits.models.likelihood import PanelLikelihood
from qscm_circuits.models.model import Model, Params
from qscm_circuits.models.values import given_values
from qscm_circuits.spec import paper
from qscm_circuits.spec.specification import Spec

MEMORYLESS = ("classical", "logit", "cue-logit")
NOT_CONVERGED = (
    "The fit did not converge, so its estimates and errors cannot be trusted. If an estimate is huge, the "
    "optimum may lie at infinity: use more data, bounds, or a penalty (--penalty)."
)
PACKAGES = ("qscm-circuits", "pennylane", "numpy", "scipy", "numba", "cmaes")


def fit_model(
    model: Model,
    panel: Panel,
    options: FitOptions,
    *,
    engine: EngineLike = "compiled",
    start: Params | None = None,
    fixed: Mapping[str, float] | None = None,
    warn: bool = True,
) -> Fit:
    """With ``warn`` off, the warnings are only kept in the fit."""
    if fixed:
        for name in fixed:
            require_known("parameter to fix:", name, model.parameter_names)
        model = model_named(model.name, model.spec.replace(fixed={**model.spec.fixed, **fixed}))
    if options.cluster == "row" and model.name not in MEMORYLESS:
        raise InputError(
            f"The {model.name} model links a driver's rows, so its errors must cluster by driver."
        )
    penalty = (paper.PENALTY if model.name == "qscm" else 0.0) if options.penalty is None else options.penalty
    likelihood = _free_likelihood(model, panel, engine)
    objective = Objective(likelihood, penalty)
    given = {} if start is None else given_values(start, model.spec, model.parameter_names)
    for parameter in likelihood.parameters:
        if parameter.name in given:
            parameter.check(given[parameter.name], "The start value")

    # The matrices here are tiny, and BLAS's own threads would only spin against ours.
    with threadpool_limits(1, user_api="blas"):
        if likelihood.backend.on_circuits and options.method == "global":
            fast = objective.on(_free_likelihood(model, panel, "compiled"))
            solution = _finish_on_circuits(objective, _solve(model, fast, options, given))
        else:
            solution = _solve(model, objective, options, given)
        log_likelihood, scores = _cluster_scores(likelihood, solution.u, panel, options.cluster)
        inference = infer(
            objective, solution.u, scores, errors=options.errors, small_sample=options.small_sample
        )

    values = likelihood.named(objective.natural(solution.u))
    doubts = _doubts(objective, solution, inference)
    for doubt in doubts if warn else ():
        warnings.warn(f"{model.title}: {doubt}", FitWarning, stacklevel=3)
    return Fit(
        model=model,
        n_drivers=panel.n_drivers,
        n_observations=len(panel),
        log_likelihood=log_likelihood,
        converged=solution.converged,
        mean_p_defensive=sum(float(part.p_defensive(values).sum()) for part in likelihood.parts) / len(panel),
        parameters=_estimates(model, values, objective.names, inference),
        free=objective.names,
        covariance_matrix=[[or_none(entry) for entry in row] for row in inference.covariance],
        warnings=doubts,
        seed=options.seed,
        options=asdict(options)
        | {
            "penalty": float(penalty if objective.weights.any() else 0),
            "engine": likelihood.backend.engine.name,
            "start": given,
        },
        search=solution.search,
        data=_data_record(panel, likelihood),
        versions={"python": platform.python_version()} | {package: version(package) for package in PACKAGES},
    )


def _free_likelihood(model: Model, panel: Panel, engine: EngineLike) -> PanelLikelihood:
    likelihood = model._likelihood(panel, engine)
    likelihood = replace(likelihood, parameters=tuple(map(likelihood.design.scaled, likelihood.parameters)))
    if fixed := {name: value for name, value in model.spec.fixed.items() if name in likelihood.names}:
        likelihood = likelihood.holding(fixed)
    if not likelihood.parameters:
        raise InputError(
            "Every parameter is fixed, so there is nothing to fit. Use log_likelihood(), or free one."
        )
    if len(panel) <= len(likelihood.parameters):
        raise InputError(
            f"{panel.source} has {len(panel)} rows for {len(likelihood.parameters)} parameters. "
            "Use more data."
        )
    return likelihood


def _solve(model: Model, objective: Objective, options: FitOptions, given: Mapping[str, float]) -> Solution:
    rng, latent = np.random.default_rng(options.seed), model.name != "logit"
    if options.method == "global" and objective.jagged.any():
        return search_jagged(objective, rng, starts=options.starts, given=given)
    if options.method == "global" or (options.method == "paper" and model.name != "qscm"):
        return search_smooth(objective, rng, starts=options.starts, given=given, latent=latent)
    if options.method == "paper":
        if given:
            raise InputError(
                "The paper's recipe sets its own start. Leave out the start values, or use --method local."
            )
        return paper_recipe(objective, *_grid_settings(model.spec, objective.names))
    if objective.jagged.any():
        return climb_locally(objective, centred(objective, given))
    # Two classes that begin exactly alike would stay alike under EM.
    nudged = centred(objective, {}) + 0.1 * rng.uniform(-1, 1, len(objective.names))
    return em_then_newton(objective, objective.place(given, nudged), latent=latent)


def _finish_on_circuits(circuits: Objective, found: Solution) -> Solution:
    """A search needs tens of thousands of evaluations, which circuits cannot give in reasonable time."""
    climbed = climb_locally(circuits, found.u)
    return replace(
        found, u=climbed.u, converged=climbed.converged, search=found.search | {"engine": "compiled"}
    )


def _grid_settings(spec: Spec, free: list[str]) -> tuple[str, dict[str, float]]:
    """The angle that the paper's grids vary, and where they hold the rest of the membership."""
    held = {f"theta_max_{cue.name}": math.pi for cue in spec.cues} | {
        f"k_{cue.name}": 1.0 for cue in spec.cues
    }
    held = {
        name: value for name, value in (held | {"theta_0": 0.0, "relaxation": 0.0}).items() if name in free
    }
    for cue in spec.cues:
        if cue.axis == "z" and (angle := f"theta_max_{cue.name}") in held:
            return angle, {name: value for name, value in held.items() if name != angle}
    raise InputError(
        "The paper's recipe searches the theta_max of a phase cue, and none is free. Use --method global."
    )


def _cluster_scores(
    likelihood: PanelLikelihood, u: Floats, panel: Panel, cluster: Cluster
) -> tuple[float, Floats]:
    if cluster == "row":
        return Objective(likelihood.by_row()).scores(u)
    log_likelihood, scores = Objective(likelihood).scores(u)
    return log_likelihood, np.array([np.bincount(panel.clusters[likelihood.drivers], one) for one in scores])


def _doubts(objective: Objective, solution: Solution, inference: Inference) -> list[str]:
    doubts = [NOT_CONVERGED] * (not solution.converged) + [*solution.warnings, *inference.warnings]
    if lost := [
        name for name, notes in zip(objective.names, inference.notes, strict=True) if NOT_IDENTIFIED in notes
    ]:
        doubts.append(
            f"The data does not identify {', '.join(lost)}. Hold them fixed, or simplify the specification."
        )
    return doubts


def _estimates(
    model: Model, values: Mapping[str, float], free: list[str], inference: Inference
) -> dict[str, Estimate]:
    estimates = {name: Estimate(values[name], reason="fixed") for name in model.parameter_names}
    for i, name in enumerate(free):
        numbers = math.sqrt(inference.covariance[i, i]), inference.lower[i], inference.upper[i]
        se, lower, upper = map(or_none, numbers)
        estimates[name] = Estimate(values[name], se, lower, upper, "; ".join(inference.notes[i]) or None)
    return estimates


def _data_record(panel: Panel, likelihood: PanelLikelihood) -> dict[str, Any]:
    cues = {}
    for cue, s in zip(likelihood.design.cues, likelihood.design.strengths, strict=True):
        seen = panel.numbers(cue.column) if cue.signal == "level" else s
        seen = seen[~np.isnan(seen)]
        extent = [float(seen.min()), float(np.quantile(seen, 0.99))] if len(seen) else [0.0, 0.0]
        cues[cue.name] = {"range": extent, "greatest_strength": float(s.max())}
    return {
        "source": panel.source,
        "simulated": panel.simulated,
        "sha256": panel.digest,
        "clusters": int(panel.clusters.max()) + 1,
        "provenance": panel.provenance,
        "cues": cues,
    }
