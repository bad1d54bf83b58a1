"""From one site's observations to its routes and its rows of the panel."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qscm_circuits.arrays import Bools, Floats, Ints
from qscm_circuits.trajectories.clips import are_clips, chain_routes
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.lines import Line, as_xy
from qscm_circuits.trajectories.observations import Observations
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.ragged import changes
from qscm_circuits.trajectories.roundabout import CENTRE, CENTRE_TOLERANCE, find_ring
from qscm_circuits.trajectories.routes import STRAY, Route, Shapes, find_routes, follow_lines
from qscm_circuits.trajectories.signals import Signals
from qscm_circuits.trajectories.slips import turns_back, without_slips

DISTANCES = ("dev", "d1", "d2", "d3")
FEW_LOST = 0.02
"""The share of a site's tracks that may miss their route by slipping backwards."""


@dataclass(frozen=True)
class SiteMap:
    """What there is to draw of one site. Every line is an array of (x, y) rows, in metres."""

    routes: dict[str, Floats]
    """Each route's path, by name."""
    tracks: list[Floats]
    """The cars that move through the scene."""
    track_routes: list[str | None]
    """Each track's route, or None for a car that is not in the panel."""
    ring: tuple[float, float, float] | None
    """Under the paper's preset, the roundabout as measured: x and y of its centre, and its outer radius."""


def finish_site(
    site: str,
    seen: Observations,
    options: FeatureOptions,
    ledger: Ledger,
    *,
    lines: dict[str, Line] | None,
    signals: Signals | None,
    roundabout: bool,
    name_recordings: bool,
) -> tuple[pd.DataFrame, SiteMap]:
    """The site's rows, with the panel's columns and each sample's place, and its map."""
    shapes = Shapes.of(seen.outlines)
    failures: dict[str, Bools] = {}
    circle = None
    if roundabout:
        ring = find_ring(shapes, options.ring_margin)
        failures, circle = ring.exclusions(shapes), (ring.centre.real, ring.centre.imag, ring.radius)
        if abs(ring.centre - CENTRE) > CENTRE_TOLERANCE:
            where = f"({ring.centre.real:.0f}, {ring.centre.imag:.0f})"
            ledger.note(site, f"the roundabout is centred at {where}, which is not where Neuweiler's is.")
    eligible = np.flatnonzero(~np.any([np.zeros(len(seen.names), dtype=bool), *failures.values()], axis=0))
    routes = _routes(seen, shapes.take(eligible), eligible, lines, options)
    is_car = seen.vehicles["is_car"]

    vehicle = seen.rows["vehicle"]
    route_of, distances, beyond = _measure(routes, eligible, seen)
    no_route = "near no centre line" if lines is not None else "shares its route with too few others"
    failures[no_route] = route_of < 0
    # However its route was found, no car is kept with a `dev` past the limit.
    limit = STRAY * options.route_width
    far = vehicle[(distances[:, 0].round(6) > limit) & ~beyond]
    failures[f"strays more than {limit:g} m from its path"] = np.isin(np.arange(len(is_car)), far)
    ledger.cars.total += int(is_car.sum())
    cars = ledger.cars.sift(is_car, failures)
    kept = ledger.samples.sift(
        np.ones(len(vehicle), dtype=bool),
        {"its car is dropped": ~cars[vehicle], "past the end of its route": beyond},
    )
    has_rows = np.bincount(vehicle[kept], minlength=len(cars)) > 0
    cars = ledger.cars.sift(cars, {"seen too briefly to give a sample with an action": ~has_rows})

    rows = {name: column[kept] for name, column in seen.rows.items()}
    rows |= dict(zip(DISTANCES, distances[kept].T, strict=True))
    if signals:
        rows |= signals.features(site, seen, rows, routes, route_of, ledger)
    names = np.array([route.name for route in routes], dtype=object)
    site_map = SiteMap(
        {route.name: as_xy(route.line.points[route.line.body]) for route in routes},
        [as_xy(seen.outlines[car]) for car in np.flatnonzero(is_car)],
        [names[route_of[car]] if cars[car] else None for car in np.flatnonzero(is_car)],
        circle,
    )
    frame = _frame(rows, seen.names, name_recordings)
    return frame.assign(site=site, route=names[route_of[rows["vehicle"]]]), site_map


def _routes(
    seen: Observations, shapes: Shapes, eligible: Ints, lines: dict[str, Line] | None, options: FeatureOptions
) -> list[Route]:
    def forwards_only() -> Shapes:
        return Shapes.of([without_slips(seen.outlines[vehicle]) for vehicle in eligible])

    if not len(eligible):
        return []
    if lines is not None:
        return follow_lines(shapes, lines, options)
    if are_clips(shapes, options):
        return chain_routes(forwards_only(), options)
    # The other vehicles usually outvote a slip. Where they do not, every track's slips are cut out.
    routes = find_routes(shapes, options)
    looped = any(turns_back(route.line.points[route.line.body]) for route in routes)
    placed = {vehicle for route in routes for vehicle in eligible[route.members]}
    lost = sum(turns_back(seen.outlines[vehicle]) for vehicle in eligible if vehicle not in placed)
    return find_routes(forwards_only(), options) if looped or lost > FEW_LOST * len(eligible) else routes


def _measure(routes: list[Route], eligible: Ints, seen: Observations) -> tuple[Ints, Floats, Bools]:
    """Each vehicle's route; each sample's four distances to its path, and whether it is past the end."""
    vehicle, points = seen.rows["vehicle"], seen.rows["points"]
    route_of = np.full(len(seen.names), -1)
    distances, beyond = np.zeros(points.shape), np.zeros(len(points), dtype=bool)
    for index, route in enumerate(routes):
        members = eligible[route.members]
        route_of[members] = index
        rows = np.flatnonzero(route_of[vehicle] == index)
        member = np.repeat(np.searchsorted(members, vehicle[rows]), len(DISTANCES))
        measured = route.line.distance(points[rows].ravel(), route.offsets, member)
        distances[rows], along = (values.reshape(-1, len(DISTANCES)) for values in measured)
        beyond[rows] = route.line.is_past_end(along[:, 0], route.reach)
    return route_of, distances, beyond


def _frame(
    rows: dict[str, NDArray[Any]], names: list[tuple[str, str]], name_recordings: bool
) -> pd.DataFrame:
    """Name the episodes: the unbroken runs of samples of the person ``7`` are ``7``, ``7#2``, ``7#3``."""
    starts = changes(rows["vehicle"]) | changes(rows["t"] - np.arange(len(rows["t"])))
    episodes: Counter[str] = Counter()
    cars = [f"{recording}:{track}" if name_recordings else track for recording, track in names]
    drivers, taken = [], set(cars)
    for vehicle in rows["vehicle"][starts]:
        driver = car = cars[vehicle]
        episodes[car] += 1
        # Another car's own id may be 7#2.
        while episodes[car] > 1 and (driver := f"{car}#{episodes[car]}") in taken:
            episodes[car] += 1
        drivers.append(driver)
    centre = rows["points"][:, 0]
    plain = {
        name: column for name, column in rows.items() if name not in ("vehicle", "points", "half_length")
    }
    driver = np.array(drivers, dtype=object)[np.cumsum(starts) - 1]
    person = np.array(cars, dtype=object)[rows["vehicle"]]
    return pd.DataFrame({"driver": driver, "person": person, **plain, "x": centre.real, "y": centre.imag})
