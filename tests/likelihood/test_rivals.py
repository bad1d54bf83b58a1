from itertools import product

import numpy as np
import pytest
from scipy.special import expit

import qscm_circuits as qc
from qscm_circuits.estimation.ascent import expectation_maximisation
from qscm_circuits.estimation.objective import Objective

CUES = ("dist", "cttc", "dev", "constant")
CHOICE = {name: value for name, value in qc.PUBLISHED.items() if name[:2] in ("n_", "d_")}
GAMMA = dict(zip([f"gamma_{cue}" for cue in CUES], [4, 2, -0.5, -1], strict=True))
MARKOV = {
    **dict(zip([f"enter_{cue}" for cue in CUES], [4, 2, -0.5, -2], strict=True)),
    **dict(zip([f"stay_{cue}" for cue in CUES], [1, -1, 0.3, 1.5], strict=True)),
    "initial_defensive": 0.3,
}


def cues(panel):
    frame = panel.to_frame()
    inverse = [(1 / (1 + frame[column])).fillna(0) for column in ("mdist", "cttc")]
    return np.column_stack([*inverse, frame["dev"], np.ones(len(frame))])


def class_likelihoods(panel):
    """``(2, rows)``, from the paper's utilities written out."""
    frame, result = panel.to_frame(), []
    for s in "nd":
        v = CHOICE[f"{s}_nonoverlap"] * frame[["o1", "o2", "o3"]].to_numpy(float)
        v += CHOICE.get(f"{s}_dist_path", 0) * frame[["d1", "d2", "d3"]].to_numpy()
        v[:, 0] += CHOICE[f"{s}_decel"] + CHOICE[f"{s}_int"] * frame["front"]
        v[:, 2] += CHOICE[f"{s}_accel"] + CHOICE[f"{s}_int"] * frame["rear"]
        result.append(np.exp(v[np.arange(len(v)), frame["action"] - 1]) / np.exp(v).sum(axis=1))
    return np.array(result)


def every_path(driver):
    """Each path of hidden states, with its probability given the cues."""
    to_defensive = [
        expit(cues(driver) @ [MARKOV[f"{kind}_{cue}"] for cue in CUES]) for kind in ("enter", "stay")
    ]
    for start, *path in product((0, 1), repeat=len(driver) + 1):
        probability = MARKOV["initial_defensive"] if start else 1 - MARKOV["initial_defensive"]
        for t, (before, now) in enumerate(zip([start, *path], path, strict=False)):
            probability *= to_defensive[before][t] if now else 1 - to_defensive[before][t]
        yield np.array(path), probability


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_markov_likelihoods_equal_enumeration(vector_panel, engine):
    panel, filtered, unfiltered = vector_panel.select(4, 5, 6, 10), 0.0, 0.0
    for driver in map(panel.select, panel.drivers):
        paths, chosen = list(every_path(driver)), class_likelihoods(driver)
        emissions = [(chosen[path, np.arange(len(driver))], weight) for path, weight in paths]
        filtered += np.log(sum(weight * emission.prod() for emission, weight in emissions))
        unfiltered += np.log(sum(weight * emission for emission, weight in emissions)).sum()
    for kind, enumerated in (("markov-filtered", filtered), ("markov", unfiltered)):
        value = qc.Classical(kind=kind).log_likelihood(panel, MARKOV | CHOICE, engine=engine)
        assert value == pytest.approx(enumerated, abs=1e-11)
    assert abs(filtered - unfiltered) > 0.01


def test_only_the_filtered_model_predicts_from_past_actions(vector_panel):
    frame, params = vector_panel.to_frame(), MARKOV | CHOICE
    other = frame.assign(action=frame["action"].mask(frame["t"] == 2, frame["action"] % 3 + 1))
    like_for_like, filtered = qc.Classical(kind="markov"), qc.Classical(kind="markov-filtered")
    assert like_for_like.states(frame, params).equals(like_for_like.states(other, params))
    changed = filtered.states(frame, params)["p_defensive"] != filtered.states(other, params)["p_defensive"]
    assert changed[frame["t"] == 3].all() and not changed[frame["t"] <= 2].any()


def test_the_filtered_model_simulates_a_persistent_chain(small_panel):
    sharp = MARKOV | CHOICE | {"d_decel": 9, "n_decel": -9, "stay_constant": 4, "enter_constant": -4}
    models = [qc.Classical(kind=kind) for kind in ("markov", "markov-filtered")]
    for own, other in (models, models[::-1]):
        panel = own.simulate(small_panel, sharp)
        assert own.log_likelihood(panel, sharp) > other.log_likelihood(panel, sharp) + 100
        assert (panel["action"] == 1).mean() == pytest.approx(
            models[0].states(panel, sharp)["p_decelerate"].mean(), abs=0.05
        )


@pytest.mark.parametrize("memory", [0, 0.6])
def test_smoothed_logit_written_out(vector_panel, memory):
    driver, smoothed, expected = vector_panel.select(3), np.array([0, 0, 0, 1.0]), []
    for row in cues(driver):
        smoothed = memory * smoothed + (1 - memory) * row
        expected.append(expit(smoothed @ list(GAMMA.values())))
    states = qc.Classical(kind="smoothed-logit").states(driver, GAMMA | CHOICE | {"memory": memory})
    np.testing.assert_allclose(states["p_defensive"], expected, atol=1e-14)


def test_the_papers_classical_model_written_out(vector_panel):
    p = expit(cues(vector_panel)[:, 1] * -4.4431 + 1.0134)
    neutral, defensive = class_likelihoods(vector_panel)
    value = qc.Classical().log_likelihood(vector_panel, CHOICE | {"gamma_1": -4.4431, "gamma_2": 1.0134})
    assert value == pytest.approx(np.log((1 - p) * neutral + p * defensive).sum(), abs=1e-11)


@pytest.mark.parametrize("kind", ["classical", "cue-logit", "smoothed-logit", "markov", "markov-filtered"])
def test_em_never_lowers_the_likelihood(small_panel, kind):
    objective = Objective(qc.Classical(kind=kind).evaluator.likelihood(small_panel, "compiled"))
    for seed in range(3):
        start = np.random.default_rng(seed).random(len(objective.names))
        path = expectation_maximisation(objective, start, iterations=15, tolerance=-np.inf)
        values = [point.value for point in path]
        assert len(values) == 16 and np.diff(values).min() > -1e-9 and values[-1] > values[0] + 100


def test_richer_models_fit_at_least_as_well(small_panel):
    nested = ["logit", "classical", "cue-logit", "smoothed-logit"]
    values = [qc.Classical(kind=kind).fit(small_panel, errors="none").log_likelihood for kind in nested]
    assert values == sorted(values)


def test_a_classical_model_refuses_circuits(small_panel):
    with pytest.raises(qc.InputError, match="no qubit"):
        qc.Classical().fit(small_panel, engine="default.qubit")
