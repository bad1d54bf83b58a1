"""The record of how a panel was made, kept in a JSON file beside its table."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.files import file_sha256, read_json, write_json

FORMAT_VERSION = 1


def record_path(table: Path) -> Path:
    return table.with_name(table.name + ".provenance.json")


def write_provenance(panel: Panel, table: Path) -> None:
    if not panel.provenance:
        with suppress(OSError):  # a record that stays behind no longer matches, and is ignored
            record_path(table).unlink()
        return
    record = {
        "format_version": FORMAT_VERSION,
        "digest": panel.digest,
        "file_sha256": file_sha256(table),
        "provenance": panel.provenance,
    }
    write_json(record_path(table), record)


def read_provenance(panel: Panel, table: Path) -> dict[str, Any]:
    """The record for this table, if it has one that describes it."""
    path = record_path(table)
    try:
        if not path.is_file():
            return {}
        record = read_json(path)
    except OSError:  # the table's name leaves no room for a longer one
        return {}
    except InputError:
        record = {}
    provenance = record.get("provenance")
    if record.get("format_version") != FORMAT_VERSION or not isinstance(provenance, dict):
        reason = "it is damaged, or from a later version"
    # The panel's digest survives saving the table again; the file's survives reading it with another schema.
    elif record.get("digest") == panel.digest or record.get("file_sha256") == file_sha256(table):
        return provenance
    else:
        reason = f"{table.name} has changed since it was written"
    warnings.warn(f"{path.name} is ignored: {reason}. Delete it to silence this.", DataWarning, stacklevel=3)
    return {}
