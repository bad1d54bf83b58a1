"""Putting rows in order: by driver, then by time, one sample apart."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.data.cells import Entries, show
from qscm_circuits.data.columns import holds_clock, read_times
from qscm_circuits.data.options import ReadOptions, flag
from qscm_circuits.data.tables import CellTable
from qscm_circuits.display import counted
from qscm_circuits.errors import DataWarning, InputError

_JITTER = 0.05
"""The share of a step by which a sample may be early or late."""
_MONTH, _MONTH_SLACK = 365.2425 / 12 * 86_400, 3.5 * 86_400


class Order(NamedTuple):
    rows: Ints
    """The table's rows in the panel's order."""
    drivers: Entries
    t: Ints
    replaced: dict[str, Entries]
    """The table's own ``driver`` or ``t``, where they had to change."""


def order_rows(table: CellTable, driver: str | None, time: str | None, options: ReadOptions) -> Order:
    ids = np.arange(1, len(table) + 1) if driver is None else table.ids(driver)
    ranks = id_ranks(ids)
    times = np.arange(len(table), dtype=np.float64) if time is None else read_times(table, time)
    rows = np.lexsort((times, ranks))
    first = np.r_[True, np.diff(ranks[rows]) != 0]
    if time is None:
        return Order(rows, ids[rows], _count_up(np.ones(len(rows), dtype=np.int64), first), {})

    is_dated = holds_clock(table, time)
    step, slack = options.time_step or 1.0, _JITTER
    if is_dated:
        step, slack = _date_step(np.diff(times[rows])[~first[1:]], options.time_step)
    clock = _Clock(table, time, rows, ids[rows], times[rows], first, step, slack, is_dated)
    steps = clock.steps(options)
    t = clock.starts() + _count_up(steps, first)
    replaced = {} if np.array_equal(t, clock.times) else {"t": clock.times}
    order = Order(rows, clock.ids, t, {"t": table.text(time)[rows]} if is_dated else replaced)
    return _split(order, first, steps > 1, table.source) if (steps > 1).any() else order


def _date_step(elapsed: Floats, stated: float | None) -> tuple[float, float]:
    """The seconds from one date to the next, and the share of that by which a sample may be off.

    Dates have no natural step of 1, so theirs is the usual one. Months differ in length, and need more slack.
    """
    elapsed = elapsed[elapsed > 0]
    step = stated or (float(np.quantile(elapsed, 0.5, method="lower")) if len(elapsed) else 1.0)
    months = round(step / _MONTH) * _MONTH
    is_even = (np.abs(elapsed / step - np.rint(elapsed / step)) < 1 / 500).all()
    if months and abs(step - months) <= _MONTH_SLACK and not is_even:
        return months, _MONTH_SLACK / months
    return step, _JITTER


class _Clock(NamedTuple):
    """The sorted times, and what messages about them need."""

    table: CellTable
    column: str
    rows: Ints
    ids: Entries
    times: Floats
    first: Bools
    step: float
    slack: float
    is_dated: bool

    def starts(self) -> Ints:
        """For each row, the number of its driver's first sample. Dates count from the table's earliest."""
        if self.is_dated:
            starts = np.rint((self.times[self.first] - self.times.min()) / self.step)
        else:
            starts = np.floor(self.times[self.first] / self.step + 1e-6)
        return np.asarray(starts[np.cumsum(self.first) - 1], dtype=np.int64)

    def steps(self, options: ReadOptions) -> Ints:
        """How many samples each row comes after the one before; 1 for a driver's first."""
        step = self.step
        if (huge := np.abs(self.times) >= 2.0**53 * min(step, 1)).any():
            raise self._error(
                huge, "is too large to count samples with", "Count time from the recording's start."
            )
        elapsed = np.where(self.first, step, np.diff(self.times, prepend=0))
        if (repeated := elapsed == 0).any():
            remedy = (
                "Keep one row for each driver and t. If ids restart in each recording, make them distinct."
            )
            raise self._error(repeated, "is repeated: driver {driver} already has this t at {before}", remedy)
        steps = np.rint(elapsed / step)
        uneven = (np.abs(elapsed / step - steps) > self.slack) | (steps == 0)
        if options.gaps == "join" or not (uneven | (steps > 1)).any():
            return np.ones(len(steps), dtype=np.int64)

        join = flag("gaps", "join")
        follows = "follows {previous} for driver {driver}"
        if options.time_step is None and not self.is_dated and (stride := self._stride(elapsed)) is not None:
            remedy = (
                f"If that is one sample, give {flag('time_step', stride)}; if these are gaps, give the true "
                f"step. To use t only for order, give {join}."
            )
            raise self._error(uneven | (steps > 1), f"{follows}: t advances by {stride}, not by 1", remedy)
        if uneven.any():
            remedy = (
                f"Resample the rows evenly, set {flag('time_step')}, or give {join} to use t only for order."
            )
            size = f"{step:.10g} s" if self.is_dated else f"{step:g}"
            raise self._error(uneven, f"{follows}, which is no whole number of steps of {size}", remedy)
        if options.gaps == "refuse":
            remedy = (
                f"Give {flag('gaps', 'split')} to start a new episode after each gap, "
                f"or {join} to carry the state across it."
            )
            raise self._error(steps > 1, f"{follows}, which leaves a gap", remedy)
        return steps.astype(np.int64)

    def _stride(self, elapsed: Floats) -> float | None:
        """The usual step, if it is not 1."""
        inner = elapsed[~self.first]
        usual = float(f"{np.quantile(inner, 0.5, method='lower'):.4g}")
        if abs(usual - 1) <= _JITTER or (usual > 1 and (np.abs(inner - 1) <= _JITTER).any()):
            return None
        return int(usual) if usual.is_integer() else usual

    def _error(self, faulty: Bools, problem: str, remedy: str) -> InputError:
        at = np.flatnonzero(faulty)[self.rows[faulty].argmin()]
        details = {
            "driver": repr(str(self.ids[at])) if self.ids.dtype == object else self.ids[at],
            "previous": self.table.cell(self.rows[at - 1], self.column)
            if self.is_dated
            else show(float(self.times[at - 1])),
            "before": self.table.row_name(self.rows[at - 1]),
        }
        in_table = np.zeros(len(faulty), dtype=bool)
        in_table[self.rows[faulty]] = True
        return self.table.error(in_table, self.column, problem.format(**details), remedy)


def _count_up(steps: Ints, first: Bools) -> Ints:
    """The running total of the steps, from 0 at each driver's first row."""
    total = np.cumsum(steps)
    return np.asarray(total - total[first][np.cumsum(first) - 1])


def id_ranks(ids: Entries) -> Ints:
    """Numbers that sort as the ids do, with car2 before car10."""
    if ids.dtype != object:
        return ids
    codes, names = pd.factorize(ids)

    def natural(position: int) -> tuple[str, str]:
        name = names[position]
        return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(40), name), name

    return np.argsort(sorted(range(len(names)), key=natural))[codes]


def _split(order: Order, first: Bools, gaps: Bools, source: str) -> Order:
    """Give the rows after each gap an id of their own: 7, then 7#2."""
    starts = first | gaps
    parts = _count_up(gaps.astype(np.int64), first)[starts] + 1
    drivers = order.drivers[starts]
    names = [
        f"{driver}#{part}" if part > 1 else str(driver) for driver, part in zip(drivers, parts, strict=True)
    ]
    if len(set(names)) < len(names):
        raise InputError(f"{source}: episodes are named like 7#2, but a driver has such an id. Rename it.")
    warnings.warn(
        f"{source}: {counted(int(gaps.sum()), 'gap')} in t split {counted(int(first.sum()), 'driver')} into "
        f"{starts.sum():,} episodes. "
        "The state restarts in each, and a driver's episodes count as one person.",
        DataWarning,
        stacklevel=2,
    )
    ids = np.array(names, dtype=object)[np.cumsum(starts) - 1]
    again = np.argsort(id_ranks(ids), kind="stable")
    replaced = {name: values[again] for name, values in ({"driver": order.drivers} | order.replaced).items()}
    return Order(order.rows[again], ids[again], order.t[again], replaced)
