"""From the lights and a site's routes to ``red_ahead`` and ``to_stop_line``."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.evidence import Stop, Traffic
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.lights import Head, State
from qscm_circuits.trajectories.lines import as_xy, unit
from qscm_circuits.trajectories.observations import Observations
from qscm_circuits.trajectories.queues import HALF_LANE, Columns
from qscm_circuits.trajectories.readers.signals import Recording, SignalLog
from qscm_circuits.trajectories.routes import Route
from qscm_circuits.trajectories.stop_lines import StopLines, crossings, stops_at
from qscm_circuits.trajectories.units import Units

FEATURES = ("red_ahead", "to_stop_line")
MARGIN = 5.0
"""Seconds of the lights that are kept on either side of a recording."""
MUCH_UNKNOWN, MANY_AT_RED = 0.02, 0.1
_RED, _GREEN, _DISPUTED, _UNKNOWN, _PAST, _NO_LINE = _CASES = (
    "red or amber ahead",
    "green ahead",
    "possible heads differ: the likeliest is used",
    "light off or not given: red_ahead is 0",
    "past the line: red_ahead is 0",
    "no line on its route: red_ahead is 0",
)


@dataclass
class Signals:
    """The lights of all sites, and an account of what they gave."""

    log: SignalLog
    stop_lines: StopLines | None
    units: Units
    interval: float
    lines: list[dict[str, Any]] = field(default_factory=list)
    unlined: dict[str, list[str]] = field(default_factory=dict)
    cases: Counter[str] = field(default_factory=Counter)
    _heads: dict[Recording, dict[str, Head]] = field(default_factory=dict)
    _given: dict[str, list[int]] = field(default_factory=dict)

    def align(self, sites: dict[str, list[Observations]]) -> "Signals":
        """Find each recording's lights, and refuse a log that is not for these tracks."""
        recordings = [
            Recording(site, name, *span)
            for site, parts in sites.items()
            for part in parts
            for name, span in part.spans.items()
        ]
        self._heads = self.log.heads_by_recording(recordings)
        covered = {
            one: max((Head.of(*_during(head, one, 0)).seconds.sum() for head in heads.values()), default=0)
            for one, heads in self._heads.items()
            if heads
        }
        if 2 * sum(covered.values()) < sum(one.end - one.start for one in covered):
            worst = max(covered, key=lambda one: one.end - one.start - covered[one])
            raise self.log.not_covering(worst)
        self._given = self.stop_lines.rows_by_site(list(sites)) if self.stop_lines else {}
        return self

    def features(
        self,
        site: str,
        seen: Observations,
        rows: Columns,
        routes: list[Route],
        route_of: Ints,
        ledger: Ledger,
    ) -> Columns:
        """The two columns for these rows of a site."""
        heads, shift = self._on_one_clock(site, seen)
        motion, waits = (
            table
            | {name: table[name] + shift[table["vehicle"]] for name in ("time", "since") if name in table}
            for table in (seen.motion, seen.waits)
        )
        traffic = Traffic([route.line for route in routes], route_of, motion, waits, heads)
        vehicle = rows["vehicle"]
        time, distance = rows["t"] * self.interval + shift[vehicle], np.full(len(vehicle), np.nan)
        red, case = np.zeros(len(vehicle), dtype=np.int64), np.full(len(vehicle), _NO_LINE, dtype=object)
        for index, stops in enumerate(self._stops(site, traffic, ledger)):
            own, line = np.flatnonzero(route_of[vehicle] == index), routes[index].line
            centre, fastest = rows["points"][own, 0], rows["points"][own, -1]
            front = line.locate(centre, unit(fastest - centre))[0] + rows["half_length"][own]
            cars, car = np.unique(vehicle[own], return_inverse=True)
            case[own] = _PAST if stops else _NO_LINE
            for stop in reversed(stops):  # so that the nearest line ahead has the last word
                ahead = np.array([stop.along_for(one) for one in cars.tolist()])[car] - front
                before, ahead = own[ahead.round(6) >= 0], ahead[ahead.round(6) >= 0]
                says = np.array([heads[name].says_stop(time[before]) for name in stop.heads])
                unknown = heads[stop.heads[0]].at(time[before]) == State.UNKNOWN
                red[before], distance[before] = says[0], np.abs(ahead)
                disputed = (says != says[0]).any(axis=0)
                case[before] = np.select([unknown, disputed, says[0]], [_UNKNOWN, _DISPUTED, _RED], _GREEN)
            self._record(site, routes[index], stops, ledger)
        self.cases.update(case.tolist())
        return dict(zip(FEATURES, (red, distance), strict=True))

    def finish(self, ledger: Ledger) -> dict[str, Any]:
        """Note what leaves ``red_ahead`` in doubt, and give the record for the panel's provenance."""
        approaching, source = self.cases.total() - self.cases[_PAST] - self.cases[_NO_LINE], self.log.source
        if strays := self.log.stray_heads():
            ledger.note(
                source,
                f"check the spelling of the heads {', '.join(repr(name[:20]) for name in strays[:5])}. "
                "Each counts as a head of its own, and a head that misses a row keeps its earlier state.",
            )
        if not self.lines:
            ledger.note(
                source,
                "no route has good evidence of a stop line, so red_ahead is 0 throughout. Check that the "
                f"times are on the tracks' clock, or give {flag('stop_lines')}.",
            )
        elif self.cases[_UNKNOWN] > MUCH_UNKNOWN * approaching:
            ledger.note(
                source,
                f"the light is off or not given in {self.cases[_UNKNOWN] / approaching:.0%} of the rows "
                "before a stop line, and red_ahead is 0 there. Give every head's state for all the time.",
            )
        return {
            "source": source,
            "stop_lines": self.stop_lines.table.source if self.stop_lines else None,
            "lines": self.lines,
            "routes_without_a_line": self.unlined,
            "rows": {case: self.cases[case] for case in _CASES},
        }

    def _on_one_clock(self, site: str, seen: Observations) -> tuple[dict[str, Head], Floats]:
        """The site's heads with its recordings laid end to end, and the shift of each vehicle's times."""
        recordings = {one: heads for one, heads in self._heads.items() if one.site == site}
        pieces: dict[str, list[tuple[Floats, Ints]]] = {name: [] for name in self.log.rows["head"].unique()}
        shifts, start = {}, 0.0
        for one, heads in recordings.items():
            shifts[one.name] = start - one.start
            start += one.end - one.start + 3 * MARGIN
            for name, head in heads.items():
                times, states = _during(head, one, MARGIN)
                pieces[name].append((times - one.epoch.seconds + shifts[one.name], states))
        joined = {
            name: Head.of(
                *map(np.concatenate, zip((np.empty(0), np.empty(0, int)), *pieces[name], strict=True))
            )
            for name in sorted(pieces, key=lambda name: (len(name), name))
        }
        return joined, np.array([shifts[recording] for recording, _ in seen.names])

    def _stops(self, site: str, traffic: Traffic, ledger: Ledger) -> list[list[Stop]]:
        if self.stop_lines is None or not (given := self._given.get(site)):
            return [traffic.infer(route) for route in range(len(traffic.lines))]
        table, heads = self.stop_lines.table, self.stop_lines.heads[given].tolist()
        ends = self.units.place(self.stop_lines.ends[given], site, table.source)
        along = np.reshape([crossings(line, ends) for line in traffic.lines], (-1, len(given)))
        if missed := [table.row_name(row) for row in np.array(given)[np.isnan(along).all(axis=0)]]:
            remedy = "Draw each across its lanes, in the tracks' own coordinates and units."
            if len(along) and len(missed) == len(given):
                raise InputError(f"{table.source}: no route at {site} crosses any of the lines. {remedy}")
            ledger.note(
                table.source, f"no route crosses the stop lines in {', '.join(missed[:10])}. {remedy}"
            )
        return [stops_at(traffic, route, own, heads) for route, own in enumerate(along)]

    def _record(self, site: str, route: Route, stops: list[Stop], ledger: Ledger) -> None:
        if not stops:
            self.unlined.setdefault(site, []).append(route.name)
        for stop in stops:
            point, direction = route.line.at(np.array([stop.along]))
            ends = as_xy(point + 1j * direction * np.array([HALF_LANE, -HALF_LANE]))
            self.lines.append(
                {"site": site, "route": route.name, "heads": list(stop.heads), "ends": ends.round(2).tolist()}
                | {"inferred": bool(stop.waited), "waited": len(stop.waited)}
                | {"crossed": stop.crossed, "at_red": stop.at_red}
            )
            if self.stop_lines and stop.at_red > max(2, MANY_AT_RED * stop.crossed):
                ledger.note(
                    self.stop_lines.table.source,
                    f"on route {route.name}, {stop.at_red} of {stop.crossed} vehicles cross the line "
                    f"of head {stop.heads[0]} at red. Check the head, the clock, and that the line spans "
                    "only the lanes that it governs.",
                )


def _during(head: Head, recording: Recording, margin: float) -> tuple[Floats, Ints]:
    zero = recording.epoch.seconds
    return head.between(zero + recording.start - margin, zero + recording.end + margin)
