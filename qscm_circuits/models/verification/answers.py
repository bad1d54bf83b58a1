"""The same checks through tables, for code in any language: the cases out, and the answers in."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pennylane.devices import Device

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.options import ReadOptions
from qscm_circuits.data.tables import CellTable, read_table
from qscm_circuits.display import counted
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike
from qscm_circuits.models.verification.comparing import (
    AMPLITUDE_COLUMNS,
    LOOSEST,
    TOLERANCE,
    Answer,
    checked_tolerance,
)
from qscm_circuits.models.verification.conformance import Conformance, judge
from qscm_circuits.models.verification.drivers import built_in
from qscm_circuits.spec.gates import GateSequence


def cases_table(gates: GateSequence) -> pd.DataFrame:
    """A row for each sample of each built-in driver."""
    rows = [
        (case, t, float(driver.theta_0), driver.relaxation, *angles)
        for case, driver in enumerate(built_in(gates), 1)
        for t, angles in enumerate(driver.angles)
    ]
    angles = [f"angle_{name}" for name in gates.names]
    return pd.DataFrame(rows, columns=["case", "t", "theta_0", "relaxation", *angles])


class Answers:
    """Someone's table of states. Unless a ``tolerance`` is given, it follows from their digits."""

    def __init__(self, path: PathLike, key: str, reading: ReadOptions, tolerance: float | None) -> None:
        self.key, self.table = key, _table(path, key, reading)
        columns = [name for name in (*AMPLITUDE_COLUMNS, "p_defensive") if name in self.table]
        if columns != ["p_defensive"] and tuple(columns[:4]) != AMPLITUDE_COLUMNS:
            raise InputError(
                f"{self.table.source} needs the column p_defensive, or all of "
                f"{', '.join(AMPLITUDE_COLUMNS)}. It has {', '.join(self.table.columns)}."
            )
        numbers = np.transpose([self.table.numbers(name) for name in columns])
        for name in np.compress(np.isnan(numbers).all(axis=0), columns):
            raise InputError(f"{self.table.source}: the column {name} is empty. Fill in your answers.")
        amplitudes = None if len(columns) == 1 else np.ascontiguousarray(numbers[:, :4]).view(complex)
        self.states = Answer.of_amplitudes(amplitudes) if amplitudes is not None else Answer(numbers[:, 0])
        if len(columns) == 5:  # each is checked
            self.states = self.states._replace(p_defensive=numbers[:, 4])

        # Columns may be rounded differently. One with only 0 and 1 in it says nothing of that.
        self.digits = min(filter(None, map(_digits, numbers.T)), default=0)
        rounding = 0.5 * 10.0**-self.digits * (1 if amplitudes is None else 2**0.5)
        self.is_from_digits = tolerance is None
        self.tolerance = TOLERANCE + rounding if tolerance is None else checked_tolerance(tolerance)

    def rows_of(self, wanted: pd.DataFrame, whose: str, *, allow_more: bool = False) -> Ints:
        """For each of the ``wanted`` keys and times, its row here."""
        table, key = self.table, self.key
        given = pd.MultiIndex.from_arrays([table.ids(key).astype(str), table.finite("t")])
        asked = pd.MultiIndex.from_arrays([wanted[key].astype(str), wanted["t"].astype(float)])
        if (repeated := given.duplicated()).any():
            raise table.error(repeated, "t", f"comes twice in its {key}", "Give each sample one row.")
        if (rows := given.get_indexer(asked)).min() < 0:
            own, t = asked[int(rows.argmin())]
            raise InputError(
                f"{table.source} has no row for {key} {own} at t = {t:g}, and lacks {(rows < 0).sum():,} of "
                f"the {len(rows):,} rows of {whose} in all. Answer every row, and keep its {key} and t."
            )
        if not allow_more and (extra := ~given.isin(asked)).any():
            raise table.error(extra, "t", f"is not in that {key} of {whose}", "Delete the row.")
        return np.asarray(rows)

    def about_tolerance(self, passed: bool) -> list[str]:
        """Refuses to agree on too few digits."""
        if not self.is_from_digits:
            return []
        if passed and self.tolerance > LOOSEST / 10:
            raise InputError(
                f"{self.table.source} gives only {counted(self.digits, 'decimal')}, which is too few to say "
                "that it agrees. Save the answers with at least 3."
            )
        digits = f"{self.digits} decimals" if self.digits < 12 else "12 decimals or more"
        return [f"The answers have {digits}. The tolerance allows for that rounding, and {TOLERANCE:g} more."]


def _table(path: PathLike, key: str, reading: ReadOptions) -> CellTable:
    expect = [key, "t", "p_defensive", *AMPLITUDE_COLUMNS]
    return read_table(
        path, expect=expect, encoding=reading.encoding, sheet=reading.sheet, decimal=reading.decimal
    )


def _digits(numbers: Floats) -> int:
    """How many decimals the largest have. Smaller ones get more where significant digits were saved."""
    sizes = np.abs(numbers[np.isfinite(numbers)])
    large = sizes[sizes >= min(0.1, 10 ** np.floor(np.log10(sizes.max(initial=1e-9))))]
    return next((n for n in range(12) if (np.abs(large - large.round(n)) < 1e-14).all()), 12)


def check_cases(answers: Answers, device: str | Device, gates: GateSequence) -> Conformance:
    cases, table = cases_table(gates), answers.table
    rows = answers.rows_of(cases, "the cases")
    for name in (name for name in cases.columns[2:] if name in table):
        changed = np.zeros(len(table), bool)
        changed[rows] = ~(np.abs(table.numbers(name)[rows] - cases[name]) <= 0.006)
        if changed.any():
            remedy = "Write the cases again with --write-cases, and the same --spec, and answer those."
            raise table.error(changed, name, "is not that case's value", remedy)
    each = [answers.states.rows(rows[own]) for own in cases.groupby("case").indices.values()]
    result = judge(each, table.source, device, gates, answers.tolerance)
    return replace(result, notes=[*result.notes, *answers.about_tolerance(result.passed)])
