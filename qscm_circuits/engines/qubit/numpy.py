"""The recursion in NumPy, across all drivers at once, and its exact reverse-mode derivative."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.packing import Personal, leading
from qscm_circuits.engines.qubit import amplitudes, derivatives
from qscm_circuits.engines.qubit.amplitudes import Baseline, State
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Pullback, Sensitivity
from qscm_circuits.spec.gates import GateSequence
from qscm_circuits.threads import thread_map


class Gate(NamedTuple):
    before: State
    after: State
    cos: Floats
    sin: Floats
    decisions: Ints


class Sample(NamedTuple):
    """One step of everyone who is still driving."""

    gates: list[Gate]
    baseline: Baseline
    unrelaxed: State
    state: State
    scale: Floats


def one_sample(
    state: State, angles: Floats, halves: tuple[Floats, Floats], baseline: Baseline, relaxation: Personal,
    sequence: GateSequence, imposed: Ints | None = None,
) -> Sample:  # fmt: skip
    """The cues' gates, and then relaxation. ``halves`` is ``half_angle(angles)``, which is ``(cues, n)``."""
    gates = []
    for cue, (axis, theta, cos, sin) in enumerate(zip(sequence.axes, angles, *halves, strict=True)):
        decisions: Ints
        if axis == "z":
            decisions, after = np.full(len(theta), amplitudes.ACCEPTED), amplitudes.rz(state, cos, sin)
        else:
            decisions = (
                amplitudes.decide(state, theta, cos, sin, sequence.control)
                if imposed is None
                else imposed[cue]
            )
            after = amplitudes.controlled_rx(state, cos, sin, decisions)
        gates.append(Gate(state, after, cos, sin, decisions))
        state = after
    return Sample(gates, baseline, state, *amplitudes.relax(state, baseline, relaxation))


def samples(drive: Drive, imposed: Ints | None = None) -> Iterator[Sample]:
    """The model: each driver starts at the baseline, and each sample starts where the last one ended."""
    steps = list(drive.packing.steps())
    # The sines and cosines are a third of the work and need no state, so threads share them.
    every_half = thread_map(amplitudes.half_angle, [drive.angles[:, rows] for rows, _ in steps])
    a_0, b_0 = amplitudes.half_angle(drive.theta_0)
    state: State = a_0.astype(complex), b_0.astype(complex)
    for (rows, n), halves in zip(steps, every_half, strict=True):
        state, baseline = (state[0][:n], state[1][:n]), (a_0[:n], b_0[:n])
        obeyed = None if imposed is None else imposed[:, rows]
        sample = one_sample(
            state, drive.angles[:, rows], halves, baseline, leading(drive.relaxation, n), drive.gates, obeyed
        )
        yield sample
        state = sample.state


class NumpyEngine:
    """The engine to read: the paper's equations, one array operation each."""

    name = "numpy"

    def evolve(self, drive: Drive) -> Evolution:
        states, decisions = [], []
        for sample in samples(drive):
            states.append(np.stack(sample.state, axis=1))
            decisions.append(
                np.array([gate.decisions for gate in sample.gates], np.int8).reshape(-1, len(states[-1]))
            )
        return Evolution(np.concatenate(states), np.hstack(decisions))

    def p_defensive(self, drive: Drive) -> Floats:
        return np.concatenate([amplitudes.squared(sample.state[1]) for sample in samples(drive)])

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        tape = list(samples(drive, decisions))
        p_defensive = np.concatenate([amplitudes.squared(sample.state[1]) for sample in tape])
        return p_defensive, partial(_pull_back, drive, tape)


def _pull_back(drive: Drive, tape: list[Sample], d_p_defensive: Floats) -> Sensitivity:
    """Walk the tape from the last step to the first, carrying the state's cotangent."""
    d_angles = np.empty(drive.angles.shape)
    d_relaxation, g_a_0, g_b_0 = np.zeros((3, drive.packing.n_drivers))
    g_alpha, g_beta = np.zeros((2, drive.packing.n_drivers), complex)

    for (rows, n), sample in zip(drive.packing.steps(reverse=True), reversed(tape), strict=True):
        g_beta[:n] += 2 * d_p_defensive[rows] * sample.state[1]
        cotangent, g_baseline, by_relaxation = derivatives.relax_back(
            sample.unrelaxed,
            sample.state,
            sample.scale,
            sample.baseline,
            leading(drive.relaxation, n),
            (g_alpha[:n], g_beta[:n]),
        )
        g_a_0[:n] += g_baseline[0]
        g_b_0[:n] += g_baseline[1]
        d_relaxation[:n] += by_relaxation
        for cue in reversed(range(len(sample.gates))):
            before, after, cos, sin, decisions = sample.gates[cue]
            if drive.gates.axes[cue] == "z":
                cotangent, d_angles[cue, rows] = derivatives.rz_back(after, cos, sin, cotangent)
            else:
                cotangent, d_angles[cue, rows] = derivatives.controlled_rx_back(
                    before, after, cos, sin, decisions, cotangent
                )
        g_alpha[:n], g_beta[:n] = cotangent

    # The baseline is also the state in which each episode begins.
    a_0, b_0 = tape[0].baseline
    d_theta_0 = ((g_b_0 + g_beta.real) * a_0 - (g_a_0 + g_alpha.real) * b_0) / 2
    return Sensitivity(d_angles, d_theta_0, d_relaxation)
