"""Following drivers gate by gate, on circuits."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import pennylane as qml

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.circuits.devices import open_device
from qscm_circuits.circuits.paper.control import (
    CUE_GATES,
    bloch_vector,
    decide,
    relax,
    safeguard,
    squared_modulus,
)
from qscm_circuits.circuits.paper.execution import Run, neutral_states, plain_runner
from qscm_circuits.errors import InputError
from qscm_circuits.progress import track
from qscm_circuits.spec.gates import DECISION_NAMES, TOLERANCE, Axis, Control, Decision

if TYPE_CHECKING:
    from qscm_circuits.circuits.paper.episode import Episode

_AXES = dict(zip("xyz", np.eye(3), strict=True))


class _Move(NamedTuple):
    """One gate, for every driver who has reached it."""

    angle: Floats
    candidate: Complexes
    decision: Ints
    applied_angle: Floats
    axis: Floats
    state: Complexes


def trace(episodes: Iterable["Episode"]) -> pd.DataFrame:
    """The table of :meth:`Episode.trace` for many drivers, one after another, from broadcast circuits.

    Parameters
    ----------
    episodes : iterable of Episode
        At least one, all with the same ``gates``. One without a ``driver`` is labelled by its position.

    Returns
    -------
    pandas.DataFrame
        For each episode, a row for its initialisation, and for each cue and relaxation of each sample.
        :meth:`Episode.trace` describes the columns.

    Examples
    --------
    >>> from qscm_circuits.circuits import Episode
    >>> from qscm_circuits.circuits import trace
    >>> calm, close = Episode(angles=[[0.1, 0, 0]]), Episode(angles=[[2.0, 0, 0]])
    >>> trace([calm, close]).groupby("driver").p_defensive.last().round(3).tolist()
    [0.002, 0.708]
    """
    episodes = list(episodes)
    if len({episode.gates for episode in episodes}) != 1:
        raise InputError("Give at least one episode to trace, and the same gates to all of them.")
    with qml.QueuingManager.stop_recording():
        labels, moves = zip(*_walk(episodes), strict=True)

    where = pd.DataFrame(labels, columns=["position", "sample", "step", "cue", "gate"])
    where = where.explode("position", ignore_index=True)
    positions = where.pop("position").to_numpy(int)
    names = [place if episode.driver is None else episode.driver for place, episode in enumerate(episodes)]
    where.insert(0, "driver", [names[place] for place in positions])
    where.insert(1, "t", [episodes[p].t[s] for p, s in zip(positions, where["sample"], strict=True)])

    table = _tabulate(where, _Move(*(np.concatenate(column) for column in zip(*moves, strict=True))))
    table["simulated"] = [episodes[place].simulated for place in positions]
    return table.iloc[np.argsort(positions, kind="stable")].reset_index(drop=True)


def equivalent_rotation(before: Complexes, after: Complexes) -> tuple[Complexes, Complexes]:
    """``u`` and ``v`` of the one rotation ``[[u, -v*], [v, u*]]`` that gives ``after``, phase included."""
    (a, b), (c, d) = before.T, after.T
    return c * a.conj() + d.conj() * b, d * a.conj() - c.conj() * b


def _walk(episodes: list["Episode"]) -> Iterator[tuple[tuple[Ints, int, str, str, str], _Move]]:
    """Each move, after the labels that say whose it is and where it falls."""
    run, gates = plain_runner(open_device("default.qubit")), episodes[0].gates
    lengths = np.array([len(episode) for episode in episodes])
    relaxation = np.array([episode.relaxation for episode in episodes])

    theta_0 = np.array([episode.theta_0 for episode in episodes])
    baseline = run(neutral_states(len(episodes)), [qml.RY(theta_0, wires=0)])
    yield (np.arange(len(episodes)), 0, "initialisation", "", "RY"), _rotation(theta_0, _AXES["y"], baseline)

    states = baseline.copy()
    for sample in track(range(lengths.max()), "Tracing"):
        driving = np.flatnonzero(lengths > sample)
        angles = np.array([episodes[place].angles[sample] for place in driving]).T
        for name, axis, theta in zip(gates.names, gates.axes, angles, strict=True):
            move = _cue(run, states[driving], axis, theta, gates.control)
            states[driving] = move.state
            yield (driving, sample, "cue", name, f"R{axis.upper()}"), move
        move = _relaxation(states[driving], baseline[driving], relaxation[driving])
        states[driving] = move.state
        yield (driving, sample, "relaxation", "", "Relax"), move


def _rotation(angle: Floats, axis: Floats, state: Complexes) -> _Move:
    """A move that control leaves alone."""
    axes = np.broadcast_to(axis, (len(angle), 3)).copy()
    return _Move(angle, state, np.zeros(len(angle), np.int8), angle.copy(), axes, state.copy())


def _cue(run: Run, before: Complexes, axis: Axis, theta: Floats, control: Control) -> _Move:
    move = _rotation(theta, _AXES[axis], run(before, [CUE_GATES[axis](theta, wires=0)]))
    if axis == "z":
        return move
    move.decision[:] = decide(before, theta, control)
    held = move.decision == Decision.HELD
    move.applied_angle[held], move.state[held] = 0, before[held]
    if (moved := (move.decision != Decision.ACCEPTED) & ~held).any():
        geodesic = safeguard(before[moved], theta[moved], move.decision[moved] == Decision.CLAMPED)
        move.applied_angle[moved], chi = geodesic.data
        move.axis[moved, :2] = np.transpose([np.cos(chi), np.sin(chi)])
        move.state[moved] = run(before[moved], [geodesic])
    return move


def _relaxation(before: Complexes, baseline: Complexes, relaxation: Floats) -> _Move:
    after = relax(before, baseline, relaxation)
    u, v = equivalent_rotation(before, after)
    along = np.stack([-v.imag, v.real, -u.imag], axis=1)
    sin = np.linalg.norm(along, axis=1)
    axis = np.where(sin[:, None] > TOLERANCE, along / np.maximum(sin, TOLERANCE)[:, None], _AXES["z"])
    return _rotation(2 * np.arctan2(sin, u.real), axis, after)


def _tabulate(where: pd.DataFrame, move: _Move) -> pd.DataFrame:
    decisions = np.take(DECISION_NAMES, move.decision)
    redirected = np.isin(move.decision, [Decision.REDIRECTED, Decision.CLAMPED])
    return where.assign(
        angle=move.angle,
        **_amplitudes(move.candidate, "candidate_"),
        decision=decisions,
        applied_angle=move.applied_angle,
        **{f"axis_{name}": part for name, part in zip("xyz", move.axis.T, strict=True)},
        **{f"bloch_{name}": part for name, part in zip("xyz", bloch_vector(move.state), strict=True)},
        **_amplitudes(move.state, ""),
        classical=redirected | (where["step"] == "relaxation"),
    )


def _amplitudes(states: Complexes, prefix: str) -> dict[str, Floats]:
    alpha, beta = states.T
    parts = {"alpha_re": alpha.real, "alpha_im": alpha.imag, "beta_re": beta.real, "beta_im": beta.imag}
    return {prefix + name: part for name, part in {**parts, "p_defensive": squared_modulus(beta)}.items()}
