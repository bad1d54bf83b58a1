"""An episode of the open model written out as gates, in two forms.

``dynamic``
    Three qubits with mid-circuit measurements, whose outcomes are the actions. See ``dynamic.py``.
``mixed``
    PennyLane's channels on a density matrix, given the actions that were taken. See ``channels.py``.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.open import channels, dynamic
from qscm_circuits.circuits.paper.forms import Element, Stage
from qscm_circuits.errors import InputError, require_known

if TYPE_CHECKING:
    from qscm_circuits.circuits.open.episode import OpenEpisode

MAX_PASTS = 27
"""With lagged actions, each question is written out once for every run of earlier actions."""


class Piece(NamedTuple):
    """The start, or one sample."""

    steps: list[tuple[str, list[Operator]]]
    """Each one's name and gates."""
    answers: dynamic.Answers
    """The bits that spell its action, if it measures one."""

    @property
    def gates(self) -> list[Operator]:
        return [gate for _, gates in self.steps for gate in gates]


def pieces(episode: "OpenEpisode", form: str) -> list[Piece]:
    require_known("form of the open model:", form, _FORMS)
    return list(_FORMS[form](episode))


def driver_wires(episode: "OpenEpisode") -> list[int]:
    return [0] if len(episode.states) == 2 else [0, 1]


def stages(episode: "OpenEpisode", form: str, n_samples: int) -> Iterator[Stage]:
    """The first samples, to draw. Steps share a line for as long as each is a single gate."""
    driver = ("driver",) if len(episode.states) == 2 else ("bit 1", "bit 2")
    names = (*driver, "flag") if form == "mixed" else (*driver, "anc 1", "anc 2")
    # One sample more, so that the last to be drawn is not taken for the episode's last.
    drawn = zip(titles(episode)[: n_samples + 1], pieces(episode.head(n_samples + 1), form), strict=False)
    for title, piece in drawn:
        steps = [
            [Element(first, name), *(Element(gate, "") for gate in rest)]
            for name, (first, *rest) in piece.steps
        ]
        for _, run in groupby(steps, lambda step: len(step) == 1 or object()):
            elements = [element for step in run for element in step]
            yield Stage(title, elements, None, names, 7 if form == "dynamic" or len(driver) > 1 else 5)
            title = ""


def titles(episode: "OpenEpisode") -> list[str]:
    return ["start", *(f"t = {t!s}" for t in episode.t)]


def _recorded(*calls: Callable[[], Any]) -> Piece:
    """The gates that the calls apply, cut at their snapshots."""
    with qml.QueuingManager.stop_recording(), qml.queuing.AnnotatedQueue() as queue:
        *_, answers = [call() for call in calls]
    steps, gates = [], list[Operator]()
    for gate in queue.queue:
        if isinstance(gate, qml.Snapshot):
            steps.append((gate.tag, gates))
            gates = []
        else:
            gates.append(gate)
    return Piece(steps, answers or [])


def _choices(episode: "OpenEpisode", sample: int, past: tuple[int, ...]) -> Floats:
    """``(states, alternatives)`` after these earlier actions, the latest first."""
    pull = episode.lag_effects[range(len(past)), list(past)].sum(axis=0)
    odds = episode.choices[sample] * np.exp(pull - pull.max())
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def _dynamic(episode: "OpenEpisode") -> Iterator[Piece]:
    if len(episode.states) > 2:
        raise InputError(
            f"The dynamic circuit holds two states, not {len(episode.states)}. The mixed form holds "
            "more, and can be traced and drawn."
        )
    alternatives, lags = range(len(episode.alternatives)), len(episode.lag_effects)
    if (count := len(alternatives) ** min(lags, len(episode) - 1)) > MAX_PASTS:
        raise InputError(
            f"With {lags} lagged actions, the dynamic circuit would need each question in {count:,} "
            f"versions, and it holds {MAX_PASTS}. Use fewer lags, or the mixed form."
        )
    yield _recorded(partial(dynamic.begin, episode.start[1]))
    earlier: list[dynamic.Answers] = []
    for sample, (angles, transitions) in enumerate(zip(episode.angles, episode.transitions, strict=True)):
        calls: list[Callable[[], Any]] = [
            partial(dynamic.advance, episode.turns, angles, transitions, episode.coherence)
        ]
        if episode.filtered or sample == len(episode) - 1:
            pasts = product(alternatives, repeat=min(lags, sample))
            calls.append(
                partial(dynamic.act, {past: _choices(episode, sample, past) for past in pasts}, earlier)
            )
        yield (piece := _recorded(*calls))
        earlier.append(piece.answers)


def _mixed(episode: "OpenEpisode") -> Iterator[Piece]:
    driver = driver_wires(episode)
    yield _recorded(partial(channels.begin, episode.start, driver))
    for sample, (angles, transitions) in enumerate(zip(episode.angles, episode.transitions, strict=True)):
        calls = [partial(channels.advance, episode.turns, angles, transitions, episode.coherence, driver)]
        if episode.filtered:
            recent = episode.actions[:sample][::-1][: len(episode.lag_effects)]
            if len(past := tuple(action for action in recent if action is not None)) < len(recent):
                raise InputError(
                    "With lagged actions, the mixed form needs to know the earlier ones. Give a panel that "
                    "has them, or use the dynamic form."
                )
            choices, action = _choices(episode, sample, past), episode.actions[sample]
            calls.append(partial(channels.act, choices, action, driver, len(driver)))
        yield _recorded(*calls)


_FORMS = {"dynamic": _dynamic, "mixed": _mixed}
