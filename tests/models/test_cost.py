"""The function that optimisers minimise is the log-likelihood, and nothing else."""

import numpy as np
import pandas as pd
import pennylane as qml
import pytest

import qscm_circuits as qc


@pytest.fixture(scope="module")
def panel():
    return qc.simulate(drivers=8, seed=1)


def vector(model, values):
    return qml.numpy.array([values[name] for name in model.parameter_names])


def test_a_fixed_parameter_stays_where_it_is(panel):
    model = qc.QSCM(qc.Spec(fixed={"relaxation": 0.2}))
    cost, place = model.cost(panel, engine="numpy"), model.parameter_names.index("relaxation")
    assert cost(vector(model, qc.PUBLISHED)) == pytest.approx(
        -model.log_likelihood(panel) / len(panel), abs=1e-14
    )
    x = start = vector(model, qc.PUBLISHED | {"relaxation": 0.2})
    optimiser = qml.AdamOptimizer(0.02)
    for _ in range(3):
        x = optimiser.step(cost, x)
    assert np.flatnonzero(x == start).tolist() == [place]


@pytest.mark.parametrize("wrong", [{"relaxation": 1.5}, {"k_dist": -1.0}, {"n_int": np.nan}])
def test_it_refuses_what_the_log_likelihood_refuses(panel, wrong):
    model = qc.QSCM()
    with pytest.raises(qc.InputError) as refusal:
        model.log_likelihood(panel, qc.PUBLISHED | wrong)
    with pytest.raises(qc.InputError) as same:
        model.cost(panel, engine="numpy")(vector(model, qc.PUBLISHED | wrong))
    assert str(same.value) == str(refusal.value)


def test_labelled_values_are_read_by_name(panel):
    cost, values = qc.QSCM().cost(panel, engine="numpy"), pd.Series(dict(qc.PUBLISHED))
    assert cost(values.sort_index()) == cost(values.to_numpy()) == cost(pd.Series(values.to_numpy()))
