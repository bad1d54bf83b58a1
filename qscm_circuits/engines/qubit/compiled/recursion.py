"""The state recursion and its pullback, step by step through the packed rows.

``cues`` holds the angles. But given ``curves``, each cue's ``theta_max`` and then its ``k``, it holds the
strengths, and the paper's response function is applied on the way. One ``theta_0`` may serve all drivers,
and the curves and the relaxation may be each driver's own.
"""

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.engines.elementary import half_angle
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.lanes import LANES, Lanes, like, own, slot_for, span
from qscm_circuits.engines.packing import Packing, Personal
from qscm_circuits.engines.qubit.compiled import steps
from qscm_circuits.engines.qubit.compiled.steps import State
from qscm_circuits.spec.gates import GateSequence


def layout(packing: Packing, gates: GateSequence, *, imposed: bool = False) -> tuple[Ints, Bools, int]:
    """The kernels' first three arguments."""
    mode = steps.MODES.index("imposed" if imposed else gates.control)
    return packing.offsets, np.array([axis == "x" for axis in gates.axes]), mode


@inlined
def _read(table: Floats, at: slice) -> State:
    return table[0, at], table[1, at], table[2, at], table[3, at]


@inlined
def _write(table: Floats, at: slice, state: State) -> None:
    table[0, at], table[1, at], table[2, at], table[3, at] = state


@inlined
def _real(alpha: Lanes, beta: Lanes) -> State:
    return alpha, like(alpha, 0.0), beta, like(beta, 0.0)


@inlined
def _baselines(theta_0: Floats, n_drivers: int) -> Floats:
    baselines = np.empty((2, n_drivers), theta_0.dtype)
    c = s = theta_0[span(0, 1)]
    for first in range(0, n_drivers, LANES):
        drivers = span(first, n_drivers)
        if len(theta_0) > 1 or first == 0:
            c, s = half_angle(theta_0[drivers] if len(theta_0) > 1 else like(c, theta_0[0]))
        baselines[0, drivers], baselines[1, drivers] = c, s
    return baselines


@inlined
def _curve(curves: Floats, m: int, drivers: slice) -> tuple[Lanes, Lanes]:
    return own(curves, (2 * m,), drivers), own(curves, (2 * m + 1,), drivers)


@kernel
def forward(
    offsets: Ints, is_rx: Bools, mode: int, tolerance: float, cues: Floats, curves: Floats, theta_0: Floats,
    relaxation: Personal, decisions: Floats, states: Floats,
) -> Floats:  # fmt: skip
    """The two states' shares. It fills ``decisions`` and ``states``, ``(4, rows)``, unless they are empty."""
    baselines, current = _baselines(theta_0, offsets[1]), np.empty((4, offsets[1]), cues.dtype)
    shares = np.empty((2, offsets[-1]), cues.dtype)
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            a_0, b_0 = baselines[0, drivers], baselines[1, drivers]
            state = _read(current, drivers) if t else _real(a_0, b_0)
            for m in range(len(is_rx)):
                angle = cues[m, rows]
                if len(curves):
                    top, k = _curve(curves, m, drivers)
                    angle = top * (angle / (k + angle))
                c, s = steps.halves(angle)
                if not is_rx[m]:
                    state = steps.rz(state, c, s)
                    continue
                if mode == steps.IMPOSED:
                    outcome = steps.outcome_of(decisions[m, rows])
                else:
                    outcome = steps.decide(state, angle, c, s, mode, tolerance)
                    if len(decisions):
                        decisions[m, rows] = steps.decision_of(outcome, s)
                state = steps.controlled_rx(state, c, s, outcome, steps.inverse_moduli(state, outcome))
            state, _ = steps.relax(state, a_0, b_0, own(relaxation, (), drivers), tolerance)
            _write(current, drivers, state)
            shares[0, rows], shares[1, rows] = steps.squares(state)
            if len(states):
                _write(states, rows, state)
    return shares


@kernel
def backward(
    offsets: Ints, is_rx: Bools, tolerance: float, cues: Floats, curves: Floats, theta_0: Floats,
    relaxation: Personal, decisions: Floats, states: Floats, d_p_defensive: Floats, pooled: bool,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The derivatives by the angles, theta_0 and the relaxation. Given ``curves``, the first are by those.

    Sums over steps have a column for each driver, or if ``pooled`` for each lane.
    It replays each step from the state before it, which is cheaper than a full tape.
    """
    baselines, n_sums = _baselines(theta_0, offsets[1]), LANES if pooled else offsets[1]
    d_baseline = np.zeros((2, n_sums))
    d_cues = np.zeros((len(curves), n_sums)) if len(curves) else np.empty(cues.shape)
    carried, tape = np.zeros((4, offsets[1])), np.empty((8, len(is_rx) * LANES))
    for t in range(len(offsets) - 2, -1, -1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            drivers, rows = span(first, stop - start), span(start + first, stop)
            a_0, b_0 = baselines[0, drivers], baselines[1, drivers]
            earlier = offsets[max(t - 1, 0)]
            state = _read(states, span(earlier + first, earlier + stop - start)) if t else _real(a_0, b_0)
            for m in range(len(is_rx)):
                slot, angle = slot_for(rows, m), cues[m, rows]
                if len(curves):
                    top, k = _curve(curves, m, drivers)
                    tape[7, slot] = share = angle / (k + angle)
                    angle = top * share
                c, s = steps.halves(angle)
                _write(tape, slot, state)
                tape[4, slot], tape[5, slot] = c, s
                if is_rx[m]:
                    outcome = steps.outcome_of(decisions[m, rows])
                    tape[6, slot] = inverse = steps.inverse_moduli(state, outcome)
                    state = steps.controlled_rx(state, c, s, outcome, inverse)
                else:
                    state = steps.rz(state, c, s)
            weight = own(relaxation, (), drivers)
            g, d_theta_0, d_relaxation = steps.relax_back(
                state, _read(carried, drivers), a_0, b_0, weight, tolerance, d_p_defensive[rows]
            )
            sums = span(0, stop - start - first) if pooled else drivers
            for m in range(len(is_rx) - 1, -1, -1):
                slot = slot_for(rows, m)
                state, c, s = _read(tape, slot), tape[4, slot], tape[5, slot]
                if is_rx[m]:
                    outcome = steps.outcome_of(decisions[m, rows])
                    g, d_angle = steps.controlled_rx_back(state, g, c, s, outcome, tape[6, slot])
                else:
                    g, d_angle = steps.rz_back(state, g, c, s)
                if len(curves):
                    (top, k), share = _curve(curves, m, drivers), tape[7, slot]
                    d_cues[2 * m, sums] += d_angle * share
                    d_cues[2 * m + 1, sums] -= d_angle * share * (1.0 - share) * (top / k)
                else:
                    d_cues[m, rows] = d_angle
            _write(carried, drivers, g)
            d_baseline[0, sums] += d_theta_0 if t else d_theta_0 + 0.5 * (g[2] * a_0 - g[0] * b_0)
            d_baseline[1, sums] += d_relaxation
    return d_cues, d_baseline[0], d_baseline[1]
