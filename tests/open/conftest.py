import json

import numpy as np
import pytest

import qscm_circuits as qc

STATES = ("neutral", "defensive", "eager", "tired")


@pytest.fixture(scope="session")
def reference(vectors):
    """Parameters, log-likelihoods and gradients from matrix exponentials and Kraus sums."""
    return json.loads((vectors / "open.json").read_text())


@pytest.fixture(scope="session")
def drawn():
    """A function that gives an open model with this many states, and random parameters for it."""

    def draw(n_states, filtered, seed=0, **settings):
        states, rng = STATES[:n_states], np.random.default_rng(seed)
        utility = {
            state: {f"{state}_accel": {"accelerate": 1.0}, f"{state}_front": {"decelerate": "front"}}
            for state in states[2:]
        }
        cues = [
            qc.Cue("dist", "mdist", encoding="inverse"),
            qc.Cue("dev", "dev", axis="z", states=[states[rng.integers(n_states)]]),
            qc.Cue("cttc", "cttc", encoding="inverse", states=[states[-1], states[-2]]),
        ]
        model = qc.OpenQSCM(qc.Spec(states=states, utility=utility, cues=cues, **settings), filtered=filtered)
        lower, upper = model.bounds.clip(-2.5, 2.5).to_numpy().T
        return model, dict(zip(model.parameter_names, rng.uniform(lower, upper).tolist(), strict=True))

    return draw
