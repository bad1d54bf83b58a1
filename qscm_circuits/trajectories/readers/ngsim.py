"""NGSIM: feet, milliseconds, the front bumper's position, and no heading."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Ints
from qscm_circuits.data.tables import CellTable
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.options import FOOT
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.tracks import Epoch, Kind, Tracks

SIGNATURE = ("Vehicle_ID", "Global_Time", "Local_X", "Local_Y")
_COMMON = (
    "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y "
    "v_length v_Width v_Class v_Vel v_Acc Lane_ID"
)
_HEADWAYS = "Preceding Following Space_Headway Time_Headway"
_WITHOUT_HEADER = {
    18: f"{_COMMON} {_HEADWAYS}".split(),
    24: f"{_COMMON} O_Zone D_Zone Int_ID Section_ID Direction Movement {_HEADWAYS}".split(),
}
_NUMBERS = ("Frame_ID", "Global_Time", "Local_X", "Local_Y", "v_length", "v_Width", "v_Class", "v_Vel")
_FRAME_MS, _MINUTE_MS = 100, 60_000


def matches(file: File) -> bool:
    return file.has(*SIGNATURE) or _implied_header(file) is not None


def _implied_header(file: File) -> list[str] | None:
    """The columns of a file with no header, if its first row has whole-number counters and a class."""
    first = next((row for row in file.head_rows if any(row)), [])
    cells = [cell.strip('" ') for cell in first]
    fits = len(cells) in _WITHOUT_HEADER and all(map(str.isdigit, cells[:4])) and cells[10] in ("1", "2", "3")
    return _WITHOUT_HEADER[len(cells)] if fits else None


def read(file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
    columns = dict.fromkeys(_NUMBERS, float) | {"Vehicle_ID": int, "Location": str}
    table = file.table(columns, names=_implied_header(file))
    name = fields.joined(folder, file.stem)
    site: Ints = np.zeros(len(table), dtype=np.int64)
    sites = [name]
    if "Location" in table:
        site, locations = fields.labels(table, "Location")
        sites = [fields.joined(folder, location) for location in locations]
    period = _periods(table)
    n_periods = int(period.max()) + 1
    recordings = [
        fields.joined(name, place if len(sites) > 1 else "", str(number + 1) if n_periods > 1 else "")
        for place in sites
        for number in range(n_periods)
    ]
    track, names = fields.identify(table, "Vehicle_ID", site * n_periods + period, recordings)

    classes = table.numbers("v_Class")
    if (unknown := ~np.isin(classes, (1, 2, 3))).any():
        raise table.error(unknown, "v_Class", "is not a class", "Use 1 (motorcycle), 2 (car) or 3 (truck).")
    milliseconds = table.numbers("Global_Time")
    start = np.fmin.reduce(milliseconds) // 1000
    tracks = Tracks(
        origin=file.name,
        site=name,
        names=names,
        track=track,
        kind=np.where(classes == 2, Kind.CAR, Kind.OTHER_MOTOR),
        time=(milliseconds - start * 1000) / 1000,
        epoch=Epoch(start),
        frames=fields.frames(table, "Frame_ID"),
        position=fields.vectors(table, "Local_X", "Local_Y"),
        speed=fields.optional(table, "v_Vel"),
        length=fields.measures(table, "v_length"),
        width=fields.measures(table, "v_Width"),
        unit=FOOT,
        at_front=True,
    )
    yield from fields.by_site(tracks, site, sites)


def _periods(table: CellTable) -> Ints:
    """The observation periods that one file may join. Each counts frames, and ids, from its own start."""
    if "Frame_ID" not in table:
        return np.zeros(len(table), dtype=np.int64)
    start = table.finite("Global_Time") - _FRAME_MS * table.finite("Frame_ID")
    starts = np.unique(start)

    def split_at(gap: float) -> Ints:
        return np.searchsorted(starts[1:][np.diff(starts) > gap], start, side="right")

    # Periods may start seconds apart, as Peachtree's do. But so do the rows of a file whose frames were
    # renumbered: there the start creeps, or a "period" holds one vehicle, or breaks a track off.
    period = split_at(_FRAME_MS)
    if period.any():
        rows = pd.DataFrame({"vehicle": table.distinct("Vehicle_ID")[0], "period": period, "start": start})
        spans = rows.assign(time=table.finite("Global_Time")).groupby(["vehicle", "period"])
        first, last = spans.min(), spans.max()
        creeps = last["start"] - first["start"] > _FRAME_MS
        resumes = (first["time"] - last.groupby("vehicle")["time"].shift()).between(1, 10 * _FRAME_MS)
        if (creeps | resumes).mean() > 0.1 or len(first) < 2 * (period.max() + 1):
            return split_at(_MINUTE_MS)
    return period
