"""The result of preparing trajectories, and its summary."""

from dataclasses import dataclass
from textwrap import fill, shorten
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
_MAX_FILES = 5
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
        lines += _noise_lines(record)
        lines += _signal_lines(record["signals"], len(self.sites) > 1) if "signals" in record else []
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


def _noise_lines(record: dict[str, Any]) -> list[str]:
    noise = sorted(record["noise"].items(), key=lambda item: -(item[1] or 0))
    shown = {name: "unknown" if size is None else f"{size:.3f}" for name, size in noise[:_MAX_FILES]}
    if len(noise) == 1:
        lines = [_line("Position noise (m)", *shown.values())]
    else:
        which = f"the {_MAX_FILES} noisiest of {len(noise):,} files" if noise[_MAX_FILES:] else "by file"
        lines = [f"Position noise (m), {which}", *(_line(f"  {name}", size) for name, size in shown.items())]
    turned = record["headings_turned"]
    return lines + [_line("Samples whose flipped heading was turned round", _number(turned))] * bool(turned)


def _signal_lines(record: dict[str, Any], name_sites: bool) -> list[str]:
    def route(site: str, name: str) -> str:
        return f"{site} {name}" if name_sites else name

    total = sum(record["rows"].values())
    lines = ["", f"Rows by their traffic light, from {record['source']}"]
    lines += [_line(f"  {case}", _number(n), _number(n / total)) for case, n in record["rows"].items() if n]
    if record["lines"]:
        lines += ["", _line("Stop lines, with the likeliest head first", "placed by", "crossed", "at red")]
    for line in record["lines"]:
        heads = shorten(" or ".join(line["heads"]), 36, placeholder=" ...")
        placed = counted(line["waited"], "wait") if line["inferred"] else "your table"
        label = f"  route {route(line['site'], line['route'])}: head {heads}"
        lines.append(_line(label, placed, _number(line["crossed"]), _number(line["at_red"])))
    unlined = [route(site, name) for site, names in record["routes_without_a_line"].items() for name in names]
    return lines + [fill(f"No line on {counted(len(unlined), 'route')}: {', '.join(unlined)}", 94)] * bool(
        unlined
    )


def _tally_lines(title: str, tally: dict[str, Any]) -> list[str]:
    parts = {f"dropped: {reason}": count for reason, count in tally["dropped"].items()}
    if parts:
        parts["kept"] = tally["kept"]
    return [
        _line(title, _number(tally["total"])),
        *(_line(f"  {part}", _number(n), _number(n / tally["total"])) for part, n in parts.items()),
    ]
