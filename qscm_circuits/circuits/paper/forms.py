"""An episode written out as gates, in three forms. The driver is wire 0.

``steps``
    As the engine runs it: circuits, with classical control and relaxation between them.
``postselected``
    One circuit, in which sample ``k`` relaxes by postselecting an ancilla on wire ``k``, counted from 1.
``replay``
    One circuit on one qubit, in which relaxation is the rotation that it equals for this driver.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pennylane as qml
from pennylane.operation import Operator

from qscm_circuits.arrays import Complexes
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.paper.templates import ancilla_angle
from qscm_circuits.circuits.paper.tracing import equivalent_rotation
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.gates import TOLERANCE

if TYPE_CHECKING:
    from qscm_circuits.circuits.paper.episode import Episode

MAX_POSTSELECTED_SAMPLES = 5
"""Each sample adds a qubit and a control to every earlier gate, and discards more of the shots."""


class Element(NamedTuple):
    """A gate, or a place where none acts: a held cue, or classical relaxation."""

    gate: Operator | None
    caption: str
    decision: str = "accepted"
    classical: str = ""
    """What had to be known about the state to work out the gate's angles. Empty if nothing."""


class Stage(NamedTuple):
    """The initialisation, or one sample."""

    title: str
    elements: list[Element]
    p_defensive: float | None
    wire_names: tuple[str, ...] = ()
    """By default, the driver and then numbered ancillas."""
    columns: int = 6
    """A longer stage wraps."""


class _Sample(NamedTuple):
    title: str
    cues: list[Element]
    before: Complexes
    """The state before relaxation."""
    after: Complexes


def stages(episode: "Episode", table: pd.DataFrame, form: str) -> list[Stage]:
    """The episode, whose trace is ``table``, in the given form."""
    require_known("form", form, _FORMS)
    with qml.QueuingManager.stop_recording():
        samples = list(_samples(table))
        ancillas, bodies = _FORMS[form](episode, samples)
        start = [Element(qml.RY(episode.theta_0, wires=0), "baseline"), *ancillas]
    return [Stage("start", start, table["p_defensive"].iloc[0])] + [
        Stage(sample.title, body, abs(sample.after[1]) ** 2)
        for sample, body in zip(samples, bodies, strict=True)
    ]


def _samples(table: pd.DataFrame) -> Iterator[_Sample]:
    states = table[["alpha_re", "beta_re"]].to_numpy() + 1j * table[["alpha_im", "beta_im"]].to_numpy()
    cues: list[Element] = []
    for place, row in enumerate(table.itertuples()):
        if row.step == "cue":
            cues.append(_cue(row))
        elif row.step == "relaxation":
            yield _Sample(f"t = {row.t!s}", cues, states[place - 1], states[place])
            cues = []


def _cue(row: Any) -> Element:
    if row.decision == "accepted":
        return Element(getattr(qml, row.gate)(row.angle, wires=0), row.cue)
    if row.decision == "held":
        return Element(None, row.cue, row.decision)
    gate = GeodesicRotation(row.applied_angle, float(np.arctan2(row.axis_y, row.axis_x)), wires=0)
    needs = "the meridian and the distance to the pole" if row.decision == "clamped" else "the meridian"
    return Element(gate, row.cue, row.decision, needs)


_Layout = tuple[list[Element], list[list[Element]]]
"""Gates that prepare ancillas, and the elements of each sample."""


def _steps(episode: "Episode", samples: list[_Sample]) -> _Layout:
    return [], [[*sample.cues, Element(None, "classical")] for sample in samples]


def _replay(episode: "Episode", samples: list[_Sample]) -> _Layout:
    bodies = []
    for sample in samples:
        u, v = equivalent_rotation(sample.before, sample.after)
        euler = -np.angle(u) - np.angle(v), 2 * np.arctan2(abs(v), abs(u)), np.angle(v) - np.angle(u)
        rotation = qml.Rot(*map(float, euler), wires=0)
        bodies.append([*sample.cues, Element(rotation, "relaxation", classical="the state before and after")])
    return [], bodies


def _postselected(episode: "Episode", samples: list[_Sample]) -> _Layout:
    """Nested relaxation steps: ancilla ``k`` chooses between samples 1 to ``k`` and nothing."""
    if len(samples) > MAX_POSTSELECTED_SAMPLES:
        raise InputError(
            f"The postselected circuit holds at most {MAX_POSTSELECTED_SAMPLES} samples, as each needs its "
            f"own ancilla, and this episode has {len(samples)}. Take its first few, or use the replay form."
        )
    ancillas, bodies = [], []
    for wire, (sample, share) in enumerate(zip(samples, _shares(episode, samples), strict=True), start=1):
        angle, needs = float(ancilla_angle(share)), "the chance of success so far" if wire > 1 else ""
        controls = range(wire, len(samples) + 1)
        cues = [c if c.gate is None else c._replace(gate=qml.ctrl(c.gate, controls)) for c in sample.cues]
        [measurement] = qml.measure(wire, postselect=0).measurements
        undo = Element(qml.RY(-angle, wires=wire), "relaxation", classical=needs)
        ancillas.append(Element(qml.RY(angle, wires=wire), "relaxation", classical=needs))
        bodies.append([*cues, undo, Element(measurement, "postselect")])
    return ancillas, bodies


def _shares(episode: "Episode", samples: list[_Sample]) -> Iterator[float]:
    """The baseline's share of each sample's ancilla.

    Earlier postselections shrink the branch in which the cues act, so the baseline's must shrink to match.
    """
    pull, amplitude = episode.relaxation, 1.0
    baseline = np.array([np.cos(episode.theta_0 / 2), np.sin(episode.theta_0 / 2)])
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


_FORMS: dict[str, Callable[["Episode", list[_Sample]], _Layout]] = {
    "steps": _steps,
    "postselected": _postselected,
    "replay": _replay,
}
