"""An episode of the open model written out as gates: by ``dynamic.py``, or by ``channels.py`` if mixed."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import fraction, whole
from qscm_circuits.circuits import labels
from qscm_circuits.circuits.drawing import Element, Stage
from qscm_circuits.circuits.episodes import BaseEpisode
from qscm_circuits.circuits.idle import applies_no_gates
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

    def __post_init__(self) -> None:
        applies_no_gates()
        states, alternatives, turns = self.states, self.alternatives, [turn.name for turn in self.turns]
        whole(len(states), "The number of states", least=2, most=4)
        whole(len(alternatives), "The number of alternatives", least=2)
        for turn, state in ((one, k) for one in self.turns for k in one.states):
            whole(state, f"A state of the turn {turn.name}", least=0, most=len(states) - 1)
        t, actions = labels.in_sequence(self.t, "t"), labels.in_sequence(self.actions, "actions")
        for name in "angles", "transitions", "choices", "actions":
            labels.require_same_rows({name: labels.times_of(getattr(self, name)), "t": list(t)})
        angles, transitions, choices, *_ = labels.together(
            angles=(self.angles, turns),
            transitions=(self.transitions, states, states),
            choices=(self.choices, states, alternatives),
            actions=(self.actions,),
            t=(self.t,),
        )
        start = labels.by_name(self.start, "start", states)
        effects = labels.by_name(self.lag_effects, "lag_effects", alternatives, alternatives)
        n, k, j = whole(len(t), "The number of samples in t", least=1), len(states), len(alternatives)
        if len(actions) != n:
            raise InputError(f"actions has {len(actions)} entries, and t has {n}. Give one for each sample.")
        for sample, action in enumerate(actions):
            if action is not None:
                whole(action, f"actions[{sample}], an alternative's position or None,", least=0, most=j - 1)
        vars(self).update(
            angles=_array("angles", angles, samples=n, turns=len(turns)),
            start=_chances("start", start, states=k),
            transitions=_chances("transitions", transitions, samples=n, old_states=k, new_states=k),
            choices=_chances("choices", choices, samples=n, states=k, alternatives=j),
            lag_effects=_array("lag_effects", effects, lags=None, earlier_actions=j, alternatives=j),
            coherence=fraction(np.asarray(self.coherence)[()], "coherence"),
            actions=self.actions if labels.is_plain_list(self.actions) else actions,
            t=self.t if labels.is_plain_list(self.t) else t,
        )


def _array(name: str, value: Any, **sizes: int | None) -> Floats:
    """Finite real numbers, in the shape ``sizes``."""
    layout = " by ".join(f"{'any number of' if n is None else n} {axis}" for axis, n in sizes.items())
    needs = f"{name} needs real numbers for {layout.replace('_', ' ')}"
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{needs}.") from error
    if array.shape == (0,) and None in sizes.values():
        array = array.reshape([n or 0 for n in sizes.values()])
    fits = (n in (None, found) for n, found in zip(sizes.values(), array.shape, strict=True))
    if array.ndim != len(sizes) or not all(fits):
        raise InputError(f"{needs}, but its shape is {array.shape}.")
    for place in np.argwhere(~np.isfinite(array)):
        raise InputError(f"{needs}, but {name}{place.tolist()} is {array[*place]}.")
    return array


def _chances(name: str, value: Any, **sizes: int) -> Floats:
    """Probabilities that sum to 1 along the last axis."""
    array = _array(name, value, **sizes)
    for place in np.argwhere((array < 0).any(axis=-1) | (np.abs(array.sum(axis=-1) - 1) > 1e-6)):
        raise InputError(
            f"{name}{place.tolist() or ''} is {array[*place].tolist()}, but must be probabilities of the "
            f"{[*sizes][-1].replace('_', ' ')}: none below 0, and with the sum 1."
            + " Is it transposed?"
            * (array.ndim > 1 and np.allclose(array.sum(axis=-2), 1))
        )
    return array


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
