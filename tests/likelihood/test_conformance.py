"""Every model in the registry passes the same checks, and a new one joins with no other edit."""

import importlib
import sys
from pathlib import Path

import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.likelihood.memberships.registry import REGISTERED, memberships
from qscm_circuits.studies.entrants import choose_entrants
from tests.likelihood.conformance import (
    CHECKS,
    Case,
    any_parameter_can_be_random,
    its_fit_saves_and_explains_itself,
    spec,
)

# A fit of 12 people has every right to warn.
pytestmark = pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
CASES = [
    (name, n_states)
    for name, kind in memberships().items()
    for n_states in (2, 3)[: 1 + kind.latent]
    if not kind(spec(n_states)).obstacle()
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{case[0]}-{case[1]}")
def case(request):
    return Case(*request.param)


@pytest.mark.parametrize("check", CHECKS)
def test_every_model_conforms(case, check):
    check(case)


def test_every_models_fit_saves_and_explains_itself(case, tmp_path):
    its_fit_saves_and_explains_itself(case, tmp_path)


@pytest.mark.slow
def test_the_compiled_engine_takes_any_random_parameter(case):
    any_parameter_can_be_random(case, engines=["compiled"])


def test_the_papers_model_refuses_a_third_state():
    with pytest.raises(qc.InputError, match="control is defined only for two"):
        qc.QSCM(spec(3))


@pytest.fixture
def ramp():
    yield importlib.import_module("tests.likelihood.ramp").Ramp
    del REGISTERED["ramp"], sys.modules["tests.likelihood.ramp"]


def test_a_new_model_is_one_file(ramp, tmp_path, capsys):
    for check in CHECKS:
        check(Case("ramp", 2))
    its_fit_saves_and_explains_itself(Case("ramp", 2), tmp_path)

    model = qc.Classical(kind="ramp")
    truth = {name: qc.PUBLISHED.get(name, 0.2) for name in model.parameter_names}
    panel = qc.simulate(None, truth, model=model, drivers=600)
    rate = model.fit(panel).parameters["rate"]
    assert rate.lower < 0.2 < rate.upper < 0.4

    assert main(["fit", "--help"]) == 0 and "steady rate" in capsys.readouterr().out
    entrants = choose_entrants(None, None, ablations=False)
    assert entrants.titles["ramp"] == "Ramp"
    comparison = qc.compare(panel, models=["ramp", "logit"], folds=2, runner=qc.Runner(jobs=1))
    assert comparison.best == "ramp" and '"Ramp"' in comparison.verdict
    qc.report.write_report(tmp_path / "report.html", panel, comparison.fits.values(), comparison=comparison)
    assert "What the states of Ramp do" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_manual_shows_that_file():
    source = Path(__file__).with_name("ramp.py").read_text(encoding="utf-8")
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert source[source.index("@register") :] in manual


def test_a_false_declaration_is_caught(ramp, monkeypatch):
    for claim in ("memory", "covariates"):
        with monkeypatch.context() as patch, pytest.raises(AssertionError):
            patch.setattr(ramp, claim, not getattr(ramp, claim))
            for check in CHECKS:
                check(Case("ramp", 2))
