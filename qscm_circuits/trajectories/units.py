"""From the units of a file to metres and seconds."""

from dataclasses import replace
from typing import Any

import numpy as np

from qscm_circuits.arrays import Complexes
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.lines import stations
from qscm_circuits.trajectories.options import DEGREES, checked_frame_rate, metres_per_unit
from qscm_circuits.trajectories.ragged import changes
from qscm_circuits.trajectories.tracks import Epoch, Kind, Tracks

# WGS 84
EQUATOR_METRES, ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3
MAX_PROJECTED_METRES = 100_000
"""This far from the origin, lengths on the plane are out by 0.01%."""
SAME_BEARING = np.radians(2)
"""More than rounded positions turn a vehicle by, and less than a change of lane does."""


class Units:
    """What the user says of the units, as ``prepare`` takes it. None leaves it to the format."""

    def __init__(self, units: str | float | None, frame_rate: float | None) -> None:
        self.metres = metres_per_unit(units)
        self.in_degrees = isinstance(units, str) and units.strip().lower() == DEGREES
        self.frame_rate = checked_frame_rate(frame_rate)
        self.origins: dict[str, complex] = {}
        """The longitude and latitude of the point (0, 0) of each projected site."""

    def convert(self, tracks: Tracks, site: str) -> Tracks:
        """The tracks in metres and seconds."""
        unit = self.metres or tracks.unit
        changed: dict[str, Any] = {"unit": unit}
        if unit != 1:
            scaled = ("position", "velocity", "speed", "length", "width")
            with np.errstate(all="ignore"):  # what overflows is refused or dropped later
                changed |= {
                    name: value * unit for name in scaled if (value := getattr(tracks, name)) is not None
                }
        if self.in_degrees:
            changed["position"] = self._projected(tracks.position, site, tracks.origin)
        if self.frame_rate is not None:
            if tracks.frames is None:
                raise InputError(f"{tracks.origin} has no frame numbers. Leave out {flag('frame_rate')}.")
            changed |= {"time": tracks.frames / self.frame_rate, "epoch": Epoch()}
        tracks = replace(tracks, **changed)
        return _turned_to_north(tracks) if self.in_degrees and tracks.is_metric else tracks

    def place(self, points: Complexes, site: str, source: str = "A centre line") -> Complexes:
        """The points of a line that the user drew at a site, in metres."""
        return self._projected(points, site, source) if self.in_degrees else points * (self.metres or 1)

    def as_json(self) -> dict[str, Any]:
        """What the user stated."""
        origins = {site: [origin.real, origin.imag] for site, origin in self.origins.items()}
        stated = {"metres_per_unit": self.metres, "frame_rate": self.frame_rate, "origins": origins}
        return {name: value for name, value in stated.items() if value}

    def _projected(self, points: Complexes, site: str, source: str) -> Complexes:
        known = points[np.isfinite(points)]
        if not len(known):
            return points
        if np.abs(known.real).max() > 360 or np.abs(known.imag).max() > 90:
            raise InputError(
                f"{source} has points that are not in degrees. Give the longitude as x and the latitude "
                f"as y, or leave out {flag('units')}."
            )
        middle = (np.quantile(part, 0.5, method="lower").round(3) for part in (known.real, known.imag))
        origin = self.origins.setdefault(site, complex(*middle))
        points = np.where(np.isfinite(points), points, np.nan)
        east, north, up = _from_origin(points, origin)
        if (far := np.nanmax(np.sqrt(east**2 + north**2 + up**2))) > MAX_PROJECTED_METRES:
            raise InputError(
                f"{source} has a point {far / 1000:,.0f} km from the middle of its site, past the limit of "
                f"{MAX_PROJECTED_METRES // 1000} km. Empty the cells of false fixes such as (0, 0), or name "
                "each place in a 'site' column."
            )
        return np.asarray(east + 1j * north)


def _turned_to_north(tracks: Tracks) -> Tracks:
    """Turn a simulator's headings from its own map's north to that of the projected positions.

    The file does not name that map. But a vehicle points the way that its front went half a length ago,
    which shows the angle between the two norths.
    """
    if tracks.heading is None or tracks.velocity is None or tracks.length is None:
        return tracks
    rows = np.flatnonzero(np.isfinite(tracks.position) & (tracks.kind != Kind.NON_MOTOR))
    rows = rows[np.lexsort((tracks.time[rows], tracks.track[rows]))]
    rows = rows[changes(tracks.position[rows])]
    if not len(rows):
        return tracks
    front, heading = tracks.position[rows], np.exp(1j * tracks.heading[rows])
    along, length, track = stations(front), tracks.length[rows], tracks.track[rows]
    # Each chord is at least a length, so that rounded positions hardly turn it.
    end = np.searchsorted(along, along + length).clip(max=len(rows) - 1)
    known = (track[end] == track) & (along[end] >= along + length)
    if not known.any():
        return tracks
    pointing = np.interp((along + along[end] + length) / 2, along, heading)
    turns = ((front[end] - front) * pointing.conj())[known]
    bend = np.abs(heading[end] - heading)[known].round(6)  # the straighter half says it best
    turns = turns[bend <= np.median(bend)]
    angles = np.angle(turns * turns.sum().conj())
    usual = np.abs(angles - np.quantile(angles, 0.5, method="lower")) <= SAME_BEARING
    turn = np.angle(turns[usual].sum())
    return replace(tracks, heading=tracks.heading + turn, velocity=tracks.velocity * np.exp(1j * turn))


def _from_origin(points: Complexes, origin: complex) -> tuple[Any, Any, Any]:
    """Metres east, north and up, on the plane that touches the Earth at the origin."""

    def in_space(place: Any) -> tuple[Any, Any, Any]:
        longitude, latitude = np.radians(place.real - origin.real), np.radians(place.imag)
        radius = EQUATOR_METRES / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
        from_axis = radius * np.cos(latitude)
        height = radius * (1 - ECCENTRICITY_SQUARED) * np.sin(latitude)
        return from_axis * np.cos(longitude), from_axis * np.sin(longitude), height

    out, east, height = (a - b for a, b in zip(in_space(points), in_space(origin), strict=True))
    sin, cos = np.sin(np.radians(origin.imag)), np.cos(np.radians(origin.imag))
    return east, cos * height - sin * out, cos * out + sin * height
