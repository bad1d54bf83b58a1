"""Following drivers gate by gate, on circuits. The gates are the record, and the trace is a view of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operation

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.circuits.devices import open_device
from qscm_circuits.circuits.paper.control import apply_cues, bloch_vector, initialise, relax, squared_modulus
from qscm_circuits.circuits.paper.execution import plain_runner
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.progress import track
from qscm_circuits.spec.gates import DECISION_NAMES, TOLERANCE, Decision, GateSequence

_AXES = {"RX": (1, 0, 0), "RY": (0, 1, 0), "RZ": (0, 0, 1)}


class Move(NamedTuple):
    """One gate, with an angle for each of the drivers who take it together."""

    sample: int
    step: str
    cue: str
    proposed: str
    drivers: Ints
    gate: Operation | None
    """What acts. None for a held cue, and for relaxation, which is classical."""
    after: Complexes
    angle: ArrayLike = 0.0
    """Of the gate proposed."""
    decision: ArrayLike = Decision.ACCEPTED


@qml.QueuingManager.stop_recording()  # type: ignore[untyped-decorator]
def follow(gates: GateSequence, angles: Sequence[Floats], theta_0: Floats, relaxation: Floats) -> list[Move]:
    """Every move, in order of time. The last three arguments have an entry for each driver."""
    run, lengths = plain_runner(open_device("default.qubit")), np.array([len(own) for own in angles])
    baseline = initialise(run, theta_0)
    states, everyone = baseline.copy(), np.arange(len(angles))
    moves = [Move(0, "initialisation", "", "RY", everyone, qml.RY(theta_0, wires=0), baseline, theta_0)]
    for sample in track(range(lengths.max()), "Tracing"):
        driving, log = np.flatnonzero(lengths > sample), list[Any]()
        thetas = np.array([angles[driver][sample] for driver in driving.tolist()]).T
        decisions = np.zeros(thetas.shape, np.int8)
        turned = apply_cues(run, gates, states[driving], thetas, decisions, log=log)
        for cue, who, gate, after in log:
            labels = sample, "cue", gates.names[cue], f"R{gates.axes[cue].upper()}"
            moves.append(Move(*labels, driving[who], gate, after, thetas[cue, who], decisions[cue, who]))
        states[driving] = relax(turned, baseline[driving], relaxation[driving])
        moves.append(Move(sample, "relaxation", "", "Relax", driving, None, states[driving]))
    return moves


def tabulate(moves: Sequence[Move]) -> pd.DataFrame:
    """The trace's own columns, driver by driver. The index holds each row's driver, by position."""
    sizes = [len(move.drivers) for move in moves]
    numbers = np.empty((7, sum(sizes)))
    for move, block in zip(moves, np.split(numbers, np.cumsum(sizes)[:-1], axis=1), strict=True):
        for row, value in enumerate((move.drivers, move.decision, move.angle, *_rotation(move))):
            block[row] = value
    order = np.argsort(numbers[0], kind="stable")
    drivers, decision = numbers[:2, order].astype(int)
    angle, rotation = numbers[2, order], numbers[3:, order]
    after = np.concatenate([move.after for move in moves])[order]
    before, candidate = np.roll(after, 1, axis=0), after.copy()

    table = pd.DataFrame([move[:4] for move in moves], columns=["sample", "step", "cue", "gate"])
    table = table.iloc[np.repeat(table.index, sizes)[order]].set_axis(drivers)
    relaxing = (table["step"] == "relaxation").to_numpy()
    rotation[:, relaxing] = _rotation_between(before[relaxing], after[relaxing])
    if (refused := decision != Decision.ACCEPTED).any():
        with qml.QueuingManager.stop_recording():
            run = plain_runner(open_device("default.qubit"))
            candidate[refused] = run(before[refused], [qml.RX(angle[refused], wires=0)])
    return table.assign(
        angle=np.where(relaxing, rotation[0], angle),
        **_amplitudes(candidate, "candidate_"),
        decision=np.take(DECISION_NAMES, decision),
        **dict(zip(["applied_angle", "axis_x", "axis_y", "axis_z"], rotation, strict=True)),
        **dict(zip(["bloch_x", "bloch_y", "bloch_z"], bloch_vector(after), strict=True)),
        **_amplitudes(after, ""),
        classical=relaxing | (refused & (decision != Decision.HELD)),
    )


def equivalent_rotation(before: Complexes, after: Complexes) -> tuple[Complexes, Complexes]:
    """``u`` and ``v`` of the one rotation ``[[u, -v*], [v, u*]]`` that gives ``after``, phase included."""
    (a, b), (c, d) = before.T, after.T
    return c * a.conj() + d.conj() * b, d * a.conj() - c.conj() * b


def _rotation(move: Move) -> tuple[Any, ...]:
    """The angle and the axis of the gate that acts."""
    if move.gate is None:
        return 0, *_AXES["RX"]
    if isinstance(move.gate, GeodesicRotation):
        delta, chi = move.gate.data
        return delta, np.cos(chi), np.sin(chi), 0
    return *move.gate.data, *_AXES[move.gate.name]


def _rotation_between(before: Complexes, after: Complexes) -> Floats:
    u, v = equivalent_rotation(before, after)
    along = np.stack([-v.imag, v.real, -u.imag])
    sin = np.linalg.norm(along, axis=0)
    axis = np.where(sin > TOLERANCE, along / np.maximum(sin, TOLERANCE), [[0], [0], [1]])
    return np.vstack([2 * np.arctan2(sin, u.real), axis])


def _amplitudes(states: Complexes, prefix: str) -> dict[str, Floats]:
    alpha, beta = states.T
    parts = {"alpha_re": alpha.real, "alpha_im": alpha.imag, "beta_re": beta.real, "beta_im": beta.imag}
    return {prefix + name: part for name, part in {**parts, "p_defensive": squared_modulus(beta)}.items()}
