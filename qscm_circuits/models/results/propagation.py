"""From a fit's uncertainty to that of any function of its parameters."""

import warnings
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.display import listed
from qscm_circuits.errors import FitWarning
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.progress import track
from qscm_circuits.spec.landscape import Values

MAX_DRAWS = 500
STEP = 0.25
"""In standard errors. It spans many of Q-SCM's jumps, which a derivative would miss."""

Function: TypeAlias = Callable[[Values], Floats]


class Uncertain(NamedTuple):
    estimate: Floats
    error: Floats
    lower: Floats
    upper: Floats


class Estimated(Protocol):
    """A fit."""

    @property
    def model(self) -> Predictor: ...
    @property
    def params(self) -> "pd.Series[float]": ...
    @property
    def covariance(self) -> pd.DataFrame: ...
    @property
    def draws(self) -> pd.DataFrame: ...


def propagate(fit: Estimated, function: Function) -> Uncertain:
    """With a 95% interval: from the fit's draws if it has any, and otherwise by the delta method."""
    values = fit.model.evaluator.values(fit)
    estimate = function(values)
    if len(draws := fit.draws):
        kept = draws.iloc[np.linspace(0, len(draws) - 1, min(len(draws), MAX_DRAWS)).astype(int)]
        points = [dict(zip(map(str, kept), draw, strict=True)) for draw in kept.to_numpy().tolist()]
        found = np.array([function(values | point) for point in track(points, "Intervals")])
        return Uncertain(estimate, found.std(axis=0, ddof=1), *np.quantile(found, [0.025, 0.975], axis=0))

    has_error = ~np.isnan(np.diag(covariance := fit.covariance))
    if not has_error.any():
        warnings.warn("The fit has no errors, so this result has no interval.", FitWarning, stacklevel=4)
        return Uncertain(estimate, *np.full((3, *estimate.shape), np.nan))
    if not has_error.all():
        lost = listed(list(covariance.index[~has_error]))
        message = f"The fit has no error for {lost}, so these intervals leave out that uncertainty."
        warnings.warn(message, FitWarning, stacklevel=4)

    names, parameters = list(covariance.index[has_error]), fit.model.evaluator.parameters
    centre, positive = fit.params[names].to_numpy(), [parameters[name].log_scale for name in names]
    eigenvalues, vectors = np.linalg.eigh(covariance.loc[names, names])
    variance = np.zeros(estimate.shape)
    for axis in track(list((vectors * np.sqrt(np.maximum(eigenvalues, 0))).T), "Intervals"):
        size = STEP / np.abs(axis[positive] / centre[positive]).max(initial=1.0)  # so that these stay above 0
        above, below = (
            function(values | dict(zip(names, centre + step * axis, strict=True))) for step in (size, -size)
        )
        variance += ((above - below) / (2 * size)) ** 2
    error = np.sqrt(variance)
    return Uncertain(estimate, error, estimate - Z_95 * error, estimate + Z_95 * error)
