"""The open model in NumPy, across all drivers at once, and its exact reverse-mode derivative.

Going backward, an *effect* ``E`` stands for all that is still to come: a small change in the state changes
the log-likelihood by ``trace(E d_rho)``. Each step carries it back by its own adjoint.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.engines.channel import densities
from qscm_circuits.engines.channel.densities import diagonal_matrix, off_diagonal, populations, sandwich
from qscm_circuits.engines.channel.protocol import ChannelDrive, ChannelPullback, ChannelSensitivity
from qscm_circuits.engines.packing import Personal, leading
from qscm_circuits.spec.turns import Turn


class Sample(NamedTuple):
    """The state after each step of one sample, up to the choice."""

    turned: list[Complexes]
    jumped: Complexes
    dephased: Complexes


def advance(
    rho: Complexes, turns: Sequence[Turn], angles: Floats, transitions: Floats, coherence: Personal
) -> Sample:
    """One sample: turn, jump, dephase."""
    turned = []
    for turn, theta in zip(turns, angles, strict=True):
        turned.append(rho := densities.rotate(rho, turn, theta))
    jumped = densities.jump(rho, transitions)
    return Sample(turned, jumped, densities.dephase(jumped, coherence))


def samples(
    drive: ChannelDrive, act: Callable[[slice, Floats], Floats] | None = None
) -> Iterator[tuple[Sample, Complexes]]:
    """Each sample, and the state after its action. ``act`` draws actions in place of ``drive.chosen``."""
    rho = diagonal_matrix(drive.start)
    for rows, n in drive.packing.steps():
        angles, moves = drive.angles[:, rows], drive.transitions[..., rows]
        sample = advance(rho[:n], drive.turns, angles, moves, leading(drive.coherence, n))
        rho = sample.dephased
        if act is not None:
            rho = densities.measure(rho, act(rows, np.maximum(populations(rho), 0)))
        elif drive.chosen is not None:
            rho = densities.measure(rho, drive.chosen[:, rows])
        if drive.unseen is not None:
            unknown = drive.unseen[..., rows].any(axis=(0, 1))
            rho[unknown] = densities.measure_unseen(rho, drive.unseen[..., rows])[unknown]
        yield sample, rho


class NumpyChannels:
    """The engine to read."""

    def evolve(self, drive: ChannelDrive) -> Complexes:
        return np.concatenate([sample.dephased for sample, _ in samples(drive)])

    def differentiate(self, drive: ChannelDrive) -> tuple[Floats, ChannelPullback]:
        tape = [sample for sample, _ in samples(drive)]
        return _shares(tape), lambda d_shares: _pull_back(drive, tape, d_shares)[0]


def hindsight(drive: ChannelDrive, chosen: Floats) -> Floats:
    """``(states, rows)``: what a look at each row's state would have found, given all the actions.

    This is the "past quantum state" of Gammelmark, Julsgaard and Mølmer (2013). Without rotations, it is a
    hidden Markov model's smoothed probability.
    """
    tape = [sample for sample, _ in samples(drive)]
    shares = _shares(tape)
    _, effects = _pull_back(drive, tape, chosen / (chosen * shares).sum(axis=0))
    odds = shares * np.maximum(effects, 0)
    return np.asarray(odds / odds.sum(axis=0))


def _shares(tape: list[Sample]) -> Floats:
    """Rounding may leave an empty state just below 0."""
    return np.maximum(np.hstack([populations(sample.dephased) for sample in tape]), 0)


_diagonal_of_product = partial(np.einsum, "dkl,dlk->kd")


def _pull_back(
    drive: ChannelDrive, tape: list[Sample], d_shares: Floats
) -> tuple[ChannelSensitivity, Floats]:
    """The derivatives, and the effect's diagonal at each choice."""
    n_states, measured = len(drive.start), drive.chosen is not None
    d_angles, d_transitions = np.empty(drive.angles.shape), np.empty(drive.transitions.shape)
    d_coherence, (d_chosen, effects) = np.zeros(drive.packing.n_drivers), np.empty((2, *d_shares.shape))
    later = diagonal_matrix(np.full(drive.start.shape, float(measured)))

    for (rows, n), sample in zip(drive.packing.steps(reverse=True), reversed(tape), strict=True):
        # Choose. Later rows add to this row's term; after a measurement, they multiply it instead.
        own, moves = d_shares[:, rows], drive.transitions[..., rows]
        effect = sandwich(later[:n], own) if measured else later[:n] + diagonal_matrix(own)
        effects[:, rows] = populations(effect)
        d_chosen[:, rows] = _diagonal_of_product(
            effect if measured else diagonal_matrix(own), sample.dephased
        ).real

        d_coherence[:n] += _diagonal_of_product(effect, off_diagonal(sample.jumped)).real.sum(axis=0)
        effect = densities.dephase(effect, leading(drive.coherence, n))

        onward = moves * populations(effect)
        lasting = _diagonal_of_product(effect, off_diagonal(sample.jumped)).real
        d_transitions[..., rows] = (
            populations(sample.turned[-1])[:, None] * onward + np.eye(n_states)[..., None] * lasting
        )
        effect = diagonal_matrix(onward.sum(axis=1)) + sandwich(
            off_diagonal(effect), np.einsum("kkd->kd", moves)
        )

        for position, turn in reversed(list(enumerate(drive.turns))):
            g = densities.generator(turn, n_states)
            d_angles[position, rows] = np.einsum("dkl,lm,dmk->d", effect, g, sample.turned[position]).imag
            effect = densities.rotate(effect, turn, -drive.angles[position, rows])
        later[:n] = effect

    return ChannelSensitivity(d_angles, populations(later), d_transitions, d_coherence, d_chosen), effects
