"""The fits and parameters that users hand to figures and pages."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.models.results.fit import Fit

Fits: TypeAlias = Fit | Iterable[Fit] | Mapping[str, Fit]
"""One fit, several, or several by titles of your own."""


def titled(fits: Fits) -> dict[str, Fit]:
    """The fits by title. Several fits of one model are numbered."""
    given = (
        [*fits.values()] if isinstance(fits, Mapping) else [*fits] if isinstance(fits, Iterable) else [fits]
    )
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise InputError("Give a list of one or more fits, from Model.fit or load_fit.")
    if isinstance(fits, Mapping):
        return {str(title): fit for title, fit in fits.items()}
    totals, seen, result = Counter(fit.model.title for fit in given), Counter[str](), {}
    for fit in given:
        title = fit.model.title
        seen[title] += 1
        result[f"{title} {seen[title]}" if totals[title] > 1 else title] = fit
    return result


def model_for(params: Params, model: Predictor | None) -> Predictor:
    """Unless a model is named, a fit brings its own, and plain numbers mean the paper's Q-SCM."""
    return model or (params.model if isinstance(params, Fit) else QSCM())
