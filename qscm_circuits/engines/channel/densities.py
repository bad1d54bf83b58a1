"""The open model's steps, as its equations have them. Each takes many drivers at once.

A density matrix ``rho`` is ``(drivers, states, states)``. Every other argument has the drivers last.
"""

import numpy as np

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.engines.packing import Personal
from qscm_circuits.spec.turns import Turn


def diagonal_matrix(entries: Floats) -> Complexes:
    """``(states, drivers)`` on the diagonal. As a state, it has no coherence."""
    return np.asarray(entries.T[:, :, None] * np.eye(len(entries)), complex)


def populations(rho: Complexes) -> Floats:
    """``(states, drivers)``: the diagonal, which holds each state's probability."""
    return np.asarray(np.einsum("dkk->kd", rho).real)


def off_diagonal(rho: Complexes) -> Complexes:
    """The coherences alone."""
    return np.asarray(rho * (1 - np.eye(rho.shape[-1])))


def bloch_vector(rho: Complexes) -> Floats:
    """``(3, drivers)``, for two states. Its length is 1 for a pure state, and less for a mixed one."""
    return np.array([2 * rho[:, 1, 0].real, 2 * rho[:, 1, 0].imag, (rho[:, 0, 0] - rho[:, 1, 1]).real])


def generator(turn: Turn, n_states: int) -> Floats:
    """The matrix ``G`` of the rotation ``exp(-i theta G / 2)``. With two states it is Pauli's X or Z."""
    if turn.axis == "z":
        return np.diag(np.where(np.arange(n_states) == turn.states[0], -1.0, 1.0))
    gell_mann = np.zeros((n_states, n_states))
    gell_mann[turn.states, turn.states[::-1]] = 1
    return gell_mann


def rotate(rho: Complexes, turn: Turn, theta: Floats) -> Complexes:
    """``U rho U†``. The exponential's series closes, because ``G^3 = G``."""
    g, half = generator(turn, rho.shape[-1]), theta[:, None, None] / 2
    unitary = np.eye(len(g)) + (np.cos(half) - 1) * (g @ g) - 1j * np.sin(half) * g
    return np.asarray(unitary @ rho @ unitary.conj().mT)


def sandwich(rho: Complexes, chances: Floats) -> Complexes:
    """``M rho M`` for the Kraus operator ``M = diag(sqrt(chances))``."""
    roots = np.sqrt(chances).T
    return np.asarray(roots[:, :, None] * rho * roots[:, None, :])


def jump(rho: Complexes, transitions: Floats) -> Complexes:
    """The probabilities move as in a Markov chain. Coherence lasts only where no jump happens."""
    moved = np.einsum("kd,kld->ld", populations(rho), transitions)
    return diagonal_matrix(moved) + sandwich(off_diagonal(rho), np.einsum("kkd->kd", transitions))


def dephase(rho: Complexes, coherence: Personal) -> Complexes:
    lost = 1 - (coherence[:, None, None] if isinstance(coherence, np.ndarray) else coherence)
    return np.asarray(rho - lost * off_diagonal(rho))


def measure(rho: Complexes, chosen: Floats) -> Complexes:
    """The state once an action is seen. On the diagonal, this is Bayes' rule."""
    return sandwich(rho, chosen / (chosen * populations(rho)).sum(axis=0))


def measure_unseen(rho: Complexes, by_state: Floats) -> Complexes:
    """Some action is taken, but which is not known. The diagonal stays, and coherence is still lost."""
    return np.asarray(np.sum([sandwich(rho, chances) for chances in by_state.swapaxes(0, 1)], axis=0))
