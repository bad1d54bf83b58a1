"""Choosing the reader for a source, from the content of its files."""

import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

from qscm_circuits.data.options import flag
from qscm_circuits.data.sniff import Format, require_readable, sniff
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.progress import track
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.options import DEGREES
from qscm_circuits.trajectories.readers import dlr, interaction, levelx, ngsim, sumo
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.readers.mapped import Mapped
from qscm_circuits.trajectories.tracks import Tracks

_LONGITUDES = ("lon", "lng", "long", "longitude")


class Reader(Protocol):
    def matches(self, file: File) -> bool:
        """Whether the file's head shows tracks in this format."""

    def read(self, file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
        """The file's tracks, a site at a time. ``folder`` is where it lies among the others."""


READERS: dict[str, Reader] = {
    "round": levelx,
    "interaction": interaction,
    "dlr": dlr,
    "ngsim": ngsim,
    "sumo": sumo,
    "table": Mapped({}),
}


@dataclass(frozen=True)
class Detected:
    format: str
    reader: Reader
    files: list[File]
    swap_sizes: bool

    def tracks(self, ledger: Ledger) -> Iterator[Tracks]:
        """Read one file at a time."""
        top = posixpath.commonpath([file.folder.lstrip("/") for file in self.files]) or "."
        first_seen: dict[str, File] = {}
        for file in track(self.files, "Reading trajectories"):
            ledger.files.total += 1
            for tracks in self.reader.read(
                file, posixpath.relpath(file.folder.lstrip("/") or ".", top), ledger
            ):
                for recording in {name[0] for name in tracks.names}:
                    if (other := first_seen.setdefault(recording, file)) is not file:
                        raise InputError(
                            f"{other.name} and {file.name} are one recording. Remove one of them."
                        )
                yield replace(tracks, length=tracks.width, width=tracks.length) if self.swap_sizes else tracks


def recognised(files: list[File]) -> dict[str, list[File]]:
    """The files of tracks, by format."""
    found: dict[str, list[File]] = {}
    for file in files:
        if name := next((name for name, reader in READERS.items() if reader.matches(file)), None):
            found.setdefault(name, []).append(file)
    return found


def detect(
    files: list[File], source: str, format: str | None, columns: Mapping[str, str] | None, ledger: Ledger
) -> Detected:
    """The files to read, and their reader. Files of data that cannot be read are named and counted."""
    if len(files) == 1:
        require_readable(files[0].head, files[0].name)
    # Exchanging the two sizes is the one mapping that suits every format.
    columns = dict(columns or {})
    if swap_sizes := (columns.get("length"), columns.get("width")) == ("width", "length"):
        del columns["length"], columns["width"]
    if format is not None:
        format = format.lower()
        require_known("trajectory format", format, READERS)
    if columns and format not in (None, "table"):
        raise InputError(
            f"A column mapping is for the format 'table', not {format!r}. Leave out one of the two."
        )
    if columns or format:
        format = format or "table"
        reader = Mapped(columns) if columns else READERS[format]
        # A lone file goes to the reader regardless, which then names the column that it lacks.
        chosen = files if len(files) == 1 else [file for file in files if reader.matches(file)]
    else:
        found = recognised(files)
        if len(found) > 1:
            examples = " and ".join(f"{name} ({group[0].name})" for name, group in found.items())
            raise InputError(
                f"{source} mixes formats: {examples}. Give {flag('format')}, or a folder that holds one."
            )
        format, chosen = next(iter(found.items()), ("table", []))
        reader = READERS[format]
    unreadable = [file for file in files if file.problem]
    if not chosen:
        raise InputError(unreadable[0].problem) if unreadable else _unrecognised(files, source)
    _require_whole_series(files, chosen)
    if chosen[0].reading.sheet is not None and all(sniff(file.head) is not Format.ZIP for file in chosen):
        raise InputError(f"{source} holds no Excel workbook of tracks. Leave out {flag('sheet')}.")
    for file in unreadable:
        ledger.files.total += 1
        ledger.files.drop("cannot be read", 1)
        ledger.note(file.name, f"left out. {str(file.problem).replace(file.name + ' is', 'It is', 1)}")
    return Detected(format, reader, chosen, swap_sizes)


def _require_whole_series(files: list[File], chosen: list[File]) -> None:
    """Refuse to skip a file that is named like the files of tracks, since it is probably a damaged one."""

    def series(file: File) -> str:
        return re.sub(r"\d+", "0", file.name)

    examples, skipped = {series(file): file for file in chosen}, set(files) - set(chosen)
    for file in files:
        if file in skipped and series(file) in examples:
            damaged = f"{file.name} lacks the columns of {examples[series(file)].name}."
            raise InputError(file.problem or f"{damaged} Repair it, or move it away.")


def _unrecognised(files: list[File], source: str) -> InputError:
    if len(files) == 1 and not files[0].head.strip() and not files[0].head_rows:
        return InputError(f"{source} is empty. It needs a header and rows of id, time, x and y.")
    for format, module in {"rounD": levelx, "INTERACTION": interaction, "DLR": dlr, "NGSIM": ngsim}.items():
        for file in files:
            if len(absent := [name for name in module.SIGNATURE if not file.has(name)]) == 1:
                return InputError(
                    f"{file.name} looks like {format} but has no column {absent[0]!r}. "
                    f"Add it, or map the columns to id, time, x and y with {flag('columns')}."
                )
    packed = " Archives inside it are not opened: name one directly." * any(
        file.name.lower().endswith(".zip") for file in files
    )
    has_degrees = any(file.has(x, y) for file in files for x in _LONGITUDES for y in ("lat", "latitude"))
    degrees = f" The longitude is x and the latitude y, with {flag('units', DEGREES)}." * has_degrees
    return InputError(
        f"{source} holds no trajectories in a known format (rounD, INTERACTION, DLR, NGSIM, SUMO FCD)."
        f"{packed} For any other table, map its columns to id, time, x and y with {flag('columns')}.{degrees}"
    )
