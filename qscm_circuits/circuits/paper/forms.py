"""One driver's moves, laid out in the three forms that :class:`Episode` describes. The driver is wire 0."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operation

from qscm_circuits.arrays import Complexes
from qscm_circuits.circuits.drawing import Element, Stage
from qscm_circuits.circuits.paper.geodesic import ControlledGeodesic, GeodesicRotation
from qscm_circuits.circuits.paper.templates import ancilla_angle
from qscm_circuits.circuits.paper.tracing import Move, equivalent_rotation
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.gates import DECISION_NAMES, TOLERANCE

MAX_POSTSELECTED_SAMPLES = 5
"""Each sample adds a qubit and a control to every earlier gate, and discards more of the shots."""
_Gates = list[Element]
_NEEDS = {"redirected": "the meridian", "clamped": "the meridian and the distance to the pole"}


class _Sample(NamedTuple):
    title: str
    cues: list[Element]
    before: Complexes
    """The state before relaxation."""
    after: Complexes


def stages(moves: Sequence[Move], t: Iterable[object], theta_0: float, pull: float, form: str) -> list[Stage]:
    """The start, and then each sample. The forms differ only in how they relax."""
    require_known("form", form, ["steps", "postselected", "replay"])
    with qml.QueuingManager.stop_recording():
        samples, start = list(_samples(moves, iter(t))), [Element(qml.RY(theta_0, wires=0), "baseline")]
        if form == "steps":
            bodies = [[*sample.cues, Element(None, "classical")] for sample in samples]
        elif form == "replay":
            bodies = [[*sample.cues, _replayed(sample)] for sample in samples]
        else:
            ancillas, bodies = _postselected(samples, _shares(samples, theta_0, pull))
            start += ancillas
    return [Stage("start", start, abs(moves[0].after[0, 1]) ** 2)] + [
        Stage(sample.title, body, abs(sample.after[1]) ** 2)
        for sample, body in zip(samples, bodies, strict=True)
    ]


def _samples(moves: Sequence[Move], t: Iterator[object]) -> Iterator[_Sample]:
    cues: list[Element] = []
    for last, move in pairwise(moves):
        if move.step == "relaxation":
            yield _Sample(f"t = {next(t)!s}", cues, last.after[0], move.after[0])
            cues = []
        else:
            cues.append(_cue(move))


def _cue(move: Move) -> Element:
    decision = DECISION_NAMES[np.asarray(move.decision).item()]
    if move.gate is None:
        return Element(None, move.cue, decision)
    angle, *axis = (batch.item() for batch in move.gate.data)
    chi = [float(np.arctan2(np.sin(x), np.cos(x))) for x in axis]  # To the last digit, the trace's axis.
    return Element(type(move.gate)(angle, *chi, wires=0), move.cue, decision, _NEEDS.get(decision, ""))


def _replayed(sample: _Sample) -> Element:
    """Relaxation as the rotation that it equals for this driver."""
    u, v = equivalent_rotation(sample.before, sample.after)
    euler = -np.angle(u) - np.angle(v), 2 * np.arctan2(abs(v), abs(u)), np.angle(v) - np.angle(u)
    return Element(qml.Rot(*map(float, euler), wires=0), "relaxation", classical="the state before and after")


def _postselected(samples: list[_Sample], shares: Iterable[float]) -> tuple[_Gates, list[_Gates]]:
    """The ancillas' gates, then each sample's. Wire ``k`` chooses between samples 1 to ``k`` and nothing."""
    if len(samples) > MAX_POSTSELECTED_SAMPLES:
        raise InputError(
            f"The postselected circuit holds at most {MAX_POSTSELECTED_SAMPLES} samples, as each needs its "
            f"own ancilla, and this episode has {len(samples)}. Take its first few, or use the replay form."
        )
    ancillas, bodies = [], []
    for wire, (sample, share) in enumerate(zip(samples, shares, strict=True), start=1):
        angle, needs = float(ancilla_angle(share)), "the chance of success so far" if wire > 1 else ""
        controls = range(wire, len(samples) + 1)
        cues = [c if c.gate is None else c._replace(gate=_controlled(c.gate, controls)) for c in sample.cues]
        [measurement] = qml.measure(wire, postselect=0).measurements
        undo = Element(qml.RY(-angle, wires=wire), "relaxation", classical=needs)
        ancillas.append(Element(qml.RY(angle, wires=wire), "relaxation", classical=needs))
        bodies.append([*cues, undo, Element(measurement, "postselect")])
    return ancillas, bodies


def _controlled(gate: Operation, controls: range) -> Operation:
    return (ControlledGeodesic if isinstance(gate, GeodesicRotation) else qml.ctrl)(gate, controls)


def _shares(samples: list[_Sample], theta_0: float, pull: float) -> Iterator[float]:
    """The baseline's share of each sample's ancilla.

    Earlier postselections shrink the branch in which the cues act, so the baseline's must shrink to match.
    It is ``pull * a / (pull * a + 1 - pull)``, where ``a**2`` is the chance that those all succeed.
    """
    amplitude, baseline = 1.0, np.array([np.cos(theta_0 / 2), np.sin(theta_0 / 2)])
    for sample in samples:
        total = pull * amplitude + 1 - pull
        yield pull * amplitude / total
        norm = float(np.linalg.norm((1 - pull) * sample.before + pull * baseline))
        if norm <= TOLERANCE:
            raise InputError(
                f"At {sample.title} the state and the baseline cancel, so postselection can never succeed. "
                "Use the replay form."
            )
        amplitude *= norm / total
