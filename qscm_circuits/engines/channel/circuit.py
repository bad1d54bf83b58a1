"""The open model on a PennyLane device.

A device that holds pure states cannot be handed a mixed one. So each step's circuit runs on a driver who is
maximally entangled with reference qubits. Their joint density matrix afterwards, the *Choi matrix*, says what
the step does to every state at once. All that is left to do here is to chain those linear maps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pennylane as qml
from autograd import grad, make_vjp
from pennylane.devices import Device

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.circuits.interfaces import Tensor
from qscm_circuits.circuits.open import dilations
from qscm_circuits.engines.channel.protocol import ChannelDrive, ChannelPullback, ChannelSensitivity
from qscm_circuits.engines.packing import Packing
from qscm_circuits.progress import progress

AMPLITUDES = 2**17
"""How many a batch of circuits may hold, so that they stay in the processor's cache."""
SHIFT_RULE = qml.gradients.generate_shift_rule((0.5, 1.0))
"""Exact for a rotation of some states and not others, whose generator has the eigenvalues 0 and ±1/2."""


class Registers(NamedTuple):
    reference: list[int]
    driver: list[int]
    first: list[int]
    second: list[int]


@dataclass(frozen=True)
class Stage:
    """One step's gates, as a function of its angles."""

    gates: Callable[[Tensor], None]
    wires: Registers
    n_states: int
    device: Device
    n_ancillas: int = 0
    answer: tuple[int, ...] = ()
    """An ancilla that must be found at 1."""

    def _circuit(self, angles: Tensor) -> Tensor:
        size = 2 ** len(self.wires.driver)
        entangled = np.zeros((size**2, 2**self.n_ancillas, *np.shape(angles)[1:]), complex)
        entangled[:: size + 1, 0] = size**-0.5
        # With the rows adjacent in memory (Fortran order), arithmetic runs along them, which is far faster.
        batch = entangled.reshape(-1, *entangled.shape[2:]).T
        qml.StatePrep(batch, range(2 * len(self.wires.driver) + self.n_ancillas))
        self.gates(angles)
        return qml.density_matrix([*self.answer, *self.wires.reference, *self.wires.driver])

    def maps(self, angles: Tensor, *, backprop: bool = False) -> Tensor:
        """``(rows, old, new, old, new)``: what each entry of a state adds to each entry afterwards."""
        options = ("autograd", "backprop") if backprop else (None, None)
        choi = qml.QNode(self._circuit, self.device, *options)(angles)
        size, used = 2 ** len(self.wires.driver), slice(self.n_states)
        choi = anp.reshape(choi[..., -size * size :, -size * size :], (-1, size, size, size, size))
        maps = size * choi[:, used, used, used, used]
        return maps if backprop else np.asfortranarray(maps)

    def slopes(self, angles: Floats, before: Complexes, effect: Complexes, *, backprop: bool) -> Floats:
        """The derivatives of each row's ``sum(effect * after)`` by its angles."""
        weights = np.einsum("rkm,rln->rklmn", before, effect)

        def by_row(angles: Tensor) -> Tensor:
            return anp.real(anp.sum(weights * self.maps(angles, backprop=backprop), axis=(1, 2, 3, 4)))

        if backprop:
            return np.asarray(grad(lambda angles: anp.sum(by_row(angles)))(angles))
        return np.array(
            [
                sum(factor * by_row(angles + shift * one[:, None]) for factor, shift in SHIFT_RULE)
                for one in np.eye(len(angles))
            ]
        )


class CircuitChannels:
    """Runs every step of the open model as gates on a device."""

    def __init__(self, device: Device, diff_method: str) -> None:
        self.device, self.diff_method = device, diff_method

    def evolve(self, drive: ChannelDrive) -> Complexes:
        return np.asarray(_Run(self, drive).forward()[-1])

    def differentiate(self, drive: ChannelDrive) -> tuple[Floats, ChannelPullback]:
        run = _Run(self, drive)
        path = run.forward()
        return np.maximum(np.einsum("rkk->kr", path[-1]).real, 0), partial(run.backward, path)


class _Run:
    def __init__(self, engine: CircuitChannels, drive: ChannelDrive) -> None:
        self.engine, self.drive, self.n_states = engine, drive, len(drive.start)
        width = (self.n_states - 1).bit_length()
        self.size, self.batch = 2**width, AMPLITUDES // 2 ** (4 * width)
        wires = Registers(*np.arange(4 * width).reshape(4, width).tolist())
        _, driver, first, second = wires
        stage = partial(Stage, wires=wires, n_states=self.n_states, device=engine.device)
        self.turn = stage(partial(dilations.turn, turns=drive.turns, driver=driver))
        self.jump = stage(
            partial(dilations.jump, driver=driver, move=first, record=second), n_ancillas=2 * width
        )
        self.dephase = stage(
            lambda coherence: dilations.dephase(coherence[0], driver, first[0], second), n_ancillas=2 * width
        )
        self.ask = stage(
            partial(dilations.turn_by_state, controls=driver, target=first[0]),
            n_ancillas=1,
            answer=(first[0],),
        )
        dephasing = self.dephase.maps(np.clip(drive.coherence, 0, 1).reshape(1, -1))
        self.dephasing = np.broadcast_to(dephasing, (drive.packing.n_drivers, *dephasing.shape[1:]))

    def _jump_amplitudes(self, rows: slice) -> Floats:
        """By state and flipped bits. With three states, the fourth is never entered, and may go anywhere."""
        amplitudes = np.ones((self.size, self.size, rows.stop - rows.start))
        amplitudes[: self.n_states] = 0
        old, new = np.indices((self.n_states, self.n_states))
        amplitudes[old, old ^ new] = np.sqrt(self.drive.transitions[..., rows])
        return amplitudes

    def _question(self, chances: Floats) -> Floats:
        """The angles for half of these chances. Only ratios matter, and at 1 an angle has no derivative."""
        return np.pad(2 * np.arcsin(np.sqrt(chances / 2)), ((0, self.size - self.n_states), (0, 0)))

    def _maps(self, rows: slice) -> tuple[Complexes, Complexes, Complexes | None]:
        """Of the turn, the jump and the measurement."""
        drive, measurement = self.drive, None
        if drive.chosen is not None:
            chosen = drive.chosen[:, rows]
            measurement = self.ask.maps(self._question(chosen / chosen.max(axis=0)))
            if drive.unseen is not None and (unknown := drive.unseen[..., rows].any(axis=(0, 1))).any():
                by_action = drive.unseen[..., rows][..., unknown].swapaxes(0, 1)
                measurement[unknown] = sum(self.ask.maps(self._question(chances)) for chances in by_action)
        jump = self.jump.maps(dilations.jump_angles(self._jump_amplitudes(rows)))
        return self.turn.maps(drive.angles[:, rows]), jump, measurement

    def forward(self) -> Complexes:
        """``(4, rows, states, states)``: as each sample begins, and once turned, jumped and dephased."""
        drive, shape = self.drive, (self.n_states, self.n_states)
        path = np.empty((drive.packing.n_rows, *shape, 4), complex, order="F").transpose(3, 0, 1, 2)
        carried = np.asfortranarray(drive.start.T[:, :, None] * np.eye(self.n_states), complex)
        with progress(f"Circuits on {self.engine.device.name}", drive.packing.n_rows) as advance:
            for rows, steps in _batches(drive.packing, self.batch):
                (turn, jump, measurement), (begun, turned, jumped, dephased) = self._maps(rows), path[:, rows]
                for step, lanes in steps:
                    begun[step] = carried[lanes]
                    turned[step] = _apply(turn[step], begun[step])
                    jumped[step] = _apply(jump[step], turned[step])
                    carried[lanes] = dephased[step] = _apply(self.dephasing[lanes], jumped[step])
                    if measurement is not None:
                        found = _apply(measurement[step], dephased[step])
                        carried[lanes] = found / _trace(found)
                advance(rows.stop - rows.start)
        return path

    def backward(self, path: Complexes, d_shares: Floats) -> ChannelSensitivity:
        """An *effect* holds the log-likelihood's derivative by each entry of a density matrix."""
        drive, identity, packing = self.drive, np.eye(self.n_states), self.drive.packing
        d_angles, d_transitions = np.empty(drive.angles.shape), np.empty(drive.transitions.shape)
        d_coherence, d_chosen = np.empty(packing.n_rows), d_shares * np.einsum("rkk->kr", path[-1]).real
        carried = np.tile(identity * (drive.chosen is not None), (packing.n_drivers, 1, 1)).astype(complex)
        # Dephasing is linear in the coherence, so two circuits give its derivative, even at 0 and 1.
        by_coherence = np.subtract(*self.dephase.maps(np.array([[1.0, 0.0]])))
        backprop, label = self.engine.diff_method == "backprop", self.engine.diff_method
        with progress(f"Gradient by {label} on {self.engine.device.name}", packing.n_rows) as advance:
            for rows, steps in reversed(list(_batches(packing, self.batch))):
                (turn, jump, measurement), (begun, turned, jumped, dephased) = self._maps(rows), path[:, rows]
                at_turn, at_jump, at_choice, at_answer = np.empty((4, *begun.shape), complex)
                for step, lanes in reversed(steps):
                    if measurement is None:
                        at_choice[step] = carried[lanes] + d_shares[:, rows].T[step, :, None] * identity
                    else:
                        at_answer[step] = carried[lanes] / _trace(_apply(measurement[step], dephased[step]))
                        at_choice[step] = _apply_back(measurement[step], at_answer[step])
                    at_jump[step] = _apply_back(self.dephasing[lanes], at_choice[step])
                    at_turn[step] = _apply_back(jump[step], at_jump[step])
                    carried[lanes] = _apply_back(turn[step], at_turn[step])

                d_angles[:, rows] = self.turn.slopes(drive.angles[:, rows], begun, at_turn, backprop=backprop)
                d_transitions[..., rows] = self._jump_slopes(rows, turned, at_jump, backprop)
                d_coherence[rows] = np.einsum("rkm,klmn,rln->r", jumped, by_coherence, at_choice).real
                if drive.chosen is not None:
                    angles = self._question(drive.chosen[:, rows] / drive.chosen[:, rows].max(axis=0))
                    slopes = self.ask.slopes(angles, dephased, at_answer, backprop=backprop)
                    d_chosen[:, rows] = (slopes * np.tan(angles / 2))[: self.n_states]
                advance(rows.stop - rows.start)
        d_start = np.einsum("dkk->kd", carried).real
        return ChannelSensitivity(
            d_angles, d_start, d_transitions, packing.sum_by_driver(d_coherence), d_chosen
        )

    def _jump_slopes(self, rows: slice, before: Complexes, effect: Complexes, backprop: bool) -> Floats:
        amplitudes = self._jump_amplitudes(rows)
        to_amplitudes, angles = make_vjp(dilations.jump_angles)(amplitudes)
        by_logarithm = (
            to_amplitudes(self.jump.slopes(angles, before, effect, backprop=backprop)) * amplitudes / 2
        )
        old, new = np.indices((self.n_states, self.n_states))
        return np.asarray(by_logarithm[old, old ^ new])


def _batches(packing: Packing, size: int) -> Iterator[tuple[slice, list[tuple[slice, slice]]]]:
    """Runs of packed rows. With each come its steps: their rows within the run, and their drivers."""
    for first in range(0, packing.n_rows, size):
        lanes = packing.lanes[first : first + size]
        edges = sorted({0, *np.flatnonzero(lanes == 0).tolist(), len(lanes)})
        steps = [(slice(a, b), slice(lanes[a], lanes[a] + b - a)) for a, b in pairwise(edges)]
        yield slice(first, first + len(lanes)), steps


def _apply(maps: Complexes, states: Complexes) -> Complexes:
    return np.asarray(np.einsum("rklmn,rkm->rln", maps, states))


def _apply_back(maps: Complexes, effects: Complexes) -> Complexes:
    return np.asarray(np.einsum("rklmn,rln->rkm", maps, effects))


def _trace(states: Complexes) -> Floats:
    return np.asarray(np.einsum("rkk->r", states).real[:, None, None])
