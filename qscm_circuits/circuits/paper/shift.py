r"""The parameter-shift rule for amplitudes.

PennyLane's own rule differentiates expectation values and refuses ``qml.state()``, but relaxation needs
amplitudes. They obey an even simpler rule. For any rotation :math:`R(\theta) = e^{-i \theta P / 2}`,

.. math:: \partial_\theta R(\theta) = \tfrac{1}{2} R(\theta + \pi),

and for the axis of the geodesic rotation,

.. math:: \partial_\chi G(\delta, \chi) = \sin(\delta / 2) \, G(\pi, \chi + \pi / 2).

So each derivative is one more circuit on the device, exact at any angle. The inverse circuit carries the
derivative back to the incoming state.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from pennylane import math
from pennylane.operation import Operation

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.circuits.interfaces import Tensor, with_pullback
from qscm_circuits.circuits.paper.control import Run
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation

Kinds = Sequence[type[Operation]]


def with_shift_rule(run: Run) -> Run:
    """Let autograd, JAX and PyTorch differentiate ``run`` by executing shifted circuits with it."""

    def differentiably(states: Tensor, gates: Sequence[Operation]) -> Tensor:
        kinds, angles = [type(gate) for gate in gates], math.stack([a for gate in gates for a in gate.data])
        pullbacks = partial(_by_states, run, kinds), partial(_by_angles, run, kinds)
        return with_pullback(lambda given, at: run(given, _gates(kinds, at)), pullbacks, states, angles)

    return differentiably


def _gates(kinds: Kinds, angles: Floats) -> list[Operation]:
    remaining = iter(angles)
    return [kind(*(next(remaining) for _ in range(kind.num_params)), wires=0) for kind in kinds]


def _shifted(gate: Operation) -> Iterator[tuple[Tensor, Operation]]:
    """For each of the gate's angles, a factor and a gate whose product is its derivative."""
    angle, *axis = gate.data
    yield 0.5, type(gate)(angle + np.pi, *axis, wires=0)
    if isinstance(gate, GeodesicRotation):
        # Equal to (G(chi + π/2) - G(chi - π/2)) / 2, whose terms would cancel near the pole.
        yield np.sin(angle / 2), GeodesicRotation(np.full_like(angle, np.pi), axis[0] + np.pi / 2, wires=0)


def _by_angles(run: Run, kinds: Kinds, states: Complexes, angles: Floats, cotangent: Complexes) -> Floats:
    gates, derivatives = _gates(kinds, angles), []
    for place, gate in enumerate(gates):
        for factor, shifted in _shifted(gate):
            amplitudes = run(states, [*gates[:place], shifted, *gates[place + 1 :]])
            derivatives.append(factor * np.sum(cotangent * amplitudes, axis=1).real)
    return np.array(derivatives)


def _by_states(run: Run, kinds: Kinds, _: Complexes, angles: Floats, cotangent: Complexes) -> Complexes:
    # The pullback is U^T g, which is conj(U^† conj(g)). A device can only prepare unit vectors.
    inverse = [gate.adjoint() for gate in reversed(_gates(kinds, angles))]
    length = np.hypot(*np.abs(cotangent).T)[:, None]
    usable = length > np.finfo(float).tiny
    unit = np.where(usable, np.conj(cotangent) / np.where(usable, length, 1), [1, 0])
    pulled: Complexes = length * np.conj(run(unit, inverse))
    return pulled
