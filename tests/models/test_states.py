"""More than two states, classes held per person, and what the states are said to do."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import CategoricalHMM
from scipy.special import expit, softmax

import qscm_circuits as qc
from qscm_circuits.cli import main
from tests.models import choices

STATES = ["calm", "wary", "eager"]


def three_states(**changes):
    utility = {state: {f"{state}_b": {"b": 1}, f"{state}_c": {"c": 1}} for state in STATES}
    return choices.spec(states=STATES, utility=utility, neutral={}, defensive={}, **changes)


def drawn(model):
    return dict(zip(model.parameter_names, np.random.default_rng(0).normal(size=99), strict=False))


def logit(values, prefix, terms):
    """Over the states, with the first as the reference."""
    return softmax(
        [0, *(sum(values[f"{prefix}_{s}_{term}"] * x for term, x in terms.items()) for s in STATES[1:])]
    )


def emissions(values):
    return softmax([[0, values[f"{state}_b"], values[f"{state}_c"]] for state in STATES], axis=1)


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_three_hidden_states_equal_enumeration(engine):
    spec = three_states(cues=[qc.Cue("cue", "cue")], initial_covariates=["ticket"])
    model, table = qc.Classical(spec, kind="markov-filtered"), choices.chosen(people=3, tasks=4)
    values, total, posterior = drawn(model), 0.0, []
    for _, rows in table.groupby("id"):
        own = {"constant": 1, "ticket": rows["ticket"].iloc[0]}
        moves = [[logit(values, f"{old}_to", own | {"cue": cue}) for old in STATES] for cue in rows["cue"]]
        joint = np.zeros((len(rows), 3))
        for path in product(range(3), repeat=len(rows) + 1):
            probability = logit(values, "start", own)[path[0]]
            for t, choice in enumerate(rows["choice"]):
                probability *= moves[t][path[t]][path[t + 1]] * emissions(values)[path[t + 1], choice - 1]
            joint[range(len(rows)), path[1:]] += probability
        total += np.log(joint[0].sum())
        posterior.append(joint / joint[0].sum())
    assert model.log_likelihood(table, values, engine=engine) == pytest.approx(total, abs=1e-10)
    found = with_values(model, values).posterior_states(table)[[f"p_{state}" for state in STATES]]
    np.testing.assert_allclose(found, np.vstack(posterior), atol=1e-12)


def with_values(model, values):
    """A fit that has these estimates."""
    fit = qc.Classical(choices.spec(), kind="logit").fit(choices.chosen())
    return replace(fit, model=model, parameters={name: qc.ParameterEstimate(x) for name, x in values.items()})


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_three_hidden_states_equal_hmmlearn(engine):
    model, table = qc.Classical(three_states(), kind="markov-filtered"), choices.chosen(people=4, tasks=300)
    values, theirs = drawn(model), CategoricalHMM(3)
    theirs.transmat_ = np.array([logit(values, f"{old}_to", {"constant": 1}) for old in STATES])
    # Our start is the state before the first move.
    theirs.startprob_, theirs.emissionprob_ = (
        logit(values, "start", {"constant": 1}) @ theirs.transmat_,
        emissions(values),
    )
    expected = theirs.score(table[["choice"]] - 1, [300] * 4)
    assert model.log_likelihood(table, values, engine=engine) == pytest.approx(expected, abs=1e-9)
    assert [name for name in model.states(table, values) if name[:2] == "p_"] == [
        f"p_{x}" for x in [*STATES, *"abc"]
    ]


TASTES = {"neutral": {"n_cost": choices.COST}, "defensive": {"d_cost": choices.COST}}
PERSON_TRUTH = {"class_constant": -0.3, "n_cost": -0.3, "d_cost": -2.0}


def test_a_class_is_held_through_all_of_a_persons_episodes():
    spec = choices.spec(person="who", initial_covariates=["group"], **TASTES)
    table = choices.chosen(people=8, tasks=3).assign(who=lambda t: t["id"] % 3, group=lambda t: t["who"] / 2)
    costs, joint = table[list(choices.COST.values())].to_numpy(), []
    share = expit(-0.3 + 0.7 * np.arange(3) / 2)
    for prior, taste in ((1 - share, -0.3), (share, -2.0)):
        rows = softmax(taste * costs, axis=1)[np.arange(len(table)), table["choice"] - 1]
        joint.append(prior * pd.Series(rows).groupby(table["who"]).prod().to_numpy())
    model, values = qc.Classical(spec, kind="person-class"), PERSON_TRUTH | {"class_group": 0.7}
    assert model.log_likelihood(table, values) == pytest.approx(np.log(sum(joint)).sum(), abs=1e-11)
    posterior = with_values(model, values).posterior_states(table)["p_defensive"]
    np.testing.assert_allclose(posterior, (joint[1] / sum(joint))[table["who"]], atol=1e-12)


def test_a_class_drawn_at_every_row_misses_differences_between_people():
    held = qc.Classical(choices.spec(**TASTES), kind="person-class")
    table = choices.chosen(held, PERSON_TRUTH, tasks=8)
    fit, redrawn = held.fit(table), qc.Classical(held.spec).fit(table, errors="none")
    assert fit.log_likelihood > max(held.log_likelihood(table, PERSON_TRUTH), redrawn.log_likelihood + 20)
    assert sorted(fit.params[["n_cost", "d_cost"]]) == pytest.approx([-2.0, -0.3], abs=0.4)


def test_the_command_forecasts_an_empty_last_action(tmp_path):
    model = qc.Classical(choices.spec(**TASTES), kind="markov-filtered")
    table = choices.chosen(qc.Classical(model.spec, kind="person-class"), PERSON_TRUTH)
    fit = model.fit(table, starts=2, errors="none")
    fit.save(tmp_path / "fit.json")
    table.assign(choice=table["choice"].mask(table["task"] == 5)).to_csv(tmp_path / "in.csv", index=False)
    arguments = [
        "states",
        tmp_path / "in.csv",
        "--params",
        tmp_path / "fit.json",
        "--out",
        tmp_path / "out.csv",
    ]
    assert main([*map(str, arguments), "--posterior"]) == 0
    written, last = pd.read_csv(tmp_path / "out.csv"), table["task"] == 5
    np.testing.assert_allclose(written["p_a"], fit.predict(table)["p_a"], atol=1e-12)
    np.testing.assert_allclose(written["posterior_defensive"][last], written["p_defensive"][last], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('states = ["one"]', "at least two"),
        ('states = ["a", "a"]', "appears twice"),
        ('states = ["neutral", "shared"]', "Rename it"),
        ("[utility.eager]\ne = { maintain = 1 }", r"states = \["),
        (
            'states = ["neutral", "defensive", "eager"]\n[utility.eager]\ne = { maintain = 1 }',
            "would choose alike",
        ),
        ("lags = -1", "whole number"),
        ("lags = 1.5", "whole number"),
    ],
)
def test_mistakes_in_states_and_lags(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(qc.InputError, match=message):
        qc.read_spec(path)
