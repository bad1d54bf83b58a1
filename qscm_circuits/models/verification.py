"""Checking the fast engines against circuits, and finding the first gate at which they part."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.display import Table, Tables, cell
from qscm_circuits.engines.backends import Backend
from qscm_circuits.engines.channel.protocol import ChannelDrive
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive, Evolution
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.memberships.open import Open
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.spec.gates import DECISION_NAMES
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter

AMPLITUDE_TOLERANCE = 1e-10
RELATIVE_TOLERANCE = 1e-8
"""For the log-likelihood, and for each driver's derivative by each parameter."""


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

    @property
    def passed(self) -> bool:
        """Whether every engine agrees with the circuits."""
        return not any(check.disagreement for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def tables(self) -> list[Table]:
        rows = [
            [
                check.engine,
                f"{check.amplitude_error:.1e}",
                *[str(check.differing_decisions)] * (not self.mixed),
                cell(check.likelihood_error, ".1e"),
                cell(check.gradient_error, ".1e"),
                "DISAGREES" if check.disagreement else "agrees",
            ]
            for check in self.checks
        ]
        notes = [f"{check.engine}: {check.disagreement}" for check in self.checks if check.disagreement]
        if any(check.likelihood_error is None for check in self.checks):
            notes.append("The panel has no actions, so the likelihood and its gradient were not checked.")
        states = ["Density matrices"] if self.mixed else ["Amplitudes", "Decisions"]
        header = ["Engine", *states, "Log-likelihood", "Gradient", "Verdict"]
        return [
            Table(
                f"Largest differences from circuits on {self.circuits}, for {self.data}", header, rows, notes
            )
        ]


def verify(
    panel: Panel, design: Design, values: Values, circuits: Backend, fast: Sequence[Backend]
) -> Verification:
    mixed = design.membership.mixed
    outcome: Callable[..., _Outcome[Any]] = _Densities if mixed else _Amplitudes
    reference = outcome(panel, design, values, circuits)
    checks = [outcome(panel, design, values, backend).check(reference) for backend in fast]
    return Verification(circuits.name, panel.description, checks, mixed)


D = TypeVar("D")


class _Outcome(ABC, Generic[D]):
    """All that one engine computes, in the panel's order. ``D`` is what drives that kind of engine."""

    quantity: ClassVar[str]
    last_step: ClassVar[str]

    def __init__(self, panel: Panel, design: Design, values: Values, backend: Backend) -> None:
        self.panel, self.backend, self.names = panel, backend, list(values)
        self.spec, whole = design.membership.spec, design.whole(backend)
        self.packing = whole.block.packing
        self.drive = self._drive(whole, values, bool(design.contrasts.size))
        states, decisions = self._evolve(self.drive)
        unpack = self.packing.unpack
        self.evolution = Evolution(unpack(states.T).T, unpack(decisions))
        self.fit: tuple[float, Floats] | None = None
        if design.contrasts.size:
            parameters, x = tuple(map(Parameter, values)), np.array(list(values.values()))
            parts = design.mixtures(backend, split=backend.compiled)
            likelihood = PanelLikelihood(design, backend, parts, parameters, design.people(panel))
            value, scores = likelihood.scores(x)
            # The fast engines have a separate route for the value alone, and fits use it.
            self.fit = (
                value if backend.on_circuits else likelihood.value(x),
                scores[:, np.argsort(likelihood.drivers)],
            )

    @abstractmethod
    def _drive(self, whole: Mixture, values: Values, with_actions: bool) -> D: ...

    @abstractmethod
    def _evolve(self, drive: D) -> Evolution:
        """Each row's state as a flat list of numbers, and any decisions."""

    @abstractmethod
    def _step_by_step(self, first: int, row: int) -> Iterator[tuple[str, D]]:
        """The drive of one driver's rows up to this one, with that row's steps switched on one by one."""

    def check(self, reference: "_Outcome[D]") -> Check:
        errors = np.abs(self.evolution.states - reference.evolution.states).max(axis=1)
        differing = self.evolution.decisions != reference.evolution.decisions
        bad = ~(errors <= AMPLITUDE_TOLERANCE) | differing.any(axis=0)
        disagreement = self._locate(reference, int(np.argmax(bad))) if bad.any() else None
        likelihood_error = gradient_error = None
        if self.fit and reference.fit:
            (value, scores), (true_value, true_scores) = self.fit, reference.fit
            likelihood_error = abs(value - true_value)
            gradient_error = float(np.abs((scores - true_scores).sum(axis=1)).max())
            if not likelihood_error <= RELATIVE_TOLERANCE * abs(true_value):
                disagreement = disagreement or f"the log-likelihood is {value:.9f}, not {true_value:.9f}."
            disagreement = disagreement or self._locate_score(scores, true_scores)
        return Check(
            self.backend.name, errors.max(), differing.sum(), likelihood_error, gradient_error, disagreement
        )

    def _locate_score(self, scores: Floats, true_scores: Floats) -> str | None:
        bad = ~(np.abs(scores - true_scores) <= RELATIVE_TOLERANCE * (1 + np.abs(true_scores)))
        for driver, parameter in np.argwhere(bad.T):
            return (
                f"at driver {self.panel.drivers[driver]}, the gradient by {self.names[parameter]} is "
                f"{scores[parameter, driver]:.9g}, not {true_scores[parameter, driver]:.9g}."
            )
        return None

    def _locate(self, reference: "_Outcome[D]", row: int) -> str:
        place = f"first at driver {self.panel['driver'].iloc[row]}, sample t = {self.panel['t'].iloc[row]}"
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


class _Densities(_Outcome[ChannelDrive]):
    quantity, last_step = "density matrices", "dephasing"

    def _drive(self, whole: Mixture, values: Values, with_actions: bool) -> ChannelDrive:
        assert isinstance(whole.membership, Open)
        return whole.membership.drive(whole.block, values, whole.evidence(values) if with_actions else None)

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
