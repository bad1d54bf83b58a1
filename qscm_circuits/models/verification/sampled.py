"""Checking engines against circuits that are read by shots, where agreement is a matter of statistics.

Shot noise has no simple size here: it builds up along a drive, and flips decisions. So the circuits run every
driver twice, and are their own yardstick. Two runs scatter about the truth. A sound engine lies between them,
and so is the *odd one out* of the three for at most about a third of the drivers. A faulty one is more often.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy.stats import binom

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.display import Table, counted
from qscm_circuits.engines.backends import Backend
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive, Engine, Evolution
from qscm_circuits.spec.gates import DECISION_NAMES, Decision

FALSE_ALARMS = 0.001
"""The most that a sound engine should fail by chance, over all the groups of drivers."""
STAND_INS = 24
"""How many built-in drivers run for each decision, so that even a panel of one is a test."""


class Agreement(NamedTuple):
    engine: str
    amplitude_error: float
    differing_decisions: int
    disagreement: str | None


class _Group(NamedTuple):
    name: str
    drive: Drive
    owners: Ints
    """Each row's driver."""
    runs: Sequence[Evolution]


def compare(
    drive: Drive,
    owners: Ints,
    stand_ins: Mapping[Decision, Drive],
    circuits: Backend,
    fast: Sequence[Backend],
    data: str,
) -> tuple[list[Agreement], Table]:
    """``owners`` has each row's driver. ``data`` is the panel, in words."""
    before, shots = _circuits_used(circuits), cast(int, circuits.shots)
    groups = [_Group("the panel's drivers", drive, owners, _twice(circuits.engine, drive))]
    for decision, few in stand_ins.items():
        many = _copies(few, -(-STAND_INS // few.packing.n_drivers))
        name = f"built-in drivers whose RX is {DECISION_NAMES[decision]}"
        groups.append(_Group(name, many, many.packing.lanes, _twice(circuits.engine, many)))
    used, (first, second) = _circuits_used(circuits) - before, groups[0].runs

    agreements, rows = [], []
    for backend in fast:
        odd = [_is_odd_one_out(backend.engine.evolve(group.drive), group) for group in groups]
        own, fault = backend.engine.evolve(drive), next(_too_often(odd, groups), None)
        error, differing = np.abs(own.states - first.states).max(), np.sum(own.decisions != first.decisions)
        agreements.append(Agreement(backend.name, float(error), int(differing), fault))
        verdict = "BEYOND shot noise" if fault else "within shot noise"
        rows.append(
            [backend.name, *_cells(own, first, drive), f"{odd[0].sum():,} of {len(odd[0]):,}", verdict]
        )
    rows.append(["a second run", *_cells(second, first, drive), "", ""])

    notes = [f"{one.engine}: {one.disagreement}" for one in agreements if one.disagreement]
    notes += ["Either the engine is at fault, or the device is: its own noise shows in the same way."] * bool(
        notes
    )
    notes += [
        "Differences are in P(defensive). Decisions are those of the RX gates that turn at all. An engine is "
        "the odd one out for a driver if the two runs are nearer to each other than either is to it. A sound "
        "one is so for at most about a third.",
        f"The panel and {counted(sum(len(np.unique(one.owners)) for one in groups[1:]), 'built-in driver')} "
        f"ran twice, in {used:,} circuits and {used * shots:,} shots.",
        "A fault smaller than the shot noise would pass, and neither the likelihood nor its gradient was "
        "checked. For those, verify without shots.",
    ]
    title = f"Differences from circuits of {counted(shots, 'shot')} on {circuits.name}, for {data}"
    header = ["Engine", "Mean", "Largest", "Same decisions", "Odd one out", "Verdict"]
    return agreements, Table(title, header, rows, notes)


def _circuits_used(circuits: Backend) -> int:
    return int(getattr(circuits.engine, "circuits_used", 0))


def _copies(drive: Drive, count: int) -> Drive:
    """Each driver that many times over. In packed order, a row's copies lie side by side."""
    return drive._replace(
        packing=Packing(np.repeat(np.bincount(drive.packing.lanes), count)),
        angles=np.repeat(drive.angles, count, axis=1),
        theta_0=np.repeat(drive.theta_0, count),
    )


def _twice(engine: Engine, drive: Drive) -> list[Evolution]:
    """In one go, since a seeded engine would repeat itself."""
    states, decisions = engine.evolve(_copies(drive, 2))
    return [Evolution(states[run::2], decisions[:, run::2]) for run in (0, 1)]


def _is_odd_one_out(own: Evolution, group: _Group) -> Bools:
    """For each driver, by the distances between amplitudes, so that a wrong phase counts. So does NaN."""

    def apart(one: Evolution, other: Evolution) -> Floats:
        return np.asarray(np.bincount(group.owners, np.linalg.norm(one.states - other.states, axis=1)), float)

    first, second = group.runs
    return np.asarray(~(np.minimum(apart(own, first), apart(own, second)) <= apart(first, second) + 1e-9))


def _too_often(odd: Sequence[Bools], groups: Sequence[_Group]) -> Iterator[str]:
    for found, group in zip(odd, groups, strict=True):
        if binom.sf(found.sum() - 1, len(found), 1 / 3) < FALSE_ALARMS / len(groups):
            yield f"among {group.name}, it is the odd one out for {found.sum():,} of {len(found):,}."


def _cells(own: Evolution, run: Evolution, drive: Drive) -> list[str]:
    errors = np.abs(np.abs(own.states[:, 1]) ** 2 - np.abs(run.states[:, 1]) ** 2)
    tested = (np.array(drive.gates.axes)[:, None] == "x") & (drive.angles != 0)
    same = f"{np.mean((own.decisions == run.decisions)[tested]):.1%}" if tested.any() else ""
    return [f"{errors.mean():.4f}", f"{errors.max():.4f}", same]
