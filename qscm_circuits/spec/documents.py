"""Specifications as TOML files, and as the same plain values inside a saved fit."""

import dataclasses
import inspect
import json
import math
from collections.abc import Collection, Mapping
from typing import Any

from qscm_circuits.errors import InputError, require_known
from qscm_circuits.files import PathLike, read_toml
from qscm_circuits.spec import paper
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.frozen import names
from qscm_circuits.spec.responses import AbsentFunction, Function, function_name
from qscm_circuits.spec.specification import KEY_COLUMNS, Spec
from qscm_circuits.spec.utilities import Alternative

FORMAT_VERSION = 1
_PLAIN = (
    "initial", "initial_covariates", "control", "carry_forward", "classical_cues", "penalised", "fixed",
    "states", "lags", "first_state", "random_draws",
)  # fmt: skip
_SECTIONS = ("format_version", "data", "cues", "alternatives", "utility", "bounds", "priors", "random")
_CUE_FIELDS = tuple(field.name for field in dataclasses.fields(Cue))
_ALWAYS_WRITTEN = {
    Spec: {*_PLAIN[:7], "driver", "time", "action"},
    Cue: {"name", "column", "axis", "encoding", "scale", "signal", "response", "max_angle", "optional"},
}
"""Any other setting is written only when it is not its default. A study's checkpoints are known by their
specification's document, so adding a setting must not change the document of one that does not use it."""


def spec_from_file(path: PathLike) -> Spec:
    document = read_toml(path)
    try:
        if not document:
            raise InputError("the file says nothing. Write it again, or leave it out for the paper's model.")
        return spec_from_document(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def spec_from_document(document: Mapping[str, Any], functions: Mapping[str, Function] | None = None) -> Spec:
    """What a document leaves out is the paper's, except that its own alternatives bring no cue or utility."""
    _table(document, "the specification", _PLAIN + _SECTIONS)
    if document.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"format_version {document['format_version']!r} is unknown. Upgrade qscm-circuits.")
    fields = {key: document[key] for key in _PLAIN if key in document}
    _table(document.get("fixed", {}), "[fixed]")
    for key, column in _table(document.get("data", {}), "[data]", KEY_COLUMNS).items():
        fields[key] = None if column is False else column
    if "alternatives" in document:
        entries = _table(document["alternatives"], "[alternatives]").items()
        fields |= {"alternatives": [_alternative(*entry) for entry in entries], "cues": ()}
    if "utility" in document or "alternatives" in document:
        fields["utility"] = _utilities(document.get("utility", {}), fields.get("states", paper.STATES))
    if "cues" in document:
        if not isinstance(document["cues"], list):
            raise InputError("cues must be a list. Begin each cue with a line [[cues]].")
        fields["cues"] = [
            _cue(entry, position, functions or {}) for position, entry in enumerate(document["cues"], 1)
        ]
    fields["bounds"] = {
        name: _open_ends(ends) for name, ends in _table(document.get("bounds", {}), "[bounds]").items()
    }
    fields |= {key: _table(document.get(key, {}), f"[{key}]") for key in ("priors", "random")}
    return Spec(**fields)


def spec_to_document(spec: Spec) -> dict[str, Any]:
    """Every setting, as JSON values."""
    plain = _written(spec, _PLAIN)
    return {
        "format_version": FORMAT_VERSION,
        "data": {key: column or False for key, column in _written(spec, KEY_COLUMNS).items()},
        "cues": [
            {key: _describe(value) for key, value in _written(cue, _CUE_FIELDS).items()} for cue in spec.cues
        ],
        "alternatives": {
            one.name: {"code": one.code, "available": one.available} for one in spec.alternatives
        },
        "utility": json.loads(json.dumps(spec.utilities)),  # a product becomes a list
        "bounds": {
            name: [end if math.isfinite(end) else None for end in ends] for name, ends in spec.bounds.items()
        },
        **{key: dict(table) for key in ("priors", "random") if (table := getattr(spec, key))},
        **{key: list(value) if isinstance(value, tuple) else value for key, value in plain.items()},
    }


def _written(owner: Spec | Cue, keys: Collection[str]) -> dict[str, Any]:
    defaults = {field.name: field.default for field in dataclasses.fields(owner)}
    always = _ALWAYS_WRITTEN[Cue if isinstance(owner, Cue) else Spec]
    return {key: getattr(owner, key) for key in keys if key in always or getattr(owner, key) != defaults[key]}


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


def _utilities(section: object, state_names: object) -> dict[str, Any]:
    known = names(state_names, "states")
    try:
        tables = _table(section, "[utility]", ("shared", *known))
    except InputError as error:
        raise InputError(f"{error} A further state is first listed in states = [...].") from error
    shared = _table(tables.get("shared", {}), "[utility.shared]")
    states = {state: _table(tables.get(state, {}), f"[utility.{state}]") for state in known}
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
        return list(value) if isinstance(value, tuple) else value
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
