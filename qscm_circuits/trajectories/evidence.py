"""Which head a route obeys, and where, from how the vehicles there behave.

Every head gets the log of the odds that they obey it, against ignoring it. Two things count: the first in a
queue leaves just after its head turns green, and hardly anyone crosses at red.
"""

from dataclasses import dataclass

import numpy as np

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.trajectories.lights import Head, State
from qscm_circuits.trajectories.lines import Line
from qscm_circuits.trajectories.queues import HALF_LANE, STEP, Columns
from qscm_circuits.trajectories.ragged import changes

# Metres. First cars stop within the first of one another, and short of their line by the second.
SCATTER, SHORT_OF_LINE = 3.0, 1.0
# Routes make one movement if they are this near at the line, and again this far on.
SAME_MOVEMENT, JUNCTION = 5.0, 30.0
# Seconds from green until the first car moves: usually between these, and ever more rarely outside.
PROMPT, EARLY, LATE = (-1.0, 2.0), 0.5, 1.5
HELD_UP = 0.2
"""The share of first cars that leave later in the green, as when they give way."""
FLOW = np.array([np.nan, 0.001, 0.5, 1.0])
"""How readily vehicles cross in each state."""
TOO_LATE_TO_STOP, JUST_RED_FLOW = 2.0, 0.25
"""For so many seconds, amber is crossed like green, and red at this rate."""
JUMPS_RED = 0.05
"""How readily a first car moves off at red, if only to creep."""
QUEUED_WEIGHT = 0.3
"""A queue crosses as one, so each of its vehicles says little."""
LOG_LAG = 1.0
"""Seconds by which a log may be late with a green."""
MOST_AT_RED = 0.05
# Logs of odds: what a line needs; the most that other movements in its lane add; and what rules out a head.
ENOUGH, FROM_LANE, RULED_OUT = np.log(1000), np.log(150), np.log(100)
MOST_DISAGREEMENT = 0.25
"""The share of the time for which heads may differ, if the evidence leaves them all."""


@dataclass(frozen=True)
class Stop:
    """A stop line on one route."""

    along: float
    heads: tuple[str, ...]
    """Those that the evidence leaves, the likeliest first."""
    crossed: int
    at_red: int
    waited: dict[int, float]
    """For an inferred line, where each of the first cars stood that placed it."""

    def along_for(self, vehicle: int) -> float:
        """Where the line is without this vehicle's say, so that its own stop cannot shape its features."""
        if vehicle not in self.waited:
            return self.along
        return _line_after([along for other, along in self.waited.items() if other != vehicle])


class Traffic:
    """A site's vehicles on their routes. Times are on the heads' clock."""

    def __init__(
        self, lines: list[Line], route_of: Ints, motion: Columns, waits: Columns, heads: dict[str, Head]
    ) -> None:
        self.lines, self.route_of, self.motion, self.waits, self.heads = lines, route_of, motion, waits, heads
        route = route_of[motion["vehicle"]]
        self._rows = [np.flatnonzero(route == index) for index in range(len(lines))]
        self._along = [
            line.locate(motion["front"][rows], motion["heading"][rows])[0]
            for line, rows in zip(lines, self._rows, strict=True)
        ]

    def infer(self, route: int) -> list[Stop]:
        """The route's stop lines, in order."""
        # Where some heads show amber, the others are for people on foot.
        cycling = [name for name, head in self.heads.items() if len(head.greens)]
        names = [name for name in cycling if self.heads[name].seconds[State.AMBER]] or cycling
        along, _, mismatch = self.lines[route].locate(self.waits["front"], self.waits["heading"])
        places, found = np.sort(along[mismatch < HALF_LANE]), list[tuple[Stop, float]]()
        while names and len(places) > 1:
            company = np.searchsorted(places, places + SCATTER) - np.searchsorted(places, places - SCATTER)
            place = float(np.median(places[np.abs(places - places[company.argmax()]) <= SCATTER]))
            places = places[np.abs(places - place) > SCATTER]
            if company.max() < 2:
                break
            stop, odds = self.judge(route, place + SHORT_OF_LINE, names)
            if odds >= ENOUGH and len(stop.waited) > 1 and stop.at_red <= MOST_AT_RED * stop.crossed:
                found.append((stop, odds))
        # Turning cars wait again inside the junction, often until some other head turns green.
        stops: list[Stop] = []
        for stop, odds in sorted(found, key=lambda pair: pair[0].along):
            best = max(rival for other, rival in found if abs(other.along - stop.along) < JUNCTION)
            if 2 * odds >= best and not (stops and stop.along - stops[-1].along < JUNCTION):
                stops.append(stop)
        return stops

    def judge(self, route: int, along: float, names: list[str]) -> tuple[Stop, float]:
        """The likeliest of these heads for a line here, and its odds without the most telling vehicle."""
        heads, mates = [self.heads[name] for name in names], self._same_movement(route, along)
        # A little past the line, since some cars wait with their fronts over it.
        passed = np.concatenate([self._crossings(mate, at + SCATTER) for mate, at in mates.items()])
        vehicle, time, queued = (self.motion[name][passed] for name in ("vehicle", "time", "queued"))
        flows = np.array([_flow(head, time) for head in heads])
        votes = np.zeros((len(heads), len(self.route_of)))
        votes[:, vehicle] = [_crossing_odds(*pair, queued) for pair in zip(heads, flows, strict=True)]

        stood, _, mismatch = self.lines[route].locate(self.waits["front"], self.waits["heading"])
        here = np.flatnonzero((np.abs(stood + SHORT_OF_LINE - along) <= SCATTER) & (mismatch < SAME_MOVEMENT))
        here = here[np.roll(changes(self.waits["vehicle"][here]), -1)]  # the last, of one that creeps
        first, in_lane = self.waits["vehicle"][here], mismatch[here] < HALF_LANE
        leaving = np.array(
            [_leaving_odds(h, self.waits["since"][here], self.waits["time"][here]) for h in heads]
        )
        own = np.isin(self.route_of[first], list(mates))
        votes[:, first[own]] += leaving[:, own]
        odds = votes.sum(axis=1) + np.clip(leaving[:, in_lane & ~own].sum(axis=1), 0, FROM_LANE)

        best, *others = (
            h for h in np.argsort(-odds.round(6), kind="stable") if odds[h] > odds.max() - RULED_OUT
        )
        released = in_lane & (leaving[best] > 0)
        judged = flows[best][self.route_of[vehicle] == route]
        stop = Stop(
            _line_after(stood[here][released].tolist()) if released.any() else along,
            tuple(names[index] for index in (best, *others)),
            int(np.isfinite(judged).sum()),
            int(np.count_nonzero(judged == FLOW[State.RED])),
            dict(zip(first[released].tolist(), stood[here][released].tolist(), strict=True)),
        )
        if any(self._disagreement(heads[best], heads[other]) > MOST_DISAGREEMENT for other in others):
            return stop, -np.inf
        return stop, float(odds[best] - votes[best].max())

    def _same_movement(self, route: int, along: float) -> dict[int, float]:
        """The routes that go this one's way through a line here, and how far along each the line is."""
        line = self.lines[route]
        points, directions = line.at(np.array([along, min(along + JUNCTION, line.stations[-1])]))
        located = [other.locate(points, directions) for other in self.lines]
        mates = {index: at[0] for index, (at, _, off) in enumerate(located) if off.max() < SAME_MOVEMENT}
        return mates | {route: along}

    def _crossings(self, route: int, along: float) -> Ints:
        """For each of a route's vehicles that is seen to pass here, its last row of motion before."""
        rows, beyond = self._rows[route], self._along[route] >= along
        rows = rows[beyond & ~np.roll(beyond, 1) & ~changes(self.motion["vehicle"][rows])]
        return rows[changes(self.motion["vehicle"][rows])] - 1

    @staticmethod
    def _disagreement(one: Head, other: Head) -> float:
        """The share of the time in which only one of two heads says stop."""
        times = np.union1d(one.times, other.times)[1:]
        differ: Bools = (one.says_stop(times) != other.says_stop(times))[:-1]
        return float(np.diff(times)[differ].sum() / max(one.seconds.sum(), other.seconds.sum(), STEP))


def _line_after(fronts: list[float]) -> float:
    return float(np.quantile(fronts, 0.75)) + SHORT_OF_LINE


def _flow(head: Head, times: Floats) -> Floats:
    flow = FLOW[np.maximum(head.at(times), head.at(times + LOG_LAG))]
    committed = np.array([0, 0, JUST_RED_FLOW, 1])[head.at(times - TOO_LATE_TO_STOP)]
    return np.asarray(np.maximum(flow, committed))


def _crossing_odds(head: Head, flows: Floats, queued: Bools) -> Floats:
    if not head.seconds.any():
        return np.zeros(len(flows))
    usual = np.average(FLOW[1:], weights=head.seconds[1:])
    odds = np.log(flows) - np.where(queued, QUEUED_WEIGHT, 1) * np.log(usual)
    return np.where(np.isnan(flows), 0.0, odds)


def _leaving_odds(head: Head, since: Floats, leaves: Floats) -> Floats:
    if not len(head.greens):
        return np.zeros(len(leaves))
    total, lag = head.seconds.sum(), leaves[:, None] - head.greens
    promptness = np.exp(np.minimum(0, np.minimum((lag - PROMPT[0]) / EARLY, (PROMPT[1] - lag) / LATE))).max(
        axis=1
    )
    released = promptness / (np.ptp(PROMPT) + EARLY + LATE) * total / len(head.greens)
    state = head.at(leaves)
    later = np.where(state > State.RED, total / head.seconds[State.AMBER :].sum(), JUMPS_RED)
    odds = (1 - HELD_UP) * released + HELD_UP * later
    # A car that stood at an earlier green was held by something else.
    stood_at_green = (head.at(since) == State.GREEN) & (head.phase(since) < head.phase(leaves + LATE))
    return np.where(state == State.UNKNOWN, 0, np.log(odds * np.where(stood_at_green, HELD_UP, 1)))
