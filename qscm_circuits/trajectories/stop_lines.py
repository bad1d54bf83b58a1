"""Stop lines that the user supplies, and the routes that cross them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Complexes, Floats
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError, suggest
from qscm_circuits.trajectories.evidence import SCATTER, Stop, Traffic
from qscm_circuits.trajectories.lines import Line
from qscm_circuits.trajectories.readers import fields

COLUMNS = ("head", "x1", "y1", "x2", "y2", "site")


@dataclass(frozen=True)
class StopLines:
    """A table of lines, each with its head, its two ends in the tracks' units, and perhaps its site."""

    table: CellTable
    heads: "pd.Series[str]"
    ends: Complexes

    @staticmethod
    def read(table: CellTable, known_heads: list[str], signals: str) -> "StopLines":
        codes, names = fields.labels(table, "head")
        heads = pd.Series(names).iloc[codes].reset_index(drop=True)
        if (unknown := ~heads.isin(known_heads).to_numpy()).any():
            remedy = suggest(heads[int(unknown.argmax())], known_heads)
            raise table.error(unknown, "head", f"is not a head in {signals}", remedy)
        ends = np.column_stack([table.finite(f"x{end}") + 1j * table.finite(f"y{end}") for end in (1, 2)])
        if (point := ends[:, 0] == ends[:, 1]).any():
            raise table.error(point, "head", "has a line of no length", "Give both ends, across its lanes.")
        return StopLines(table, heads, ends)

    def rows_by_site(self, sites: list[str]) -> dict[str, list[int]]:
        """A site that has none gets its lines inferred."""
        if "site" not in self.table:
            if len(sites) > 1:
                raise InputError(
                    f"{self.table.source} names no site, but there are several: {', '.join(sites[:10])}. "
                    "Add a column 'site'."
                )
            return {sites[0]: list(range(len(self.ends)))}
        codes, names = fields.labels(self.table, "site")
        for code, name in enumerate(names):
            if name not in sites:
                raise self.table.error(codes == code, "site", "is not a site", suggest(name, sites))
        return {name: np.flatnonzero(codes == code).tolist() for code, name in enumerate(names)}


def crossings(line: Line, ends: Complexes) -> Floats:
    """How far along a path it first crosses each of these segments. NaN where it does not."""
    seen = (line.points - ends[:, :1]) / (ends[:, 1:] - ends[:, :1])  # each segment runs from 0 to 1
    before, after = seen[:, :-1], seen[:, 1:]
    crosses = (before.imag > 0) != (after.imag > 0)
    share = before.imag / np.where(crosses, before.imag - after.imag, 1)
    crosses &= np.abs((before + share * (after - before)).real - 0.5) <= 0.5
    along = line.stations[:-1] + share * np.diff(line.stations)
    return np.asarray(np.fmin.reduce(np.where(crosses, along, np.nan), axis=1))


def stops_at(traffic: Traffic, route: int, along: Floats, heads: list[str]) -> list[Stop]:
    """A route's stops at the lines that it crosses. Where heads share a line, its vehicles choose."""
    stops, left = [], np.isfinite(along)
    while left.any():
        first = float(along[left].min())
        shared = left & (along <= first + SCATTER)
        names = list(dict.fromkeys(heads[row] for row in np.flatnonzero(shared)))
        stop = traffic.judge(route, first, names)[0]
        at = next(along[row] for row in np.flatnonzero(shared) if heads[row] == stop.heads[0])
        stops.append(replace(stop, along=float(at), waited={}))
        left &= ~shared
    return stops
