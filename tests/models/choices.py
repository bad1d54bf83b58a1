"""Small simulated tables of choices among a, b and c, as choice modellers have them."""

import numpy as np
import pandas as pd

import qscm_circuits as qc
from qscm_circuits.models.results.baselines import action_habits

COST = {name: f"cost_{name}" for name in "abc"}
SHARED = {"asc_b": {"b": 1}, "asc_c": {"c": 1}, "b_cost": COST}
TRUTH = {"asc_b": 0.3, "asc_c": -0.2, "b_cost": -0.8}


def spec(**changes):
    alternatives = [qc.Alternative(name, code) for code, name in enumerate("abc", 1)]
    settings = {"alternatives": alternatives, "cues": [], "neutral": SHARED, "defensive": SHARED}
    return qc.Spec(**settings | {"driver": "id", "time": "task", "action": "choice"} | changes)


def situations(people=150, tasks=6):
    rng, n = np.random.default_rng(0), people * tasks
    keys = {"id": np.repeat(np.arange(people), tasks), "task": np.tile(np.arange(tasks), people)}
    own = {
        "ticket": np.repeat(rng.integers(0, 2, people), tasks),
        "w": np.repeat(rng.integers(1, 4, people), tasks),
    }
    return pd.DataFrame(keys | own | {column: rng.uniform(1, 5, n) for column in [*COST.values(), "cue"]})


def chosen(model=None, truth=TRUTH, **size):
    """The table, with choices drawn from a model: by default the plain logit."""
    table, model = situations(**size), model or qc.Classical(spec(), kind="logit")
    return table.assign(choice=model.simulate(table, truth, seed=1)["action"], simulated=True)


def fit_at(model, values, table):
    """A fit that holds these values, and has no errors. No search is made."""
    panel, values = model.read_panel(table), model.evaluator.values(values)
    data = {"source": panel.source, "simulated": True, "sha256": panel.digest, "clusters": panel.n_people}
    return qc.Fit(
        model=model,
        n_drivers=panel.n_drivers,
        n_observations=len(panel),
        parameters={name: qc.ParameterEstimate(value) for name, value in values.items()},
        data=data | {"provenance": panel.provenance, "habits": action_habits(model.evaluator.layer, panel)},
        **{"log_likelihood": 0.0, "converged": True, "mean_p_defensive": 0.0, "seed": 0},
        **{"free": [], "covariance_matrix": [], "warnings": [], "options": {}, "search": {}, "versions": {}},
    )


def rarely_c():
    """A model and its table. One class hardly ever chooses c, so its constant for c may well be infinite."""
    utilities = {
        state: {f"{state}_b": {"b": 1}, f"{state}_c": {"c": 1}} for state in ("neutral", "defensive")
    }
    model = qc.Classical(spec(**utilities), kind="person-class")
    truth = {"class_constant": 0, "neutral_b": -1, "neutral_c": -2.7, "defensive_b": 0.5, "defensive_c": 0.5}
    return model, chosen(model, truth, people=200, tasks=4)
