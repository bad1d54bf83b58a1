import threading
import time

import numpy as np
import pandas as pd
import pytest

import qscm_circuits as qc
from qscm_circuits import threads
from qscm_circuits.engines.choice import compiled as compiled_logit, numpy as logit
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.compiled.engine import CompiledEngine
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.engines.qubit.protocol import Drive
from qscm_circuits.spec.gates import GateSequence
from qscm_circuits.threads import thread_map


@pytest.mark.parametrize("control", ["safeguard", "monotonic", "none"])
@pytest.mark.parametrize("n_drivers", [1, 15, 16, 17, 700])
def test_any_angles_and_any_number_of_lanes(control, n_drivers):
    rng = np.random.default_rng(n_drivers)
    packing = Packing(rng.integers(1, 12, n_drivers))
    angles = rng.normal(size=(4, packing.n_rows)) * rng.choice([0, 1, 30], (4, packing.n_rows))
    gates = GateSequence(tuple("abcd"), tuple("zxxz"), control)
    drive = Drive(gates, packing, angles, rng.uniform(0, np.pi, n_drivers), 0.3)
    ours, theirs = CompiledEngine().evolve(drive), NumpyEngine().evolve(drive)
    np.testing.assert_array_equal(ours.decisions, theirs.decisions)
    np.testing.assert_allclose(ours.states, theirs.states, atol=1e-12)
    weights = rng.normal(size=packing.n_rows)
    pulled = [engine.differentiate(drive)[1](weights) for engine in (CompiledEngine(), NumpyEngine())]
    for one, other in zip(*pulled, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


@pytest.mark.parametrize("scale", [1, 30, 1e6])
@pytest.mark.parametrize("n_states", [1, 2])
def test_choice_kernels_match_numpy_without_overflow(scale, n_states):
    rng = np.random.default_rng(0)
    packing = Packing(rng.integers(1, 5, 300))
    n = packing.n_rows
    choices = logit.Choices(packing, rng.normal(size=(5, 3, n)), rng.integers(0, 2, (3, n)).astype(float))
    coefficients, weights = scale * rng.normal(size=(n_states, 5)), rng.random((n_states, n))
    results = []
    for kernels in (compiled_logit, logit):
        chosen, odds = kernels.chosen_probabilities(choices, coefficients)
        likelihoods = kernels.mix(kernels.chosen_only(choices, coefficients), weights)
        results.append(
            [np.log(chosen), np.log(likelihoods), kernels.coefficient_scores(choices, chosen, odds, weights)]
        )
    for ours, theirs in zip(*results, strict=True):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(ours, theirs, atol=1e-14 * (10 + 10 * scale))


def test_the_same_bits_on_any_thread_count(monkeypatch):
    panel, model, results = qc.simulate(drivers=6000), qc.QSCM(), []
    assert len(model.evaluator.likelihood(panel, "compiled").parts) > 1
    for count in ("1", "2", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        results.append(
            (model.log_likelihood(panel, engine="compiled"), model.scores(panel, engine="compiled"))
        )
    for value, scores in results:
        assert value == results[0][0]
        pd.testing.assert_frame_equal(scores, results[0][1], check_exact=True)
    pd.testing.assert_frame_equal(scores, model.scores(panel, engine="numpy"), atol=1e-10)


@pytest.mark.may_warn(
    "The penalty, not the data", "nearly as well", "too flat"
)  # 100 drivers say little about the second state
def test_a_fit_is_the_same_on_any_thread_count(monkeypatch, small_panel):
    fits = []
    for count in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        fits.append(qc.QSCM().fit(small_panel.head(100), starts=10))
    assert fits[0].parameters == fits[1].parameters


def test_an_error_on_any_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda x: 1 / x, [3, 2, 1, 0, 5])


def test_one_long_episode_needs_no_padding(small_panel):
    frame = small_panel.to_frame()
    long = frame.iloc[np.arange(3000) % len(frame)].assign(driver=0, t=np.arange(3000))
    panel, model = qc.read_panel(pd.concat([frame, long])), qc.QSCM()
    assert sum(
        part.block.strengths.shape[1] for part in model.evaluator.likelihood(panel, "compiled").parts
    ) == len(panel)
    np.testing.assert_allclose(model.gradient(panel, engine="compiled"), model.gradient(panel), atol=1e-8)


@pytest.mark.parametrize("drivers", [1, 15, 17, 3000])
@pytest.mark.parametrize("settings", [{}, {"initial": "hadamard"}, {"initial_covariates": ["age"]}])
def test_the_pooled_gradient_is_the_sum_of_the_drivers_scores(drivers, settings):
    frame = qc.simulate(drivers=drivers).to_frame()
    model = qc.QSCM(qc.Spec(**settings))
    panel = model.read_panel(frame.assign(age=pd.factorize(frame["driver"])[0] % 5))
    params = {name: qc.PUBLISHED.get(name, -0.3) for name in model.parameter_names}
    gradient = model.gradient(panel, params, engine="compiled")
    np.testing.assert_allclose(gradient, model.scores(panel, params).sum(), atol=1e-9)


def test_an_error_stops_the_other_threads_work(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    started = threading.Event()

    def work(fails):
        if fails:
            started.wait(5)
            raise KeyboardInterrupt
        started.set()
        for _ in range(5000):  # as a search does, at every evaluation
            thread_map(time.sleep, [0.001])
        finished.append(True)

    finished = []
    with pytest.raises(KeyboardInterrupt):
        thread_map(work, [True, False])
    assert not finished and thread_map(abs, [-1, -2]) == [1, 2]


def test_spare_threads_go_to_inner_maps(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    threads._pool.cache_clear()
    all_four = threading.Barrier(4, timeout=20)
    places = thread_map(lambda _: thread_map(lambda _: all_four.wait(), [0, 1]), [0, 1])
    assert sorted(np.ravel(places)) == [0, 1, 2, 3]
