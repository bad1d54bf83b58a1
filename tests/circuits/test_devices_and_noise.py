"""PennyLane's own devices, noise models and snapshots in either model's episodes, and a backend's counts."""

import warnings
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest

import qscm_circuits as qc
from qscm_circuits.circuits import Noise
from qscm_circuits.errors import InputError
from tests.circuits.reference import EVENTFUL, amplitudes, close

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHORT = EVENTFUL.head(2)
NOISE = Noise(depolarizing=0.02, readout=0.1)


def on_each_wire(channel, strength):
    return lambda op, **_: [channel(strength, wire) for wire in op.wires]


AS_A_MODEL = qml.NoiseModel(
    {qml.BooleanFn(lambda op: True): on_each_wire(qml.DepolarizingChannel, 0.02)},
    {qml.noise.meas_eq(qml.counts): on_each_wire(qml.BitFlip, 0.1)},
)


def open_episode(samples=2, *, filtered=True, lags=0):
    model, rng = qc.OpenQSCM(qc.Spec(lags=lags), filtered=filtered), np.random.default_rng(1)
    params = {name: rng.uniform(0.2, 0.9) for name in model.parameter_names}
    return model.episode(qc.simulate(drivers=1), params).head(samples)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
@pytest.mark.parametrize("wires", [None, ["c", "a", "b", "spare"]])
def test_an_episode_runs_on_a_device_object(name, wires):
    device = qml.device(name, wires=wires)
    close(SHORT.estimate("postselected", device=device).p_defensive, SHORT.p_defensive()[-1])
    with qml.Tracker(device) as tracker:
        first, again, other = (SHORT.estimate(device=device, shots=50_000, seed=seed) for seed in (1, 1, 2))
    assert first == again != other and tracker.totals["shots"] == 150_000
    assert qc.Profile(name="mine", device=device, shots=50_000, seed=1).estimate(SHORT) == first


def test_a_devices_own_noise_and_shots_count():
    noisy = qml.noise.insert(qml.device("default.mixed"), qml.BitFlip, 0.5, position="end")
    close(SHORT.estimate(device=noisy).p_defensive, 0.5)
    with pytest.warns(qml.exceptions.PennyLaneDeprecationWarning):
        sampling = qml.device("default.qubit", shots=70)
    assert SHORT.estimate(device=sampling).shots == 70
    with pytest.raises(InputError, match="give the noise as noise="):
        open_episode().estimate(device=noisy)


def test_the_open_model_runs_on_device_objects():
    episode = open_episode(1)
    for name in "default.qubit", "default.mixed":
        close(episode.estimate(device=qml.device(name))["share"], episode.estimate()["share"])
        first, again, other = (episode.sample(20, device=qml.device(name, seed=k)) for k in (1, 1, 2))
        assert first.equals(again) and not first.equals(other)
    with pytest.raises(InputError, match="wires 0, 1 and 2"):
        episode.sample(5, device=qml.device("default.qubit", wires=["a", "b", "c"]))


def test_readout_error_flips_the_bit():
    p = SHORT.estimate().p_defensive
    close(SHORT.estimate(noise=Noise(readout=0.1)).p_defensive, 0.9 * p + 0.1 * (1 - p))


def test_readout_error_flips_each_answer_and_the_first_yes_counts():
    episode = open_episode(1)
    first, second, last = episode.estimate()["share"]
    found = episode.estimate(noise=Noise(readout=0.1))["share"]
    close(found[0], 0.9 * first + 0.1 * (1 - first))
    close(found.sum(), 1)
    # A yes that is misread leads to the second question, which this driver's state answers in its own way.
    assert abs(found[2] - 0.9 * (0.9 * last + 0.1 * second)) < 0.1 * first
    close(open_episode(lags=1).estimate(noise=Noise(readout=0.1)).groupby("t")["share"].sum(), 1)


def test_a_noise_model_gives_what_the_same_noise_does():
    for form in "replay", "postselected":
        found, wanted = (SHORT.head(1).estimate(form, noise=noise) for noise in (AS_A_MODEL, NOISE))
        close(found.p_defensive, wanted.p_defensive)
    close(*(open_episode(1).estimate(noise=noise)["share"] for noise in (AS_A_MODEL, NOISE)))


def test_a_noise_model_that_never_applies_is_warned_of():
    idle = qml.NoiseModel({qml.noise.op_eq("SWAP"): on_each_wire(qml.BitFlip, 0.1)})
    for episode in SHORT, open_episode(1):
        with pytest.warns(UserWarning, match="No rule of the noise model applies.*RY"):
            episode.estimate(noise=idle)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_snapshots_show_the_state_after_each_sample(name):
    warnings.filterwarnings("ignore", "Snapshots are not supported")  # Lightning runs a circuit for each.
    shots = qml.snapshots(SHORT.qnode(device=name))()
    assert list(shots) == ["start", "t = 0", "t = 1", "execution_results"]
    for found, state in zip(shots.values(), amplitudes(SHORT.trace().query("step != 'cue'")), strict=False):
        close(found, np.outer(state, state.conj()) if name == "default.mixed" else state)


def test_snapshots_follow_apply_and_refuse_the_postselected_form():
    mine = qml.QNode(lambda: (SHORT.apply("me"), qml.probs("me"))[1], qml.device("default.qubit"))
    close(abs(qml.snapshots(mine)()["t = 0"][1]) ** 2, SHORT.p_defensive()[0])
    with pytest.raises(InputError, match="snapshots of the replay form"):
        qml.snapshots(SHORT.qnode("postselected"))()


@pytest.mark.parametrize(("form", "filtered"), [("mixed", True), ("mixed", False), ("dynamic", False)])
def test_snapshots_show_the_open_models_state(form, filtered):
    episode = open_episode(filtered=filtered)
    *found, _ = qml.snapshots(episode.qnode(form))().values()
    trace = episode.trace().query("step in ('start', 'dephase')")
    close([rho[1, 1] for rho in found], trace["p_defensive"])
    close([2 * rho[1, 0].imag for rho in found], trace["bloch_y"])


def test_counts_are_read_from_the_right_end():
    episode, wanted = open_episode(), [["decelerate", "accelerate"]] * 2 + [["maintain", "decelerate"]]
    for counts, first_bit in [
        ({"1 0001": 2, "0 1110": 1}, None),
        ({"10001": 2, "01110": 1, "00000": 0}, "right"),
        ({"0001": 2, "0110": 1}, "right"),
        ({"1000": 2, "0110": 1}, "left"),
    ]:
        table = episode.read_counts(counts, first_bit=first_bit)
        assert table.drop(columns="simulated").to_numpy().tolist() == wanted
    assert table.columns.equals(episode.sample(1).columns)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"0001": 1}, "from either end"),
        ({"0 01": 1}, "another episode's"),
        ({"0x3": 1}, "string of 0s and 1s"),
        ({3: 1}, "string of 0s and 1s"),
        ({"0 0001": 0.5}, "whole number"),
        ({"0 0001": 0}, "number of shots"),
        (["0 0001"], "get_counts"),
    ],
)
def test_counts_that_do_not_fit_are_refused(counts, message):
    with pytest.raises(InputError, match=message):
        open_episode().read_counts(counts)


@pytest.mark.slow
@pytest.mark.parametrize("readout", [0, 0.15])
def test_aers_counts_give_our_shares_with_lags_and_readout_error(readout):
    from qiskit import qasm3
    from qiskit_aer import AerSimulator, noise

    episode, errors = open_episode(3, lags=1), noise.NoiseModel()
    choices = np.array([[[0.7, 0.2, 0.1]] * 2, [[0.1, 0.6, 0.3]] * 2, [[0.2, 0.1, 0.7], [0.6, 0.3, 0.1]]])
    episode = replace(episode, choices=choices, lag_effects=2 * np.eye(3)[None])
    errors.add_all_qubit_readout_error([[1 - readout, readout], [readout, 1 - readout]])
    backend = AerSimulator(noise_model=errors, max_parallel_threads=1, seed_simulator=0)
    drivers = episode.read_counts(
        backend.run(qasm3.loads(episode.to_qasm()), shots=20_000).result().get_counts()
    )
    ours = episode.estimate(noise=Noise(readout=readout))
    close([(drivers[row.t] == row.action).mean() for row in ours.itertuples()], ours["share"], 0.012)
