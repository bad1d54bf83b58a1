from dataclasses import replace

import numpy as np
import pytest

import qscm_circuits as qc
from qscm_circuits.spec.ablations import ablated
from tests.benchmarks.verdicts import classical_panel

pytestmark = pytest.mark.slow

SERIAL = qc.Runner(jobs=1)


def test_the_default_panel_has_the_papers_size_and_availability():
    panel = qc.simulate()
    assert (panel.n_drivers, len(panel), panel.simulated) == (9610, 85754, True)
    frame = panel.to_frame()
    assert frame[["mdist", "cttc"]].notna().mean().round(2).tolist() == pytest.approx([0.72, 0.46], abs=0.011)
    assert np.log(frame["dev"]).corr(np.log(frame.groupby("driver")["dev"].shift())) > 0.6
    predicted = qc.QSCM().states(panel)[["p_decelerate", "p_maintain", "p_accelerate"]].mean()
    np.testing.assert_allclose(
        frame["action"].value_counts(normalize=True).sort_index(), predicted, atol=0.005
    )
    assert panel.digest == qc.simulate().digest != qc.simulate(seed=1).digest
    assert qc.read_panel(frame).digest == panel.digest


def test_resampling_keeps_whole_episodes(vector_panel):
    def episodes(panel):
        return set(panel.to_frame().groupby("driver")["dev"].agg(tuple))

    resampled = qc.simulate(vector_panel, drivers=40)
    assert resampled.n_drivers == 40 and resampled.simulated and episodes(resampled) <= episodes(vector_panel)


def test_recovery_prints_the_papers_tables(small_panel):
    recovery = qc.recover(small_panel, starts=4)
    assert [table.title.split(" on ")[0] for table in recovery.tables()] == [
        "Recovery",
        "In-sample fit",
        "Classical latent class",
    ]
    assert not recovery.fits[0].penalised and "simulated data" in repr(recovery)


def test_coverage_counts_every_replicate(small_fit):
    def with_relaxation(estimate, se, lower, upper):
        one = replace(small_fit.parameters["relaxation"], estimate=estimate, se=se, lower=lower, upper=upper)
        return replace(small_fit, parameters=small_fit.parameters | {"relaxation": one})

    fits = [
        with_relaxation(*numbers)
        for numbers in [(0.4, 0.1, 0.2, 0.6), (0.5, 0.02, 0.46, 0.54), (0.6, None, None, None)]
    ]
    recovery = type(qc.recover(drivers=30, starts=2))(qc.PUBLISHED, fits, fits, [0.0] * 3)
    row = recovery.to_frame().loc[
        "relaxation", ["bias", "spread", "se_over_spread", "coverage", "without_interval"]
    ]
    assert row.tolist() == pytest.approx([0.0585, 0.1, 0.6, 1 / 3, 1])


def test_the_bootstrap_agrees_with_the_sandwich_on_a_regular_model(small_panel, tmp_path):
    fit = qc.Classical(kind="logit").fit(small_panel)
    resampled = qc.bootstrap(fit, small_panel, samples=120, runner=SERIAL)
    np.testing.assert_allclose(resampled.to_frame()["se"], fit.to_frame()["se"], rtol=0.25)
    assert resampled.params.equals(fit.params) and not resampled.warnings
    resampled.save(tmp_path / "fit.json")
    assert "120 bootstrap samples" in qc.load_fit(tmp_path / "fit.json").summary()
    with pytest.raises(qc.InputError, match="Give the same panel"):
        qc.bootstrap(fit, small_panel.head(100))


def test_a_bootstrap_of_qscm_gives_bands_inside_the_bounds(small_fit, small_panel):
    with pytest.warns(qc.FitWarning, match="only 3 samples"):
        fit = qc.bootstrap(small_fit, small_panel, samples=3, runner=SERIAL)
    band = fit.response_curve("dist")
    assert (band["lower"] >= 0).all() and (band["upper"] > band["lower"]).all()
    assert 0 <= fit.parameters["relaxation"].lower < fit.parameters["relaxation"].upper <= 0.99


@pytest.fixture(scope="module")
def comparison(small_panel):
    return qc.compare(small_panel, models=["qscm", "logit"], folds=2, starts=2, runner=SERIAL)


def test_held_out_drivers_are_scored_by_fits_that_never_saw_them(small_panel):
    panel, model = small_panel.head(40), qc.Classical(kind="logit")
    comparison = qc.compare(panel, models=["logit", "classical"], folds=40, starts=2, runner=SERIAL)
    for driver in (1, 17):
        fit = model.fit(panel.select(*(other for other in panel.drivers if other != driver)))
        assert comparison.held_out.loc[driver, "logit"] == pytest.approx(
            model.log_likelihood(panel.select(driver), fit), abs=1e-4
        )


def test_penalised_criteria_are_marked(comparison):
    rows = {row[0]: row for row in comparison.tables()[0].rows}
    assert rows["Q-SCM"][3].endswith("*") and not rows["One-class logit"][3].endswith("*")


def test_the_ablations():
    variants = {name: spec for name, (_, spec, _) in ablated(qc.Spec()).items()}
    assert (
        len(
            {spec.gates.names for name, spec in variants.items() if name.startswith("order")}
            | {qc.Spec().gates.names}
        )
        == 6
    )
    assert variants["no-phase"].gates.axes == ("x", "x") and not variants["no-carry-forward"].carry_forward
    assert (variants["no-safeguard"].control, variants["no-control"].control) == ("monotonic", "none")


def test_ablations_are_refitted_and_judged(small_panel):
    spec = qc.Spec().reorder("dist", "dev")
    comparison = qc.compare(
        small_panel.head(80), spec=spec, models=[], ablations=True, folds=2, starts=2, runner=SERIAL
    )
    assert len(comparison.fits) == 6 and "theta_max_dev" not in comparison.fits["no-phase"].parameters
    assert "order dev, dist" in comparison.verdict


@pytest.mark.parametrize(
    ("number", "name"), [(1, "person-class"), (7, "markov-filtered"), (3, "lagged-logit")]
)
def test_the_generating_model_ranks_first_or_tied(number, name):
    _, spec, panel = classical_panel(number)
    # Every model takes minutes: tests/benchmarks/verdicts.py does that.
    models = ["qscm", "logit", "cue-logit", "person-class", "markov", "markov-filtered", "lagged-logit"]
    comparison = qc.compare(panel, spec=spec, models=models, folds=2, starts=6, runner=SERIAL)
    frame = comparison.to_frame()
    assert frame.loc[name, "tied_with_best"] and not frame.loc["logit", "tied_with_best"]
    assert not comparison.quantum_layer_helps


def test_the_true_cue_order_beats_one_with_the_phase_cue_first():
    spec = qc.Spec().reorder("dist", "dev")
    panel = qc.simulate(
        None, qc.PUBLISHED | {"theta_0": 1.0, "relaxation": 0.3}, model=qc.QSCM(spec), drivers=1500
    )
    specs = {"true": spec, "swapped": qc.QSCM(spec).membership.ablations()["order-10"].spec}
    comparison = qc.compare(panel, spec=specs, models=["qscm"], folds=2, starts=16, runner=SERIAL)
    lead = comparison.difference("qscm@true", "qscm@swapped")
    assert lead.clear and lead.value > 0


@pytest.mark.may_warn("")
def test_columns_that_do_not_respond_are_named_once_however_many_replicates():
    frame = qc.simulate(drivers=40).to_frame()
    frame["mdist"] = frame.groupby("driver")["action"].shift().fillna(2) * 3.0
    spec = qc.Spec(fixed={name: qc.PUBLISHED[name] for name in qc.PUBLISHED if name != "relaxation"})
    with pytest.warns(qc.DataWarning, match="mdist follows") as caught:
        qc.recover(frame, spec=spec, replicates=3, method="local", runner=qc.Runner(jobs=1))
    assert sum("do not respond" in str(one.message) for one in caught) == 1
