"""rounD and its relatives inD, exiD and uniD: a file of tracks and two of metadata for each recording."""

from collections.abc import Iterator

import numpy as np

from qscm_circuits.data.columns import is_simulated
from qscm_circuits.data.tables import CellTable
from qscm_circuits.errors import InputError
from qscm_circuits.trajectories.ledger import Ledger
from qscm_circuits.trajectories.readers import fields
from qscm_circuits.trajectories.readers.files import File
from qscm_circuits.trajectories.tracks import Tracks

SIGNATURE = ("trackId", "frame", "xCenter", "yCenter")
_NUMBERS = ("frame", "xCenter", "yCenter", "heading", "width", "length", "xVelocity", "yVelocity")


def matches(file: File) -> bool:
    return file.has(*SIGNATURE)


def site_name(location_id: str) -> str:
    return f"location {location_id}"


def read(file: File, folder: str, ledger: Ledger) -> Iterator[Tracks]:
    table = file.table(dict.fromkeys(_NUMBERS, float) | {"recordingId": int, "trackId": int})
    _, recordings = fields.labels(table, "recordingId")
    if len(recordings) > 1:
        raise InputError(
            f"{file.name} mixes recordings {recordings[0]} and {recordings[1]}. Give each its own file."
        )
    recording, rows = _metadata(
        file, "recordingMeta", recordings[0], ("locationId", "frameRate"), ("simulated",)
    )
    rate = recording.finite("frameRate")[rows[0]]
    if rate <= 0:
        raise InputError(f"{recording.source}: frameRate is {rate:g}. Give the frames per second.")
    location, locations = fields.labels(recording, "locationId")

    track, names = fields.identify(table, "trackId", 0, [fields.joined(folder, recordings[0])])
    meta, rows_of_recording = _metadata(
        file, "tracksMeta", recordings[0], ("trackId", "class"), ("length", "width")
    )
    codes, ids = fields.labels(meta, "trackId")
    row_of = {ids[codes[row]]: row for row in rows_of_recording}
    if unlisted := [name for _, name in names if name not in row_of]:
        raise InputError(
            f"{meta.source} does not list track {unlisted[0]} of {file.name}. Copy both files again."
        )
    meta_row = np.array([row_of[name] for _, name in names])[track]

    sizes = {}
    for name in ("length", "width"):
        size, listed = fields.optional(table, name), fields.optional(meta, name)
        if listed is not None:
            size = listed[meta_row] if size is None else np.where(size > 0, size, listed[meta_row])
        sizes[name] = size
    heading = fields.optional(table, "heading")
    frames = table.numbers("frame")
    yield Tracks(
        origin=file.name,
        site=fields.joined(folder, site_name(locations[location[rows[0]]])),
        names=names,
        track=track,
        kind=fields.kinds(meta, "class", ledger)[meta_row],
        time=frames / rate,
        frames=frames,
        position=fields.vectors(table, "xCenter", "yCenter"),
        velocity=fields.vectors(table, "xVelocity", "yVelocity") if "xVelocity" in table else None,
        heading=None if heading is None else np.radians(heading),
        length=sizes["length"],
        width=sizes["width"],
        simulated=is_simulated(recording),
    )


def _metadata(
    file: File, title: str, recording: str, required: tuple[str, ...], others: tuple[str, ...]
) -> tuple[CellTable, list[int]]:
    """The neighbouring file with these columns that describes the recording, and its rows that do."""
    prefix = file.stem.rpartition("_")[0] + "_"
    for sibling in sorted(file.siblings(), key=lambda other: not other.stem.startswith(prefix)):
        if not matches(sibling) and sibling.has("recordingId", *required):
            table = sibling.table(dict.fromkeys(("recordingId", *required, *others), str))
            codes, recordings = fields.labels(table, "recordingId")
            numbers = [name.lstrip("0") for name in recordings]
            if recording.lstrip("0") in numbers:
                return table, np.flatnonzero(codes == numbers.index(recording.lstrip("0"))).tolist()
    for sibling in file.siblings():
        if sibling.stem == prefix + title and sibling.problem:
            raise InputError(sibling.problem)
    raise InputError(
        f"{file.name} needs {recording.zfill(2)}_{title}.csv beside it, with the columns recordingId, "
        f"{' and '.join(required)}. Keep each recording's three files in one folder."
    )
