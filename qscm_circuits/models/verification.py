"""Checking the fast engines against circuits, and finding the first gate at which they part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.display import Table, Tables, cell
from qscm_circuits.engines.backends import Backend
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive, Evolution
from qscm_circuits.estimation.parameter import Parameter
from qscm_circuits.models.design import Design
from qscm_circuits.models.memberships.base import Values
from qscm_circuits.models.memberships.qubit import Qubit
from qscm_circuits.models.panel_likelihood import PanelLikelihood
from qscm_circuits.spec.gates import DECISION_NAMES

AMPLITUDE_TOLERANCE = 1e-10
RELATIVE_TOLERANCE = 1e-8
"""For the log-likelihood, and for each driver's derivative by each parameter."""


class Check(NamedTuple):
    """One fast engine against the circuits. Without actions there is no likelihood to compare."""

    engine: str
    amplitude_error: float
    differing_decisions: int
    likelihood_error: float | None
    gradient_error: float | None
    disagreement: str | None
    """Where the two first part."""


@dataclass(frozen=True, repr=False)
class Verification(Tables):
    circuits: str
    data: str
    checks: Sequence[Check]

    @property
    def passed(self) -> bool:
        return not any(check.disagreement for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def tables(self) -> list[Table]:
        rows = [
            [
                check.engine,
                f"{check.amplitude_error:.1e}",
                str(check.differing_decisions),
                cell(check.likelihood_error, ".1e"),
                cell(check.gradient_error, ".1e"),
                "DISAGREES" if check.disagreement else "agrees",
            ]
            for check in self.checks
        ]
        notes = [f"{check.engine}: {check.disagreement}" for check in self.checks if check.disagreement]
        if any(check.likelihood_error is None for check in self.checks):
            notes.append("The panel has no actions, so the likelihood and its gradient were not checked.")
        header = ["Engine", "Amplitudes", "Decisions", "Log-likelihood", "Gradient", "Verdict"]
        return [
            Table(
                f"Largest differences from circuits on {self.circuits}, for {self.data}", header, rows, notes
            )
        ]


def verify(
    panel: Panel, design: Design, values: Values, circuits: Backend, fast: Sequence[Backend]
) -> Verification:
    reference = _Outcome(panel, design, values, circuits)
    checks = [_Outcome(panel, design, values, backend).check(reference) for backend in fast]
    return Verification(circuits.name, panel.description, checks)


class _Outcome:
    """All that one engine computes, in the panel's order."""

    def __init__(self, panel: Panel, design: Design, values: Values, backend: Backend) -> None:
        self.panel, self.engine, self.names = panel, backend.engine, list(values)
        self.spec, block = design.membership.spec, design.whole(backend).block
        self.packing, self.drive = block.packing, Qubit(self.spec).drive(block, values)
        states, decisions = self.engine.evolve(self.drive)
        unpack = self.packing.unpack
        self.evolution = Evolution(unpack(states.T).T, unpack(decisions))
        self.fit: tuple[float, Floats] | None = None
        if design.contrasts.size:
            parameters, x = tuple(map(Parameter, values)), np.array(list(values.values()))
            parts = design.mixtures(backend, split=backend.compiled)
            likelihood = PanelLikelihood(design, backend, parts, parameters, design.sampling_weights)
            value, scores = likelihood.scores(x)
            # The fast engines have a separate route for the value alone, and fits use it.
            self.fit = (
                value if backend.on_circuits else likelihood.value(x),
                scores[:, np.argsort(likelihood.drivers)],
            )

    def check(self, reference: "_Outcome") -> Check:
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
            self.engine.name, errors.max(), differing.sum(), likelihood_error, gradient_error, disagreement
        )

    def _locate_score(self, scores: Floats, true_scores: Floats) -> str | None:
        bad = ~(np.abs(scores - true_scores) <= RELATIVE_TOLERANCE * (1 + np.abs(true_scores)))
        for driver, parameter in np.argwhere(bad.T):
            return (
                f"at driver {self.panel.drivers[driver]}, the gradient by {self.names[parameter]} is "
                f"{scores[parameter, driver]:.9g}, not {true_scores[parameter, driver]:.9g}."
            )
        return None

    def _locate(self, reference: "_Outcome", row: int) -> str:
        place = f"first at driver {self.panel['driver'].iloc[row]}, sample t = {self.panel['t'].iloc[row]}"
        gates, drive = self.drive.gates, self._history(row)
        labels = [f"R{axis.upper()} ({name})" for name, axis in zip(gates.names, gates.axes, strict=True)]
        # Switch the sample's gates on one by one. A first sample can also do without relaxation.
        first_sample = drive.packing.n_rows == 1
        for count, label in enumerate(["RY (initialisation)" if first_sample else "relaxation", *labels]):
            angles = drive.angles.copy()
            angles[count:, -1] = 0
            partial = drive._replace(angles=angles, relaxation=0.0 if first_sample else drive.relaxation)
            ours, theirs = self.engine.evolve(partial), reference.engine.evolve(partial)
            if count and (mine := ours.decisions[count - 1, -1]) != (true := theirs.decisions[count - 1, -1]):
                contrast = f"{DECISION_NAMES[mine]}, not {DECISION_NAMES[true]}"
                return f"{place}, gate {label}: {contrast}."
            if not (error := np.abs(ours.states[-1] - theirs.states[-1]).max()) <= AMPLITUDE_TOLERANCE:
                return f"{place}, gate {label}: the amplitudes differ by {error:.1e}."
        return f"{place}, gate relaxation: the amplitudes differ."

    def _history(self, row: int) -> Drive:
        """The one driver's drive, up to and including this row."""
        driver = np.searchsorted(self.panel.first_rows, row, side="right") - 1
        first = self.panel.first_rows[driver] if self.spec.carry_forward else row
        unpack = self.packing.unpack
        theta_0 = unpack(self.drive.theta_0[self.drive.packing.lanes])[[row]]
        angles = unpack(self.drive.angles)[:, first : row + 1]
        return self.drive._replace(
            packing=Packing(np.array([angles.shape[1]])), angles=angles, theta_0=theta_0
        )
