"""Every sentence that a fit or a comparison prints: where it is true, and where it would be false."""

import re
import warnings
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.studies.optional import left_out
from tests.models import choices
from tests.studies.staging import staged

SERIAL = qc.Runner(jobs=1)
TABLE = choices.chosen()
NEVER_C = TABLE.assign(choice=TABLE["choice"].clip(upper=2))
ONE_PERSON = TABLE.assign(id=1, task=np.arange(len(TABLE)))
REPEATED = pd.concat([TABLE.assign(task=TABLE["task"] + 6 * copy) for copy in range(4)])
CUED = {"cues": [qc.Cue("cue", "cue")], "defensive": choices.SHARED | {"d_c": {"c": 1}}}
TASTES = {"neutral": {"n_cost": choices.COST}, "defensive": {"d_cost": choices.COST}}
QUBIT = {"theta_max_cue": 2.8, "k_cue": 1.0, "theta_0": 0.0, "relaxation": 0.3}
PAPERS_QUBIT = dict(list(qc.PUBLISHED.items())[:8])


def logit(table=TABLE, spec=None, kind="logit", **options):
    return model_named(kind, choices.spec(**spec or {})).fit(table, **options)


def with_term(**terms):
    return dict.fromkeys(["neutral", "defensive"], choices.SHARED | terms)


def qubit(truth=None, free=(), people=300, unit=1, **options):
    """Simulated at ``truth``, with the qubit's parameters held there unless they are ``free``."""
    model, truth = qc.QSCM(choices.spec(**CUED)), QUBIT | (truth or {})
    table = choices.chosen(model, truth | choices.TRUTH | {"d_c": 3.0}, people=people)
    held = {name: value for name, value in truth.items() if name not in free}
    return model.fit(table.assign(cue=table["cue"] * unit), fixed=held, **{"starts": 2} | options)


def classes(**truth):
    spec = TASTES | {"defensive": {"d_cost": choices.COST} | ({"d_cue": {"b": "cue"}} if truth else {})}
    model = qc.Classical(choices.spec(**spec), kind="person-class")
    return model.fit(choices.chosen(model, {"class_constant": 0.5, "n_cost": -2.0, "d_cost": 0.5} | truth))


def braking(drivers, **changes):
    panel = qc.simulate(None, qc.PUBLISHED | changes, drivers=drivers)
    return qc.QSCM().fit(panel, fixed=PAPERS_QUBIT)


def open_model(free=(), **values):
    model = qc.OpenQSCM(choices.spec(**CUED))
    turns = {turn.parameter: values.get("turn", 0.0) for turn in model.membership.turns}
    held = dict.fromkeys(model.parameter_names, 0.5) | turns | {"coherence": values.get("coherence", 0.5)}
    start = {name: held.pop(name) for name in [*free, "b_cost"]}
    return model.fit(TABLE, fixed=held, start=start, method="local", engine="numpy")


def patched(target, replacement, make):
    with patch(f"qscm_circuits.{target}", replacement):
        return make()


def resampled(samples, table=TABLE):
    return qc.bootstrap(logit(table), table, samples=samples, runner=SERIAL)


def verdict(unconverged=(), **leads):
    return staged({"qscm": 100} | {name.replace("_", "-"): lead for name, lead in leads.items()}, unconverged)


def compared(table=TABLE, models=("logit", "person-class"), **spec):
    return qc.compare(
        table, spec=choices.spec(**TASTES | spec), models=models, folds=2, starts=2, runner=SERIAL
    )


def ablated(lead, unconverged=()):
    return staged({"qscm": 100, "markov": lead}, unconverged, ablations={"markov": "qscm"})


def lagged_test(table):
    return logit(table).likelihood_ratio_test(logit(table, with_term(b_cue={"b": "cue"})), table)


STOPPED = "estimation.smooth_search.newton", lambda _, u: (u, 0.0, False)
STUCK = "estimation.methods.ascend", lambda _, u, **more: (u, 0.0, True)
CASES = {
    "plain": logit,
    "no errors": lambda: logit(errors="none"),
    "by row": lambda: logit(cluster="row", small_sample=True),
    "real": lambda: logit(TABLE.drop(columns="simulated")),
    "cars": lambda: braking(800),
    "stopped": lambda: patched(*STOPPED, logit),
    "one start": lambda: patched("estimation.smooth_search.SAME_OPTIMUM", -1.0, classes),
    "classes": classes,
    "one class": lambda: logit(
        choices.chosen(truth=choices.TRUTH | {"asc_b": 0, "asc_c": 0}), TASTES, "person-class"
    ),
    "rival": lambda: classes(d_cue=0.01),
    "many rivals": lambda: replace(made("rival")[0], rivals=made("rival")[0].rivals * 5),
    "plateau": lambda: (pair := choices.rarely_c())[0].fit(pair[1]),
    "20 people": lambda: logit(TABLE[TABLE["id"] < 20]),
    "one person": lambda: logit(ONE_PERSON),
    "one informs": lambda: logit(TABLE.assign(rare=1 * (TABLE["id"] == 3)), with_term(b_rare={"b": "rare"})),
    "twins": lambda: logit(spec=with_term(twin={"c": 1})),
    "near twins": lambda: logit(TABLE.assign(x=1 + TABLE["cue"] / 1000), with_term(twin={"c": "x"})),
    "bounded": lambda: logit(spec={"bounds": {"asc_b": (1, 2), "asc_c": (-2, -1)}}),
    "never c": lambda: logit(NEVER_C),
    "penalty holds": lambda: logit(NEVER_C, {"penalised": ["asc_c"]}, penalty=0.1),
    "penalty idle": lambda: logit(spec={"penalised": ["asc_c"]}, penalty=0.1),
    "tiny column": lambda: logit(
        TABLE.assign(**{name: TABLE[name] / 1000 for name in choices.COST.values()}),
        {"penalised": ["b_cost"]},
        penalty=0.1,
    ),
    "weighted": lambda: logit(spec={"weight": "w"}),
    "covariates": lambda: logit(spec={"initial_covariates": ["ticket"]}),
    "idle priors": lambda: logit(spec={"priors": {"asc_b": {"mean": 0, "sd": 0.01}}}),
    "priors": lambda: logit(
        spec={"priors": {"asc_b": {"mean": 0, "sd": 0.01}}, "penalised": ["asc_c"]},
        errors="posterior",
        penalty=0.1,
    ),
    "posterior": lambda: logit(errors="posterior"),
    "habits": lambda: logit(REPEATED, errors="posterior"),
    "posterior of one": lambda: logit(ONE_PERSON, errors="posterior"),
    "unmixed": lambda: patched(
        "estimation.options.FEWEST_STEPS", 12, lambda: logit(errors="posterior", steps=12)
    ),
    "bootstrap": lambda: resampled(100),
    "short bootstrap": lambda: resampled(5),
    "failed refits": lambda: patched(*STOPPED, lambda: resampled(3)),
    "qubit": lambda: qubit(free=["relaxation"], starts=8),
    "unsettled": lambda: patched(
        "estimation.jagged_search.SETTLED_WITHIN", -1.0, lambda: qubit(free=["relaxation"], people=40)
    ),
    "recipe": lambda: qc.QSCM().fit(qc.simulate(drivers=40), method="paper", errors="none"),
    "on circuits": lambda: replace(made("qubit")[0], search={"engine": "compiled"}),
    "differences": lambda: qubit(free=["relaxation"], method="local", errors="finite-difference"),
    "beaten": lambda: patched(
        *STUCK,
        lambda: qubit(
            free=["relaxation"], method="local", start={"relaxation": 0.9}, errors="posterior", steps=400
        ),
    ),
    "huge cue": lambda: qubit(free=["k_cue"], unit=1e4, method="local"),
    "empty": lambda: qubit({"theta_max_cue": 0.05}, errors="none"),
    "no cue": lambda: qubit(unit=0),
    "off": lambda: qubit({"theta_max_cue": 0.0, "theta_0": 1.0}),
    "perhaps off": lambda: patched(
        *STUCK,
        lambda: qubit(
            {"theta_max_cue": 0.0, "theta_0": 1.0},
            ["theta_max_cue"],
            method="local",
            start={"theta_max_cue": 0.0},
        ),
    ),
    "saturated": lambda: qubit({"k_cue": 0.001, "theta_max_cue": 1.0}),
    "perhaps saturated": lambda: patched(
        *STUCK,
        lambda: qubit(
            {"k_cue": 0.001, "theta_max_cue": 1.0}, ["k_cue"], method="local", start={"k_cue": 0.001}
        ),
    ),
    "misnamed": lambda: braking(800, d_decel=-1.0, d_accel=2.0, n_decel=2.0, n_accel=0.0),
    "perhaps misnamed": lambda: braking(
        60, d_decel=0.0, d_accel=0.0, n_decel=0.3, n_accel=0.0, n_dist_path=0.0
    ),
    "no turns": lambda: open_model(),
    "no coherence": lambda: open_model(turn=0.5, coherence=0.0),
    "perhaps no coherence": lambda: open_model(["coherence"], turn=0.05, coherence=0.0),
    "ratio": lambda: made("plain")[0].ratio("asc_b", "b_cost"),
    "shaky ratio": lambda: made("plain")[0].ratio("b_cost", "asc_b"),
    "unbounded ratio": lambda: logit(spec=with_term(b_cue={"b": "cue"})).ratio("b_cost", "b_cue"),
    "test": lambda: made("plain")[0].wald_test("asc_b = 0"),
    "doubtful test": lambda: made("20 people")[0].wald_test("asc_b = 0"),
    "ratio test": lambda: lagged_test(TABLE),
    "ratio test of habits": lambda: lagged_test(REPEATED),
    "compared": compared,
    "compared with weights": lambda: compared(weight="w", penalised=[]),
    "compared without states": lambda: compared(
        models=["logit", "lagged-logit"], initial_covariates=["ticket"]
    ),
    "compared unconverged": lambda: patched(*STOPPED, compared),
    "left out": lambda: staged({"qscm": 0, "markov": 0}, left_out={"open": left_out("Open Q-SCM", "Why.")}),
    "helps": lambda: verdict(curved_markov=0),
    "ties": lambda: verdict(curved_markov=70),
    "trails": lambda: verdict(curved_markov=200),
    "trails unconverged": lambda: verdict(["qscm"], curved_markov=200),
    "rival unconverged": lambda: verdict(["curved-markov"], curved_markov=0),
    "match unconverged": lambda: verdict(["curved-logit"], markov=0, curved_logit=-9),
    "other unconverged": lambda: verdict(["markov"], curved_logit=0, markov=-9),
    "no curves": lambda: verdict(markov=0),
    "no memory": lambda: verdict(cue_logit=0),
    "no rival": lambda: verdict(lagged_logit=0),
    "lags win": lambda: verdict(curved_markov=0, lagged_logit=900),
    "noisy rival": lambda: staged({"qscm": 100, "curved-markov": 0, "markov": -9}, noisy={"markov": 9}),
    "few": lambda: staged({"qscm": 100, "curved-markov": 0}, people=20),
    "few and behind": lambda: staged({"qscm": 0, "curved-markov": 100}, people=20),
    **{f"open {lead}": lambda lead=lead: staged({"open": lead, "markov": 0}) for lead in (-50, 0, 50)},
    "open unconverged": lambda: staged({"open": -50, "markov": 0}, ["open"]),
    **{f"variant {lead}": lambda lead=lead: ablated(lead) for lead in (0, 100, 200)},
    "variant unconverged": lambda: ablated(0, ["markov"]),
}

SENTENCES = [
    # Words of the sentence; a case in which it is true; and cases in which it would be false.
    ("The fit did not converge", "stopped", "plain"),
    ("NOT CONVERGED", "stopped", "plain"),
    ("converged. Null log-likelihood", "plain", "stopped"),
    ("A local fit stops", "differences", "qubit"),
    ("The paper's recipe climbs", "recipe", "qubit"),
    ("separate searches reached it", "unsettled", "qubit"),
    ("not settled: only one of", "one start", "classes"),
    ("a posterior draw fits", "beaten", "posterior"),
    ("starts reached the best optimum", "classes", "plain"),
    ("of those ended near the best optimum", "qubit", "classes"),
    ("the last climb and the errors on circuits", "on circuits", "qubit"),
    (", no penalty", "plain", "penalty idle"),
    ("nearly as well, so the data does not choose", "rival", "classes", "plateau"),
    ("another optimum fits nearly as well", "rival", "classes", "plateau"),
    ("Nearly as well is within", "rival", "classes"),
    ("The saved fit has all", "many rivals", "rival"),
    ("the fit is nearly as good at infinity", "plateau", "classes"),
    (
        "Sandwich errors (within-piece), clustered by person",
        "plain",
        "by row",
        "posterior",
        "bootstrap",
        "no errors",
    ),
    ("clustered by row, times G/(G-1)", "by row", "plain"),
    ("driver", "cars", "plain", "20 people", "one person", "one informs", "bootstrap", "compared"),
    ("simulated data", "plain", "real"),
    ("no errors asked for", "no errors", "plain"),
    ("mistake the likelihood's jumps", "differences", "qubit"),
    ("Errors clustered on only", "20 people", "plain"),
    ("gives estimates, but no errors", "one person", "20 people", "posterior of one"),
    ("one cluster gives no clustered error", "one person", "20 people"),
    ("The likelihood is too flat", "qubit", "cars"),
    ("error from the scores alone", "qubit", "cars"),
    ("so the errors there cannot be trusted", "one informs", "plain"),
    ("too few clusters inform it", "one informs", "plain"),
    ("The data does not identify", "twins", "near twins", "one person"),
    ("not identified", "twins", "near twins"),
    ("weakly identified", "near twins", "plain"),
    ("trades off with", "near twins", "plain"),
    ("on its lower bound", "bounded", "plain"),
    ("on its upper bound", "bounded", "plain"),
    ("No finite value of", "never c", "plateau", "penalty holds"),
    ("the likelihood is highest at infinity", "never c", "plateau"),
    ("The penalty, not the data, sets", "penalty holds", "penalty idle"),
    ("the penalty sets this estimate", "penalty holds", "penalty idle"),
    ("Compare a fit with --penalty 0", "penalty holds", "tiny column"),
    ("It depends on a column's scale", "tiny column", "penalty holds"),
    ("counts by the sampling weight", "weighted", "plain"),
    ("This model does not use", "covariates", "plain"),
    ("This model cannot use initial_covariates", "covariates", "plain"),
    ("the priors, which are only for a posterior", "idle priors", "priors"),
    ("intervals and p from the posterior", "posterior", "plain"),
    ("draws kept from each", "posterior", "plain"),
    ("The posterior leaves out the penalty", "priors", "posterior"),
    ("the prior sets this interval", "priors", "posterior"),
    ("times as much as it implies", "habits", "posterior"),
    ("The log-likelihood was divided by", "habits", "posterior"),
    ("The posterior assumes that the model is right", "posterior of one", "posterior"),
    ("The posterior's chains disagree", "unmixed", "posterior"),
    ("the chains disagree", "unmixed", "posterior"),
    ("bootstrap samples of", "bootstrap", "plain"),
    ("Percentile intervals from only", "short bootstrap", "bootstrap"),
    ("bootstrap refits did not converge", "failed refits", "bootstrap"),
    ("stopped at its bound, because", "huge cue", "perhaps saturated"),
    ("is nearly empty", "empty", "qubit"),
    ("One class fits as well", "one class", "classes"),
    ("Do not read P(defensive) as caution", "misnamed", "perhaps misnamed", "cars"),
    ("never occurs in this data", "no cue", "off"),
    ("is switched off", "off", "perhaps off", "qubit"),
    ("is saturated", "saturated", "perhaps saturated", "qubit", "off"),
    ("Nothing turns the state", "no turns", "no coherence"),
    ("No coherence lasts", "no coherence", "perhaps no coherence", "no turns"),
    ("may be zero, so the data cannot bound", "unbounded ratio", "shaky ratio"),
    ("is imprecise, so a symmetric", "shaky ratio", "ratio"),
    ("The fit has warnings", "doubtful test", "test"),
    ("so this p-value is too small", "ratio test of habits", "ratio test"),
    # Comparisons
    ("Mean P(", "compared", "compared without states"),
    ("BIC counts the", "compared", "plain"),
    ("Penalised, so AIC and BIC", "compared", "compared with weights"),
    ("With sampling weights, AIC and BIC", "compared with weights", "compared"),
    ("They take the weights to average 1", "compared with weights", "compared"),
    ("Held-out figures take", "compared with weights", "compared"),
    ("logit did not converge", "compared unconverged", "compared"),
    ("does not use initial_covariates", "compared without states", "compared"),
    ("took no part", "left out", "helps"),
    ("A fit is unsure if", "compared", "plain"),
    ('The best predictor overall is "Lagged logit"', "lags win", "no rival"),
    ("clearly ahead of", "helps", "ties"),
    ("with no clear difference from", "ties", "helps"),
    ("The best of the", "lags win", "helps"),
    (
        "quantum layer helps here",
        "helps",
        "ties",
        "trails",
        "rival unconverged",
        "match unconverged",
        "no curves",
        "no memory",
        "no rival",
        "noisy rival",
        "few",
    ),
    ("There is no clear difference between", "ties", "helps", "trails"),
    ("quantum layer does not help here", "trails", "ties", "trails unconverged", "few and behind"),
    ("no evidence against the quantum layer", "trails unconverged", "trails"),
    ("no evidence for the quantum layer", "no curves", "helps"),
    ("but not clearly better than", "noisy rival", "other unconverged"),
    ("that rival did not converge", "rival unconverged", "match unconverged"),
    ("no rival with memory and fitted curves converged", "match unconverged", "no curves"),
    ("no rival with memory and fitted curves took part", "no curves", "match unconverged"),
    ("no rival with memory took part", "no memory", "no curves"),
    ("there are too few", "few", "helps"),
    ("That claim leaves out", "other unconverged", "helps"),
    ("No like-for-like rival", "no rival", "helps"),
    ("the same model without rotations", "open 0", "helps"),
    ("beats", "open 50", "open 0", "open -50"),
    ("ties with", "open 0", "open 50", "open -50"),
    ("trails", "open -50", "open 0", "open 50"),
    ("but a fit did not converge", "open unconverged", "open -50"),
    ("clearly worse with:", "variant 0", "variant 100", "variant 200"),
    ("not clearly different with:", "variant 100", "variant 0", "variant 200"),
    ("clearly better with:", "variant 200", "variant 0", "variant 100"),
    ("(a fit did not converge)", "variant unconverged", "variant 0"),
    ("Some fold fits are unsure", "rival unconverged", "helps"),
    ("the standard errors cannot be trusted", "few", "helps"),
]


@cache
def made(case):
    """The result, and all that it prints and warns of, on one line."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", qc.FitWarning)
        result = CASES[case]()
    text = [str(one.message) for one in said] if isinstance(result, pd.Series) else [result.summary()]
    return result, " ".join(" ".join(text).split())


@pytest.mark.parametrize(
    ("words", "true", "false"), [(a, b, c) for a, b, *c in SENTENCES], ids=[one[0] for one in SENTENCES]
)
def test_a_sentence_is_printed_where_it_is_true_and_not_where_it_is_false(words, true, false):
    assert words in made(true)[1]
    for case in false:
        assert words not in made(case)[1], case


def test_the_doubtful_cases_are_true_at_their_estimates():
    """So it is the interval that holds the sentence back."""
    assert made("perhaps off")[0].params["theta_max_cue"] < 0.02
    assert made("perhaps saturated")[0].params["k_cue"] < 0.002
    assert made("perhaps no coherence")[0].params["coherence"] < 0.02
    profiles = made("perhaps misnamed")[0].profiles
    assert profiles["defensive"]["decelerate"] < profiles["neutral"]["decelerate"] - 0.02


def test_the_flag_is_the_verdict():
    for case in "helps", "lags win", "ties", "noisy rival", "few":
        assert made(case)[0].quantum_layer_helps == (case in ("helps", "lags win"))


def test_a_model_without_states_has_no_mean_state():
    rows = {row[0]: row[-1] for row in made("compared")[0].tables()[0].rows}
    assert rows["One-class logit"] == rows["Difference"] == "" != rows["Latent class, held per person"]


@pytest.mark.parametrize("case", ["qubit", "one person", "one class", "penalty holds", "habits", "unmixed"])
def test_an_exported_table_keeps_each_finding_and_has_no_command(case):
    fit, text = made(case)
    assert re.search("--[a-z]", text) and not re.search("--[a-z]", fit.to_latex() + fit.to_markdown())
    assert fit.to_latex().count("Warning: ") == len(fit.warnings)


@pytest.mark.filterwarnings("ignore::qscm_circuits.errors.FitWarning")
def test_a_climb_that_stopped_thousands_of_units_out_is_no_rival():
    fit = qc.Classical().fit(qc.simulate(drivers=300))
    limits = fit.conf_int().filter(regex="^d_", axis=0).abs()
    assert not fit.rivals and fit.plateaus and not ((limits > 100) & (limits < np.inf)).any(axis=None)
