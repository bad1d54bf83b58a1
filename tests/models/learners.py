"""Simulated people who learn a task: a hidden Markov model, with a cue of either sign."""

import numpy as np
import pandas as pd
from scipy.special import expit

import qscm_circuits as qc

SPEC = qc.Spec(
    cues=[],
    states=["unknown", "known"],
    alternatives=[qc.Alternative("wrong", 1), qc.Alternative("right", 2)],
    utility={"unknown": {"guess": {"right": 1}}, "known": {"skill": {"right": 1}}},
    bounds={"guess": (-np.inf, 0), "skill": (0, np.inf)},
    driver="id",
    action="y",
)
SIGNED = SPEC.replace(cues=[qc.Cue("z", "z", encoding="signed")])
TRUTH = {"enter_constant": -0.6, "stay_constant": 2.5, "initial_known": 0.1, "guess": -1.5, "skill": 2.0}
SLOPES = {"enter_z": 0.9, "stay_z": -0.5}
TURNS = {"slope_z": 0.7, "drift_x": 0.4, "drift_z": 0.3, "coherence": 0.8}


def tasks(people=30, length=6):
    rng, n = np.random.default_rng(0), people * length
    keys = {"id": np.repeat(range(people), length), "t": np.tile(range(length), people)}
    return pd.DataFrame(keys | {"z": rng.normal(size=n), "y": rng.integers(1, 3, n)})


def hmm(spec=SPEC):
    return qc.Classical(spec, kind="markov-filtered")


def moves(values, z):
    index = [values[f"{move}_constant"] + values.get(f"{move}_z", 0) * z for move in ("enter", "stay")]
    return np.column_stack([1 - expit(index), expit(index)])


def forward(table, values, *, free=False):
    """The log-likelihood, by the textbook's algorithm."""
    total, right = 0.0, expit([values["guess"], values["skill"]])
    for _, rows in table.groupby("id"):
        alpha = np.array([1 - values["initial_known"], values["initial_known"]])
        for row in rows.itertuples():
            alpha = alpha if free and row.t == 0 else alpha @ moves(values, row.z)
            alpha = alpha * {1: 1 - right, 2: right}.get(row.y, 1)
        total += np.log(alpha.sum())
    return total
