"""Which drivers the explorer holds, when a page cannot hold them all."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import whole
from qscm_circuits.data.panel import Panel, people_noun
from qscm_circuits.display import plural
from qscm_circuits.likelihood.people import row_samples
from qscm_circuits.models.open_qscm import OpenQSCM
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.qscm import QSCM

Explorable: TypeAlias = QSCM | OpenQSCM

ASKED_FOR = "asked for"
_EARLY = 5
"""Samples. The explorer opens on a driver whose state moves within them."""


@dataclass(frozen=True)
class Selection:
    panel: Panel
    """The chosen drivers, in the order that they are offered."""
    reasons: list[str]
    """What makes each one worth a look, or nothing."""
    max_samples: int
    note: str
    """How they were chosen, for the reader."""
    noun: str


def is_explorable(model: Predictor) -> TypeGuard[Explorable]:
    """The Bloch ball holds one qubit, and so two states."""
    return model.membership.quantum and len(model.spec.states) == 2


def named_drivers(named: object) -> list[object]:
    return list(named) if isinstance(named, Iterable) and not isinstance(named, str) else [named]


def episode_noun(panel: Panel) -> str:
    """What the explorer calls each of its entries."""
    return "episode" if panel.n_people < panel.n_drivers else people_noun(panel.schema)


def select_drivers(
    panel: Panel,
    model: Explorable,
    values: Mapping[str, float],
    *,
    named: object,
    max_samples: int,
    max_steps: int,
) -> Selection:
    """The named drivers, then notable ones and the first ones until their gates number ``max_steps``."""
    max_samples = whole(max_samples, "max_samples", least=1)
    if names := named_drivers(named):
        panel.select(*names)  # Refuses a name that it does not have.
    position = {str(driver): place for place, driver in enumerate(panel.drivers)}
    chosen = {position[str(name)]: ASKED_FOR for name in names}

    # Beside its cues, a sample has two drifts, a jump, dephasing and any measurement; or else relaxation.
    samples, mixed = np.minimum(panel.lengths, max_samples), model.membership.mixed
    steps = samples * (len(model.spec.cues) + (4 + model.membership.filters if mixed else 1))
    steps += 1 if model.spec.carry_forward or mixed else samples
    notable, room = _notable(panel, model, values), max_steps - steps[list(chosen)].sum()
    for place in [*list(notable)[:1], 0, *notable, *range(panel.n_drivers)]:
        if place in chosen:
            continue
        if steps[place] <= room or not chosen:
            chosen[place], room = notable.get(place, ""), room - steps[place]
        elif place and place not in notable:
            break

    order = [place for place in chosen if chosen[place]] + sorted(p for p in chosen if not chosen[p])
    reasons = [chosen[place] for place in order]
    note = _note(panel, reasons, int((panel.lengths[order] > max_samples).sum()), max_samples)
    return Selection(panel.take(order), reasons, max_samples, note, episode_noun(panel))


def _notable(panel: Panel, model: Explorable, values: Mapping[str, float]) -> dict[int, str]:
    """By position, the drivers who hold a record."""
    states, first, state = model.states(panel, values), panel.first_rows, model.spec.states[1]
    p, controls = states[f"p_{state}"].to_numpy(), states.filter(regex="^control_").to_numpy()
    rise = np.diff(p, prepend=0)
    rise[first] = 0
    peak = np.maximum.reduceat(p, first)
    records: dict[str, Floats] = {
        f"most {state} early on": np.add.reduceat(p * (row_samples(panel) < _EARLY), first),
        f"highest P({state})": peak,
        "most refused gates": np.add.reduceat((controls != "accepted").sum(axis=1), first),
        "most stops at the pole": np.add.reduceat((controls == "clamped").sum(axis=1), first),
        "sharpest rise": np.maximum.reduceat(rise, first),
        "longest episode": panel.lengths.astype(float),
        f"least {state} of the longer episodes": (1 - peak) * (panel.lengths >= np.median(panel.lengths)),
    }
    notable: dict[int, str] = {}
    for reason, scores in records.items():
        if scores.max() > max(scores.min(), 0):
            notable.setdefault(int(scores.argmax()), reason)
    return notable


def _note(panel: Panel, reasons: list[str], cut: int, max_samples: int) -> str:
    total, noun = panel.n_drivers, episode_noun(panel)
    note = f"Every {noun} is here."
    if len(reasons) < total:
        asked, plain = reasons.count(ASKED_FOR), reasons.count("")
        counts = {
            "asked for": asked,
            "notable (the list says why)": len(reasons) - asked - plain,
            "from the panel's start": plain,
        }
        parts = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
        note = f"This page holds {len(reasons):,} of the {total:,} {plural(noun)}: {parts}."
        note += " Name others with --driver (drivers= in Python)."
    if cut:
        note += (
            f" {cut:,} long episode{'s' * (cut > 1)} stop{'s' * (cut == 1)} after {max_samples:,} samples;"
            " raise max_samples= to see more."
        )
    return note
