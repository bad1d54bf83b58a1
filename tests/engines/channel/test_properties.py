"""What must hold whatever the parameters."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import qscm_circuits as qc

cases = given(n_states=st.integers(2, 4), filtered=st.booleans(), seed=st.integers(0, 10**6))
few = settings(max_examples=8)


@pytest.fixture(scope="module")
def frame(vector_panel):
    return vector_panel.head(3).to_frame()


@few
@cases
def test_every_state_is_a_density_matrix(drawn, frame, n_states, filtered, seed):
    model, params = drawn(n_states, filtered, seed)
    params = {
        name: value * (1 if name in ("coherence", "initial_defensive") else 4)
        for name, value in params.items()
    }
    for engine in "numpy", "compiled":
        whole = model.evaluator.whole(model.read_panel(frame), engine, actions=True)
        drive = model.membership.drive(whole.block, params, whole.evidence(params))
        rho = whole.block.backend.channel.evolve(drive)
        np.testing.assert_allclose(np.trace(rho, axis1=1, axis2=2), 1, rtol=0, atol=1e-10)
        np.testing.assert_allclose(rho, rho.conj().mT, rtol=0, atol=1e-10)
        assert np.linalg.eigvalsh(rho).min() > -1e-10


@few
@cases
def test_all_sequences_of_actions_have_probability_one(drawn, frame, n_states, filtered, seed):
    model, params = drawn(n_states, filtered, seed, lags=seed % 2)
    every = np.array(list(product([1, 2, 3], repeat=3)))
    panel = frame.iloc[np.tile(range(3), 27)].assign(driver=np.repeat(range(27), 3), action=every.ravel())
    terms = model.row_log_likelihoods(panel, params, engine="compiled").reshape(27, 3)
    assert np.exp(terms.sum(axis=1)).sum() == pytest.approx(1, abs=1e-12)


@few
@cases
def test_without_rotations_it_is_the_markov_model(drawn, frame, n_states, filtered, seed):
    model, params = drawn(n_states, filtered, seed, initial_covariates=["age"])
    markov, panel = (
        qc.Classical(model.spec, kind=model.membership.nests),
        frame.assign(age=frame["driver"] / 2),
    )
    shared = {name: params[name] for name in markov.parameter_names}
    still = shared | {"coherence": params["coherence"]}
    for engine in "numpy", "compiled":
        for method in "row_log_likelihoods", "gradient":
            found = getattr(model, method)(panel, still, engine=engine)
            found = found[list(shared)] if method == "gradient" else found
            np.testing.assert_allclose(found, getattr(markov, method)(panel, shared), rtol=0, atol=1e-12)


@few
@cases
def test_mirror_images_and_full_turns_change_nothing(drawn, frame, n_states, filtered, seed):
    model, params = drawn(n_states, filtered, seed)
    panel, mirrors = model.read_panel(frame), model.membership.landscape().mirrors
    images = [params | {name: -params[name] for name in mirror} for mirror in mirrors]
    images += [
        params | {name: params[name] + period}
        for name, period in model.membership.landscape().periods.items()
    ]
    values = [model.log_likelihood(panel, image, engine="compiled") for image in [params, *images]]
    assert len(mirrors) == n_states and np.ptp(values) < 1e-10
    alone = params | {mirrors[-1][0]: -params[mirrors[-1][0]]}
    assert abs(model.log_likelihood(panel, alone, engine="compiled") - values[0]) > 1e-9


@pytest.mark.parametrize("engine", ["numpy", "compiled", "default.qubit"])
def test_a_forecast_averages_over_the_actions_not_seen(drawn, frame, engine):
    (model, params), rows = drawn(3, True), frame.head(3)
    futures = pd.concat(rows.assign(driver=a, action=[2, a, None]) for a in (1, 2, 3))
    states = model.states(futures, params).filter(regex="^(p|rho)_")
    weights = states[["p_decelerate", "p_maintain", "p_accelerate"]].iloc[1].to_numpy()
    forecast = model.states(rows.assign(action=[2, None, None]), params, engine=engine)[states.columns]
    np.testing.assert_allclose(forecast.iloc[2], weights @ states.iloc[2::3], rtol=0, atol=1e-12)


@pytest.mark.parametrize(("n_states", "filtered", "lags"), [(2, False, 0), (2, True, 1), (3, True, 0)])
def test_the_stepper_follows_the_states(drawn, frame, n_states, filtered, lags):
    model, params = drawn(n_states, filtered, lags=lags, initial_covariates=["age"])
    rows = frame.head(5).assign(driver=1, t=range(5), age=0.7, action=[1, 3, 2, 1 if lags else None, None])
    states, stepper = model.states(rows, params), model.stepper(params, age=0.7)
    for _ in range(2):
        for position, row in enumerate(rows.drop(columns=["driver", "t", "age"]).to_dict("records")):
            action, expected = row.pop("action"), states.iloc[position]
            step = stepper.step(**row)
            assert step.p_defensive == pytest.approx(expected["p_defensive"], abs=1e-12)
            assert step.probabilities["maintain"] == pytest.approx(expected["p_maintain"], abs=1e-12)
            if pd.notna(action):
                stepper.observe("maintain")  # a second call corrects the first
                stepper.observe(int(action))
        stepper.reset()


def test_a_measurement_needs_the_utilities_columns(reference):
    with pytest.raises(qc.InputError, match="lacks d1"):
        qc.OpenQSCM(filtered=True).stepper(reference["params"]).step(mdist=1.0, cttc=None, dev=0.2)
