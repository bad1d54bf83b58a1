"""An episode as a QNode, inside one, differentiated, and on other people's devices."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
import pytest

from qscm_circuits.circuits import Episode, Noise, devices
from qscm_circuits.engines.qubit.numpy import NumpyEngine
from qscm_circuits.errors import InputError
from tests.circuits.reference import EVENTFUL, close, episode_drive, gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHORT = EVENTFUL.head(2)
P = NumpyEngine().p_defensive(episode_drive(SHORT))[-1]
in_both_forms = pytest.mark.parametrize("form", ["replay", "postselected"])


@in_both_forms
@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_the_qnode_gives_both_probabilities_exactly_and_with_shots(form, name):
    close(SHORT.qnode(form, name)(), [1 - P, P])
    sampled = qml.set_shots(SHORT.qnode(form, qml.device(name, wires=3, seed=1)), 4000)()
    close(sampled, [1 - P, P], 0.02)
    assert abs(sampled[1] - P) > 1e-9


@in_both_forms
def test_pennylanes_tools_take_the_qnode(form):
    qnode = SHORT.qnode(form)
    assert "Geo(0.60,2.54)" in qml.draw(qnode, max_length=999)()
    assert sum(qml.specs(qnode)().resources.gate_types.values()) == len(SHORT.circuit(form).operations)
    figure, ax = qml.draw_mpl(qnode)()
    plt.close(figure)
    assert "Geo" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(("form", "wires"), [("replay", "me"), ("postselected", ["me", 0, "b"])])
def test_it_applies_inside_a_qnode_on_any_wires(form, wires):
    @qml.qnode(qml.device("default.qubit"))
    def copied():
        SHORT.apply(wires, form)
        qml.CNOT(["me", "copy"])
        return qml.probs(wires="copy")

    close(copied(), [1 - P, P])


def test_applying_it_wrongly_names_the_remedy():
    with pytest.raises(InputError, match="inside a QNode"):
        SHORT.apply()
    with pytest.raises(InputError, match=r"wires=\[0, 1, 2\]"):
        qml.draw(SHORT.apply)(0, "postselected")
    with pytest.warns(UserWarning, match="have been used"):
        qml.draw(lambda: (SHORT.apply(), SHORT.apply()))()


def test_the_gradient_is_the_models(interface):
    def last(angles, theta_0, relaxation):
        return SHORT.p_defensive(angles=angles, theta_0=theta_0, relaxation=relaxation)[-1]

    p, pullback = NumpyEngine().differentiate(episode_drive(SHORT))
    close(SHORT.p_defensive(), p)
    for found, wanted in zip(
        gradient(interface, last, SHORT.angles, 0.1, 0.2), pullback(np.eye(2)[1]), strict=True
    ):
        close(found.T, wanted.squeeze(), 1e-9)


def test_a_gradient_through_making_an_episode_names_the_remedy(interface):
    with pytest.raises(InputError, match=r"episode\.p_defensive"):
        gradient(interface, lambda theta_0: replace(SHORT, theta_0=theta_0).estimate().p_defensive, 0.1)


@in_both_forms
@pytest.mark.parametrize(
    "change",
    [qml.gradients.param_shift, qml.gradients.finite_diff, lambda tape: tape.bind_new_parameters([0.3], [0])],
)
def test_differentiating_the_tape_warns_of_its_frozen_angles(form, change):
    tape = SHORT.circuit(form)
    close(qml.execute([tape], qml.device("default.qubit"))[0][1], P)
    tape.trainable_params = [0]
    with pytest.warns(UserWarning, match=r"frozen.*episode\.p_defensive"):
        change(tape)


@in_both_forms
def test_graph_mode_changes_neither_noise_nor_export(form):
    def results():
        return SHORT.estimate(form, noise=Noise(depolarizing=0.01)), SHORT.to_qasm(form)

    with qml.decomposition.toggle_graph_ctx(False):
        usual = results()
    with qml.decomposition.toggle_graph_ctx(True):
        assert results() == usual
        assert qml.decomposition.enabled_graph()


class Plugin(qml.devices.Device):
    """Like Cirq's: it takes no seed, and draws from NumPy's global generator."""

    def __init__(self, wires):
        super().__init__(wires=wires)

    def draw(self, shots, probabilities):
        return np.random.multinomial(shots, probabilities) / shots  # noqa: NPY002

    def shots_for(self, tape):
        return tape.shots.total_shots

    def preprocess_transforms(self, execution_config=None):
        return qml.CompilePipeline()

    def execute(self, circuits, execution_config=None):
        exact = qml.execute([tape.copy(shots=None) for tape in circuits], qml.device("default.qubit", seed=0))
        counts = map(self.shots_for, circuits)
        return tuple(self.draw(n, p) if n else p for n, p in zip(counts, exact, strict=True))


class Unseedable(Plugin):
    def draw(self, shots, probabilities):
        return np.random.default_rng(7).multinomial(shots, probabilities) / shots


class LikeAer(Plugin):
    """It samples even when asked not to, ignores ``seed``, and has a name of its own for one."""

    def __init__(self, wires, seed_simulator=3, **ignored):
        super().__init__(wires)
        self.generator = np.random.default_rng(seed_simulator)

    def draw(self, shots, probabilities):
        return self.generator.multinomial(shots, probabilities) / shots

    def shots_for(self, tape):
        return tape.shots.total_shots or 1024


@pytest.fixture
def plugins(monkeypatch):
    ours, stock = {"mock.plain": Plugin, "mock.unseedable": Unseedable, "qiskit.mock": LikeAer}, qml.device
    names = [*devices.device_names(), *ours]
    monkeypatch.setattr(devices, "device_names", lambda: names)
    monkeypatch.setattr(
        qml,
        "device",
        lambda name, **options: ours[name](**options) if name in ours else stock(name, **options),
    )


@in_both_forms
def test_a_device_that_samples_unasked_gets_an_interval(plugins, form):
    with pytest.warns(UserWarning, match="does not give exact probabilities.*shots="):
        found = SHORT.estimate(form, device="qiskit.mock")
    assert found.shots == 10_000 and found.lower < P < found.upper
    assert "no shots" in str(SHORT.estimate(form, device="mock.plain"))


@pytest.mark.parametrize("name", ["mock.plain", "qiskit.mock", "lightning.qubit"])
def test_the_seed_repeats_a_devices_shots_and_leaves_numpys_alone(plugins, name):
    episode, before = Episode(angles=[[1.5, 0, 0]]), np.random.get_bit_generator()
    first, again, other = (episode.estimate(device=name, shots=100_000, seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert np.random.get_bit_generator() is before


def test_a_seed_that_has_no_effect_is_warned_of(plugins):
    with pytest.warns(UserWarning, match="takes no seed"):
        SHORT.estimate(device="mock.unseedable", shots=100)
