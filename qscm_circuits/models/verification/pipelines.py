"""Someone's whole pipeline against the circuits: from a panel's columns, through the cues, to the states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Bools, Complexes
from qscm_circuits.circuits import Episode, step
from qscm_circuits.data.panel import Panel
from qscm_circuits.display import Table, counted
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.predictor import one_person
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.models.verification.answers import Answers
from qscm_circuits.models.verification.comparing import AMPLITUDE_COLUMNS, Answer
from qscm_circuits.models.verification.conformance import PAST_A_TIE


def check_pipeline(
    answers: Answers, model: QSCM, panel: Panel, params: Params, engine: EngineLike, *, is_part: bool
) -> tuple[bool, Table]:
    """Whether they agree, and the table to print. ``is_part`` lets the answers hold other drivers too."""
    model, params = one_person(model, params)
    ours = model.states(panel, params, engine=engine)
    right = np.ascontiguousarray(ours[list(AMPLITUDE_COLUMNS)], float).view(complex)
    theirs = answers.states.rows(answers.rows_of(ours, panel.source, allow_more=is_part))
    gaps, tolerance = theirs.gaps(right)[:, -1], answers.tolerance
    drives = _Drives(model, panel, params, right)

    # Each driver's first row that differs. If a tie explains it, the later ones cannot be compared.
    rows = pd.Series(np.flatnonzero(gaps > tolerance))
    firsts = rows.groupby(drives.driver_of(rows.to_numpy())).min().to_numpy()
    is_tie = drives.refused_a_tie(firsts, theirs, tolerance)
    compared = np.ones(len(panel), bool)
    for row in firsts[is_tie]:
        place = drives.driver_of(row)
        compared[row : panel.first_rows[place] + panel.lengths[place]] = False

    notes, listing, wrong = list[str](), "", firsts[~is_tie]
    if len(wrong):
        notes, listing = drives.explain(int(wrong[0]), theirs, tolerance)
    if is_tie.any():
        notes.append(
            f"{counted(int(is_tie.sum()), 'driver')} refused an RX at an exact tie, which we accept. The "
            f"paper leaves that to rounding, so {counted(int((~compared).sum()), 'row')} from there on could "
            "not be compared. Parameters that do not start at theta_0 = pi / 2 avoid such ties."
        )
    notes += answers.about_tolerance(passed := not len(wrong))
    largest = gaps[compared].max(initial=0)
    cells = [f"{compared.sum():,}", f"{len(wrong):,}", f"{largest:.1e}" if largest < np.inf else ""]
    title = (
        f"{answers.table.source} against circuits on {model.evaluator.backend(engine).name}, for "
        f"{panel.description}: {'P(defensive)' if theirs.amplitudes is None else 'amplitudes'}, to within "
        f"{tolerance:.2g}"
    )
    header = ["Verdict", "Rows compared", "Drivers that differ", "Largest difference"]
    return passed, Table(title, header, [["agrees" if passed else "DIFFERS", *cells]], notes, listing=listing)


@dataclass
class _Drives:
    model: QSCM
    panel: Panel
    params: Params
    right: Complexes

    def __post_init__(self) -> None:
        self.block = self.model.evaluator.whole(self.panel, "numpy", actions=False).block
        drive = self.model.membership.drive(self.block, self.model.evaluator.one_persons(self.params))
        unpack, self.gates, self.relaxation = self.block.packing.unpack, drive.gates, float(drive.relaxation)
        self.angles, self.theta_0 = unpack(drive.angles).T, unpack(drive.theta_0[drive.packing.lanes])
        self.starts = np.repeat(self.panel.first_rows, self.panel.lengths)
        if not self.model.spec.carry_forward:
            self.starts = np.arange(len(self.panel))

    def driver_of(self, rows: Any) -> Any:
        return np.searchsorted(self.panel.first_rows, rows, side="right") - 1

    def refused_a_tie(self, rows: Any, theirs: Answer, tolerance: float) -> Bools:
        """Whether their state is what a tilt toward the pole, just before one of the cues, would give."""
        explained = np.zeros(len(rows), bool)
        baseline = np.transpose([np.cos(self.theta_0[rows] / 2), np.sin(self.theta_0[rows] / 2)])
        before = np.where((rows == self.starts[rows])[:, None], baseline, self.right[rows - 1])
        for cue, axis in enumerate(self.gates.axes if len(rows) else ()):
            if axis == "x":
                earlier = self.angles[rows] * (np.arange(len(self.gates.axes)) < cue)
                tilted = step(before, earlier, baseline, 0, gates=self.gates) * [1 - PAST_A_TIE, 1]
                after = step(tilted, self.angles[rows] - earlier, baseline, self.relaxation, gates=self.gates)
                explained |= theirs.rows(rows).gaps(after)[:, -1] <= tolerance
        return explained

    def explain(self, row: int, theirs: Answer, tolerance: float) -> tuple[list[str], str]:
        """Where they first part, what went into that sample, and its circuit."""
        panel, own = self.panel, slice(self.starts[row], row + 1)
        what = theirs.against(self.right, row, tolerance)
        if theirs.gaps(self.right)[row, -1] == np.inf:
            what = "its answer is empty, NaN or infinite."
        strengths = self.block.packing.unpack(self.block.strengths)[:, row]
        inputs = [
            f"{cue.column} {'is empty' if np.isnan(x := panel.numbers(cue.column)[row]) else f'= {x:g}'}, so "
            f"{cue.name} has the strength {s:.6g} and the angle {angle:.6g}"
            for cue, s, angle in zip(self.model.spec.cues, strengths, self.angles[row], strict=True)
        ]
        notes = [
            f"They first differ at driver {panel['driver'][row]}, sample t = {panel['t'][row]}: {what}",
            f"There {'; '.join(inputs)}.",
            "If your angles are those, the slip is in the recursion, and --write-cases will find its rule.",
        ]
        episode = Episode(
            angles=self.angles[own], theta_0=self.theta_0[row], relaxation=self.relaxation, gates=self.gates
        )
        labels = {"t": panel["t"][own].tolist(), "driver": panel["driver"][row], "simulated": panel.simulated}
        return notes, replace(episode, **labels).draw()
