"""The most likely path, and the transition matrix."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import expit

import qscm_circuits as qc
from tests.models.learners import SIGNED, SLOPES, SPEC, TRUTH, TURNS, hmm, moves, tasks

VALUES = TRUTH | SLOPES | {"initial_known": 0.45}


def fit_at(model, values):
    fit = qc.Classical(SPEC, kind="logit").fit(tasks(), errors="none")
    parameters = {name: qc.ParameterEstimate(values[name]) for name in model.parameter_names}
    return replace(fit, model=model, parameters=parameters)


@pytest.mark.parametrize("first_state", ["moved", "free"])
def test_no_path_is_more_likely(first_state):
    table = tasks().query("t < 2 + id % 5").assign(y=lambda rows: rows["y"].mask(rows.index % 7 == 0))
    fit, right = fit_at(hmm(SIGNED.replace(first_state=first_state)), VALUES), expit([-1.5, 2.0])

    def chance(rows, path):
        total, shares = 1.0, np.array([0.55, 0.45])
        for row, state in zip(rows, path, strict=True):
            shares = shares if (first_state, row.t) == ("free", 0) else shares @ moves(VALUES, row.z)
            total *= (shares * {1: 1 - right, 2: right}.get(row.y, 1))[state]
            shares = np.eye(2)[state]
        return total

    expected = []
    for rows in (list(own.itertuples()) for _, own in table.groupby("id")):
        expected += max(product((0, 1), repeat=len(rows)), key=lambda path: chance(rows, path))
    assert (fit.most_likely_states(table)["state"] == "known").tolist() == expected
    np.testing.assert_allclose(fit.transition_matrix(z=-0.7), moves(VALUES, -0.7))


def test_path_and_matrix_are_hmmlearns():
    other = pytest.importorskip("hmmlearn.hmm").CategoricalHMM(2)
    fit, table, right = fit_at(hmm(SPEC.replace(first_state="free")), VALUES), tasks(), expit([-1.5, 2.0])
    other.startprob_, other.emissionprob_ = np.array([0.55, 0.45]), np.column_stack([1 - right, right])
    other.transmat_ = fit.transition_matrix().to_numpy()
    seen = table[["y"]].to_numpy() - 1, [6] * 30
    assert other.score(*seen) == pytest.approx(fit.model.log_likelihood(table, fit))
    assert (fit.most_likely_states(table)["state"] == "known").tolist() == other.predict(*seen).tolist()


def test_a_change_needs_the_value_before():
    fit = fit_at(hmm(SPEC.replace(cues=[qc.Cue("z", "z", signal="rise")])), VALUES)
    np.testing.assert_allclose(fit.transition_matrix(z=1, z_before=-1), moves(VALUES, 2))
    with pytest.raises(qc.InputError, match="depend on z_before"):
        fit.transition_matrix(z=1)


def test_other_models():
    fit = fit_at(qc.OpenQSCM(SIGNED), VALUES | TURNS)
    known = fit.posterior_states(tasks())["p_known"] > 0.5
    assert (fit.most_likely_states(tasks())["state"] == "known").tolist() == known.tolist()
    with pytest.raises(qc.InputError, match="not a Markov chain"):
        fit.transition_matrix(z=0)
    with pytest.raises(qc.InputError, match="interfere"):
        fit_at(qc.OpenQSCM(SIGNED, filtered=True), VALUES | TURNS).most_likely_states(tasks())
