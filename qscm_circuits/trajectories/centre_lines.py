"""Intended paths that the user supplies."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qscm_circuits.arrays import Complexes
from qscm_circuits.data.tables import read_table
from qscm_circuits.errors import InputError, suggest
from qscm_circuits.files import PathLike
from qscm_circuits.trajectories.lines import Line
from qscm_circuits.trajectories.ragged import changes, ranges
from qscm_circuits.trajectories.readers.fields import labels, without_options
from qscm_circuits.trajectories.routes import MAX_VERTICES
from qscm_circuits.trajectories.units import Units

CentreLines: TypeAlias = PathLike | pd.DataFrame | Mapping[str, ArrayLike]
MAX_METRES = 100_000


def read_centre_lines(source: CentreLines) -> dict[str | None, dict[str, Complexes]]:
    """Lines' points by site and name. The site is None when the user gives none."""
    if isinstance(source, Mapping):
        return {None: {str(name): _points(name, xy) for name, xy in source.items()}}
    with without_options("the centre lines"):
        table = read_table(source, expect=("line", "x", "y", "site"))
        points = table.finite("x") + 1j * table.finite("y")
    line, names = labels(table, "line")
    site, sites = labels(table, "site") if "site" in table else (np.zeros_like(line), [None])
    found: dict[str | None, dict[str, Complexes]] = {}
    for i, j in np.unique([site, line], axis=1).T:
        found.setdefault(sites[i], {})[names[j]] = points[(site == i) & (line == j)]
    return found


def lines_by_site(
    lines: dict[str | None, dict[str, Complexes]], sites: list[str], units: Units
) -> dict[str, dict[str, Line]]:
    """Match the lines to the sites. A site that has none gets its routes from its tracks."""
    if None in lines:
        if len(sites) > 1:
            raise InputError(
                f"The centre lines name no site, but there are several: {', '.join(sites[:10])}. "
                "Give them as a table with a 'site' column."
            )
        lines = {sites[0]: lines[None]}
    for site in lines:
        if site not in sites:
            raise InputError(f"The centre lines name the site {site!r}. {suggest(site, sites)}")
    return {
        str(site): {name: _line(name, units.place(points, str(site))) for name, points in named.items()}
        for site, named in lines.items()
    }


def _points(name: object, coordinates: ArrayLike) -> Complexes:
    problem = InputError(f"The centre line {name!r} is not a list of finite (x, y) pairs. Make it one.")
    try:
        xy = np.asarray(coordinates, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise problem from error
    if xy.ndim != 2 or xy.shape[1] != 2 or not np.isfinite(xy).all():
        raise problem
    return np.asarray(xy[:, 0] + 1j * xy[:, 1], dtype=np.complex128)


def _line(name: str, points: Complexes) -> Line:
    """The same polyline, with vertices added so that they are as dense as a route's."""
    points = points[changes(points)]
    steps = np.diff(points)
    if not 0 < np.abs(steps).sum() <= MAX_METRES:
        raise InputError(
            f"The centre line {name!r} is {np.abs(steps).sum():g} m long. "
            f"Give it at least two different points, and at most {MAX_METRES:,} m."
        )
    spacing = max(1.0, float(np.abs(steps).sum()) / MAX_VERTICES)
    counts = np.ceil(np.abs(steps) / spacing).astype(int)
    part, segment = ranges(np.zeros_like(counts), counts)
    return Line(np.append(points[segment] + steps[segment] * part / counts[segment], points[-1]), spacing)
