"""What the latent states do, and how well the model's predictions match the actions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel, people_noun
from qscm_circuits.likelihood.choice import mixed
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.people import row_weights
from qscm_circuits.likelihood.prediction import Prediction, given_actions, predict
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.specification import Spec


def state_columns(states: Sequence[str], shares: Floats) -> dict[str, Floats]:
    """Of two states only the second has a column. A model with one class is never in the others."""
    shares = np.pad(shares, ((0, len(states) - len(shares)), (0, 0)))
    return {
        f"p_{state}": share
        for state, share in zip(states, shares, strict=True)
        if len(states) > 2 or state != states[0]
    }


def featured_state(states: Sequence[str]) -> str:
    """The one to show where there is room for only one."""
    return "defensive" if "defensive" in states[1:] else states[1]


def noun_of(spec: Spec) -> str:
    return people_noun(spec.schema)


def meaning(evaluator: Evaluator, panel: Panel, values: Values, engine: str = "numpy") -> dict[str, Any]:
    """The fields of a fit that say what its states do, and what its log-likelihood is to be set against."""
    membership = evaluator.membership
    prediction = predict(evaluator, panel, values, engine)
    weights = row_weights(panel)
    shares = dict(zip(membership.states, (prediction.shares @ weights / weights.sum()).tolist(), strict=True))
    guesses = np.log(evaluator.layer.availability(panel).sum(axis=0)) * panel.action_known
    return {
        "state_shares": shares,
        "mean_p_defensive": shares.get(featured_state(evaluator.spec.states), 0.0),
        "profiles": state_profiles(evaluator, panel, prediction).to_dict("index"),
        "null_log_likelihood": -float(weights @ guesses),
    }


def state_profiles(evaluator: Evaluator, panel: Panel, prediction: Prediction) -> pd.DataFrame:
    """Each row counts by its probability of being in the state. If that is always 0, all count alike."""
    presence = (prediction.shares + 1e-200) * row_weights(panel)
    profiles = np.einsum("sjr,sr->sj", prediction.by_state, presence / presence.sum(axis=1, keepdims=True))
    alternatives = pd.Index([one.name for one in evaluator.spec.alternatives], name="alternative")
    return pd.DataFrame(
        profiles, index=pd.Index(evaluator.membership.states, name="state"), columns=alternatives
    )


def posterior_states(evaluator: Evaluator, panel: Panel, values: Values) -> pd.DataFrame:
    whole = evaluator.whole(panel, "numpy", actions=True)

    def in_hindsight(own: Values) -> Floats:
        return whole.block.packing.unpack(whole.membership.posterior(whole.block, own, whole.chosen(own)[0]))

    posterior = given_actions(evaluator, panel, values, in_hindsight, "numpy", later=True)
    columns = {f"p_{state}": share for state, share in zip(whole.membership.states, posterior, strict=True)}
    return pd.DataFrame({"driver": panel["driver"], "t": panel["t"], **columns})


def prediction_table(evaluator: Evaluator, panel: Panel, prediction: Prediction) -> pd.DataFrame:
    names = [one.name for one in evaluator.spec.alternatives]
    observed = (evaluator.layer.actions(panel) == np.arange(len(names))[:, None]) * row_weights(panel)
    counts = observed @ mixed(prediction.by_state, prediction.shares).T
    return pd.DataFrame(
        counts, index=pd.Index(names, name="observed"), columns=pd.Index(names, name="predicted")
    )
