"""Posterior draws in ArviZ's form."""

from typing import Any

import numpy as np

from qscm_circuits.errors import InputError
from qscm_circuits.models.results.record import FitRecord


def to_arviz(fit: FitRecord) -> Any:
    if not fit.posterior:
        raise InputError('This fit has no posterior draws. Fit with errors="posterior".')
    try:
        import arviz
    except ImportError as error:
        raise InputError("ArviZ is not installed. Install it with: pip install arviz") from error
    draws = dict(zip(fit.free, np.moveaxis(fit.posterior["draws"], 2, 0), strict=True))
    data = arviz.from_dict(draws if arviz.__version__.startswith("0.") else {"posterior": draws})
    data["posterior"].attrs |= {"data": fit.data_description, "dispersion": fit.posterior["dispersion"]}
    return data
