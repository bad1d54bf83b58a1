"""Each person's own values of the random parameters, as far as their actions tell."""

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.people import row_people
from qscm_circuits.likelihood.prediction import given_actions
from qscm_circuits.spec.landscape import Values


def person_values(evaluator: Evaluator, panel: Panel, values: Values, *, errors: bool) -> pd.DataFrame:
    """With the parameters that all share too, so that a row is all that a stepper needs."""
    if evaluator.draws is None:
        raise InputError(
            f"This {evaluator.membership.name} model has no random parameter, so people do not differ. "
            "List some under [random] in the specification."
        )
    names, people = [one.name for one in evaluator.draws.random], row_people(panel)

    def moments(own: Values) -> Floats:
        deviations = np.array([own[name] - np.full(panel.n_people, values[name]) for name in names])
        return np.array([deviations, deviations**2])[..., people]

    by_row = given_actions(evaluator, panel, values, moments, "compiled", later=True)
    shifts, squares = by_row[..., np.unique(people, return_index=True)[1]]
    spreads = [one.spread for one in evaluator.draws.random]
    frame = pd.DataFrame(values, index=pd.Index(panel.people, name="person")).drop(columns=spreads)
    frame[names] += shifts.T
    if errors:
        frame[[f"se_{name}" for name in names]] = np.sqrt(np.maximum(squares - shifts**2, 0)).T
    return frame.rename_axis(columns="parameter")
