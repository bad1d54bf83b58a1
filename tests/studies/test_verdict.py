"""The quantum layer gets credit only in a fair contest."""

import json

import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.cli import main
from qscm_circuits.studies.entrants import choose_entrants
from tests.models import choices
from tests.studies.staging import staged

SERIAL = qc.Runner(jobs=1)
TICKET = choices.spec(
    cues=[qc.Cue("cue", "cue")], initial_covariates=["ticket"], defensive=choices.SHARED | {"d_c": {"c": 1}}
)


def test_with_lags_every_model_that_sees_actions_is_a_rival():
    leads = {"qscm": 100, "curved-markov": 0, "markov-filtered": 900}
    assert [len(table.rows) for table in staged(leads).tables()[1:]] == [2, 1]
    lagged = staged(leads, spec=qc.Spec(lags=1))
    assert len(lagged.tables()) == 2 and "does not help" in lagged.verdict


def ticket_table():
    truth = choices.TRUTH | {"d_c": 3.0, "gamma_cue": 0.0, "gamma_constant": -4.0, "gamma_ticket": 8.0}
    return choices.chosen(qc.Classical(TICKET, kind="cue-logit"), truth, people=120, tasks=5)


def test_a_covariate_gives_qscm_no_lead():
    models = ["qscm", "classical", "curved-logit", "markov", "logit"]
    comparison = qc.compare(ticket_table(), spec=TICKET, models=models, folds=2, starts=4, runner=SERIAL)
    assert comparison.difference("qscm", "logit").clear and not comparison.quantum_layer_helps
    for rival in models[1:4]:
        assert (
            comparison.difference(rival, "logit").value > 0.7 * comparison.difference("qscm", "logit").value
        )
    assert "One-class logit does not use the cue cue; initial_covariates (ticket)" in comparison.summary()


def test_a_checkpoint_of_a_rival_that_ignored_covariates_is_fitted_again(tmp_path):
    def compare():
        runner = qc.Runner(jobs=1, checkpoints=tmp_path)
        return qc.compare(
            ticket_table(), spec=TICKET, models=["classical", "logit"], folds=2, starts=2, runner=runner
        )

    first, path = compare(), tmp_path / "classical-fold-0.json"
    saved = json.loads(path.read_text())
    del saved["record"]["estimates"]["gamma_ticket"]
    saved["record"]["terms"] = [-99.0] * len(saved["record"]["terms"])
    path.write_text(json.dumps(saved))
    pd.testing.assert_frame_equal(compare().held_out, first.held_out)


def test_values_without_a_covariates_coefficient_keep_their_meaning():
    values = choices.TRUTH | {"d_c": 3.0, "gamma_1": 0.2, "gamma_2": -1.0}
    with_it, without = (qc.Classical(TICKET.replace(initial_covariates=names)) for names in (["ticket"], []))
    assert with_it.log_likelihood(ticket_table(), values) == without.log_likelihood(ticket_table(), values)


def test_a_model_that_cannot_take_the_specification_is_named_not_dropped():
    entrants = choose_entrants(choices.spec(), None, ablations=False)
    assert "qscm" not in entrants.models and "needs at least one cue" in entrants.left_out["qscm"]
    with pytest.raises(qc.InputError, match="needs at least one cue"):
        choose_entrants(choices.spec(), ["qscm", "logit"], ablations=False)


def test_several_specifications_share_the_folds(small_panel, tmp_path, capsys):
    qc.write_panel(small_panel, tmp_path / "panel.csv")
    for name, text in {
        "one": "lags = 1",
        "two": "lags = 2",
        "rows": "[data]\ndriver = false\ntime = false",
    }.items():
        (tmp_path / f"{name}.toml").write_text(text)

    def compare(*names):
        specs = [word for name in names for word in ("--spec", str(tmp_path / f"{name}.toml"))]
        options = [
            "--models",
            "logit",
            "--jobs",
            "1",
            "--out",
            str(tmp_path / names[1]),
            "--export",
            str(tmp_path / "t.csv"),
        ]
        return main(["compare", str(tmp_path / "panel.csv"), *specs, *options])

    assert compare("one", "two") == 0 and "One-class logit [two]" in capsys.readouterr().out
    alone = qc.compare(small_panel, models=["logit", "lagged-logit"], runner=SERIAL).held_out["lagged-logit"]
    assert pd.read_csv(tmp_path / "t.csv", index_col=0).loc["logit@two", "held_out"] == pytest.approx(
        alone.sum()
    )
    assert compare("one", "rows") == 2 and "different episodes" in capsys.readouterr().err
