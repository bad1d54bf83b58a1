"""A chain that moves only between samples."""

import numpy as np
import pytest

import qscm_circuits as qc
from tests.models.learners import SIGNED, SLOPES, SPEC, TRUTH, TURNS, forward, hmm, tasks

FREE, VALUES = SIGNED.replace(first_state="free"), TRUTH | SLOPES
FAST = "numpy", "compiled"
MODELS = [hmm(FREE), qc.Classical(FREE, kind="markov"), qc.OpenQSCM(FREE), qc.OpenQSCM(FREE, filtered=True)]


@pytest.mark.parametrize("engine", FAST)
def test_it_is_the_usual_hidden_markov_model(engine):
    expected = pytest.approx(forward(tasks(), VALUES, free=True))
    for model in (MODELS[0], MODELS[3]):
        assert model.log_likelihood(tasks(), VALUES, engine=engine) == expected


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_states_steppers_and_gradients_agree(model):
    panel = model.read_panel(tasks(people=3))
    values = {name: (VALUES | TURNS)[name] for name in model.parameter_names}
    known, stepper = model.states(panel, values)["p_known"], model.stepper(values)
    np.testing.assert_allclose(known[panel.first_rows], values["initial_known"])
    for row in panel.head(1).to_frame().itertuples():
        assert stepper.step(z=row.z).p_defensive == pytest.approx(known[row.Index])
        stepper.observe(row.action)
    for name, slope in model.gradient(panel, values).items():
        up, down = (model.log_likelihood(panel, values | {name: values[name] + h}) for h in (1e-6, -1e-6))
        assert slope == pytest.approx((up - down) / 2e-6, abs=1e-6)
    np.testing.assert_allclose(*(model.scores(panel, values, engine=e) for e in FAST), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS[2:], ids=lambda model: model.name)
def test_the_circuits_agree(model):
    assert model.verify(tasks(people=2, length=3), VALUES | TURNS)


def test_the_hint_comes_only_where_the_data_calls_for_it(tmp_path):
    moved, free = hmm(), hmm(SPEC.replace(first_state="free"))
    panel = free.simulate(tasks(people=400), TRUTH)
    with pytest.warns(qc.FitWarning, match='first_state = "free"'):
        worse = moved.fit(panel, starts=2, errors="none")
    fit = free.fit(panel, starts=2)
    assert not fit.warnings and fit.log_likelihood > worse.log_likelihood + 5
    assert not moved.fit(moved.simulate(panel, TRUTH), starts=2, errors="none").warnings
    for one, is_set in ((worse, False), (fit, True)):
        one.save(tmp_path / "fit.json")
        assert ('"first_state":' in (tmp_path / "fit.json").read_text()) == is_set
        assert qc.load_fit(tmp_path / "fit.json").model.spec == one.model.spec
    assert "first_state" in qc.Classical(FREE, kind="logit").fit(panel).unused_settings
