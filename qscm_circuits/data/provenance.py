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
    except OSError:  # the table's name leaves no room for a longer one
        return None
    except (ValueError, RecursionError):
        record = {}
    if record.get("format_version") != FORMAT_VERSION or not isinstance(record.get("provenance"), dict):
        reason = "it is damaged, or from a later version"
    # The panel's digest survives saving the table again; the file's survives reading it with another schema.
    elif panel.matching(record.get("digest")) is not None or record.get("file_sha256") == file_sha256(table):
        return record
    else:
        reason = f"{table.name} has changed since it was written"
    warnings.warn(f"{path.name} is ignored: {reason}. Delete it to silence this.", DataWarning, stacklevel=3)
    return None
