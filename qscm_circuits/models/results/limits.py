"""A fit's intervals at any level: from its draws or its errors, and wide enough for its rival optima."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from qscm_circuits.estimation.diagnoses import RIVAL
from qscm_circuits.estimation.intervals import (
    credible_interval,
    critical_value,
    crowds_its_bound,
    wald_interval,
)
from qscm_circuits.models.results.record import FitRecord, or_none
from qscm_circuits.spec.parameter import Parameter

F = TypeVar("F", bound=FitRecord)


def conf_int(fit: FitRecord, parameters: Mapping[str, Parameter], alpha: float) -> pd.DataFrame:
    limits = {name: (lower, upper) for name, (lower, upper, _) in _limits(fit, parameters, alpha).items()}
    return pd.DataFrame.from_dict(limits, orient="index", columns=["lower", "upper"]).rename_axis("parameter")


def with_limits(fit: F, parameters: Mapping[str, Parameter]) -> F:
    """With each estimate's 95% interval filled in."""
    estimates = {}
    for name, (lower, upper, widened) in _limits(fit, parameters, 0.05).items():
        one = fit.parameters[name]
        reasons = [part for part in (one.reason or "").split("; ") if part not in ("", RIVAL)] + [
            RIVAL
        ] * widened
        estimates[name] = replace(
            one, lower=or_none(lower), upper=or_none(upper), reason="; ".join(reasons) or None
        )
    return replace(fit, parameters=estimates)


def _limits(
    fit: FitRecord, parameters: Mapping[str, Parameter], alpha: float
) -> dict[str, tuple[float, float, bool]]:
    """And whether a rival optimum widened them."""
    z, draws, limits = critical_value(alpha), fit.draws, {}
    tops = _at_the_top_of_a_ridge(draws, parameters, alpha) if fit.posterior else set()
    for name, one in fit.parameters.items():
        if one.se is None:
            limits[name] = math.nan, math.nan, False
            continue
        parameter, margin = parameters[name], z * one.se
        if fit.posterior:
            own_draws = draws[name].to_numpy()
            lower, upper = credible_interval(parameter, one.estimate, own_draws, alpha, top=name in tops)
        elif len(draws):
            lower, upper = np.quantile(draws[name], [alpha / 2, 1 - alpha / 2]).tolist()
        else:
            lower, upper = wald_interval(parameter, one.estimate, margin, ceiling=name in fit.ceilings)
        outside = [x for rival in fit.rivals if not lower <= (x := rival["parameters"][name]) <= upper]
        for x in outside:  # each is taken to be as uncertain as the estimate, in proportion on a log scale
            own = margin * (x / one.estimate if parameter.log_scale else 1)
            low, high = wald_interval(parameter, x, own, ceiling=False)
            lower, upper = min(lower, low), max(upper, high)
        limits[name] = lower, upper, bool(outside)
    return limits


def _at_the_top_of_a_ridge(
    draws: pd.DataFrame, parameters: Mapping[str, Parameter], alpha: float
) -> set[str]:
    """A curve's ``k`` rises with its ceiling, so their intervals move together."""
    tops = set()
    for name in draws.columns:
        k = parameters[name].half_saturation
        if k is not None and k in draws and crowds_its_bound(draws[name].to_numpy(), alpha):
            tops |= {name, k}
    return tops
