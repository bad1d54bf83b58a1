"""What the paper proves or claims about the recursion, on both fast engines."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from qscm_circuits.engines.backends import backend
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive
from qscm_circuits.spec.gates import Decision, GateSequence

pytestmark = pytest.mark.parametrize("engine", ["numpy", "compiled"])

angle = st.floats(0, np.pi)
histories = arrays(float, st.tuples(st.integers(1, 8), st.just(3)), elements=angle)


def evolve(engine, angles, theta_0=0.0, relaxation=0.0, axes="xxz", control="safeguard"):
    angles = np.array(angles, float).T
    gates = GateSequence(tuple(map(str, range(len(axes)))), tuple(axes), control)
    drive = Drive(gates, Packing(np.array([angles.shape[1]])), angles, np.array([theta_0]), relaxation)
    return backend(engine).engine.evolve(drive)


def p_defensive(evolution):
    return np.abs(evolution.states[:, 1]) ** 2


def gate_by_gate(history):
    """Each cue in a sample of its own, which without relaxation shows the state after every gate."""
    return np.concatenate([np.diag(sample) for sample in history])


@given(history=histories, theta_0=angle, control=st.sampled_from(["safeguard", "monotonic"]))
def test_proposition_1_no_controlled_update_lowers_p_defensive(engine, history, theta_0, control):
    p = p_defensive(evolve(engine, gate_by_gate(history), theta_0, control=control))
    assert np.diff(p, prepend=np.sin(theta_0 / 2) ** 2).min() > -2e-12


def test_without_control_the_state_overshoots(engine):
    p = p_defensive(evolve(engine, [[2, 0, 0]] * 3, control="none"))
    np.testing.assert_allclose(p, np.sin([1, 2, 3]) ** 2)


def test_proposition_2_a_redirect_heads_for_the_pole_and_never_passes_it(engine):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(100):
        angles = gate_by_gate(rng.uniform(0, [1.5, 1.5, np.pi], (4, 3)))
        states, decisions = evolve(engine, angles, rng.uniform(0, np.pi))
        to_pole = 2 * np.arctan2(*np.abs(states).T)
        for cue, row in np.argwhere(np.isin(decisions[:, 1:], [Decision.REDIRECTED, Decision.CLAMPED])):
            seen.add(decisions[cue, row + 1])
            assert to_pole[row + 1] == pytest.approx(max(to_pole[row] - angles[row + 1, cue], 0), abs=1e-12)
            # Along a meridian, neither amplitude changes its phase.
            np.testing.assert_allclose(
                states[row + 1] * np.abs(states[row]), states[row] * np.abs(states[row + 1]), atol=1e-12
            )
    assert seen == {Decision.REDIRECTED, Decision.CLAMPED}


def test_monotonicity_alone_stalls_where_the_safeguard_reaches_the_pole(engine):
    threat = [[0.5, 0, 0]] * 30
    assert p_defensive(evolve(engine, threat, 1.0, control="monotonic"))[-1] < 0.8
    assert p_defensive(evolve(engine, threat, 1.0))[-1] == pytest.approx(1)


@given(history=histories, theta_0=angle, relaxation=st.floats(0, 0.99))
def test_the_norm_is_one(engine, history, theta_0, relaxation):
    states, _ = evolve(engine, history, theta_0, relaxation)
    np.testing.assert_allclose(np.linalg.norm(states, axis=1), 1, atol=1e-14)


@given(history=histories, theta_0=angle, phase=angle)
def test_rz_turns_the_phase_and_leaves_p_defensive(engine, history, theta_0, phase):
    states, _ = evolve(engine, [*history, [0, 0, phase]], theta_0)
    np.testing.assert_allclose(states[-1], states[-2] * np.exp([-0.5j * phase, 0.5j * phase]), atol=1e-14)


@given(x=st.floats(0.3, 1.2), z=st.floats(0.3, 2.5), theta_0=st.floats(0.3, 1.2))
def test_the_order_of_cues_matters(engine, x, z, theta_0):
    first, second = evolve(engine, [[x, z]], theta_0, axes="xz"), evolve(engine, [[z, x]], theta_0, axes="zx")
    assert abs(p_defensive(first) - p_defensive(second)) > 1e-3


@given(history=histories, theta_0=angle, relaxation=st.floats(0.55, 0.99) | st.floats(0.1, 0.45))
def test_without_cues_the_state_recovers_to_the_baseline(engine, history, theta_0, relaxation):
    # A slight phase keeps the state from resting exactly opposite the baseline, where the pull vanishes.
    states, _ = evolve(engine, [*history, [0, 0, 0.1], *np.zeros((400, 3))], theta_0, relaxation)
    np.testing.assert_allclose(states[-1], [np.cos(theta_0 / 2), np.sin(theta_0 / 2)], atol=1e-9)


def test_a_vanishing_relaxed_vector_becomes_the_baseline(engine):
    states, _ = evolve(engine, [[0, 0, 2 * np.pi]], theta_0=1.0, relaxation=0.5)
    np.testing.assert_allclose(states[0], [np.cos(0.5), np.sin(0.5)], atol=1e-15)
