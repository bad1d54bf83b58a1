"""Every engine, and every profile in devices/ that can be one, against the reference vectors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.engines.backends import backend
from qscm_circuits.engines.profiles import load_profile
from qscm_circuits.engines.qubit.numpy import NumpyEngine

PROFILES = sorted((Path(__file__).parents[3] / "devices").glob("*.toml"))
ENGINES = {
    "numpy": lambda: "numpy",
    "compiled": lambda: "compiled",
    "backprop": lambda: qc.CircuitEngine("default.qubit", diff_method="backprop"),
    "shift": lambda: qc.CircuitEngine("default.qubit", diff_method="parameter-shift"),
    "lightning": lambda: qc.CircuitEngine("lightning.qubit", diff_method="parameter-shift"),
} | {path.name: lambda path=path: path for path in PROFILES if load_profile(path).carries_recursion}
CASES = ["published", "grid_start", "equal_superposition", "strong_cues"]
AMPLITUDES = ["alpha_re", "alpha_im", "beta_re", "beta_im", "p_defensive"]


@pytest.fixture(params=ENGINES)
def engine(request):
    return ENGINES[request.param]()


def test_every_case_is_covered(expected):
    assert list(expected) == CASES


@pytest.mark.parametrize("case", CASES)
def test_states_decisions_and_likelihood(engine, case, vector_panel, vectors, expected):
    model, params = qc.QSCM(), expected[case]["params"]
    states, reference = (
        model.states(vector_panel, params, engine=engine),
        pd.read_csv(vectors / f"{case}.csv"),
    )
    assert list(states.columns[: reference.shape[1]]) == list(reference.columns)
    np.testing.assert_allclose(states[AMPLITUDES], reference[AMPLITUDES], rtol=0, atol=1e-12)
    for column in ("driver", "t", "control_dist", "control_cttc"):
        assert states[column].tolist() == reference[column].tolist()
    log_likelihood = model.log_likelihood(vector_panel, params, engine=engine)
    assert log_likelihood == pytest.approx(expected[case]["log_likelihood"], abs=1e-10)

    chosen = states[["p_decelerate", "p_maintain", "p_accelerate"]].to_numpy()[
        np.arange(len(states)), vector_panel["action"] - 1
    ]
    assert np.log(chosen).sum() == pytest.approx(log_likelihood, abs=1e-10)


@pytest.mark.parametrize("case", ["published", "strong_cues"])
def test_gradient_matches_the_vectors(engine, case, vector_panel, expected):
    gradient = qc.QSCM().gradient(vector_panel, expected[case]["params"], engine=engine)
    assert gradient.to_dict() == pytest.approx(expected[case]["gradient"], abs=1e-5)


@pytest.mark.parametrize(
    ("case", "change"),
    [(case, {}) for case in CASES] + [("published", {"theta_0": 0}), ("published", {"theta_0": np.pi})],
)
def test_gradient_is_finite_and_equals_numpys(engine, case, change, vector_panel, expected):
    model, params = qc.QSCM(), expected[case]["params"] | change
    gradient = model.gradient(vector_panel, params, engine=engine)
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient, model.gradient(vector_panel, params), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["mine", "default.qubit"])
def test_a_name_does_not_make_an_engine_circuits(name):
    engine = type("Renamed", (NumpyEngine,), {"name": name})()
    assert not backend(engine).on_circuits
    assert backend(qc.Profile(name="numpy", device="default.qubit")).on_circuits
