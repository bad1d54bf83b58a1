"""From whatever a command is given to a panel: a table, trajectories, or a data set's name."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from qscm_circuits.data.options import ReadOptions, pairs
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.options import FeatureOptions

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.data.schema import Schema
    from qscm_circuits.trajectories.prepared import Prepared

SIMULATED = "simulated"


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
    """

    format: str | None = None
    preset: str | None = None
    centre_lines: Path | None = None


@dataclass(frozen=True)
class Source:
    name: str
    reading: ReadOptions = field(default_factory=ReadOptions)
    tracks: TrackOptions = field(default_factory=TrackOptions)
    features: FeatureOptions = field(default_factory=FeatureOptions)

    def load(self, schema: "Schema", *, require_action: bool = True) -> tuple["Panel", "Prepared | None"]:
        """The panel, and how it was prepared if it came from trajectories."""
        from qscm_circuits.data.read import read_panel
        from qscm_circuits.studies.simulation import simulate
        from qscm_circuits.trajectories.pipeline import is_trajectories

        if self.name == SIMULATED:
            return read_panel(simulate(), schema), None
        named_as_tracks = self.tracks.format or {"x", "y"} & self._columns.keys()
        if named_as_tracks or is_trajectories(self.name):
            prepared = self.prepare()
            return read_panel(prepared.panel, schema), prepared
        if self.tracks != TrackOptions() or self.features != FeatureOptions():
            raise InputError(
                f"{self.name} is not trajectories in a known format, "
                "so the options for trajectories do not apply. "
                "Leave them out, or name its columns with --columns id=...,time=...,x=...,y=..."
            )
        return read_panel(self.name, schema, require_action=require_action, options=self.reading), None

    def prepare(self) -> "Prepared":
        from qscm_circuits.trajectories.pipeline import prepare

        if self.reading != ReadOptions(columns=self.reading.columns):
            raise InputError(
                f"{self.name} holds trajectories. Of the options for panels, only --columns applies to it."
            )
        return prepare(self.name, options=self.features, columns=self._columns or None, **vars(self.tracks))

    @property
    def _columns(self) -> dict[str, str]:
        return pairs(self.reading.columns, "columns", "NAME=YOURS, such as x=easting")
