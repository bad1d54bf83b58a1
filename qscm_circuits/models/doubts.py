"""Warnings about what a fit means, beyond those about its search and its errors, and its remarks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import chdtri

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.display import counted
from qscm_circuits.estimation.ascent import quasi_newton
from qscm_circuits.estimation.inference import Inference
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.estimation.starts import centred
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.memberships.abilities import Explained
from qscm_circuits.likelihood.memberships.markov import Markov
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.likelihood.prediction import predict
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.states import state_profiles
from qscm_circuits.models.results.uncertainty import Uncertainty, with_limits
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter

F = TypeVar("F", bound=Fit)

MISNAMED = "is not the cautious one"
NEARLY_EMPTY = 0.01
"""A state's share of the rows."""
BY_CHANCE = 0.001
"""Small, because a search over many peaks gains more by chance than a chi-squared test allows for."""
MOVED_BY_DRAWS = 1.0
"""In standard errors."""


def with_findings(fit: F, panel: Panel) -> F:
    """With its intervals and tests, and the sentences that hold across those intervals."""
    evaluator, membership = fit.model.evaluator, fit.model.membership
    fit = with_limits(fit, evaluator.parameters)
    uncertainty = Uncertainty(fit, evaluator.parameters)
    strengths = evaluator.design(panel, actions=True).strengths
    remarks = [
        claim.sentence
        for claim in (membership.remarks(strengths) if isinstance(membership, Explained) else [])
        if uncertainty.holds(claim.quantities, above=claim.above, below=claim.below)
    ]
    warnings = [warning for warning in fit.warnings if MISNAMED not in warning]
    return replace(fit, remarks=remarks, warnings=warnings + _misnamed_state(fit, panel, uncertainty))


def _misnamed_state(fit: Fit, panel: Panel, uncertainty: Uncertainty) -> list[str]:
    """With the paper's states and alternatives: a warning if the defensive state brakes less."""
    neutral, defensive = fit.profiles.get("neutral", {}), fit.profiles.get("defensive", {})
    if not {"decelerate", "accelerate"} <= neutral.keys() & defensive.keys():
        return []
    evaluator, engine = fit.model.evaluator, "numpy" if fit.options["engine"] == "numpy" else "compiled"

    if evaluator.draws:  # An interval takes many predictions, and a mean over all people needs few draws.
        evaluator = fit.model.with_spec(
            evaluator.spec.replace(random_draws=min(evaluator.draws.count, 16))
        ).evaluator

    def extra_braking(values: Values) -> float:
        braking = state_profiles(evaluator, panel, predict(evaluator, panel, values, engine))["decelerate"]
        return float(braking["defensive"] - braking["neutral"])

    if round(defensive["decelerate"], 2) >= round(neutral["decelerate"], 2):
        return []
    if not uncertainty.holds(extra_braking, below=0):
        return []
    return [
        f'The state called "defensive" {MISNAMED}. It decelerates '
        f"{defensive['decelerate']:.0%} of the time and "
        f"accelerates {defensive['accelerate']:.0%}; the neutral state, {neutral['decelerate']:.0%} and "
        f"{neutral['accelerate']:.0%}. Do not read P(defensive) as caution."
    ]


def model_doubts(
    likelihood: PanelLikelihood, x: Floats, meaning: Mapping[str, Any], *, misscaled: bool
) -> list[str]:
    """``misscaled`` says that a column's units are already known to spoil the fit."""
    design, membership = likelihood.design, likelihood.design.membership
    doubts = _out_of_scale(design, likelihood.parameters, likelihood.named(x))
    doubts += [
        f"The state {state} is nearly empty at these estimates: it has {share:.2%} of the rows. Try a model "
        "with fewer states."
        for state, share in meaning["state_shares"].items()
        if share < NEARLY_EMPTY
    ]
    if membership.latent and not doubts and not misscaled:  # each of those would explain it
        doubts += _one_class_will_do(likelihood, x)
    if membership.spec.initial_covariates and not membership.covariates:
        doubts.append("This model cannot use initial_covariates. Add those columns to its utility instead.")
    return doubts


def _one_class_will_do(likelihood: PanelLikelihood, x: Floats) -> list[str]:
    """Only a guide: the gain is not chi-squared, since one class leaves the other parameters undefined."""
    states, fitted = likelihood.design.membership.states, likelihood.value(x)
    for state in range(len(states)):
        alone = Objective(likelihood.in_one_state(state, x))
        extra, start = len(x) - len(alone.names), centred(alone, {})
        if not extra or not alone.names:
            continue
        gain = fitted - quasi_newton(alone, start, iterations=50, tolerance=0.02).value
        if gain < chdtri(extra, BY_CHANCE) / 2:
            return [
                f"One class fits as well: the states gain only {max(gain, 0):.1f} log-likelihood units with "
                f"{counted(extra, 'more parameter')}, as chance might. Try --model logit."
            ]
    return []


def first_state_hint(likelihood: PanelLikelihood, x: Floats, penalty: float) -> list[str]:
    """A short climb with a free first state, which has the same parameters."""
    chain = likelihood.design.membership
    if not isinstance(chain, Markov) or chain.spec.first_state == "free" or likelihood.design.draws:
        return []
    freed = type(chain)(chain.spec.replace(first_state="free"))
    parts = [Mixture(likelihood.design.layer, freed, part.block) for part in likelihood.parts]
    own, other = Objective(likelihood, penalty), Objective(replace(likelihood, parts=parts), penalty)
    starts = {name for row in chain.start_names for name in row}
    rest = {name: value for name, value in zip(own.names, x.tolist(), strict=True) if name not in starts}
    climbed = quasi_newton(other, centred(other, rest), iterations=30, tolerance=1.0)
    if not (gain := climbed.value - own.value(own.coordinates(x))) > chdtri(1, BY_CHANCE) / 2:
        return []
    return [
        "This chain moves once before the first sample, and the data is against that: without that move it "
        f'gains {gain:.0f} log-likelihood units or so. Put first_state = "free" at the top of the '
        "specification, for the usual hidden Markov model."
    ]


def on_other_draws(
    likelihood: PanelLikelihood, x: Floats, inference: Inference
) -> tuple[dict[str, Any], list[str]]:
    """The record of one Newton step on twice as many new draws, and a warning if that goes far."""
    if (draws := likelihood.design.draws) is None:
        return {}, []
    others = likelihood.on_draws(draws.others(2 * draws.count, likelihood.people.count), keep=False)
    (here, slope), (there, other_slope) = likelihood.gradient(x), others.gradient(x)
    record: dict[str, Any] = {"count": draws.count, "change": there - here}
    se = np.sqrt(np.diag(inference.covariance))
    movable = np.array([one.lower < at < one.upper for one, at in zip(likelihood.parameters, x, strict=True)])
    if inference.inverse_hessian is None or not (movable := movable & (se > 0)).any():
        return {"draws": record}, []
    moves = np.abs(inference.inverse_hessian @ (movable * (other_slope - slope))) / np.where(
        movable, se, np.inf
    )
    record |= {"moved": likelihood.names[moves.argmax()], "errors": float(moves.max())}
    if moves.max() <= MOVED_BY_DRAWS:
        return {"draws": record}, []
    return {"draws": record}, [
        f"{counted(draws.count, 'draw')} for each person {'is' if draws.count == 1 else 'are'} too few: "
        f"other draws would move {record['moved']} by about {moves.max():.1f} standard errors. "
        f"Put random_draws = {4 * max(draws.count, 50)} at the top of the specification."
    ]


def _out_of_scale(design: Design, free: tuple[Parameter, ...], values: Values) -> list[str]:
    """A saturation constant's bounds suit strengths near 1. Far from there, they can stop it short."""
    doubts, constants = [], {one.name: one for one in free if one.log_scale}
    for cue, s in zip(design.membership.cues, design.strengths, strict=True):
        for name in constants.keys() & set(cue.parameter_names) if (s > 0).any() else ():
            middle, lower, upper = float(np.median(s[s > 0])), constants[name].lower, constants[name].upper
            too_strong = values[name] > 0.8 * upper and middle > upper / 10
            if too_strong or (values[name] < 1.25 * lower and middle < lower * 10):
                doubts.append(
                    f"{name} stopped at its bound, because the cue {cue.name} typically has a strength of "
                    f"{middle:.2g}. Set that cue's scale so that its strength is nearer 1, and fit again."
                )
    return doubts
