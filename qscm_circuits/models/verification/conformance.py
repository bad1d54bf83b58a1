"""Anyone's Q-SCM against the circuits, rule by rule."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
from pennylane.devices import Device

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.circuits import Episode, step
from qscm_circuits.display import Table, Tables
from qscm_circuits.models.verification import rules
from qscm_circuits.models.verification.comparing import (
    AMPLITUDE_COLUMNS,
    Answer,
)
from qscm_circuits.models.verification.drivers import Driver, built_in
from qscm_circuits.models.verification.rules import Depth, Rule
from qscm_circuits.spec.gates import GateSequence

AGREES, DIFFERS, NOTE = "agrees", "DIFFERS", "see the note"
PAPER_GATES = GateSequence()
ROUNDING = 1e-3
"""The most that single precision explains."""
PAST_A_TIE = 1e-9
"""Added to theta_0, it turns a tie at the equator into a refusal."""


class Line(NamedTuple):
    rule: str
    drivers: int
    gap: float
    verdict: str


@dataclass(frozen=True, kw_only=True, repr=False)
class Conformance(Tables):
    """What :func:`verify` found. It is true if no rule is broken, and prints a line for each.

    Attributes
    ----------
    title
        What was compared with what, and how closely.
    lines
        For each rule: its name, how many drivers tried it, their largest difference, and the verdict.
    notes
        What a broken rule requires, and any case that the paper leaves open and was met otherwise.
    broken
        The name of the rule to mend first, or None. Other differences often only follow from it.
    episode
        The smallest driver that breaks it.
    example
        Python code that runs that driver.

    Examples
    --------
    >>> import numpy as np
    >>> import qscm_circuits as qc
    >>> result = qc.verify(lambda angles, theta_0, relaxation: np.full(len(angles), 0.5))
    >>> bool(result), result.broken, len(result.episode)
    (False, 'The start', 1)
    """

    title: str
    lines: Sequence[Line]
    notes: Sequence[str] = field(default_factory=list)
    broken: str | None = None
    episode: Episode | None = None
    example: str = ""

    @property
    def passed(self) -> bool:
        """Whether no rule is broken."""
        return self.broken is None

    def __bool__(self) -> bool:
        return self.passed

    def tables(self) -> list[Table]:
        rows = [
            [rule, str(n), f"{gap:.1e}" if gap < np.inf else "", verdict]
            for rule, n, gap, verdict in self.lines
        ]
        listing = "" if self.episode is None else f"{self.example}\n\n{self.episode.draw()}"
        header = ["Rule", "Drivers", "Largest difference", "Verdict"]
        return [Table(self.title, header, rows, self.notes, listing=listing)]


def on_circuits(drivers: Sequence[Driver], device: str | Device, gates: GateSequence) -> list[Complexes]:
    """Each driver's amplitudes after each sample. Those who are still driving share their circuits."""
    lengths = np.array([len(driver.angles) for driver in drivers])
    theta_0, relaxation = np.transpose([(driver.theta_0, driver.relaxation) for driver in drivers])
    baseline = np.transpose([np.cos(theta_0 / 2), np.sin(theta_0 / 2)])
    states = np.repeat(baseline[None] + 0j, lengths.max() + 1, axis=0)
    for t in range(lengths.max()):
        on = np.flatnonzero(lengths > t).tolist()
        angles = np.array([drivers[place].angles[t] for place in on])
        states[t + 1, on] = step(
            states[t, on], angles, baseline[on], relaxation[on], device=device, gates=gates
        )
    return [states[1 : length + 1, place] for place, length in enumerate(lengths)]


class _Case(NamedTuple):
    number: int
    driver: Driver
    answer: Answer
    right: Complexes
    gaps: Floats
    """``(samples, depths)``"""
    is_excused: bool
    """Whether it gave one of the outcomes that the paper leaves open."""

    def what_happened(self, sample: int, tolerance: float) -> str:
        if self.answer.problem:
            return self.answer.problem
        if self.gaps[sample, -1] == np.inf:
            return f"at t = {sample} it gives NaN or infinity. Look for a division by 0, or an arccos past 1."
        return f"at t = {sample} {self.answer.against(self.right, sample, tolerance)}"


class _Slip(NamedTuple):
    rule: Rule
    case: _Case
    sample: int
    """The first that differs."""


def judge(
    answers: Sequence[Answer],
    name: str,
    device: str | Device,
    gates: GateSequence,
    tolerance: float,
    ask: Callable[[Driver], Answer] | None = None,
) -> Conformance:
    """``answers`` are for the built-in drivers. With no way to ``ask`` again, they came from a table."""
    cases = _cases(answers, device, gates, tolerance)
    lines, slips = zip(*_by_rule(cases, tolerance), strict=True)
    has_amplitudes = any(answer.amplitudes is not None for answer in answers)
    compared = f"{'amplitudes' if has_amplitudes else 'P(defensive)'}, to within {tolerance:.2g}"
    title = f"{name} against circuits on {getattr(device, 'name', device)}: {compared}"

    if not (broken := [slip for slip in slips if slip and not slip.case.is_excused]):
        n_samples = sum(len(case.right) for case in cases)
        notes = [f"No rule is broken, over {len(cases)} drivers and {n_samples} samples."]
        if not has_amplitudes:
            notes.append(
                "P(defensive) cannot show a slip that changes no probability, such as -i for each i."
            )
        for rule, case, sample in filter(None, slips):
            notes.append(f"{rule.name}. {rule.requires}")
            notes[-1] += f" In case {case.number}, {case.what_happened(sample, tolerance)}"
        return Conformance(title=title, lines=lines, notes=notes)

    swapped = _swaps_the_weights(cases, tolerance)
    rule, case, sample = next(slip for slip in broken if not swapped or slip.rule is rules.RELAXATION)
    notes = [
        f"The rule to mend first: {rule.name}. {rule.requires}",
        f"For the driver below, which is case {case.number}, {case.what_happened(sample, tolerance)}",
        *_hints([case for case in cases if not case.driver.rule.is_open], tolerance),
        *["It gives what 1 - relaxation would, so its two weights are the wrong way round."] * swapped,
        *["The other differences may only follow from this one."] * (len(broken) > 1),
    ]
    driver = case.driver._replace(angles=case.driver.angles[: sample + 1])
    # Code that looks ahead, or that fails as a whole, may need all of the samples to go wrong.
    if case.answer.problem or (ask and ask(driver).gaps(case.right[: sample + 1]).max() <= tolerance):
        driver = case.driver
    episode = Episode(angles=driver.angles, theta_0=driver.theta_0, relaxation=driver.relaxation, gates=gates)
    example = _example(episode, name if ask else None, has_amplitudes)
    return Conformance(
        title=title, lines=lines, notes=notes, broken=rule.name, episode=episode, example=example
    )


def _cases(
    answers: Sequence[Answer], device: str | Device, gates: GateSequence, tolerance: float
) -> list[_Case]:
    drivers = built_in(gates)
    refusing = [one._replace(theta_0=one.theta_0 + PAST_A_TIE) for one in drivers if one.rule is rules.TIE]
    right = on_circuits([*drivers, *refusing], device, gates)
    refused, cases = iter(right[len(drivers) :]), list[_Case]()
    for driver, answer, states in zip(drivers, answers, right, strict=False):
        # A tie has just two right outcomes. In the other open cases, anything goes.
        is_excused = driver.rule.is_open
        if driver.rule is rules.TIE:
            is_excused = answer.gaps(next(refused)).max() <= tolerance + PAST_A_TIE
        cases.append(_Case(len(cases) + 1, driver, answer, states, answer.gaps(states), is_excused))
    return cases


def _by_rule(cases: Sequence[_Case], tolerance: float) -> Iterator[tuple[Line, _Slip | None]]:
    """Each rule's line, and the case that differs soonest under it."""
    sound = [
        case
        for case in cases
        if not case.driver.rule.is_open and case.gaps[:, case.driver.rule.depth].max() <= tolerance
    ]
    for rule, group in groupby(cases, lambda case: case.driver.rule):
        own, depth = list(group), Depth.AMPLITUDES if rule.is_open else rule.depth
        tried = own + sound * (rule is rules.GLOBAL_PHASE)
        slips = [
            _Slip(rule, case, int(np.argmax(differs)))
            for case in tried
            if (differs := case.gaps[:, depth] > tolerance).any()
        ]
        slip = min(slips, key=lambda slip: (slip.case.is_excused, slip.sample), default=None)
        verdict = AGREES if slip is None else NOTE if slip.case.is_excused else DIFFERS
        yield (
            Line(rule.name, len(own), max(float(case.gaps[:, depth].max()) for case in tried), verdict),
            slip,
        )


def _swaps_the_weights(cases: Sequence[_Case], tolerance: float) -> bool:
    """That slip undoes every gate at a relaxation of 0, so the earlier rules cannot keep clear of it.

    Relaxation's drivers come twice, the second time with the weights exchanged.
    """
    own = [case for case in cases if case.driver.rule is rules.RELAXATION]
    twins = zip(own, own[len(own) // 2 :] + own[: len(own) // 2], strict=True)
    is_like_twin = all(
        case.answer.gaps(twin.right)[:, Depth.PROBABILITY].max() <= tolerance for case, twin in twins
    )
    return is_like_twin and any(case.gaps[:, Depth.PROBABILITY].max() > tolerance for case in own)


def _hints(cases: Sequence[_Case], tolerance: float) -> list[str]:
    largest = np.max([case.gaps.max(axis=0) for case in cases], axis=0)
    if tolerance < largest[-1] < ROUNDING:
        return [f"No difference exceeds {largest[-1]:.1e}. If that is only rounding, raise the tolerance."]
    if largest[Depth.PROBABILITY] <= tolerance < largest[-1]:
        return ["P(defensive) itself agrees throughout: only the amplitudes differ."]
    return []


def _example(episode: Episode, name: str | None, has_amplitudes: bool) -> str:
    usual = episode.gates == PAPER_GATES
    columns = [*AMPLITUDE_COLUMNS * has_amplitudes, "p_defensive"]
    rows = "".join(f"\n    {row}," for row in episode.angles.tolist()) + "\n"
    lines = [
        "import numpy as np",
        "from qscm_circuits.circuits import Episode" + ", GateSequence" * (not usual),
        "",
        f"angles = np.array([{rows if len(episode) > 1 else episode.angles[0].tolist()}])",
        f"theta_0, relaxation = {episode.theta_0!r}, {episode.relaxation!r}",
        "episode = Episode(angles=angles, theta_0=theta_0, relaxation=relaxation"
        + (")" if usual else f", gates={episode.gates!r})"),
        f"print(episode.trace()[{['t', 'gate', 'decision', *columns]}].round(6))",
    ]
    return "\n".join([*lines, *[f"print({name}(angles, theta_0, relaxation))"] * bool(name)])
