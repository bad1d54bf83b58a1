"""What every model must do, and that what it declares about itself is true."""

import pickle
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit, logsumexp
from scipy.stats import norm, qmc

import qscm_circuits as qc
from qscm_circuits.estimation.ascent import expectation_maximisation
from qscm_circuits.estimation.objective import Objective
from qscm_circuits.models.catalogue import model_named

THIRD_STATE = {"eager": {"e_accel": {"accelerate": 1}}}


def spec(n_states, **more):
    third = {"states": ["neutral", "defensive", "eager"], "utility": THIRD_STATE} if n_states == 3 else {}
    return qc.Spec(initial_covariates=["age"], person="who", **third, **more)


@cache
def table(drivers=24):
    """Simulated episodes of people who each have two, which do not lie side by side."""
    frame = qc.simulate(drivers=drivers, seed=2).to_frame()
    who = frame["driver"] % (drivers // 2)
    return frame.assign(who=who, age=np.cos(who), times=1 + who % 3)


@dataclass
class Case:
    name: str
    n_states: int

    def __post_init__(self):
        self.model = model_named(self.name, spec(self.n_states))
        self.panel, self.membership = self.model.read_panel(table()), self.model.membership
        rng, parameters = np.random.default_rng(1), self.model.evaluator.parameters
        self.values = pd.Series({name: rng.uniform(*one.typical) for name, one in parameters.items()})

    def chances(self, frame, model=None, values=None):
        states = (model or self.model).states(frame, self.values if values is None else values)
        return states[["p_decelerate", "p_maintain", "p_accelerate"]].to_numpy()

    def moved_rows(self, frame):
        return np.abs(self.chances(frame) - self.chances(self.panel)).max(axis=1) > 1e-13


def predictions_are_the_likelihood(case):
    chances = case.chances(case.panel)
    np.testing.assert_allclose(chances.sum(axis=1), 1, atol=1e-12)
    terms = np.log(chances[np.arange(len(chances)), case.panel["action"] - 1])
    for engine in ("numpy", "compiled"):
        rows = case.model.row_log_likelihoods(case.panel, case.values, engine=engine)
        np.testing.assert_allclose(rows, terms, atol=1e-11)
        assert abs(case.model.log_likelihood(case.panel, case.values, engine=engine) - terms.sum()) < 1e-9


def scores_are_each_drivers_derivative(case):
    step = 1e-7 * np.random.default_rng(0).normal(size=len(case.values))
    above, below = (case.model.row_log_likelihoods(case.panel, case.values + s) for s in (step, -step))
    change = np.add.reduceat(above - below, case.panel.first_rows) / 2
    if case.membership.per_person:
        change = np.bincount(case.panel.clusters, change)
    for engine in ("numpy", "compiled"):
        scores = case.model.scores(case.panel, case.values, engine=engine)
        np.testing.assert_allclose(scores @ step, change, rtol=1e-4, atol=1e-12)


def it_sees_past_actions_only_if_it_says_so(case):
    frame = table()
    moved = case.moved_rows(
        frame.assign(action=frame["action"].mask(frame["t"] == 1, frame["action"] % 3 + 1))
    )
    assert moved[frame["t"] == 2].any() == case.model.sees_actions
    assert moved[frame["t"] <= 1].any() == case.membership.per_person


def it_has_memory_only_if_it_says_so(case):
    frame = table()
    later = frame[frame["t"] > 0]
    moved = np.abs(case.chances(later) - case.chances(frame)[frame["t"] > 0]).max(axis=1) > 1e-13
    assert moved[later["t"] > case.model.evaluator.layer.lags].any() == case.membership.memory


def it_uses_the_inputs_that_it_names(case):
    frame = table()
    assert case.moved_rows(frame.assign(age=frame["age"] + 1)).any() == case.membership.covariates
    for cue in case.model.spec.cues:
        moved = case.moved_rows(frame.assign(**{cue.column: frame[cue.column] * 2}))
        assert moved.any() == (cue in case.membership.cues), cue.name


def a_weight_of_two_is_a_person_twice(case):
    weighted = model_named(case.name, spec(case.n_states, weight="times"))
    times = weighted.read_panel(table()).sampling_weights.astype(int)
    repeated = case.panel.take_people(np.repeat(np.arange(len(times)), times), renumber=True)
    for method in ("log_likelihood", "gradient"):
        found = getattr(weighted, method)(table(), case.values, engine="compiled")
        np.testing.assert_allclose(found, getattr(case.model, method)(repeated, case.values), atol=1e-9)


def its_own_simulations_have_scores_of_mean_zero(case):
    """With a lagged action too, so that each action has to be drawn before the next."""
    model = model_named(case.name, spec(case.n_states, lags=1))
    values = {name: 1.5 * np.cos(n) for n, name in enumerate(model.parameter_names)} | case.values.to_dict()
    scores = model.scores(model.simulate(table(600), values, seed=4), values)
    scores = scores.loc[:, scores.std() > 0]
    assert (scores.mean().abs() * np.sqrt(len(scores)) / scores.std()).max() < 4


def an_empty_last_action_is_forecast(case):
    frame = table()
    last = frame["t"] == frame.groupby("driver")["t"].transform("max")
    last &= frame["driver"] > 12  # each person's second episode
    assert not case.moved_rows(frame.assign(action=frame["action"].mask(last))).any()


def em_never_lowers_the_likelihood(case):
    objective = Objective(case.model.evaluator.likelihood(case.panel, "compiled"))
    if case.membership.landscape().em and not objective.jagged.any():
        start = objective.coordinates(case.values.to_numpy())
        values = [
            point.value for point in expectation_maximisation(objective, start, iterations=5, tolerance=-1)
        ]
        assert np.diff(values).min() > -1e-9 and values[-1] > values[0] + 1


def with_random(case, names, draws=5):
    """The model with those parameters random, each of a kind that suits it, and values for it."""
    parameters, kinds = case.model.evaluator.parameters, {}
    for place, name in enumerate(names):
        one = parameters[name]
        bounded = np.isfinite(one.upper - one.lower) and not one.log_scale
        kinds[name] = "logit-normal" if bounded else "lognormal" if one.log_scale or place % 2 else "normal"
    model = case.model.with_spec(case.model.spec.replace(random=kinds, random_draws=draws))
    return model, pd.concat([case.values, pd.Series({f"sd_{name}": 0.4 for name in names})])


def literal_terms(case, model, values):
    """By person, from one plain likelihood for each draw, with SciPy's Halton points."""
    count, random = model.spec.random_draws, model.spec.random
    points, terms = qmc.Halton(len(random), scramble=False).fast_forward(100), []
    for person in range(case.panel.n_people):
        panel, each = case.panel.take_people([person]), []
        for draw in norm.ppf(points.random(count)):
            own = case.values.to_dict()
            for (name, kind), z in zip(random.items(), draw, strict=True):
                x, shift, (low, high) = own[name], values[f"sd_{name}"] * z, case.model.bounds.loc[name]
                if kind == "logit-normal":
                    own[name] = low + (high - low) * expit(logit((x - low) / (high - low)) + shift)
                else:
                    own[name] = x + shift if kind == "normal" else x * np.exp(shift)
            each.append(case.model.log_likelihood(panel, own))
        terms.append(logsumexp(each) - np.log(count))
    return np.array(terms)


def any_parameter_can_be_random(case, engines=("numpy",)):
    every = list(case.model.parameter_names)
    own = [name for name in every if name not in case.model.evaluator.layer.names]
    for names in filter(None, (every, own[-1:], ["n_int", every[-1], "n_decel"])):
        model, values = with_random(case, list(dict.fromkeys(names)), draws=3)
        terms, step = literal_terms(case, model, values), 1e-7 * np.cos(np.arange(len(values)))
        people = np.repeat(case.panel.clusters, case.panel.lengths)
        above, below = (model.row_log_likelihoods(case.panel, values + s) for s in (step, -step))
        for engine in engines:
            assert abs(model.log_likelihood(case.panel, values, engine=engine) - terms.sum()) < 1e-9
            scores = model.scores(case.panel, values, engine=engine)
            np.testing.assert_allclose(scores @ step, np.bincount(people, above - below) / 2, 1e-4, 1e-11)
            none = values.mask(values.index.str.startswith("sd_"), 0)
            plain = case.model.log_likelihood(case.panel, case.values)
            assert abs(model.log_likelihood(case.panel, none, engine=engine) - plain) < 1e-10
        chances = case.chances(case.panel, model, values)[np.arange(len(people)), case.panel["action"] - 1]
        np.testing.assert_allclose(np.bincount(people, np.log(chances)), terms, atol=1e-9)
        np.testing.assert_allclose(np.log(chances), (above + below) / 2, atol=1e-9)


def it_reaches_a_worker_whole(case):
    again = pickle.loads(pickle.dumps(case.model))  # noqa: S301
    np.testing.assert_array_equal(case.chances(case.panel, again), case.chances(case.panel))


def its_fit_saves_and_explains_itself(case, folder):
    fit = case.model.fit(case.panel, method="local", start=case.values)
    assert fit.log_likelihood > case.model.log_likelihood(case.panel, case.values)
    fit.save(folder / "fit.json")
    loaded = qc.load_fit(folder / "fit.json")
    assert loaded.summary() == fit.summary() and type(loaded.model) is type(case.model)
    pd.testing.assert_frame_equal(loaded.predict(case.panel), fit.predict(case.panel))

    profiles, states = loaded.state_profiles(case.panel), list(case.membership.states)
    np.testing.assert_allclose(profiles, pd.DataFrame(fit.profiles).T.loc[states], atol=1e-9)
    mean = case.chances(case.panel, values=fit).mean(axis=0)
    np.testing.assert_allclose(pd.Series(fit.state_shares) @ profiles, mean, atol=1e-9)
    posterior = fit.posterior_states(case.panel)[[f"p_{state}" for state in states]]
    assert posterior.min(axis=None) > -1e-12 and np.allclose(posterior.sum(axis=1), 1)


CHECKS = [
    predictions_are_the_likelihood,
    scores_are_each_drivers_derivative,
    it_sees_past_actions_only_if_it_says_so,
    it_has_memory_only_if_it_says_so,
    it_uses_the_inputs_that_it_names,
    a_weight_of_two_is_a_person_twice,
    its_own_simulations_have_scores_of_mean_zero,
    an_empty_last_action_is_forecast,
    em_never_lowers_the_likelihood,
    it_reaches_a_worker_whole,
    any_parameter_can_be_random,
]
