"""The result of preparing trajectories, and its summary."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import counted
from qscm_circuits.trajectories.sites import SiteMap

_TALLIES = {
    "files": "Files of tracks",
    "frames": "Rows read",
    "tracks": "Tracks, cut at gaps",
    "cars": "Cars that move through the scene",
    "samples": "Samples of those cars",
}
_MEDIANS = {
    "length": "Median length of those cars (m)",
    "speed": "Median speed in the panel (m/s)",
    "duration": "Median duration of a car's track (s)",
}


@dataclass(frozen=True, repr=False, eq=False)
class Prepared:
    """What :func:`prepare` returns: a panel, where its rows came from, and an account of what was left out.

    Attributes
    ----------
    panel
        One row per car and sample.
    places
        For each row of the panel, in its order: ``driver, t, site, route, x, y, speed``.
    maps
        Each site's routes and tracks.

    Examples
    --------
    >>> import pandas as pd
    >>> import qscm_circuits as qc
    >>> rows = [(car, t / 10, t + 9 * car, 0, 4, 2, "car") for car in (1, 2, 3) for t in range(51)]
    >>> tracks = pd.DataFrame(rows, columns=["id", "time", "x", "y", "length", "width", "class"])
    >>> prepared = qc.prepare(tracks)
    >>> prepared.panel.n_drivers, list(prepared.places.columns)
    (3, ['driver', 't', 'site', 'route', 'x', 'y', 'speed'])
    """

    panel: Panel
    places: pd.DataFrame
    maps: dict[str, SiteMap]

    def __repr__(self) -> str:
        return f"<Prepared {self.panel!r} at {counted(len(self.sites), 'site')}>"

    @property
    def sites(self) -> tuple[str, ...]:
        """The names of the places that were recorded."""
        return tuple(self.maps)

    def summary(self) -> str:
        """What was kept and dropped, by reason. Under the preset, the paper's counts stand beside ours."""
        record = self.panel.provenance
        n_routes = sum(len(site.routes) for site in self.maps.values())
        lines = [
            f"{self.panel.source} ({record['format']}{', simulated' * self.panel.simulated}): "
            f"{counted(self.panel.n_drivers, 'episode')}, {counted(len(self.panel), 'row')}, "
            f"{counted(n_routes, 'route')} at {counted(len(self.sites), 'site')}",
            "",
        ]
        for name, title in _TALLIES.items():
            lines += _tally_lines(title, record["counts"][name])
        lines += ["", *(_line(title, f"{record['medians'][name]:.1f}") for name, title in _MEDIANS.items())]
        paper = record.get("paper_sample", {})
        lines += ["", _line("", "this panel", "the paper" if paper else "")]
        lines += [
            _line(name, _number(value), _number(paper.get(name))) for name, value in record["sample"].items()
        ]
        notes = [f"Note: {note}" for note in record["notes"]]
        notes += [f"Note: the {name} is derived from positions." for name in record["derived"]]
        return "\n".join([*lines, "", *notes]).rstrip()


def _line(label: str, *cells: str) -> str:
    return (f"{label:<58}" + "".join(f"{cell:>12}" for cell in cells)).rstrip()


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.1%}"


def _tally_lines(title: str, tally: dict[str, Any]) -> list[str]:
    parts = {f"dropped: {reason}": count for reason, count in tally["dropped"].items()}
    if parts:
        parts["kept"] = tally["kept"]
    return [
        _line(title, _number(tally["total"])),
        *(_line(f"  {part}", _number(n), _number(n / tally["total"])) for part, n in parts.items()),
    ]
