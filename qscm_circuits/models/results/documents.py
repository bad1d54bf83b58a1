"""A fit as JSON values, and back from those of any release.

To add a field, give it a default in :class:`FitRecord`: older files then open with that default. To change
what a field means, raise ``FORMAT_VERSION`` and add a migration from the version before.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, is_dataclass, replace
from types import UnionType
from typing import Any, get_args, get_origin

from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.models.results.record import FitRecord, ParameterEstimate, or_none
from qscm_circuits.spec.documents import spec_to_document
from qscm_circuits.spec.parameter import Parameter

FORMAT_VERSION = 2
Document = dict[str, Any]

_SAVED_AS = {"covariance_matrix": "covariance"}
_FIRST_ADDED = "null_log_likelihood"
"""Every field before this one has been in every saved fit, whether or not it has a default."""
_NEEDED: dict[str, dict[str, Any]] = {
    "data": {"source": str, "simulated": bool, "sha256": str, "clusters": int, "provenance": dict[str, Any]},
    "options": {
        "method": str,
        "engine": str,
        "penalty": float,
        "errors": str,
        "cluster": str,
        "small_sample": bool,
    },
    "posterior": {
        "draws": list[list[list[float]]],
        "r_hat": dict[str, float],
        "ess": dict[str, float],
        "priors": dict[str, str],
        "dispersion": float,
        "steps": int,
    },
    "rivals": {"gap": float, "parameters": dict[str, float]},
    "plateaus": {"gap": float, "parameters": dict[str, float], "toward": dict[str, int]},
}
_CUE = {"range": list[float], "greatest_strength": float}


def fit_to_document(fit: FitRecord, membership: Membership) -> Document:
    record = {_SAVED_AS.get(field.name, field.name): getattr(fit, field.name) for field in fields(FitRecord)}
    record["parameters"] = {name: _saved(estimate) for name, estimate in fit.parameters.items()}
    return {
        "format_version": FORMAT_VERSION,
        "model": membership.name,
        **record,
        "specification": spec_to_document(membership.spec),
    }


def _saved(one: ParameterEstimate) -> Document:
    """JSON has no infinity, so an open end is null beside an error. The test follows from the rest."""
    saved = {key: value for key, value in asdict(one).items() if key != "test"}
    return saved | {end: saved[end] and or_none(saved[end]) for end in ("lower", "upper")}


def _opened(one: ParameterEstimate) -> ParameterEstimate:
    if one.se is None:
        return one
    lower, upper = -math.inf if one.lower is None else one.lower, math.inf if one.upper is None else one.upper
    return replace(one, lower=lower, upper=upper)


def _from_1(document: Document, parameters: Mapping[str, Parameter]) -> Document:
    """Rivals then ignored the covariates, and an interval did not say when it came from a reciprocal."""
    saved = document["parameters"]
    ignored = {
        name: {"estimate": one.default, "reason": "fixed"}
        for name, one in parameters.items()
        if name not in saved and one.default is not None
    }
    ceilings = [
        name
        for name, one in saved.items()
        if name in parameters and parameters[name].half_saturation and one["se"] is not None
        if not math.isclose(one["upper"], one["estimate"] + Z_95 * one["se"])
    ]
    return document | {"parameters": saved | ignored, "ceilings": ceilings}


MIGRATIONS: dict[int, Callable[[Document, Mapping[str, Parameter]], Document]] = {1: _from_1}
"""By format version: from a document of that version to one of the next."""


def record_fields(
    document: Document, membership: Membership, parameters: Mapping[str, Parameter]
) -> Document:
    """The fields of a :class:`FitRecord`. Damage raises KeyError, TypeError or ValueError."""
    if not 1 <= _checked(document["format_version"], int, "format_version") <= FORMAT_VERSION:
        raise ValueError(f"its format version is not one of 1 to {FORMAT_VERSION}")
    for version in range(document["format_version"], FORMAT_VERSION):
        document = MIGRATIONS[version](document, parameters)
    record, needed_here = {}, True
    for field in fields(FitRecord):
        key, needed_here = _SAVED_AS.get(field.name, field.name), needed_here and field.name != _FIRST_ADDED
        if key in document or needed_here:
            record[field.name] = _checked(document[key], field.type, key)
    posterior = record.get("posterior")
    others = [(part, one) for part in ("rivals", "plateaus") for one in record.get(part, [])]
    parts = [(part, record[part]) for part in ("data", "options", *["posterior"] * bool(posterior))]
    for part, content in parts + others:
        for key, kind in _NEEDED[part].items():
            _checked(content[key], kind, f"{part}.{key}")
    for cue in membership.cues:
        for key, kind in _CUE.items():
            _checked(record["data"]["cues"][cue.name][key], kind, f"data.cues.{cue.name}.{key}")
    record["parameters"] = {name: _opened(record["parameters"][name]) for name in parameters}

    n_free = len(set(record["free"]) & set(parameters))
    tables = [
        record["free"],
        record["covariance_matrix"],
        *record["covariance_matrix"],
        *record["bootstrap"],
    ]
    by_name = [one["parameters"] for _, one in others]
    if posterior:
        tables += [draw for chain in posterior["draws"] for draw in chain]
        by_name += [posterior[key] for key in ("r_hat", "ess", "priors")]
        if len({len(chain) for chain in posterior["draws"]}) != 1 or not posterior["draws"][0]:
            raise ValueError("its posterior's chains are empty, or differ in length")
    if any(len(row) != n_free for row in tables) or any(set(one) != set(record["free"]) for one in by_name):
        raise ValueError("its covariance or its draws do not match its parameters")
    if min(record["n_drivers"], record["n_observations"], record["data"]["clusters"]) < 1:
        raise ValueError("it counts no drivers or no rows")
    if "draws" in (search := record["search"]):
        _checked(search.get("searched_on", 0), int, "search.searched_on")
        for key, kind in ("count", int), ("change", float), ("errors", float):
            _checked(({"errors": 0} | search["draws"])[key], kind, f"search.draws.{key}")
    _checked(record["data"].get("references", {}), dict[str, str], "data.references")
    if not 0 <= _checked(record["data"].get("skipped", 0), int, "data.skipped") < record["n_observations"]:
        raise ValueError("its skipped rows do not match its rows")
    if _checked(record["data"].get("mean_weight", 1.0), float, "data.mean_weight") <= 0:
        raise ValueError("its mean weight is not positive")
    for one in record.get("plateaus", []):
        if not one["toward"].keys() <= set(record["free"]) or not set(one["toward"].values()) <= {-1, 1}:
            raise ValueError("its plateaus do not match its parameters")
    return record


def _checked(value: Any, kind: Any, where: str) -> Any:
    """``value``, if it is what the annotation says. A dataclass is built from its table."""
    origin, inner = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin is UnionType:
        return None if value is None else _checked(value, inner[0], where)
    if origin is list and isinstance(value, list):
        return [_checked(item, inner[0], where) for item in value]
    if origin is dict and isinstance(value, dict):
        return {key: _checked(item, inner[1], key) for key, item in value.items()}
    if is_dataclass(kind) and isinstance(value, dict):
        known = {field.name: field.type for field in fields(kind) if field.name != "test"}
        return ParameterEstimate(**{key: _checked(item, known[key], where) for key, item in value.items()})
    if type(value) is kind or (kind is float and type(value) is int):
        if kind is float and not math.isfinite(value):
            raise ValueError(f"{where} must be a finite number")
        return value
    wanted = {float: "a number", int: "a whole number", str: "text", bool: "true or false", list: "a list"}
    raise ValueError(f"{where} must be {wanted.get(origin or kind, 'a table')}, not {value!r:.40}")
