"""A driver of the open model as one dynamic circuit, from top to bottom.

Three qubits serve for an episode of any length. One is the driver. The other two are *ancillas*: each is
turned by an angle that depends on the driver, and then measured and reset, again and again. No run is
discarded, and no angle is computed from the state. Each ``qml.Snapshot`` names the step that ends there.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import and_
from typing import Any, TypeAlias

import numpy as np
import pennylane as qml

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.open import dilations
from qscm_circuits.spec.turns import Turn

DRIVER, FIRST, SECOND = range(3)

Answers: TypeAlias = list[Any]
"""A sample's measured bits: was it the first alternative? The second? If all say no, it was the last."""


def begin(p_defensive: float) -> None:
    """A superposition becomes a plain matter of chance once an ancilla has looked at it."""
    qml.RY(angle(p_defensive, 1 - p_defensive), DRIVER)
    qml.CNOT([DRIVER, FIRST])
    qml.measure(FIRST, reset=True)
    qml.Snapshot("start")


def advance(turns: Sequence[Turn], angles: Floats, transitions: Floats, coherence: float) -> None:
    """One sample, up to the choice."""
    # Turn: the drifts and the cues rotate the driver.
    for turn, theta in zip(turns, angles, strict=True):
        dilations.turn([theta], [turn], [DRIVER])
        qml.Snapshot(turn.name)

    # Jump: one ancilla may fire for a neutral driver, the other for a defensive one. Either flips the driver.
    (rest, enter), (leave, stay) = transitions
    ask(FIRST, if_neutral=angle(enter, rest))
    ask(SECOND, if_defensive=angle(leave, stay))
    for ancilla in FIRST, SECOND:
        qml.CNOT([ancilla, DRIVER])
    for ancilla in FIRST, SECOND:
        qml.measure(ancilla, reset=True)
    qml.Snapshot("jump")

    # Dephase: an ancilla takes a glance at the driver, and nobody reads what it saw.
    ask(FIRST, if_defensive=2 * np.arccos(coherence))
    qml.measure(FIRST, reset=True)
    qml.Snapshot("dephase")


def act(choices: Mapping[tuple[int, ...], Floats], earlier: Sequence[Answers]) -> Answers:
    """Measure the action, by asking about each alternative in turn until one says yes.

    ``choices`` holds P(alternative | state) as ``(states, alternatives)``, for each run of earlier actions
    that it depends on, the latest first. Without lagged actions there is one, the empty run.
    """
    answers: Answers = []
    for alternative in range(next(iter(choices.values())).shape[1] - 1):
        ancilla = (FIRST, SECOND)[alternative % 2]
        for past, chances in choices.items():
            conditions = [~answer for answer in answers]
            conditions += [took(action, said) for action, said in zip(past, reversed(earlier), strict=False)]
            question = qml.cond(reduce(and_, conditions), ask) if conditions else ask
            question(ancilla, *angle(chances[:, alternative], chances[:, alternative + 1 :].sum(axis=1)))
        answers.append(qml.measure(ancilla, reset=True))
    qml.Snapshot("action")
    return answers


def ask(ancilla: int, if_neutral: float = 0.0, if_defensive: float = 0.0) -> None:
    """Turn the ancilla from 0, which is no, toward 1, which is yes. How far depends on the driver."""
    if if_neutral:
        qml.RY(if_neutral, ancilla)
    qml.CRY(if_defensive - if_neutral, [DRIVER, ancilla])


def angle(yes: Any, no: Any) -> Any:
    """The RY that gives a qubit these odds of reading 1."""
    return 2 * np.arctan2(np.sqrt(yes), np.sqrt(no))


def took(action: int, answers: Answers) -> Any:
    """Whether these answers spell that action. The first yes counts: a misread bit can add a second."""
    return reduce(and_, [*(~answer for answer in answers[:action]), *answers[action : action + 1]])
