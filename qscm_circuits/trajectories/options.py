"""The constants in the definitions of the features, and the options that state a file's units."""

from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Literal

from qscm_circuits.checks import not_negative, positive, whole
from qscm_circuits.data.options import flag
from qscm_circuits.errors import InputError, require_known

FOOT = 0.3048
DEGREES = "degrees"
_UNITS = {"m": 1.0, "ft": FOOT, DEGREES: 1.0}
_MAY_BE_ZERO = {
    "ring_margin",
    "decelerate_threshold",
    "accelerate_threshold",
    "min_closing_speed",
    "standing_speed",
}


@dataclass(frozen=True, kw_only=True)
class FeatureOptions:
    """How trajectories become a panel. The panel records every value.

    Parameters
    ----------
    interval
        Seconds between samples.
    radius
        Another motor vehicle interacts with a car when their boxes are within this many metres.
    decelerate_threshold
        Losing more speed than this over one sample, in m/s, is decelerating.
    accelerate_threshold
        Gaining more speed than this over one sample, in m/s, is accelerating.
    cell_speed_step
        How much slower and faster than the car the outer cells move, in m/s.
    min_closing_speed
        A vehicle has a time to collision only when it closes faster than this, in m/s.
    standing
        A standing car cannot decelerate. "drop" leaves those samples out, and starts a new episode after.
        "keep" keeps them. "auto" keeps them under the paper's preset, and drops them otherwise.
    standing_speed
        A car slower than this, in m/s, is standing.
    min_travel
        A car that covers fewer metres than this does not move through the scene.
    max_gap
        More seconds than this between two frames is a gap, which starts a new episode.
    smoothing
        Seconds of positions behind a derived velocity.
    route_width
        Vehicles share a route when they enter and leave within this many metres to the side of it.
        A car that is ever 2.5 times as far from its path is dropped.
    min_route_vehicles
        The fewest vehicles that make a route.
    ring_margin
        Under the paper's preset, how many metres the ring reaches beyond its outermost circulating traffic.
    default_length
        Metres, for a vehicle whose length is not given.
    default_width
        Metres, for a vehicle whose width is not given.
    same_site
        Pool routes over all recordings, which must then share one place and one coordinate system.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.FeatureOptions(decelerate_threshold=0.1).accelerate_threshold
    0.25
    """

    interval: float = 1.0
    radius: float = 20.0
    decelerate_threshold: float = 0.25
    accelerate_threshold: float = 0.25
    cell_speed_step: float = 1.0
    min_closing_speed: float = 0.01
    standing: Literal["auto", "drop", "keep"] = "auto"
    standing_speed: float = 0.5
    min_travel: float = 5.0
    max_gap: float = 0.5
    smoothing: float = 1.0
    route_width: float = 2.0
    min_route_vehicles: int = 3
    ring_margin: float = 1.5
    default_length: float = 4.5
    default_width: float = 1.8
    same_site: bool = False

    def __post_init__(self) -> None:
        require_known("treatment of standing cars", self.standing, ("auto", "drop", "keep"))
        for field in fields(self):
            if field.type is float:
                check = not_negative if field.name in _MAY_BE_ZERO else positive
                object.__setattr__(self, field.name, check(getattr(self, field.name), flag(field.name)))
        # At least two, since a car's path is never its own track.
        where = flag("min_route_vehicles")
        count = positive(self.min_route_vehicles, where)
        least = whole(int(count) if count.is_integer() else count, where, least=2)
        object.__setattr__(self, "min_route_vehicles", least)


def metres_per_unit(units: str | float | None) -> float | None:
    """What the option ``units`` means. Beside positions in degrees, sizes and speeds are in metres.

    >>> metres_per_unit("ft"), metres_per_unit("0.05")
    (0.3048, 0.05)
    """
    if units is None:
        return None
    if not isinstance(units, str):
        return positive(units, flag("units"))
    with suppress(ValueError):
        return _UNITS.get(units.strip().lower()) or positive(float(units), flag("units"))
    raise InputError(f"{flag('units')} must be m, ft, {DEGREES} or the metres in one unit, not {units!r}.")


def checked_frame_rate(frame_rate: float | None) -> float | None:
    return None if frame_rate is None else positive(frame_rate, flag("frame_rate"))
