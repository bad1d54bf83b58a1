"""Any table of id, time, x and y, under these names or through a mapping to its own."""

from collections.abc import Iterator, Mapping

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.columns import is_simulated
from qscm_circuits.data.options import flag
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.tracks import Epoch, Kind, Tracks

_NUMBERS = ("time_ms", "x", "y", "vx", "vy", "speed", "heading", "heading_deg", "length", "width")
_TEXTS = ("id", "time", "frame", "class", "recording", "site", "simulated")
NAMES = (*_TEXTS, *_NUMBERS)
"""What a column can be mapped to."""
_CLOCKS = ("time", "time_ms", "frame")
_RIVALS = {"time": "time_ms", "time_ms": "time", "heading": "heading_deg", "heading_deg": "heading"}


class Mapped:
    """The reader for one column mapping."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        for name in columns:
            require_known("trajectory column", name, NAMES)
            if _RIVALS.get(name) in columns:
                raise InputError(f"Both {name!r} and {_RIVALS[name]!r} are mapped. Keep one.")
        self.columns = {name: str(theirs) for name, theirs in columns.items()}
        # A column under its standard name is used too, unless the mapping gives it or its job to another.
        taken = {theirs.casefold() for theirs in self.columns.values()} | {
            _RIVALS.get(name) for name in columns
        }
        self.names = {name: name for name in NAMES if name not in taken} | self.columns

    def matches(self, file: File) -> bool:
        place = [self.names.get(name, name) for name in ("id", "x", "y")]
        times = [self.names[name] for name in _CLOCKS if name in self.names]
        is_panel = not self.columns and file.has("mdist", "cttc")
        return not is_panel and any(file.has(*place, time) for time in (*times, "t"))

    def read(self, file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
        kinds = {theirs: float if name in _NUMBERS else str for name, theirs in self.names.items()}
        table = file.table({"t": str} | kinds)
        names = self._present(table)
        name = fields.joined(folder, file.stem)
        zeros = np.zeros(len(table), dtype=np.int64)
        site, sites = fields.labels(table, names["site"]) if "site" in names else (zeros, [name])
        part, parts = fields.labels(table, names["recording"]) if "recording" in names else (zeros, [""])
        recordings = [
            fields.joined(name, place if sites[1:] else "", label) for place in sites for label in parts
        ]
        track, track_names = fields.identify(table, names["id"], site * len(parts) + part, recordings)
        if "class" not in names:
            ledger.note(file.name, "there is no 'class' column, so every track is taken for a car.")

        def column(name: str) -> Floats | None:
            return fields.measures(table, names[name]) if name in names else None

        clock = next(name for name in _CLOCKS if name in names)
        ticks, epoch = (
            fields.clock(table, names[clock]) if clock == "time" else (table.numbers(names[clock]), Epoch())
        )
        # A frame rate is for the column of frames, unless the user has chosen another clock.
        has_frames = "frame" in names and (clock not in self.columns or "frame" in self.columns)
        frames = fields.frames(table, names["frame"]) if has_frames else None
        degrees = column("heading_deg")
        tracks = Tracks(
            origin=file.name,
            site=name,
            names=track_names,
            track=track,
            kind=fields.kinds(table, names["class"], ledger) if "class" in names else zeros + Kind.CAR,
            time=ticks / 1000 if clock == "time_ms" else ticks,
            epoch=epoch,
            frames=ticks if frames is None else frames,
            counts_frames=clock == "frame" or (clock == "time" and "frame" in names[clock].lower()),
            has_classes="class" in names,
            position=fields.vectors(table, names["x"], names["y"]),
            velocity=fields.vectors(table, names["vx"], names["vy"]) if "vx" in names else None,
            speed=column("speed"),
            heading=column("heading") if degrees is None else np.radians(degrees),
            length=column("length"),
            width=column("width"),
            simulated=is_simulated(table),
        )
        yield from fields.by_site(tracks, site, sites)

    def _present(self, table: CellTable) -> dict[str, str]:
        """The table's column for each standard name that it has."""
        names = {name: theirs for name, theirs in self.names.items() if theirs in table}
        if "time" not in names and "time_ms" not in names and "t" in table:
            names["time"] = "t"
        required = [*self.columns, "id", "x", "y", next((name for name in _CLOCKS if name in names), "time")]
        required += ["vx", "vy"] if "vx" in names or "vy" in names else []
        for name in required:
            if name in self.columns:
                table.require(self.columns[name])
            elif name not in names:
                option = flag("columns", f"{name}=YOURS", {name: "YOURS"})
                raise InputError(f"{table.source} has no column {name!r}. Map one to it, as in {option}.")
        return names
