"""Tables of traffic lights' states, and their place on the tracks' clocks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.lights import Head, State
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.tracks import SAME_TIME, Epoch

COLUMNS = ("head", "time", "state", "recording", "site")
DLR_COLUMNS = ("id", "timestamp", "state")
_WORDS = {
    State.RED: "red r redamber redyellow redandamber redandyellow u",
    State.AMBER: "amber yellow y",
    State.GREEN: "green g",
    State.UNKNOWN: "off dark flashing unknown o",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split()}
# Inferred: the codes' order and lengths fit SAE J2735's MovementPhaseState.
_DLR_CODES = {State.UNKNOWN: "0129", State.RED: "34", State.GREEN: "56", State.AMBER: "78"}
_DLR_STATES = {code: state for state, codes in _DLR_CODES.items() for code in codes}
MISSED_SAMPLES = 3.5
"""For how many of its periods a sampled log's state holds."""
LONGEST_AMBER, LONGEST_PHASE = 20.0, 180.0
FEW_MOMENTS = 10
"""A log with no more times than this does not show how long its phases last."""


class Recording(NamedTuple):
    """When a recording's tracks begin and end, in seconds from its epoch."""

    site: str
    name: str
    epoch: Epoch
    start: float
    end: float


@dataclass(frozen=True)
class SignalLog:
    """The rows of one or more tables. Times are seconds, since 1970 if they were dates."""

    source: str
    rows: pd.DataFrame
    zoned: bool | None

    @staticmethod
    def read(tables: list[CellTable]) -> "SignalLog":
        parts, epochs = zip(*map(_rows, tables), strict=True)
        source = PurePosixPath(tables[0].source).name + f" and {len(tables) - 1} more" * (len(tables) > 1)
        rows = pd.concat(parts, ignore_index=True).sort_values("time", kind="stable")
        return SignalLog(source, rows, epochs[0].zoned)

    def heads_by_recording(self, recordings: list[Recording]) -> dict[Recording, dict[str, Head]]:
        """Each recording's heads, in the log's own time. One that the log does not name has none."""
        self._require_one_kind_of_date(recordings)
        keys = [name for name in ("site", "recording") if name in self.rows]
        found: dict[Recording, dict[str, Head]] = {recording: {} for recording in recordings}
        for labels, rows in self.rows.groupby(keys) if keys else [((), self.rows)]:
            named = _named(recordings, dict(zip(keys, map(str, labels), strict=True)))
            self._require_apart(named)
            found |= dict.fromkeys(named, self._heads(rows) if named else {})
        if not any(found.values()):
            theirs = ", ".join("/".join(row) for row in self.rows[keys].drop_duplicates().to_numpy()[:5])
            ours = ", ".join(f"{one.name} (site {one.site})" for one in recordings[:5])
            raise InputError(
                f"{self.source} is for {theirs}, but the tracks' recordings are {ours}. "
                f"Correct its column {keys[-1]!r}."
            )
        return found

    def stray_heads(self) -> list[str]:
        """Names that look mistyped: one that turns up once in mid-log, or another's in a different case."""
        times = self.rows.groupby("head")["time"].agg(["size", "min"]).sort_values("size", ascending=False)
        once = (times["size"] == 1) & (times["min"] > self.rows["time"].min())
        return list(times.index[once | times.index.str.casefold().duplicated()])

    def not_covering(self, recording: Recording) -> InputError:
        ours = self.rows["time"].iloc[[0, -1]].tolist()
        theirs = [recording.epoch.seconds + time for time in (recording.start, recording.end)]
        return InputError(
            f"{self.source} gives no state for most of the tracks' time. "
            f"Its times run {_span(ours, self.zoned)}, and those of {recording.name} "
            f"{_span(theirs, recording.epoch.zoned)}. Give it on the tracks' clock, for the whole recording."
        )

    def _require_one_kind_of_date(self, recordings: list[Recording]) -> None:
        if {self.zoned, *(recording.epoch.zoned for recording in recordings)} >= {True, False}:
            raise InputError(
                f"{self.source}: the times state {'their' if self.zoned else 'no'} time zone, unlike the "
                "tracks'. Give the zone in both, as in 2023-09-24 12:00:00+00:00, or in neither."
            )

    def _require_apart(self, recordings: list[Recording]) -> None:
        """Recordings can share rows only if they follow one another on one clock."""
        spans = sorted(
            (one.epoch.seconds + one.start, one.epoch.seconds + one.end, one) for one in recordings
        )
        for (_, end, first), (start, _, second) in pairwise(spans):
            if start < end - 1:
                raise InputError(
                    f"{self.source} does not tell the recordings {first.name} and {second.name} apart, "
                    "whose times overlap. Give each its own rows, with its name in a column 'recording'."
                )

    def _heads(self, rows: pd.DataFrame) -> dict[str, Head]:
        moments = np.unique(rows["time"])
        # Had a log of changes gone on for longer than its longest silence, it would have another row.
        end = moments[-1] + (np.diff(moments).max() if len(moments) > FEW_MOMENTS else LONGEST_PHASE)
        heads = {
            str(name): _head(own["time"].to_numpy(), own["state"].to_numpy(), end)
            for name, own in rows.groupby("head")
        }
        for states, longest in (([State.AMBER], LONGEST_AMBER), ([State.RED, State.GREEN], LONGEST_PHASE)):
            lengths = np.concatenate([head.durations(state) for head in heads.values() for state in states])
            if len(lengths) > 3 and (usual := np.quantile(lengths, 0.25)) > longest:
                raise InputError(
                    f"{self.source}: most {' and '.join(state.name.lower() for state in states)} phases "
                    f"last {usual:,.0f} s or more. If the times are frames or milliseconds, give them in "
                    "seconds. If the heads are flashing, write that as their state."
                )
            if len(lengths) > 3:
                break
        return heads


def _rows(table: CellTable) -> tuple[pd.DataFrame, Epoch]:
    is_dlr = "head" not in table and all(name in table for name in DLR_COLUMNS)
    head, time, state = DLR_COLUMNS if is_dlr else COLUMNS[:3]
    for name in (head, time, state):
        table.require(name)
    seconds, epoch = fields.clock(table, time)
    table.require_finite(time, seconds)
    rows = pd.DataFrame({"time": seconds + epoch.seconds})
    rows["state"] = _states(table, _STATES | _DLR_STATES if is_dlr else _STATES)
    for key, name in (("head", head), ("recording", "recording"), ("site", "site")):
        if name in table:
            codes, labels = fields.labels(table, name)
            rows[key] = np.array(labels, dtype=object)[codes]
    clash: Bools = (rows.duplicated(list(rows.columns.drop("state"))) & ~rows.duplicated()).to_numpy()
    if clash.any():
        remedy = "Keep one row for each head and time. Tell recordings apart by a column 'recording'."
        raise table.error(clash, state, "contradicts an earlier row for that head and time", remedy)
    return rows.drop_duplicates(), epoch


def _states(table: CellTable, known: Mapping[str, State]) -> Ints:
    codes, texts = fields.labels(table, "state")
    states = np.array([known.get(re.sub(r"[\W_]", "", text.casefold()), -1) for text in texts])[codes]
    if (states < 0).any():
        remedy = "Write red, amber, green, red-amber, or off for a head that is dark or flashing."
        raise table.error(states < 0, "state", "is not a state of a light", remedy)
    return np.asarray(states)


def _head(times: Floats, states: Ints, end: float) -> Head:
    """A state holds until the next row. In a log with a row at every tick, it lapses where rows stop."""
    gaps = np.diff(times)
    period = np.median(gaps) if len(gaps) else 0.0
    is_sampled = (
        len(gaps) > 3
        and np.mean(np.abs(gaps - period) <= period / 4) > 0.75
        and np.mean(states[1:] == states[:-1]) > 0.5
    )
    lapses = times + MISSED_SAMPLES * period if is_sampled else np.full(len(times), end)
    after = np.flatnonzero(lapses < np.append(times[1:], np.inf) - SAME_TIME)
    return Head.of(np.insert(times, after + 1, lapses[after]), np.insert(states, after + 1, State.UNKNOWN))


def _named(recordings: list[Recording], labels: dict[str, str]) -> list[Recording]:
    """The recordings that these labels name, in full or by the last parts: 2 names tracks/02."""

    def parts(name: str) -> list[str]:
        return [part.lstrip("0") for part in name.split("/")]

    def ends_with(name: str, label: str | None) -> bool:
        return label is None or parts(name)[-len(parts(label)) :] == parts(label)

    site, name = labels.get("site"), labels.get("recording")
    return [one for one in recordings if ends_with(one.site, site) and ends_with(one.name, name)]


def _span(times: list[float], zoned: bool | None) -> str:
    if zoned is None:
        return "from {:,.0f} to {:,.0f} s".format(*times)
    return "from {} to {}".format(*pd.to_datetime(np.round(times), unit="s")) + " UTC" * zoned
