"""Trajectories in, panel out."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.data.options import ReadOptions, flag
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import PAPER_SCHEMA
from qscm_circuits.data.tables import polars_to_pandas
from qscm_circuits.errors import DataWarning, InputError, require_known
from qscm_circuits.files import PathLike, expanded
from qscm_circuits.trajectories import dlr_ut, roundabout, stop_lines as given_lines
from qscm_circuits.trajectories.centre_lines import CentreLines, lines_by_site, read_centre_lines
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.observations import Observations, observe
from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.prepared import Prepared
from qscm_circuits.trajectories.readers import dlr, fields, levelx, signals as logs
from qscm_circuits.trajectories.readers.detect import Detected, detect, recognised
from qscm_circuits.trajectories.readers.files import File, open_source
from qscm_circuits.trajectories.readers.mapped import NAMES, Mapped
from qscm_circuits.trajectories.signals import FEATURES, Signals
from qscm_circuits.trajectories.sites import SiteMap, finish_site
from qscm_circuits.trajectories.units import Units

_PANEL_COLUMNS = [
    "driver",
    "t",
    "action",
    "person",
    *(column.name for column in PAPER_SCHEMA.columns),
    "speed",
]
_PLACE_COLUMNS = ["site", "route", "x", "y", "speed"]
_DEFAULTS = FeatureOptions()


def is_trajectories(
    path: PathLike, reading: ReadOptions | None = None, columns: Mapping[str, str] | None = None
) -> bool:
    """Whether a file, folder or zip holds trajectories in a known format, or under these ``columns``.

    Only the files' heads are read.
    """
    if isinstance(path, str) and path == dlr_ut.NAME:
        return True
    try:
        with open_source(expanded(path), reading or ReadOptions()) as files:
            if columns and columns.keys() <= set(NAMES) and any(map(Mapped(columns).matches, files)):
                return True
            # A folder is never a panel, so leave it to prepare() to name the files that cannot be read.
            return any(recognised([file]) or (file.problem and expanded(path).is_dir()) for file in files)
    except InputError:
        return os.path.isdir(expanded(path))  # noqa: PTH112 (pathlib's raises under an unreadable folder)


def prepare(
    source: PathLike | pd.DataFrame,
    *,
    options: FeatureOptions = _DEFAULTS,
    format: str | None = None,
    columns: Mapping[str, str] | None = None,
    preset: str | None = None,
    centre_lines: CentreLines | None = None,
    signals: PathLike | pd.DataFrame | None = None,
    stop_lines: PathLike | pd.DataFrame | None = None,
    units: str | float | None = None,
    frame_rate: float | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Prepared:
    """Turn vehicle trajectories into a panel of cues, attributes and actions.

    Parameters
    ----------
    source
        A file, folder or zip, a DataFrame, or ``"dlr-ut"`` for that recording, which is downloaded once.
    options
        The constants in the features' definitions.
    format
        ``round``, ``interaction``, ``dlr``, ``ngsim``, ``sumo`` or ``table``. Detected by default.
    columns
        Your table's name for each of ``id``, ``time`` (or ``time_ms``, or ``frame``), ``x`` and ``y``, and
        optionally ``vx``, ``vy``, ``speed``, ``heading`` (or ``heading_deg``), ``length``, ``width``,
        ``class``, ``recording`` and ``site``. Headings are anticlockwise from +x.
    preset
        ``"paper"`` keeps the paper's sample of rounD: cars that enter, circulate and exit at Neuweiler.
    centre_lines
        Intended paths to use in place of the routes' medians: names with their (x, y) points in the
        direction of travel, or a table of ``line``, ``x``, ``y`` and optionally ``site``.
    signals
        The traffic lights: a table of ``head``, ``time`` and ``state`` (red, amber or green), and optionally
        ``recording``. The panel gains ``red_ahead`` and ``to_stop_line``. DLR's own are read without asking.
    stop_lines
        A table of ``head``, ``x1``, ``y1``, ``x2``, ``y2`` and optionally ``site``. Without it, each route's
        line and head are inferred from where cars wait and when they cross.
    units
        The unit of positions, sizes, speeds and your lines: ``"m"``, ``"ft"``, or the metres in one unit.
        ``"degrees"`` projects x and y from longitude and latitude. By default metres, and feet for NGSIM.
    frame_rate
        Frames per second, where time is given in frames.
    encoding, sheet, decimal
        A file's text encoding, Excel sheet and decimal mark. Give one when a message asks for it.

    Returns
    -------
    Prepared
        The ``panel``, with one row per car and sample; the routes; and a ``summary()`` of what was dropped.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import qscm_circuits as qc
    >>> time = np.arange(0, 5.01, 0.1)
    >>> cars = [pd.DataFrame({"id": n, "time": time, "x": 10 * time + 9 * n, "y": 0}) for n in (1, 2, 3)]
    >>> tracks = pd.concat(cars).assign(length=4, width=2, **{"class": "car"})
    >>> qc.prepare(tracks).panel.to_frame()[["driver", "t", "action", "mdist"]].head(2).round(6)
       driver  t  action  mdist
    0       1  1       2    5.0
    1       1  2       2    5.0
    """
    if preset is not None:
        require_known("preset", preset, ["paper"])
    if options.standing == "auto":
        options = replace(options, standing="keep" if preset else "drop")
    stated, reading = Units(units, frame_rate), ReadOptions(encoding=encoding, sheet=sheet, decimal=decimal)
    lines = None if centre_lines is None else read_centre_lines(centre_lines)
    name, location = _locate(source)
    ledger = Ledger()
    with open_source(location, reading) as files:
        detected = detect(files, name, format, columns, ledger)
        if preset and detected.format != "round":
            raise InputError(
                f"The paper's preset is for rounD, but {name} is {detected.format}. Leave it out."
            )
        # Lights that nobody asked for must not stop the tracks from being read.
        unasked = partial(_leaving_out_lights, name, ledger) if signals is stop_lines is None else nullcontext
        lights = None
        with unasked():
            beside = files if detected.format == "dlr" else []
            lights = _read_signals(signals, stop_lines, beside, stated, options)
        parts, simulated = _observe_all(
            detected, name, stated, options, ledger, neuweiler=preset is not None, signals=lights is not None
        )

    if lights and parts:
        unaligned, lights = lights, None
        with unasked():
            lights = unaligned.align(parts)
    site_lines = {} if lines is None or not parts else lines_by_site(lines, list(parts), stated)
    recordings = {recording for site in parts.values() for part in site for recording, _ in part.names}
    vehicles = [pd.DataFrame(part.vehicles) for site in parts.values() for part in site]
    frames, maps = [], dict[str, SiteMap]()
    for site in list(parts):
        frame, maps[site] = finish_site(
            site,
            Observations.join(parts.pop(site)),
            options,
            ledger,
            lines=site_lines.get(site),
            signals=lights,
            roundabout=preset is not None,
            name_recordings=len(recordings) > 1,
        )
        frames += [frame] if len(frame) else []
    if not frames:
        raise _nothing_left(name, ledger)
    of_lights = {"signals": lights.finish(ledger)} if lights else {}
    for note in ledger.warnings():
        warnings.warn(note, DataWarning, stacklevel=2)

    rows, places = _in_panel_order(pd.concat(frames, ignore_index=True))
    provenance = {
        "source": name,
        "format": detected.format,
        "options": asdict(options),
        "columns": dict(columns or {}),
        "preset": preset,
        **stated.as_json(),
        "sites": {site: "centre lines" if site in site_lines else "median paths" for site in maps},
        "counts": ledger.as_json(),
        "sample": _describe(rows, places, len(recordings), options),
        "medians": _medians(pd.concat(vehicles), rows),
        "noise": {file: round(size, 4) if size >= 0 else None for file, size in ledger.noise.items()},
        "headings_turned": ledger.turned,
        **of_lights,
        "derived": sorted(ledger.derived),
        "notes": ledger.warnings(),
    }
    if preset:
        provenance["paper_sample"] = dict(roundabout.PAPER_COUNTS)
    if isinstance(source, str) and source == dlr_ut.NAME:
        provenance |= {"citation": dlr_ut.CITATION, "licence": dlr_ut.LICENCE}
    return Prepared(Panel(rows, source=name, simulated=simulated, provenance=provenance), places, maps)


def _locate(source: object) -> tuple[str, Path | pd.DataFrame]:
    if isinstance(source := polars_to_pandas(source), pd.DataFrame):
        return "DataFrame", source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read trajectories from {type(source).__name__}. Give a path or a DataFrame."
        )
    if source == dlr_ut.NAME:
        return dlr_ut.NAME, dlr_ut.fetch()
    path = expanded(source)
    return path.name if path.name not in ("", "..") else path.resolve().name, path


def _read_signals(
    signals: PathLike | pd.DataFrame | None,
    stop_lines: PathLike | pd.DataFrame | None,
    dlr_files: list[File],
    units: Units,
    options: FeatureOptions,
) -> Signals | None:
    with fields.without_options("the signals and stop lines"):
        if signals is None:
            own = [file for file in dlr_files if file.has(*logs.DLR_COLUMNS) and not dlr.matches(file)]
            tables = [file.table(dict.fromkeys(logs.DLR_COLUMNS, str)) for file in own]
        else:
            tables = [fields.side_table(signals, "the signals", (*logs.COLUMNS, *logs.DLR_COLUMNS))]
        log, lines = logs.SignalLog.read(tables) if tables else None, None
        if log and stop_lines is not None:
            table = fields.side_table(stop_lines, "the stop lines", given_lines.COLUMNS)
            lines = given_lines.StopLines.read(table, log.rows["head"].unique().tolist(), log.source)
    if log is None and stop_lines is not None:
        raise InputError(f"Stop lines need their heads' states. Give {flag('signals')} too.")
    return Signals(log, lines, units, options.interval) if log else None


@contextmanager
def _leaving_out_lights(source: str, ledger: Ledger) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        ledger.note(source, f"the traffic lights are left out. {error}")


def _observe_all(
    detected: Detected,
    name: str,
    units: Units,
    options: FeatureOptions,
    ledger: Ledger,
    *,
    neuweiler: bool,
    signals: bool,
) -> tuple[dict[str, list[Observations]], bool]:
    """Each site's observations, and whether any are simulated. One file's frames are held at a time."""
    parts: dict[str, list[Observations]] = {}
    simulated = False
    for tracks in detected.tracks(ledger):
        if neuweiler and tracks.site.rpartition("/")[2] != levelx.site_name(roundabout.LOCATION_ID):
            ledger.files.drop(f"not Neuweiler (locationId {roundabout.LOCATION_ID})", 1)
            continue
        site = name if options.same_site else tracks.site or name
        if (
            seen := observe(units.convert(tracks, site), units, options, ledger, signals=signals)
        ) is not None:
            parts.setdefault(site, []).append(seen)
            simulated |= tracks.simulated
    return parts, simulated


def _in_panel_order(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows, checked and ordered as if they had been read from a file, and where each was taken."""
    table = frame[[*_PANEL_COLUMNS, *frame.columns.intersection(list(FEATURES))]].assign(
        row=np.arange(len(frame))
    )
    rows = read_panel(table, missing="none", columns={"person": "person"}).to_frame()
    places = frame[_PLACE_COLUMNS].iloc[rows.pop("row")].reset_index(drop=True)
    return rows, pd.concat([rows[["driver", "t"]], places], axis=1)


def _describe(
    rows: pd.DataFrame, places: pd.DataFrame, n_recordings: int, options: FeatureOptions
) -> dict[str, Any]:
    return {
        "recordings": n_recordings,
        "drivers": int(rows["driver"].nunique()),
        "rows": len(rows),
        **{
            name: float(np.mean(rows["action"].to_numpy() == code))
            for name, code in PAPER_SCHEMA.alternatives
        },
        **{f"with {cue}": float(rows[cue].notna().mean()) for cue in ("mdist", "cttc")},
        "standing": float(np.mean(places["speed"].to_numpy().round(6) < options.standing_speed)),
    }


def _medians(vehicles: pd.DataFrame, rows: pd.DataFrame) -> dict[str, float]:
    """Figures by which a reader can tell that the units are right."""
    cars = vehicles[vehicles["is_car"]]
    columns = {"length": cars["length"], "speed": rows["speed"], "duration": cars["duration"]}
    return {name: round(float(column.median()), 3) for name, column in columns.items()}


def _nothing_left(name: str, ledger: Ledger) -> InputError:
    reasons = [
        f"{kind}: {reason} ({count:,})"
        for kind, tally in ledger.as_json().items()
        for reason, count in tally["dropped"].items()
    ]
    if ledger.files.dropped.total() == ledger.files.total:
        remedy = "Leave out the preset."
    elif ledger.cars.total:
        remedy = (
            f"With few cars, lower {flag('min_route_vehicles')}, or give centre lines in the direction of "
            f"travel with {flag('centre_lines')}."
        )
    else:
        remedy = f"Check that cars are classed as such. If x and y are not in metres, give {flag('units')}."
    notes = "".join(f" Note: {note}" for note in ledger.warnings())
    return InputError(f"{name} gives no rows. Dropped {'; '.join(reasons)}. {remedy}{notes}")
