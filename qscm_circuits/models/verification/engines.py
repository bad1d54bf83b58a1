"""Checking engines against circuits on a panel, and finding the first gate at which they part."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.display import Table, Tables, cell, counted, listed
from qscm_circuits.engines.backends import Backend
from qscm_circuits.engines.channel.protocol import ChannelDrive
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive, Engine, Evolution
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.memberships.open import Open
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.models.verification import likelihoods, sampled
from qscm_circuits.models.verification.averages import AverageTruth
from qscm_circuits.models.verification.drivers import by_decision
from qscm_circuits.spec.gates import DECISION_NAMES, Decision, GateSequence
from qscm_circuits.spec.landscape import Values

AMPLITUDE_TOLERANCE = 1e-10


class Check(NamedTuple):
    """One fast engine against the circuits. Without actions there is no likelihood to compare."""

    engine: str
    amplitude_error: float
    """Or, for the open model, that of the density matrices' entries."""
    differing_decisions: int
    likelihood_error: float | None
    gradient_error: float | None
    disagreement: str | None
    """Where the two first part."""
    probability_error: float | None = None
    """Of the choice probabilities, against their formula."""


@dataclass(frozen=True, repr=False)
class Verification(Tables):
    """How far the fast engines are from circuits. It is true if they all agree, and prints as a table.

    Attributes
    ----------
    circuits, data
        The device, and the panel, in words.
    checks
        For each fast engine: its largest errors, and where it first parts from the circuits if it does.
    mixed
        Whether the states were the open model's density matrices, and not Q-SCM's amplitudes.
    decisions
        How often the panel met each decision of control. Built-in drivers check any that it missed.
    statistics
        For circuits with shots, the table that it prints. To agree is then to lie within the shot noise.
    about_draws
        With random parameters, what was checked of them.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.QSCM().verify(qc.simulate(drivers=3), against=("numpy",)).passed
    True
    """

    circuits: str
    data: str
    checks: Sequence[Check]
    mixed: bool = False
    decisions: Mapping[str, int] = field(default_factory=dict)
    statistics: Table | None = None
    about_draws: str | None = None

    @property
    def passed(self) -> bool:
        """Whether every engine agrees with the circuits."""
        return bool(self.checks) and not any(check.disagreement for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def tables(self) -> list[Table]:
        if self.statistics:
            return [
                replace(self.statistics, notes=[*self.statistics.notes, *filter(None, [self.about_draws])])
            ]
        rows = [
            [
                check.engine,
                f"{check.amplitude_error:.1e}",
                *[str(check.differing_decisions)] * (not self.mixed),
                cell(check.probability_error, ".1e"),
                cell(check.likelihood_error, ".1e"),
                cell(check.gradient_error, ".1e"),
                "DISAGREES" if check.disagreement else "agrees",
            ]
            for check in self.checks
        ]
        notes = [f"{check.engine}: {check.disagreement}" for check in self.checks if check.disagreement]
        if any(check.likelihood_error is None for check in self.checks):
            notes.append("The panel has no actions, so the likelihood and its gradient were not checked.")
        if self.decisions:
            met = listed([f"{count:,} {name}" for name, count in self.decisions.items()])
            notes.append(f"Of the panel's RX gates that turn at all, control had {met}.")
        if missed := [name for name, count in self.decisions.items() if not count]:
            notes[-1] += f" Since it never met {' or '.join(missed)}, built-in drivers stood in."
        notes += filter(None, [self.about_draws])
        states = ["Density matrices"] if self.mixed else ["Amplitudes", "Decisions"]
        header = ["Engine", *states, "Choices", "Log-likelihood", "Gradient", "Verdict"]
        return [
            Table(
                f"Largest differences from circuits on {self.circuits}, for {self.data}", header, rows, notes
            )
        ]


def verify(
    evaluator: Evaluator, panel: Panel, values: Values, circuits: Backend, fast: Sequence[Backend]
) -> Verification:
    for backend in (one for one in fast if one.shots):
        raise InputError(f"{backend.name} has shots, so it cannot be held to 1e-10. Give it as engine=.")
    if circuits.shots:
        return _by_statistics(evaluator, panel, values, circuits, fast)
    mixed = evaluator.membership.mixed
    outcome: Callable[..., _Outcome[Any]] = _Densities if mixed else _Amplitudes
    design = evaluator.design(panel, actions=bool(panel.action_known.any()))
    reference = outcome(panel, design, values, circuits)
    truth = likelihoods.Truth(evaluator, panel, design, values, circuits, reference.shares())
    checks = [outcome(panel, design, values, backend).check(reference, truth) for backend in fast]
    return Verification(circuits.name, panel.description, checks, mixed, reference.decisions_met())


def with_draws(
    found: Verification, evaluator: Evaluator, panel: Panel, values: Values, circuits: Backend,
    fast: Sequence[Backend],
) -> Verification:  # fmt: skip
    """``found`` is the median person's check. Any random parameters add that of their mean."""
    if evaluator.draws is None:
        return found
    median = "The figures are the median person's."
    if circuits.shots or not panel.action_known.any():
        return replace(found, about_draws=f"{median} The mean over draws was not checked.")
    truth = AverageTruth(evaluator, evaluator.draws, panel, values, circuits)
    checks = [
        check._replace(disagreement=check.disagreement or next(truth.faults(backend), None))
        for check, backend in zip(found.checks, fast, strict=True)
    ]
    note = (
        f"{median} The verdict also covers the likelihood and gradient of the first "
        f"{counted(truth.panel.n_people, 'person')}, over {counted(truth.draws.count, 'draw')} each."
    )
    return replace(found, checks=checks, about_draws=note)


def _by_statistics(
    evaluator: Evaluator, panel: Panel, values: Values, circuits: Backend, fast: Sequence[Backend]
) -> Verification:
    block = evaluator.design(panel, actions=False).whole(circuits).block
    drive, data = Qubit(evaluator.spec).drive(block, values), panel.description
    found, table = sampled.compare(drive, block.packing.lanes, _stand_ins(drive.gates), circuits, fast, data)
    checks = [Check(name, error, differing, None, None, fault) for name, error, differing, fault in found]
    return Verification(circuits.name, data, checks, statistics=table)


D = TypeVar("D")


class _Outcome(ABC, Generic[D]):
    """All that one engine computes, in the panel's order. ``D`` is what drives that kind of engine."""

    quantity: ClassVar[str]
    last_step: ClassVar[str]

    def __init__(self, panel: Panel, design: Design, values: Values, backend: Backend) -> None:
        self.panel, self.backend = panel, backend
        self.spec, whole = design.membership.spec, design.whole(backend)
        self.packing = whole.block.packing
        self.drive = self._drive(whole, values, bool(design.contrasts.size))
        states, decisions = self._evolve(self.drive)
        self.evolution = Evolution(self.packing.unpack(states.T).T, self.packing.unpack(decisions))

    @abstractmethod
    def shares(self) -> Floats:
        """``(states, rows)``, read from the states themselves."""

    def decisions_met(self) -> dict[str, int]:
        return {}

    @abstractmethod
    def _other_methods(self, reference: Any) -> Iterator[str]:
        """What is wrong with the engine's other ways to the same states."""

    @abstractmethod
    def _drive(self, whole: Mixture, values: Values, with_actions: bool) -> D: ...

    @abstractmethod
    def _evolve(self, drive: D) -> Evolution:
        """Each row's state as a flat list of numbers, and any decisions."""

    @abstractmethod
    def _step_by_step(self, first: int, row: int) -> Iterator[tuple[str, D]]:
        """The drive of one driver's rows up to this one, with that row's steps switched on one by one."""

    def check(self, reference: "_Outcome[D]", truth: likelihoods.Truth) -> Check:
        errors = np.abs(self.evolution.states - reference.evolution.states).max(axis=1)
        differing = self.evolution.decisions != reference.evolution.decisions
        bad = ~(errors <= AMPLITUDE_TOLERANCE) | differing.any(axis=0)
        found = truth.check(self.backend)
        disagreement = (
            self._locate(reference, int(np.argmax(bad)))
            if bad.any()
            else next(self._other_methods(reference), found.disagreement)
        )
        return Check(
            self.backend.name, errors.max(), differing.sum(), found.likelihood_error, found.gradient_error,
            disagreement, found.probability_error,
        )  # fmt: skip

    def _first_gap(self, method: str, found: Floats, right: Floats) -> Iterator[str]:
        """``found`` is P(defensive), or the shares, in packed order."""
        gaps = np.abs(np.atleast_2d(self.packing.unpack(found)) - right).max(axis=0)
        for row in np.flatnonzero(~(gaps <= 2 * AMPLITUDE_TOLERANCE))[:1]:
            place = likelihoods.place(self.panel, row)
            yield f"first at {place}: its states agree, but {method} is off by {gaps[row]:.1e}."

    def _locate(self, reference: "_Outcome[D]", row: int) -> str:
        place = f"first at {likelihoods.place(self.panel, row)}"
        first = self.panel.first_rows[np.searchsorted(self.panel.first_rows, row, side="right") - 1]
        for count, (label, drive) in enumerate(self._step_by_step(int(first), row)):
            ours, theirs = self._evolve(drive), reference._evolve(drive)
            decided = (one.decisions[:count, -1][-1:] for one in (ours, theirs))
            for mine, true in zip(*decided, strict=True):
                if mine != true:
                    return f"{place}, {label}: {DECISION_NAMES[mine]}, not {DECISION_NAMES[true]}."
            if not (error := np.abs(ours.states[-1] - theirs.states[-1]).max()) <= AMPLITUDE_TOLERANCE:
                return f"{place}, {label}: the {self.quantity} differ by {error:.1e}."
        return f"{place}, {self.last_step}: the {self.quantity} differ."


class _Amplitudes(_Outcome[Drive]):
    quantity, last_step = "amplitudes", "gate relaxation"

    def _drive(self, whole: Mixture, values: Values, with_actions: bool) -> Drive:
        return Qubit(self.spec).drive(whole.block, values)

    def _evolve(self, drive: Drive) -> Evolution:
        return self.backend.engine.evolve(drive)

    def shares(self) -> Floats:
        return np.asarray(np.abs(self.evolution.states.T) ** 2)

    def decisions_met(self) -> dict[str, int]:
        is_rx = np.array(self.drive.gates.axes)[:, None] == "x"
        met = self.evolution.decisions[is_rx & (self.packing.unpack(self.drive.angles) != 0)]
        return {DECISION_NAMES[one]: int((met == one).sum()) for one in _stand_ins(self.drive.gates)}

    @cached_property
    def missed(self) -> dict[str, tuple[Drive, list[Floats]]]:
        """For each decision that the panel never met: drivers that do, and what this engine makes of them."""
        met, drives = self.decisions_met(), _stand_ins(self.drive.gates)
        unmet = {DECISION_NAMES[one]: drive for one, drive in drives.items() if not met[DECISION_NAMES[one]]}
        return {name: (drive, _results(self.backend.engine, drive)) for name, drive in unmet.items()}

    def _other_methods(self, reference: "_Amplitudes") -> Iterator[str]:
        engine, drive, right = self.backend.engine, self.drive, reference.shares()[1]
        yield from self._first_gap("its p_defensive", engine.p_defensive(drive), right)
        yield from self._first_gap("the P(defensive) of differentiate", engine.differentiate(drive)[0], right)
        for name, (drive, expected) in reference.missed.items():
            for what, found, true in zip(_RESULTS, _results(engine, drive), expected, strict=True):
                if not (gap := np.abs(found - true).max()) <= likelihoods.RELATIVE_TOLERANCE:
                    yield f"on built-in drivers whose RX is {name}, its {what} differ by {gap:.1e}."

    def _step_by_step(self, first: int, row: int) -> Iterator[tuple[str, Drive]]:
        drive, unpack = self.drive, self.packing.unpack
        angles = unpack(drive.angles)[:, first if self.spec.carry_forward else row : row + 1]
        first_sample = angles.shape[1] == 1  # which can also do without relaxation
        drive = drive._replace(
            packing=Packing(np.array([angles.shape[1]])),
            theta_0=unpack(drive.theta_0[drive.packing.lanes])[[row]],
            relaxation=0.0 if first_sample else drive.relaxation,
        )
        labels = [f"R{cue.axis.upper()} ({cue.name})" for cue in self.spec.cues]
        for count, label in enumerate(["RY (initialisation)" if first_sample else "relaxation", *labels]):
            yield f"gate {label}", drive._replace(angles=_only(count, angles))


_RESULTS = "decisions", "amplitudes", "probabilities", "derivatives"


def _results(engine: Engine, drive: Drive) -> list[Floats]:
    states, taken = engine.evolve(drive)
    (p_defensive, pull_back), imposed = engine.differentiate(drive), engine.differentiate(drive, taken)[0]
    derivatives = np.concatenate([np.ravel(one) for one in pull_back(np.cos(np.arange(len(states))))])
    probabilities = np.array([engine.p_defensive(drive), p_defensive, imposed])
    return [taken.astype(float), np.hstack([states.real, states.imag]), probabilities, derivatives]


@cache
def _stand_ins(gates: GateSequence) -> dict[Decision, Drive]:
    """For each decision that these gates allow, the built-in drivers of one sample that meet it.

    A sample without cues follows, and they relax, so that a wrong phase shows too.
    """
    drives = {}
    for decision, every in by_decision(gates).items():
        drivers = [one for one in every if len(one.angles) == 1]
        first, theta_0 = np.vstack([one.angles for one in drivers]).T, [one.theta_0 for one in drivers]
        packing = Packing(np.full(len(drivers), 2))
        drives[decision] = Drive(gates, packing, np.hstack([first, 0 * first]), np.array(theta_0, float), 0.3)
    return drives


class _Densities(_Outcome[ChannelDrive]):
    quantity, last_step = "density matrices", "dephasing"

    def _drive(self, whole: Mixture, values: Values, with_actions: bool) -> ChannelDrive:
        assert isinstance(whole.membership, Open)
        return whole.membership.drive(whole.block, values, whole.evidence(values) if with_actions else None)

    def shares(self) -> Floats:
        return np.asarray(self.evolution.states[:, :: len(self.spec.states) + 1].real.T)

    def _other_methods(self, reference: "_Densities") -> Iterator[str]:
        shares = self.backend.channel.differentiate(self.drive)[0]
        return self._first_gap("a share of differentiate", shares, reference.shares())

    def _evolve(self, drive: ChannelDrive) -> Evolution:
        rho = self.backend.channel.evolve(drive)
        return Evolution(rho.reshape(len(rho), -1), np.empty((0, len(rho)), np.int8))

    def _step_by_step(self, first: int, row: int) -> Iterator[tuple[str, ChannelDrive]]:
        def rows(values: Any) -> Any:
            return None if values is None else self.packing.unpack(values)[..., first : row + 1]

        drive = self.drive
        angles, transitions = rows(drive.angles), rows(drive.transitions)
        start = rows(drive.start[:, self.packing.lanes])[:, :1]
        drive = ChannelDrive(
            drive.turns, Packing(np.array([row + 1 - first])), angles, start, transitions, 1.0,
            rows(drive.chosen), rows(drive.unseen),
        )  # fmt: skip
        still = transitions.copy()
        still[..., -1] = np.eye(len(start))
        before = "the start" if row == first else "the measurement before it"
        for count, label in enumerate([before, *(f"gate {turn.label}" for turn in drive.turns)]):
            yield label, drive._replace(angles=_only(count, angles), transitions=still)
        yield "the jump", drive


def _only(count: int, angles: Floats) -> Floats:
    """With all but the first few of the last row's gates switched off."""
    angles = angles.copy()
    angles[count:, -1] = 0
    return angles
