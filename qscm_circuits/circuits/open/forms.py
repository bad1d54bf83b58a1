"""An episode of the open model written out as gates: by ``dynamic.py``, or by ``channels.py`` if mixed."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits.drawing import Element, Stage
from qscm_circuits.circuits.episodes import BaseEpisode
from qscm_circuits.circuits.open import channels, dynamic
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.turns import Turn

MAX_PASTS = 27
"""With lagged actions, each question is written out once for every run of earlier actions."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OpenDrive(BaseEpisode):
    """The numbers from which the circuits are made. :class:`OpenEpisode` describes them."""

    states: Sequence[str]
    alternatives: Sequence[str]
    turns: Sequence[Turn]
    angles: Floats
    start: Floats
    transitions: Floats
    coherence: float
    choices: Floats
    lag_effects: Floats
    actions: Sequence[int | None]
    filtered: bool
    t: Sequence[Any]
    driver: Hashable | None = None
    simulated: bool = False
    _by_sample = ("angles", "transitions", "choices", "actions", "t")


class Piece(NamedTuple):
    """The start, or one sample."""

    steps: list[tuple[str, list[Operator]]]
    """Each one's name and gates."""
    answers: dynamic.Answers
    """The bits that spell its action, if it measures one."""

    @property
    def gates(self) -> list[Operator]:
        return [gate for _, gates in self.steps for gate in gates]


def pieces(episode: OpenDrive, form: str) -> list[Piece]:
    """Each form applies its gates, and pauses after the start and after each sample."""
    require_known("form of the open model:", form, ["dynamic", "mixed"])
    found = []
    with qml.QueuingManager.stop_recording(), qml.queuing.AnnotatedQueue() as queue:
        for answers in _dynamic(episode) if form == "dynamic" else _mixed(episode):
            gates = queue.queue
            ends = [place for place, gate in enumerate(gates) if isinstance(gate, qml.Snapshot)]
            found.append(Piece([(gates[b].tag, gates[a + 1 : b]) for a, b in pairwise([-1, *ends])], answers))
            queue.clear()
    return found


def driver_wires(episode: OpenDrive) -> list[int]:
    return [0] if len(episode.states) == 2 else [0, 1]


def stages(episode: OpenDrive, form: str, n_samples: int) -> Iterator[Stage]:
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


def titles(episode: OpenDrive) -> list[str]:
    return ["start", *(f"t = {t!s}" for t in episode.t)]


def _choices(episode: OpenDrive, sample: int, past: tuple[int, ...]) -> Floats:
    """``(states, alternatives)`` after these earlier actions, the latest first."""
    pull = episode.lag_effects[range(len(past)), list(past)].sum(axis=0)
    odds = episode.choices[sample] * np.exp(pull - pull.max())
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def _dynamic(episode: OpenDrive) -> Iterator[dynamic.Answers]:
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
    dynamic.begin(episode.start[1])
    yield []
    earlier: list[dynamic.Answers] = []
    for sample, (angles, transitions) in enumerate(zip(episode.angles, episode.transitions, strict=True)):
        dynamic.advance(episode.turns, angles, transitions, episode.coherence)
        pasts = product(alternatives, repeat=min(lags, sample))
        choices = {past: _choices(episode, sample, past) for past in pasts}
        measured = episode.filtered or sample == len(episode) - 1
        earlier.append(dynamic.act(choices, earlier) if measured else [])
        yield earlier[-1]


def _mixed(episode: OpenDrive) -> Iterator[dynamic.Answers]:
    driver = driver_wires(episode)
    channels.begin(episode.start, driver)
    yield []
    for sample, (angles, transitions) in enumerate(zip(episode.angles, episode.transitions, strict=True)):
        channels.advance(episode.turns, angles, transitions, episode.coherence, driver)
        if episode.filtered:
            recent = episode.actions[:sample][::-1][: len(episode.lag_effects)]
            if len(past := tuple(action for action in recent if action is not None)) < len(recent):
                raise InputError(
                    "With lagged actions, the mixed form needs to know the earlier ones. Give a panel that "
                    "has them, or use the dynamic form."
                )
            channels.act(_choices(episode, sample, past), episode.actions[sample], driver, len(driver))
        yield []
