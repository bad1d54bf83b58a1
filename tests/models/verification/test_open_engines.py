"""Verification must catch a planted fault in each step, and say which."""

import numpy as np
import pytest

from qscm_circuits.engines.channel import densities, numpy
from qscm_circuits.engines.channel.compiled import fused

rotate, jump, dephase, measure = (
    getattr(densities, name) for name in ("rotate", "jump", "dephase", "measure")
)


def backward_about(name):
    return lambda rho, turn, theta: rotate(rho, turn, -theta if turn.name == name else theta)


FAULTS = {
    "start": (numpy, "diagonal_matrix", lambda p: densities.diagonal_matrix(p[::-1]), "t = 0, the start"),
    "x cue": (densities, "rotate", backward_about("cttc"), "gate RX (cttc)"),
    "z cue": (densities, "rotate", backward_about("dev"), "t = 0, gate RZ (dev)"),
    "jump": (densities, "jump", lambda rho, moves: jump(rho, moves.swapaxes(0, 1)), "t = 0, the jump"),
    "dephasing": (
        densities,
        "dephase",
        lambda rho, coherence: dephase(rho, coherence**2),
        "t = 0, dephasing",
    ),
    "measurement": (
        densities,
        "measure",
        lambda rho, chosen: measure(rho, chosen) * np.eye(len(chosen)),
        "t = 1, the measurement before it",
    ),
}


@pytest.mark.parametrize("n_states", [2, 3])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught_and_located(monkeypatch, vector_panel, drawn, fault, n_states):
    *target, where = FAULTS[fault]
    monkeypatch.setattr(*target)
    model, params = drawn(n_states, True)
    panel = vector_panel.to_frame().head(2).assign(cttc=2.0)
    [check] = model.verify(panel, params, against=("numpy",)).checks
    assert where in check.disagreement


def test_a_fault_in_the_compiled_gradient_is_caught(monkeypatch, vector_panel, drawn):
    right, (model, params) = fused.scores, drawn(2, True)
    monkeypatch.setattr(fused, "scores", lambda *args: (*right(*args)[:4], -right(*args)[4], right(*args)[5]))
    sound, faulty = model.verify(vector_panel.head(2), params).checks
    assert sound.disagreement is None and "the gradient by coherence" in faulty.disagreement


@pytest.mark.parametrize("actions", [True, False])
def test_sound_engines_pass(vector_panel, drawn, actions):
    frame = vector_panel.head(2).to_frame()
    verification = drawn(3, True)[0].verify(frame if actions else frame.drop(columns="action"))
    assert verification.passed and "Density matrices" in repr(verification)
    assert ("were not checked" in repr(verification)) != actions
