import numpy as np
import pandas as pd
import pennylane as qml
import pytest

import qscm_circuits as qc

BOTH = pytest.mark.parametrize("filtered", [False, True])


def engine_named(name):
    return qc.CircuitEngine(diff_method="parameter-shift") if name == "shift" else name


@BOTH
@pytest.mark.parametrize(
    "engine",
    [
        "numpy",
        "compiled",
        "default.qubit",
        "shift",
        pytest.param("default.mixed", marks=pytest.mark.slow),
        pytest.param("lightning.qubit", marks=pytest.mark.slow),
    ],
)
def test_every_engine_matches_the_reference_values(vectors, vector_panel, reference, engine, filtered):
    model, params, engine = qc.OpenQSCM(filtered=filtered), reference["params"], engine_named(engine)
    rows, expected = pd.read_csv(vectors / f"{model.name}.csv"), reference[model.name]
    states, columns = model.states(vector_panel, params, engine=engine), ["p_defensive", "bloch_x", "bloch_y"]
    np.testing.assert_allclose(states[columns], rows[columns], rtol=0, atol=1e-12)
    np.testing.assert_allclose(states["bloch_z"], 1 - 2 * rows["p_defensive"], rtol=0, atol=1e-12)
    terms = model.row_log_likelihoods(vector_panel, params, engine=engine)
    np.testing.assert_allclose(terms, rows["log_likelihood"], rtol=0, atol=1e-12)
    value = model.log_likelihood(vector_panel, params, engine=engine)
    assert value == pytest.approx(expected["log_likelihood"], abs=1e-11)
    gradient = model.gradient(vector_panel, params, engine=engine).to_dict()
    assert gradient == pytest.approx(expected["gradient"], abs=1e-6)


@BOTH
@pytest.mark.parametrize("n_states", [2, 3, 4])
def test_the_engines_agree_for_more_states(vector_panel, drawn, n_states, filtered):
    (model, params), panel = drawn(n_states, filtered, seed=n_states, lags=1), vector_panel.head(3)
    states, scores = model.states(panel, params), model.scores(panel, params)
    for engine in "compiled", "default.qubit":
        pd.testing.assert_frame_equal(model.states(panel, params, engine=engine), states, rtol=0, atol=1e-12)
        np.testing.assert_allclose(model.scores(panel, params, engine=engine), scores, rtol=0, atol=1e-10)

    direction = pd.Series(np.random.default_rng(0).normal(size=len(params)), list(params)) * 1e-6
    above, below = (model.log_likelihood(panel, pd.Series(params) + sign * direction) for sign in (1, -1))
    assert (above - below) / 2 == pytest.approx(scores.sum() @ direction, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("n_states", [3, 4])
def test_parameter_shift_is_exact_for_more_states(vector_panel, drawn, n_states):
    (model, params), panel = drawn(n_states, True), vector_panel.head(1)
    shifted = model.gradient(panel, params, engine=engine_named("shift"))
    np.testing.assert_allclose(shifted, model.gradient(panel, params), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "edge", [{"coherence": 1, "initial_defensive": 0}, {"coherence": 0, "stay_constant": 80}]
)
def test_gradients_hold_at_the_edges(vector_panel, reference, edge):
    model, params, panel = qc.OpenQSCM(filtered=True), reference["params"] | edge, vector_panel.head(2)
    for engine in "compiled", "default.qubit", "shift":
        found = model.gradient(panel, params, engine=engine_named(engine))
        np.testing.assert_allclose(found, model.gradient(panel, params), rtol=0, atol=1e-10)


def test_many_drivers_cross_the_engines_batches(drawn, monkeypatch):
    monkeypatch.setattr("qscm_circuits.engines.channel.circuit.AMPLITUDES", 2**14)
    (model, params), panel = drawn(2, True), qc.simulate(drivers=300)
    for engine in "compiled", "default.qubit":
        found = model.scores(panel, params, engine=engine)
        np.testing.assert_allclose(found, model.scores(panel, params), rtol=0, atol=1e-9)


def test_the_circuits_run_on_the_device_that_is_given(vector_panel, reference):
    with qml.Tracker(device := qml.device("default.qubit")) as tracker:
        qc.OpenQSCM().log_likelihood(vector_panel, reference["params"], engine=device)
    assert tracker.totals["executions"] > 2 * len(vector_panel)


def test_a_device_with_shots_is_refused(vector_panel, reference, tmp_path):
    (profile := tmp_path / "sampled.toml").write_text('device = "default.qubit"\nshots = 100')
    with pytest.raises(qc.InputError, match="exact density matrices"):
        qc.OpenQSCM().states(vector_panel, reference["params"], engine=profile)
