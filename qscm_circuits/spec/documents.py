"""Specifications as TOML files, and as the same plain values inside a saved fit."""

import dataclasses
import inspect
import math
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from qscm_circuits.errors import InputError, require_known
from qscm_circuits.files import PathLike, read_text
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.responses import AbsentFunction, Function, function_name
from qscm_circuits.spec.specification import Spec
from qscm_circuits.spec.utilities import Alternative

FORMAT_VERSION = 1
_PLAIN = ("initial", "initial_covariates", "control", "carry_forward", "classical_cues", "penalised", "fixed")
_SECTIONS = ("format_version", "data", "cues", "alternatives", "utility", "bounds")
_KEY_COLUMNS = ("driver", "time", "action")
_CUE_FIELDS = tuple(field.name for field in dataclasses.fields(Cue))


def read_spec(path: PathLike) -> Spec:
    """Read a specification from a TOML file."""
    content = read_text(path)
    try:
        if not (document := tomllib.loads(content)):
            raise InputError("the file says nothing. Write it again, or leave it out for the paper's model.")
        return spec_from_document(document)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def spec_from_document(document: Mapping[str, Any], functions: Mapping[str, Function] | None = None) -> Spec:
    """What a document leaves out is the paper's, except that its own alternatives bring no cue or utility."""
    _table(document, "the specification", _PLAIN + _SECTIONS)
    if document.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"format_version {document['format_version']!r} is unknown. Upgrade qscm-circuits.")
    fields = {key: document[key] for key in _PLAIN if key in document}
    _table(document.get("fixed", {}), "[fixed]")
    for key, column in _table(document.get("data", {}), "[data]", _KEY_COLUMNS).items():
        fields[key] = None if column is False else column
    if "alternatives" in document:
        entries = _table(document["alternatives"], "[alternatives]").items()
        fields |= {"alternatives": [_alternative(*entry) for entry in entries], "cues": ()}
    if "utility" in document or "alternatives" in document:
        fields |= _utilities(
            _table(document.get("utility", {}), "[utility]", ("shared", "neutral", "defensive"))
        )
    if "cues" in document:
        if not isinstance(document["cues"], list):
            raise InputError("cues must be a list. Begin each cue with a line [[cues]].")
        fields["cues"] = [
            _cue(entry, position, functions or {}) for position, entry in enumerate(document["cues"], 1)
        ]
    fields["bounds"] = {
        name: _open_ends(ends) for name, ends in _table(document.get("bounds", {}), "[bounds]").items()
    }
    return Spec(**fields)


def spec_to_document(spec: Spec) -> dict[str, Any]:
    """Every setting, as JSON values."""
    plain = {key: getattr(spec, key) for key in _PLAIN}
    return {
        "format_version": FORMAT_VERSION,
        "data": {key: getattr(spec, key) or False for key in _KEY_COLUMNS},
        "cues": [{key: _describe(getattr(cue, key)) for key in _CUE_FIELDS} for cue in spec.cues],
        "alternatives": {
            one.name: {"code": one.code, "available": one.available} for one in spec.alternatives
        },
        "utility": {"neutral": spec.neutral, "defensive": spec.defensive},
        "bounds": {
            name: [end if math.isfinite(end) else None for end in ends] for name, ends in spec.bounds.items()
        },
        **{key: list(value) if isinstance(value, tuple) else value for key, value in plain.items()},
    }


def _table(value: object, where: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {value!r}.")
    for key in value:
        if key in _PLAIN and key not in (keys or ()) and not isinstance(value[key], Mapping):
            raise InputError(f"{key!r} does not belong in {where}. Move it above the first [section].")
        require_known(f"key in {where}:", key, value if keys is None else keys)
    return value


def _alternative(name: str, entry: object) -> Alternative:
    where = f"alternatives.{name}"
    fields = _table(entry, where, ("code", "available")) if isinstance(entry, Mapping) else {"code": entry}
    if "code" not in fields:
        raise InputError(f"{where} has no code. Give its value in the action column, as in code = 1.")
    return Alternative(name, **fields)


def _utilities(tables: Mapping[str, Any]) -> dict[str, Any]:
    shared = _table(tables.get("shared", {}), "[utility.shared]")
    states = {
        state: _table(tables.get(state, {}), f"[utility.{state}]") for state in ("neutral", "defensive")
    }
    for state, own in states.items():
        for name in shared.keys() & own.keys():
            raise InputError(f"{name} is in both [utility.shared] and [utility.{state}]. Keep one.")
    return {state: {**shared, **own} for state, own in states.items()}


def _cue(entry: object, position: int, functions: Mapping[str, Function]) -> Cue:
    fields = dict(_table(entry, f"cue {position}", _CUE_FIELDS))
    if "name" not in fields and "column" not in fields:
        raise InputError(f'Cue {position} has no column. Add a line such as column = "mdist".')
    fields.setdefault("name", fields.get("column"))
    fields.setdefault("column", fields["name"])
    for key in ("encoding", "response"):
        if isinstance(saved := fields.get(key), Mapping) and saved.keys() == {"python", "arguments"}:
            fields[key] = _restore(saved["python"], saved["arguments"], functions)
    return Cue(**fields)


def _describe(value: object) -> object:
    if not callable(value):
        return value
    try:
        arguments = list(inspect.signature(value).parameters)
    except ValueError:  # NumPy's own functions may have no signature
        arguments = ["x"]
    return {"python": function_name(value), "arguments": arguments}


def _restore(name: str, arguments: list[str], functions: Mapping[str, Function]) -> Function:
    return functions[name] if name in functions else AbsentFunction(name, arguments)


def _open_ends(ends: object) -> object:
    """JSON has no infinity, so a saved open end is null."""
    if not isinstance(ends, list) or len(ends) != 2:
        return ends
    return [-math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1]]
