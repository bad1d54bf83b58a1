"""One driver's circuits: the dynamic one, and the one in PennyLane's channels."""

from itertools import product

import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from scipy.stats import binomtest

import qscm_circuits as qc
from qscm_circuits.circuits import Noise
from qscm_circuits.circuits.qasm import elementary

CHANCES = ["p_decelerate", "p_maintain", "p_accelerate"]


def drive(panel, n):
    """The panel's first rows, as one episode."""
    return panel.to_frame().head(n).assign(driver=1, t=range(n))


def likelihoods(model, frame, params):
    """Of every sequence of actions in this traffic."""
    every = list(product([1, 2, 3], repeat=len(frame)))
    panel = pd.concat(frame.assign(driver=k, action=actions) for k, actions in enumerate(every))
    return np.exp(model.row_log_likelihoods(panel, params).reshape(len(every), -1).sum(axis=1))


def forecast(model, frame, params):
    """Each sample's chances when no action is seen, from the NumPy engine."""
    unseen = pd.concat([frame.assign(action=np.nan), frame.head(1).assign(driver=2)])
    return model.states(unseen, params)[CHANCES].to_numpy()[:-1]


def assert_within_sampling_error(actions, chances):
    """``actions`` is ``(shots, samples)``, by position."""
    counts = (actions[..., None] == np.arange(chances.shape[1])).sum(axis=0)
    p_values = [binomtest(n, len(actions), p).pvalue for n, p in zip(counts.flat, chances.flat, strict=True)]
    assert min(p_values) > 0.01 / len(p_values)


def assert_drivers_of(model, frame, params, actions):
    """Each sample's shares are right, and each action has the chance that the shot's own past gives it."""
    assert_within_sampling_error(actions, forecast(model, frame, params))
    panel = pd.concat(frame.assign(driver=k, action=row + 1) for k, row in enumerate(actions))
    chances = model.states(panel, params)[CHANCES].to_numpy().reshape(*actions.shape, 3)
    news = (actions[..., None] == np.arange(3)) - chances
    surprises = (news * (chances - chances.mean(axis=0))).sum(axis=(1, 2))
    assert abs(surprises.mean()) < 3.5 * surprises.std() / np.sqrt(len(surprises))


def positions(shots):
    names = ["decelerate", "maintain", "accelerate"]
    return shots.drop(columns="simulated").map(names.index).to_numpy()


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize(("samples", "lags"), [(2, 1), pytest.param(3, 0, marks=pytest.mark.slow)])
def test_exact_probabilities_are_the_filtered_likelihood(vector_panel, drawn, device, samples, lags):
    (model, params), frame = drawn(2, True, lags=lags), drive(vector_panel, samples)
    found = model.episode(frame, params).probabilities(device)
    np.testing.assert_allclose(found, likelihoods(model, frame, params), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("filtered", "lags"), [(True, 0), (True, 2), (False, 1)])
def test_exact_shares_on_default_mixed_are_the_models(vector_panel, drawn, filtered, lags):
    (model, params), frame = drawn(2, filtered, seed=1, lags=lags), drive(vector_panel, 3)
    shares = model.episode(frame, params).estimate()["share"].to_numpy()
    if filtered:
        joint = likelihoods(model, frame, params).reshape(3, 3, 3)
        expected = [joint.sum(axis=others) for others in [(1, 2), (0, 2), (0, 1)]]
    else:
        expected = model.states(frame, params)[CHANCES].iloc[-1]
    np.testing.assert_allclose(shares, np.ravel(expected), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("device", "samples", "shots"),
    [
        ("default.mixed", 6, 400),
        ("lightning.qubit", 2, 100),
        pytest.param("default.qubit", 20, 200, marks=pytest.mark.slow),
        pytest.param("lightning.qubit", 20, 200, marks=pytest.mark.slow),
    ],
)
def test_each_shot_is_a_driver(vector_panel, reference, device, samples, shots):
    model, params, frame = qc.OpenQSCM(filtered=True), reference["params"], drive(vector_panel, samples)
    episode = model.episode(frame, params)
    assert_drivers_of(model, frame, params, positions(episode.sample(shots, device=device)))
    again = [episode.head(2).sample(5, device=device, seed=seed) for seed in (1, 1, 2)]
    assert again[0].equals(again[1]) and not again[0].equals(again[2])


def run_in_qiskit(program, shots):
    from qiskit import qasm3
    from qiskit_aer import AerSimulator

    circuit = qasm3.loads(program)
    memory = AerSimulator(max_parallel_threads=1).run(circuit, shots=shots, memory=True, seed_simulator=0)
    bits = np.array([list(line.split()[-1][::-1]) for line in memory.result().get_memory()]) == "1"
    bits = bits.reshape(shots, -1, 2)
    return circuit, np.where(bits.any(axis=2), bits.argmax(axis=2), 2)


@pytest.mark.slow
def test_qiskit_loads_and_runs_twenty_samples(vector_panel, reference):
    model, params, frame = qc.OpenQSCM(filtered=True), reference["params"], drive(vector_panel, 20)
    circuit, actions = run_in_qiskit(model.episode(frame, params).to_qasm(), 1000)
    assert circuit.num_qubits == 3
    assert_drivers_of(model, frame, params, actions)


def test_lagged_actions_and_awkward_names_survive_the_export(vector_panel, drawn):
    (model, params), frame = drawn(2, True, lags=1), drive(vector_panel, 2).assign(driver="a\nx q[0];")
    program = model.episode(frame, params).to_qasm()
    _, actions = run_in_qiskit(program, 4000)
    assert_within_sampling_error(actions @ [[3], [1]], likelihoods(model, frame, params)[None])
    assert "\nx q[0];" not in program


def test_it_has_three_qubits_and_discards_nothing(vector_panel, reference):
    episode = qc.OpenQSCM(filtered=True).episode(drive(vector_panel, 40), reference["params"])
    tape = qml.workflow.construct_tape(episode.qnode(shots=1), level=0)()
    assert set(tape.wires) == {0, 1, 2}
    assert {gate.postselect for gate in tape.operations if isinstance(gate, qml.ops.MidMeasure)} == {None}


def test_noise_is_that_of_the_whole_circuit_with_every_measurement_deferred(vector_panel, reference):
    """With two alternatives no gate is conditional, so PennyLane can run the noisy circuit as it stands."""
    utility = {
        "alternatives": [qc.Alternative("go", 1), qc.Alternative("stop", 2)],
        "cues": qc.Spec().cues[:1],
    }
    spec = qc.Spec(neutral={"n_decel": {"stop": 1}}, defensive={"d_decel": {"stop": 1}}, **utility)
    model, noise = qc.OpenQSCM(spec, filtered=True), Noise(depolarizing=0.02, amplitude_damping=0.03)
    params = {name: reference["params"][name] for name in model.parameter_names}
    episode = model.episode(drive(vector_panel, 1).assign(action=1), params)
    *gates, _ = qml.workflow.construct_tape(episode.qnode(), level=0)().operations

    @qml.qnode(qml.device("default.mixed"))
    def noisy():
        for gate in gates:
            if isinstance(gate, qml.ops.MidMeasure):
                qml.measure(gate.wires, reset=True)
                continue
            with qml.QueuingManager.stop_recording():
                parts = elementary(qml.tape.QuantumScript([gate])).operations
            for part in parts:
                noise.after(qml.apply(part))
        return qml.probs(wires=1)

    shares = episode.estimate(noise=noise)["share"]
    np.testing.assert_allclose(shares, noisy()[::-1], rtol=0, atol=1e-12)
    assert abs(shares[0] - episode.estimate()["share"][0]) > 0.001


@pytest.mark.parametrize(("n_states", "filtered"), [(2, False), (2, True), (3, True), (4, True)])
def test_pennylanes_channels_give_the_engines_states(vector_panel, drawn, n_states, filtered):
    model, params = drawn(n_states, filtered, seed=2)
    frame = drive(vector_panel, 4).assign(action=[1, 3, None, None])
    episode, states = model.episode(frame, params), model.states(frame, params)
    trace = episode.trace().query("step == 'dephase'")
    columns = [name for name in trace if name.startswith(("p_", "bloch_"))]
    np.testing.assert_allclose(trace[columns], states[columns], rtol=0, atol=1e-12)
    rho = episode.qnode("mixed")()
    assert rho.shape == (n_states, n_states)
    assert rho[1, 1].real == pytest.approx(states["p_defensive"].iloc[-1], abs=1e-12)
    assert np.trace(rho @ rho).real == pytest.approx(trace["purity"].iloc[-1])


def test_both_forms_draw(vector_panel, drawn, tmp_path):
    model, params = drawn(2, True)
    episode = model.episode(drive(vector_panel, 5), params)
    text = episode.draw()
    assert text.count("Measure") == 1 + 3 * 5 and "only the first 3 of 5" in text and "RY?" in text
    assert "PhaseDamping" in episode.draw("mixed")
    episode.save_image(tmp_path / "circuit.svg", max_samples=1)
    assert "dephase" in (tmp_path / "circuit.svg").read_text(encoding="utf-8")


def test_what_cannot_run_says_why(vector_panel, drawn):
    def episode(n_states, **settings):
        model, params = drawn(n_states, True, **settings)
        return model.episode(drive(vector_panel, 6), params)

    refusals = {
        "holds two states": lambda: episode(3).sample(5),
        "81 versions": lambda: episode(2, lags=4).to_qasm(),
        "Give shots": lambda: episode(2).probabilities(),
        "Noise needs the device": lambda: episode(2).sample(
            5, device="default.qubit", noise=Noise(depolarizing=1)
        ),
        "cannot be exported": lambda: episode(2).to_qasm("mixed"),
        "form of the open model": lambda: episode(2).draw("replay"),
    }
    for message, call in refusals.items():
        with pytest.raises(qc.InputError, match=message):
            call()
