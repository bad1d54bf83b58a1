"""Comparisons whose held-out scores are given, and not fitted."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named


@cache
def any_fit():
    return qc.Classical(kind="logit").fit(qc.simulate(drivers=100))


def staged(leads, unconverged=(), spec=None, people=400, noisy=None, **more):
    """Each model ahead of a common base by a total. Q-SCM's paired error against the others is near 20."""
    noise, noisy = np.resize([1.0, -1.0], people), {"qscm": 1} | (noisy or {})
    fits = {name: replace(any_fit(), model=model_named(name, spec)) for name in leads}
    settings = {
        "titles": {name: fit.model.title for name, fit in fits.items()},
        "fits": fits,
        "held_out": pd.DataFrame(
            {name: lead / people + noise * noisy.get(name, 0) for name, lead in leads.items()}
        ),
        "folds": 2,
        "doubtful_folds": {name: int(name in unconverged) for name in leads},
        "unconverged_folds": dict.fromkeys(unconverged, 1),
    }
    return qc.Comparison(**settings | more)
