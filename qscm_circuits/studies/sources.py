"""From whatever a command is given to a panel: a table, trajectories, or a data set's name."""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from qscm_circuits.data.options import ReadOptions, pairs
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.trajectories.options import FeatureOptions, checked_frame_rate, metres_per_unit

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.data.schema import Schema
    from qscm_circuits.trajectories.prepared import Prepared

SIMULATED = "simulated"
_FOR_FILES = ("encoding", "sheet", "decimal")
"""The options for reading a panel that apply to trajectories too."""


@dataclass(frozen=True, kw_only=True)
class TrackOptions:
    """How to read trajectories.

    Parameters
    ----------
    format
        round, interaction, dlr, ngsim, sumo or table. Detected by default.
    preset
        "paper" keeps the paper's sample of rounD: cars that enter, circulate and exit at Neuweiler.
    centre_lines
        A table of line, x and y, with intended paths to use in place of the routes' medians.
    units
        The unit of length: m, ft, or the metres in one unit. "degrees" projects longitude and latitude.
    frame_rate
        Frames per second, where time is given in frames.
    signals
        A table of head, time and state (red, amber or green). The panel gains red_ahead and to_stop_line.
    stop_lines
        A table of head, x1, y1, x2 and y2. By default each route's line and head are inferred.
    """

    format: str | None = None
    preset: str | None = None
    centre_lines: Path | None = None
    units: str | None = None
    frame_rate: float | None = None
    signals: Path | None = None
    stop_lines: Path | None = None

    def __post_init__(self) -> None:
        metres_per_unit(self.units)
        checked_frame_rate(self.frame_rate)


@dataclass(frozen=True)
class Source:
    """What a command was given, with the options for reading it.

    ``tracks`` is None for a command that has no options for trajectories.
    """

    name: str
    reading: ReadOptions = field(default_factory=ReadOptions)
    tracks: TrackOptions | None = None
    features: FeatureOptions = field(default_factory=FeatureOptions)

    def load(self, schema: "Schema", *, require_action: bool = True) -> tuple["Panel", "Prepared | None"]:
        """The panel, and how it was prepared if it came from trajectories."""
        from qscm_circuits.data.read import read_panel
        from qscm_circuits.studies.simulation import simulate
        from qscm_circuits.trajectories.pipeline import is_trajectories

        if self.name == SIMULATED:
            return read_panel(simulate(), schema), None
        tracks = self.tracks or TrackOptions()
        if (
            tracks.format
            or {"x", "y"} & self._columns.keys()
            or is_trajectories(self.name, self.reading, self._columns)
        ):
            prepared = self.prepare()
            return read_panel(prepared.panel, schema), prepared
        if tracks != TrackOptions() or self.features != FeatureOptions():
            raise InputError(
                f"{self.name} is not trajectories in a known format, "
                "so the options for trajectories do not apply. "
                "Leave them out, or name its columns with --columns id=...,time=...,x=...,y=..."
            )
        return read_panel(self.name, schema, require_action=require_action, options=self.reading), None

    def prepare(self) -> "Prepared":
        from qscm_circuits.trajectories.pipeline import prepare

        for_files = {name: getattr(self.reading, name) for name in _FOR_FILES}
        if self.reading != ReadOptions(columns=self.reading.columns, **for_files):
            raise InputError(
                f"{self.name} holds trajectories. Of the options for panels, only --columns, "
                f"--{', --'.join(_FOR_FILES)} apply to it."
            )
        options = {**for_files, **vars(self.tracks or TrackOptions())}
        try:
            prepared = prepare(self.name, options=self.features, columns=self._columns or None, **options)
        except InputError as error:
            if advice := self._advice(str(error)):
                raise InputError(f"{error} {advice}") from error
            raise
        if advice := self._advice(" ".join(prepared.panel.provenance["notes"])):
            warnings.warn(advice, DataWarning, stacklevel=2)
        return prepared

    def _advice(self, message: str) -> str | None:
        """Where to go, if the message recommends an option that the command does not have."""
        if self.tracks is not None or set(re.findall(r"`--([a-z-]+)", message)) <= {"columns", *_FOR_FILES}:
            return None
        return (
            f"Options for trajectories belong to `qscm prepare` (`qc.prepare` in Python): give them to it "
            f"with {self.name}, and use the panel that it makes here."
        )

    @property
    def _columns(self) -> dict[str, str]:
        return pairs(self.reading.columns, "columns", "NAME=YOURS, such as x=easting")
