"""INTERACTION, and the data sets that borrow its columns: TAF-BW and SinD."""

import re
from collections.abc import Iterator
from functools import lru_cache

from qscm_circuits.data.columns import is_simulated
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.tracks import Tracks

SIGNATURE = ("track_id", "timestamp_ms", "agent_type", "x", "y")
_NUMBERS = ("frame_id", "timestamp_ms", "x", "y", "vx", "vy", "psi_rad", "yaw_rad", "length", "width")


def matches(file: File) -> bool:
    return file.has(*SIGNATURE)


def read(file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
    table = file.table(
        dict.fromkeys(_NUMBERS, float) | dict.fromkeys(("case_id", "track_id", "agent_type"), str)
    )
    name = fields.joined(folder, file.stem)
    if "case_id" in table:
        case, cases = fields.labels(table, "case_id")
        track, names = fields.identify(table, "track_id", case, [f"{name}/{case}" for case in cases])
    else:
        track, names = fields.identify(table, "track_id", 0, [name])
    site, simulated = _site(file)
    yield Tracks(
        origin=file.name,
        site=fields.joined(folder, site),
        names=names,
        track=track,
        kind=fields.kinds(table, "agent_type", ledger),
        time=table.numbers("timestamp_ms") / 1000,
        frames=fields.frames(table, "frame_id"),
        position=fields.vectors(table, "x", "y"),
        velocity=fields.vectors(table, "vx", "vy") if "vx" in table else None,
        heading=fields.optional(table, "psi_rad" if "psi_rad" in table else "yaw_rad"),
        length=fields.optional(table, "length"),
        width=fields.optional(table, "width"),
        simulated=simulated,
    )


def _site(file: File) -> tuple[str, bool]:
    """The site within the folder, and whether TAF-BW's metadata calls the recording simulated.

    Files named like ``vehicle_tracks_003`` share their folder's site. Any other file is named after its own.
    """
    numbered = re.search(r"tracks(?:_(\d+))?$", file.stem, re.IGNORECASE)
    if numbered is None:
        return re.sub(r"_(train|val|test|obs)$", "", file.stem), False
    for sibling in file.siblings():
        if numbered[1] and sibling.stem.lower() == "meta_data" and sibling.has("id", "locationId"):
            return _locations(sibling).get(numbered[1].lstrip("0"), ("", False))
    return "", False


@lru_cache(maxsize=1)
def _locations(file: File) -> dict[str, tuple[str, bool]]:
    table = file.table(dict.fromkeys(("id", "locationId", "simulated"), str))
    simulated = is_simulated(table)
    pairs = zip(table.text("id"), table.text("locationId"), strict=True)
    return {number.lstrip("0"): (location.upper(), simulated) for number, location in pairs}
