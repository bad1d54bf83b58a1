"""The record of how a panel was made, kept in a JSON file beside its table."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import DataWarning
from qscm_circuits.files import file_sha256, read_json, write_json

FORMAT_VERSION = 1
_MAX_DEPTH = 50


def record_path(table: Path) -> Path:
    return table.with_name(table.name + ".provenance.json")


def write_provenance(panel: Panel, table: Path) -> None:
    if not panel.provenance and panel.grouped_by_ids() is panel:
        with suppress(OSError):  # a record that stays behind no longer matches, and is ignored
            record_path(table).unlink()
        return
    record = {
        "format_version": FORMAT_VERSION,
        "digest": panel.digest,
        "file_sha256": file_sha256(table),
        "n_people": panel.n_people,
        "provenance": panel.provenance,
    }
    write_json(record_path(table), record)


def read_record(panel: Panel, table: Path) -> dict[str, Any] | None:
    """The record for this table, if it has one that describes it. Those of version 0.1 lack ``n_people``."""
    path = record_path(table)
    try:
        if not path.is_file():
            return None
        record = read_json(path)
        json.dumps(record, allow_nan=False, ensure_ascii=False).encode()  # fits will have to save it
        is_same_file = record.get("file_sha256") == file_sha256(table)
    except OSError:  # the table's name leaves no room for a longer one, or its folder cannot be searched
        return None
    except (ValueError, RecursionError):
        record, is_same_file = {}, False
    if record.get("format_version") != FORMAT_VERSION or not _is_sound(record.get("provenance")):
        reason = "it is damaged, or from a later version"
    # The panel's digest survives saving the table again; the file's survives reading it with another schema.
    elif is_same_file or panel.matching(record.get("digest")) is not None:
        return record
    else:
        reason = f"{table.name} has changed since it was written"
    warnings.warn(f"{path.name} is ignored: {reason}. Delete it to silence this.", DataWarning, stacklevel=3)
    return None


def _is_sound(provenance: Any) -> bool:
    """Whether the entries that reports show have the shapes that they were written with."""
    if not isinstance(provenance, dict) or _depth(provenance) > _MAX_DEPTH:
        return False
    try:
        texts = [provenance.get(key, "") for key in ("citation", "licence")]
        texts += [provenance.get("simulated_actions", {}).get("model", "")]
        texts += provenance.get("notes", []) + provenance.get("derived", [])
        tallies = provenance.get("counts", {}).values()
        counts = [n for tally in tallies for n in (tally["total"], tally["kept"], *tally["dropped"].values())]
    except (AttributeError, KeyError, TypeError):
        return False
    return all(isinstance(text, str) for text in texts) and all(isinstance(n, int) for n in counts)


def _depth(value: object) -> int:
    depth, level = 0, [value]
    while level := [part for part in level if isinstance(part, dict | list)]:
        depth = depth + 1
        level = [item for part in level for item in (part.values() if isinstance(part, dict) else part)]
    return depth
