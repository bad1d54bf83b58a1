"""Every sentence of a report's own, with a case where it is true and one where it would be false.

Its tables, warnings, remarks and verdicts are listed in tests/models/test_sentences.py.
"""

import html
import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits.display import Table
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.models.verification.engines import Check, Verification
from qscm_circuits.report import gallery, page
from qscm_circuits.report.findings import findings
from qscm_circuits.report.inputs import titled
from qscm_circuits.report.rendering import render
from qscm_circuits.report.selection import select_drivers
from qscm_circuits.report.steps import explorer_data
from tests.trajectories import scenes

pytestmark = pytest.mark.may_warn("")

# Each is (sentence, a case that prints it, a case that must not). * stands for names and numbers.
FINDINGS = [
    ("States “a” and “b” choose differently, row by row", "tastes differ", "tastes differ, vaguely"),
    ("On the same row, their choice probabilities differ by * (95% interval *).", "tastes differ", "alike"),
    ("State “b” chooses “one” more often than state “a”", "b prefers one", "b prefers one, vaguely"),
    ("State “*” chooses “*” more often than state “*”", "b prefers one", "tastes differ"),
    ("On the same rows, the gap is * (95% interval *).", "b prefers one", "b prefers one, vaguely"),
    ("The states choose almost alike, row by row", "alike", "tastes differ"),
    ("The states choose almost alike, row by row", "alike", "alike, vaguely"),
    ("This fit does not establish how the states differ", "alike, vaguely", "alike"),
    ("This fit does not establish how the states differ", "no errors", "tastes differ"),
    ("The bars are each state's averages over its own rows, at the estimates.", "alike", "logit"),
    ("The “defensive” state is the one that decelerates less", "misnamed", "qubit"),
    ("* is the only fit here", "logit", "clear lead"),
    ("Its log-likelihood is *.", "logit", "clear lead"),
    ("Classes fits better than Logit", "clear lead", "noisy lead"),
    ("* fits better than *", "clear lead", "few people"),
    ("Neither * nor * fits clearly better", "noisy lead", "clear lead"),
    ("There are too few people to rank * and *", "few people", "noisy lead"),
    ("In sample, the log-likelihood of * is * higher (SE *), with * against *.", "clear lead", "few people"),
    ("In sample, the log-likelihood of * is * higher, with * against *.", "few people", "logit"),
    ("In sample, with weights that average 1, the log-likelihood of *.", "weighted", "clear lead"),
    ("BIC, which charges for parameters, prefers Classes.", "clear lead", "dear lead"),
    ("BIC, which charges for parameters, prefers *.", "dear lead", "twins"),
    ("The ranking may be wrong, because one of them did not converge.", "unconverged", "clear lead"),
    ("Classes also updates its state from each person's past actions.", "clear lead", "both update"),
    ("* also updates its state from each *'s past actions.", "clear lead", "lags"),
    ("* has no latent state, but adds terms for each person's last 2 actions.", "lags", "clear lead"),
    (
        "The contest is uneven: of the cues, the state of * sees only cttc, and that of * sees 3.",
        "cues",
        "lags",
    ),
    ("In-sample fit cannot say whether the quantum layer helps.", "qubit", "clear lead"),
    ("For that, run “qscm compare”, which tests it on held-out drivers against *.", "qubit", "logit"),
    ("Lagged logit took no part.", "left out", "logit"),
    ("Nothing was flagged", "alike", "flagged"),
    ("Nothing else was flagged", "misnamed", "alike"),
    ("Every fit converged.", "alike", "unconverged"),
    ("Some results need care", "flagged", "alike"),
    ("These estimates have no test, and their table says why: cost_a.", "flagged", "alike"),
    ("Logit did not converge", "unconverged", "clear lead"),
    ("The circuits were not checked", "qubit", "agreed"),
    ("Run “qscm verify” to compare the fast engines with PennyLane's circuits.", "qubit", "logit"),
    ("PennyLane's circuits on * were compared with the numpy engine, on *.", "agreed", "qubit"),
    ("The circuits agreed", "agreed", "disagreed"),
    ("The circuits agreed", "agreed", "shots"),
    ("The circuits agreed, within shot noise", "shots", "shots disagreed"),
    ("A fault smaller than the shot noise would pass.", "shots", "agreed"),
    ("Every control decision matched, and no amplitude differed by more than *.", "agreed", "shots"),
    ("No density matrix differed by more than *.", "mixed", "agreed"),
    ("The likelihood and its gradient matched too.", "agreed", "shots"),
    ("The likelihood and its gradient were not checked.", "shots", "agreed"),
    ("The circuits disagreed", "disagreed", "agreed"),
    ("The circuits disagreed, beyond shot noise", "shots disagreed", "disagreed"),
    ("The device's own noise would show in the same way.", "shots disagreed", "disagreed"),
    ("Do not rely on the quantum model's results until this is explained.", "disagreed", "shots"),
    ("Fitted to * (60 people, 480 rows).", "logit", "qubit"),
    ("Fitted to * (* drivers, * rows).", "qubit", "logit"),
    ("Fitted to *.", "few people", None),
    ("The data is simulated", "logit", "unlabelled"),
    ("The results are not evidence about real people.", "logit", "unlabelled"),
    ("The results are not evidence about real drivers, and do not reproduce the paper's.", "qubit", "logit"),
    ("The actions were drawn from Q-SCM.", "qubit", "logit"),
    ("The actions were drawn from Q-SCM, so that model has a built-in advantage.", "cues", "qubit"),
]
PAGE = [
    ("Q-SCM report", "cars", "no qubit"),
    ("Choice model report", "no qubit", "cars"),
    ("Q-SCM is by Al-Haideri, Farooq and Ismail: *.", "cars", "no qubit"),
    ("The open model is this package's own extension of it.", "open", "cars"),
    ("The lead in log-likelihood, added up row by row.", "no qubit", "open"),
    ("A steady climb is spread over many people; a few steps would be outliers.", "no qubit", "cars"),
    ("A steady climb is spread over many drivers; a few steps would be outliers.", "cars", "no qubit"),
    ("The state's probability over all rows, at the estimates.", "no qubit", "routes"),
    ("States are latent, so two models need not mean the same by one name.", "cars", "no qubit"),
    ("How well each model predicts people that its fit never saw.", "no qubit", "cars"),
    ("The fit's lead over each baseline, with its 95% interval.", "cars", None),
    ("A calibrated fit follows the diagonal.", "cars", None),
    ("Hollow: under 10 rows.", "cars", None),
    ("How long each action lasts, as observed and as the fit simulates it.", "cars", "one row each"),
    ("These are the curves of Q-SCM.", "cars", "open"),
    ("The angle from *.", "cars", "open"),
    ("A turn about x can change P(defensive).", "cars", "people"),
    ("A turn about x can change P(b).", "people", "cars"),
    ("A turn about z can change the phase, and so how later cues act.", "cars", "people"),
    ("Where an RX turns from accepted to refused, the state can jump, and *.", "cars", "open"),
    ("Each dot is one evaluation.", "cars", "open"),
    ("The log-likelihood near the estimate of *, with the other parameters held.", "cars", "open"),
    ("Each driver is one qubit: neutral at the north pole, defensive at the south.", "cars", "people"),
    ("Each person is one qubit: a at the north pole, b at the south.", "people", "open"),
    ("Step through the gates that the cues become under Q-SCM.", "cars", "no qubit"),
    ("Every state was computed beforehand at the estimates above, with the gates run on *.", "cars", "open"),
    ("Under *, which is this package's own model and not the paper's, each person is a *.", "open", "people"),
    ("Its height gives the two states' probabilities, and its distance from the *.", "open", "people"),
    ("Every state was computed beforehand at the estimates above.", "open", "no qubit"),
    ("Every person is here.", "all shown", "people"),
    ("This page holds * of the 60 people: *.", "people", "all shown"),
    ("This page holds * of the * drivers: *.", "cars", "people"),
    ("Name others with --driver (drivers= in Python).", "people", "all shown"),
    ("* stop after 2 samples; raise max_samples= to see more.", "all shown", "people"),
    ("Drag to turn.", "cars", "no qubit"),
    ("Double-click to turn back.", "cars", "no qubit"),
    ("Keys: *.", "cars", "no qubit"),
    ("The cars' tracks at *, and the intended paths found from them.", "routes", "no tracks"),
    ("There is no route map, because this page was written without the trajectories.", "no tracks", "routes"),
    ("Written by qscm-circuits *.", "cars", None),
    ("Fitted with *.", "cars", None),
    ("The data's hash begins *.", "cars", None),
]
"""None marks one that is true of every report."""
# What the explorer says of a gate, and the gates of which that is true.
STORIES = {
    "The driver starts from the baseline state: *": "kind == 'initialisation' and pure and carries",
    "Without carry-forward, every sample starts again *": "kind == 'initialisation' and not carries",
    "Relaxation adds the baseline's amplitudes, which here raises *": "kind == 'relaxation' and change > 0",
    "Relaxation draws the state toward the baseline. *": "kind == 'relaxation' and change < 0",
    "Relaxation leaves P(defensive) as it is here. *": "kind == 'relaxation' and change == 0",
    "* is absent or too weak to show: the state stays where it is.": "gate in ['RX', 'RZ'] and not turns",
    "* turns the phase through *. P(defensive) stays, *": "pure and gate == 'RZ' and turns and change == 0",
    "* turns the state through * about x.": "pure and gate == 'RX' and turns and decision == 'accepted'",
    "An RX through * would lower * straight toward |1⟩.": "decision == 'redirected' and turns",
    "An RX through * would lower * and stops there after *": "decision == 'clamped' and turns",
    "An RX through * would lower * is held where it is.": "decision == 'held' and turns",
    "The person starts a or b by plain chance: *": "kind == 'initialisation' and not pure",
    "* about x. A turn keeps its distance from the centre.": "not pure and gate == 'RX' and turns",
    "* about z. P(b) stays, *": "not pure and gate == 'RZ' and turns and change == 0",
    "The person may jump to the other state, *": "kind == 'jump'",
    "Dephasing leaves this state as it is. *": "kind == 'dephasing' and still",
    "Dephasing draws the state toward the axis, *": "kind == 'dephasing' and not still and change == 0",
    "The action is not known, so the height stays. *": "kind == 'measurement' and not known and change == 0",
    "The action, *, is a measurement. * toward b.": "kind == 'measurement' and change > 0",
    "The action, *, is a measurement. * toward a.": "kind == 'measurement' and change < 0",
    "The action, * no further apart.": "kind == 'measurement' and known and change == 0",
}


def spec(**more):
    utility = {s: {f"cost_{s}": {"one": "c1", "two": "c2"}, f"one_{s}": {"one": 1}} for s in "ab"}
    alternatives = [qc.Alternative("one", 1), qc.Alternative("two", 2)]
    more = {"driver": "id", "cues": [qc.Cue("cue", "cue")]} | more
    return qc.Spec(states=["a", "b"], alternatives=alternatives, utility=utility, **more)


@cache
def choices(people=60, length=8):
    """Half mind the cost and half do not, so both halves choose each alternative equally often."""
    rng, ids = np.random.default_rng(0), np.repeat(range(people), length)
    c1, c2, cue = rng.random((3, len(ids)))
    one = -10 * (ids % 2) * (c1 - c2) + rng.logistic(size=len(ids)) > 0
    keys = {"id": ids, "t": np.tile(range(length), people), "action": 2 - one}
    return pd.DataFrame(keys | {"c1": c1, "c2": c2, "cue": cue, "w": 1 + ids % 3, "simulated": True})


@cache
def fitted(name, people=60, length=8, scale=None):
    model, frame = model_named(name, spec(weight="w" if scale else None)), choices(people, length)
    panel = model.read_panel(frame.assign(w=frame["w"] * (scale or 1)))
    start = {"cost_a": -8.0} | ({"cost_b": 0.0} if model.membership.latent else {})
    return panel, model.fit(panel, method="local", start=start)


@cache
def driving(name="qscm"):
    panel = qc.simulate(drivers=40, seed=2)
    return panel, model_named(name).fit(panel, method="local", start=qc.PUBLISHED if name == "qscm" else None)


def at(fit, se=0.01, **values):
    """With these estimates, this error for each, and no doubts."""
    parameters = {
        name: replace(one, estimate=values.get(name, one.estimate), se=se, reason=None)
        for name, one in fit.parameters.items()
    }
    covariance = (np.eye(len(fit.free)) * (se or np.nan) ** 2).tolist()
    nothing = {"warnings": [], "remarks": [], "rivals": [], "plateaus": [], "converged": True}
    return replace(fit, parameters=parameters, covariance_matrix=covariance, **nothing)


def pair(people=60, scale=None, **logit):
    (panel, classes), (_, plain) = (fitted(name, people, 8, scale) for name in ("person-class", "logit"))
    return panel, {"Classes": at(classes), "Logit": replace(at(plain), **logit)}


def states(se, cost_a=-1.0, one_b=0.0):
    panel, fit = fitted("person-class")
    return panel, [at(fit, se, cost_a=cost_a, cost_b=-1.0, one_a=0.0, one_b=one_b)]


def verified(disagreement=None, shots=False, mixed=False):
    errors = (0.2, 3, None, None) if shots else (1e-15, 0, 1e-14, 1e-13)
    checks, table = [Check("numpy", *errors, disagreement)], Table("Shots", [], []) if shots else None
    return driving()[0], [at(driving()[1])], Verification("a device", "a panel", checks, mixed, {}, table)


def flagged():
    panel, [fit] = states(0.01)
    unknown = replace(fit.parameters["cost_a"], reason="not identified")
    return panel, [replace(fit, parameters=fit.parameters | {"cost_a": unknown})]


def noisy_lead():
    """A lead of several units, which is small beside its spread over people."""
    panel, fit = fitted("logit")
    fits = [at(fit, one_a=fit.params["one_a"] + shift) for shift in (0.5, -0.6)]
    fits = [replace(one, log_likelihood=one.model.log_likelihood(panel, one)) for one in fits]
    assert abs(fits[0].log_likelihood - fits[1].log_likelihood) > 2
    return panel, fits


def unlabelled():
    panel, fit = fitted("logit")
    return qc.Panel(panel.to_frame().drop(columns="simulated"), panel.schema), [at(fit)]


MISNAMED = 'The state called "defensive" is not the cautious one. Its numbers.'
CASES = {
    "tastes differ": lambda: states(0.1, cost_a=-10),
    "tastes differ, vaguely": lambda: states(8, cost_a=-10),
    "no errors": lambda: states(None, cost_a=-10),
    "b prefers one": lambda: states(0.1, one_b=2),
    "b prefers one, vaguely": lambda: states(3, one_b=2),
    "alike": lambda: states(0.01, one_b=0.04),
    "alike, vaguely": lambda: states(1, one_b=0.04),
    "flagged": flagged,
    "logit": lambda: (fitted("logit")[0], {"Logit": at(fitted("logit")[1])}),
    "unlabelled": unlabelled,
    "left out": lambda: (*CASES["logit"](), None, {"lagged-logit": "Lagged logit took no part."}),
    "clear lead": pair,
    "dear lead": lambda: pair(free=[], log_likelihood=fitted("person-class")[1].log_likelihood - 1),
    "noisy lead": noisy_lead,
    "twins": lambda: (fitted("logit")[0], [at(fitted("logit")[1])] * 2),
    "few people": lambda: pair(people=12),
    "weighted": lambda: pair(scale=1e-4),
    "unconverged": lambda: pair(converged=False),
    "both update": lambda: (pair()[0], pair()[1] | {"Logit": at(fitted("markov-filtered")[1])}),
    "lags": lambda: (fitted("logit")[0], [at(fitted(name)[1]) for name in ("logit", "lagged-logit")]),
    "qubit": lambda: verified()[:2],
    "misnamed": lambda: (driving()[0], [replace(at(driving()[1]), warnings=[MISNAMED])]),
    "cues": lambda: (driving()[0], [at(driving(name)[1]) for name in ("qscm", "classical")]),
    "agreed": verified,
    "mixed": lambda: verified(mixed=True),
    "disagreed": lambda: verified("Its place."),
    "shots": lambda: verified(shots=True),
    "shots disagreed": lambda: verified("Its place.", shots=True),
}


def sentences(texts):
    return [one for text in texts for one in re.split(r"(?<=\.) (?=[A-Z\d])", " ".join(text.split())) if one]


@cache
def found(case):
    def said(panel, fits, verification=None, left_out=None):
        for one in findings(panel, titled(fits), verification, None, left_out or {}):
            yield from (one.headline, *one.sentences, *(text for _, text in one.points))

    return sentences(said(*CASES[case]()))


def with_tracks(keep):
    prepared = qc.prepare(scenes.worked_scene())
    fit = qc.Classical(kind="logit").fit(prepared.panel)
    return prepared.panel, [fit], {"prepared": prepared if keep else None}


def compared():
    panel, runner = fitted("logit")[0], qc.Runner(jobs=1)
    models = ["person-class", "logit"]
    comparison = qc.compare(panel, models=models, spec=spec(), folds=2, starts=2, runner=runner)
    return panel, comparison.fits.values(), {"comparison": comparison}


PAGES = {
    "cars": lambda: (*CASES["cues"](), {}),
    "no qubit": compared,
    "people": lambda: (*fitted("qscm"), {}),
    "all shown": lambda: (*fitted("qscm", 4), {"max_samples": 2}),
    "open": lambda: (*fitted("open"), {}),
    "one row each": lambda: (*fitted("logit", 60, 1), {}),
    "routes": lambda: with_tracks(True),
    "no tracks": lambda: with_tracks(False),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    @cache
    def write(case):
        path, (panel, fits, options) = tmp_path_factory.mktemp("page") / "report.html", PAGES[case]()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(gallery, "_picture", lambda plot, caption, *_: gallery.Picture("", caption))
            patch.setattr(page, "MAX_STEPS", 60)
            qc.report.write_report(path, panel, fits, **options)
        return path.read_text("utf-8")

    return write


def on_page(text):
    """Its title, prose and captions, beyond the findings and the tables."""
    body = text.partition('<section id="fit">')[2]
    parts = re.findall(r"<h1>([^<]*)", text)
    parts += re.findall(r'<(?:p class="(?:lead|hint)[^"]*"|figcaption)>(.*?)</', body, re.S)
    parts += re.findall(r"<p>(There is no route.*?)</p>", body)
    parts += re.findall(r"<p>(.*?)</p>", body.partition("<footer>")[2], re.S)
    return sentences(map(html.unescape, parts))


def matches(pattern, said):
    return [one for one in said if re.fullmatch(re.escape(pattern).replace(r"\*", ".*"), one)]


@pytest.mark.parametrize(("sentence", "true", "false"), FINDINGS)
def test_a_finding_is_printed_only_where_it_is_true(sentence, true, false):
    assert matches(sentence, found(true))
    assert false is None or not matches(sentence, found(false))


def test_every_finding_is_listed():
    said = {one for case in CASES for one in found(case)} - {"Its numbers.", "Its place.", "DataFrame"}
    assert sorted(said - {one for pattern, _, _ in FINDINGS for one in matches(pattern, said)}) == []


@pytest.mark.slow
def test_the_rest_of_the_page_is_listed_and_printed_only_where_it_is_true(written):
    said = {case: on_page(written(case)) for case in PAGES} | {None: []}
    wrong = [one for one, true, false in PAGE if not matches(one, said[true]) or matches(one, said[false])]
    assert not wrong
    every = {one for case in said.values() for one in case}
    assert sorted(every - {one for pattern, _, _ in PAGE for one in matches(pattern, every)}) == []


@pytest.mark.slow
def test_a_page_without_cars_or_a_qubit_speaks_of_neither(written):
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", written("no qubit"), flags=re.S)
    assert not re.findall(r"(?i)driver|defensive|Q-SCM|qubit\b|explorer|circuits (?!\d)|the paper", text)
    for case in ("people", "open"):
        text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", written(case), flags=re.S)
        assert not re.findall(r"(?i)(?<!--)drivers?\b(?!=| Mental)|defensive|neutral", text)


def explored():
    cars, strong = qc.simulate(drivers=3, seed=1), {"theta_max_dist": 3.0, "k_dist": 0.01}
    for settings, values in [
        ({}, {}),
        ({}, {"theta_max_dist": 0.3, "theta_max_cttc": 0.3, "theta_max_dev": 3.0, "k_dev": 0.001}),
        ({}, strong),
        ({"carry_forward": False}, {"relaxation": 0.0}),
        ({"control": "monotonic"}, strong),
    ]:
        yield cars, qc.QSCM(qc.Spec(**settings)), {**qc.PUBLISHED, **values}
    model, frame = model_named("open-filtered", spec()), choices(1)
    panel = model.read_panel(frame.assign(action=frame["action"].mask(frame["t"] == 7)))
    alike = dict.fromkeys(model.parameter_names, 0.5)
    yield panel, model, alike | {"cost_a": -8.0}
    yield panel, model, alike | {"coherence": 1.0}


@pytest.mark.slow
def test_the_explorer_says_of_each_gate_only_what_it_did(visit, tmp_path):
    walk = """([place, count]) => {
        const at = (id) => document.getElementById(id);
        at("driver").value = place;
        at("driver").dispatchEvent(new Event("change"));
        const read = (_, i) => (i && at("next").click(), at("story").textContent);
        return Array.from({ length: count }, read);
    }"""
    gates = []
    for panel, model, values in explored():
        chosen = select_drivers(panel, model, values, named=(), max_samples=8, max_steps=999)
        data = explorer_data(chosen, model, values)
        (path := tmp_path / "frame.html").write_text(render("frame.html", explorer=data, note=""), "utf-8")
        view = visit(path)
        for place, one in enumerate(data["drivers"]):
            steps = pd.DataFrame(one["steps"], columns=data["fields"])
            state = steps["bloch" if data["mixed"] else "amplitudes"].map(str)
            facts = {
                "story": view.evaluate(walk, [place, len(steps)]),
                "change": steps["p"].diff(),
                "still": state == state.shift(),
                "turns": steps.get("angle", steps["applied"]) != 0,
                "known": [one["samples"][sample]["chosen"] is not None for sample in steps["sample"]],
            }
            gates.append(steps.assign(**facts, pure=not data["mixed"], carries=data["carries"]))
    gates = pd.concat(gates, ignore_index=True)
    said = {pattern: gates["story"].isin(matches(pattern, gates["story"])) for pattern in STORIES}
    wrong = [
        one for one, true in STORIES.items() if not (said[one].any() and said[one].equals(gates.eval(true)))
    ]
    assert wrong == []
    assert pd.DataFrame(said).sum(axis=1).eq(1).all()


def test_states_whose_averages_agree_can_differ_on_every_row():
    panel, [fit] = CASES["tastes differ"]()
    profiles = fit.state_profiles(panel)["one"]
    gap = choices()["c1"] - choices()["c2"]
    apart = (1 / (1 + np.exp(10 * gap)) - 1 / (1 + np.exp(gap))).abs().mean()
    assert abs(profiles["a"] - profiles["b"]) < 0.05 < apart
    assert matches(f"* differ by {100 * apart:.0f} percentage points *", found("tastes differ"))


def test_the_widest_gap_is_named_whichever_state_it_favours():
    panel, fit = driving()
    equal = {name: 0.0 for name in fit.free if name[:2] in ("n_", "d_")}
    headline = findings(panel, {"": at(fit, **equal | {"d_accel": -4.0})}, None, None, {})[0].headline
    assert headline == "State “neutral” chooses “accelerate” more often than state “defensive”"


def test_the_ranking_and_its_figure_ignore_the_weights_scale():
    rankings = []
    for scale in (1e-4, 1e3):
        panel, fits = pair(scale=scale)
        rankings.append(findings(panel, fits, None, None, {})[1])
        lead = (fits["Classes"].log_likelihood - fits["Logit"].log_likelihood) / (2 * scale)
        assert f"is {lead:.1f} higher" in rankings[-1].sentences[0]
        ax = qc.report.plot_cumulative_difference(panel, *fits.values())
        assert ax.lines[-1].get_ydata()[-1] == pytest.approx(lead)
        assert ax.get_xlabel() == "Rows, person by person"
    assert rankings[0] == rankings[1] and rankings[0].headline == "Classes fits better than Logit"


def test_ids_for_an_explorer_that_cannot_be_shown_are_not_ignored_in_silence():
    panel, fit = fitted("logit")
    with pytest.warns(qc.DataWarning, match="no explorer"):
        assert page._quantum_sections(panel, {"Logit": fit}, [3], 5) is None
    with warnings.catch_warnings(action="error"):
        page._quantum_sections(panel, {"Logit": fit}, (), 5)


def test_an_older_fit_keeps_only_the_claims_that_hold_across_its_intervals():
    panel, fit = driving()
    data = {key: value for key, value in fit.data.items() if key != "habits"}
    older = replace(fit, data=data, remarks=["The cue cttc is switched off."], warnings=[MISNAMED])
    judged = page._with_states(older, panel)
    assert judged.remarks == fit.remarks != older.remarks and MISNAMED not in judged.warnings
