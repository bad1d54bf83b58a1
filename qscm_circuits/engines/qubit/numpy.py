"""The recursion in NumPy, across all drivers at once, and its exact reverse-mode derivative."""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.qubit import amplitudes
from qscm_circuits.engines.qubit.amplitudes import State
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Pullback, Sensitivity


class NumpyEngine:
    """The engine to read: the paper's equations, one array operation each."""

    name = "numpy"

    def evolve(self, drive: Drive) -> Evolution:
        run = _Run(drive)
        return Evolution(np.stack([run.alpha, run.beta], axis=1), run.decisions)

    def p_defensive(self, drive: Drive) -> Floats:
        return amplitudes.squared(_Run(drive).beta)

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        run = _Run(drive, decisions, keep_tape=True)
        return amplitudes.squared(run.beta), run.pull_back


class _Run:
    """One pass through every episode."""

    def __init__(self, drive: Drive, decisions: Ints | None = None, *, keep_tape: bool = False) -> None:
        self.drive = drive
        self.baseline = amplitudes.half_angle(drive.theta_0)
        self.imposed = decisions is not None
        self.decisions = np.zeros(drive.angles.shape, np.int8) if decisions is None else decisions
        self.alpha, self.beta = np.empty((2, drive.packing.n_rows), complex)
        self.tape: list[list[State]] = []
        """For each step, the state before the first cue and after every cue."""

        alpha, beta = (amplitude.astype(np.complex128) for amplitude in self.baseline)
        for rows, n in drive.packing.steps():
            path = [(alpha[:n], beta[:n])]
            for cue in range(len(drive.gates.axes)):
                path.append(self._apply_cue(path[-1], cue, rows))
            (alpha, beta), _ = amplitudes.relax(path[-1], self._baseline(n), drive.relaxation)
            self.alpha[rows], self.beta[rows] = alpha, beta
            if keep_tape:
                self.tape.append(path)

    def _baseline(self, n: int) -> amplitudes.Baseline:
        return self.baseline[0][:n], self.baseline[1][:n]

    def _apply_cue(self, state: State, cue: int, rows: slice) -> State:
        cos, sin = amplitudes.half_angle(self.drive.angles[cue, rows])
        if self.drive.gates.axes[cue] == "z":
            return amplitudes.rz(state, cos, sin)
        if not self.imposed:
            theta, control = self.drive.angles[cue, rows], self.drive.gates.control
            self.decisions[cue, rows] = amplitudes.decide(state, theta, cos, sin, control)
        return amplitudes.controlled_rx(state, cos, sin, self.decisions[cue, rows])

    def pull_back(self, weights: Floats) -> Sensitivity:
        """Walk the tape from the last step to the first, carrying the state's cotangent."""
        packing = self.drive.packing
        d_angles = np.empty(self.drive.angles.shape)
        d_relaxation, g_cos, g_sin = np.zeros((3, packing.n_drivers))
        g_alpha, g_beta = np.zeros((2, packing.n_drivers), complex)

        for (rows, n), path in zip(packing.steps(reverse=True), reversed(self.tape), strict=True):
            g_beta[:n] += 2 * weights[rows] * self.beta[rows]
            cotangent: State = g_alpha[:n], g_beta[:n]
            cotangent, g_baseline, d_weight = amplitudes.relax_back(
                path[-1], self._baseline(n), self.drive.relaxation, cotangent
            )
            g_cos[:n] += g_baseline[0]
            g_sin[:n] += g_baseline[1]
            d_relaxation[:n] += d_weight
            for cue in reversed(range(len(path) - 1)):
                cotangent, d_angles[cue, rows] = self._undo_cue(
                    path[cue], path[cue + 1], cue, rows, cotangent
                )
            g_alpha[:n], g_beta[:n] = cotangent

        # The baseline is also the state in which each episode begins.
        cos, sin = self.baseline
        d_theta_0 = ((g_sin + g_beta.real) * cos - (g_cos + g_alpha.real) * sin) / 2
        return Sensitivity(d_angles, d_theta_0, d_relaxation)

    def _undo_cue(
        self, before: State, after: State, cue: int, rows: slice, cotangent: State
    ) -> tuple[State, Floats]:
        cos, sin = amplitudes.half_angle(self.drive.angles[cue, rows])
        if self.drive.gates.axes[cue] == "z":
            return amplitudes.rz_back(after, cos, sin, cotangent)
        return amplitudes.controlled_rx_back(before, after, cos, sin, self.decisions[cue, rows], cotangent)
