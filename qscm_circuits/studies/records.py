"""What a study's saved records must hold. Each check raises ValueError, and says what is wrong."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from qscm_circuits.models.fit import fit_from_document
from qscm_circuits.models.model import Model
from qscm_circuits.studies.runner import Record

_FIT_PARTS: dict[str, Any] = {
    "format_version": int,
    "n_drivers": int,
    "n_observations": int,
    "converged": bool,
    "warnings": [str],
    "seed": int,
    "search": dict,
    "versions": dict,
    "bootstrap": [[float]],
}
"""Those that a fit opens without looking at. A type in brackets means a list of them."""


def require_flag(record: Record, key: str) -> None:
    _require(record, key, lambda value: isinstance(value, bool), "true or false")


def require_number(record: Record, key: str) -> None:
    _require(record, key, _is_number, "a number")


def require_numbers(record: Record, key: str, length: int) -> None:
    def is_right(value: Any) -> bool:
        return isinstance(value, list) and len(value) == length and all(map(_is_number, value))

    _require(record, key, is_right, f"a list of {length:,} numbers")


def require_named_numbers(record: Record, key: str) -> None:
    def is_right(value: Any) -> bool:
        return isinstance(value, dict) and all(map(_is_number, value.values()))

    _require(record, key, is_right, "numbers by name")


def require_fit(document: Any, model: Model) -> None:
    try:
        fit = fit_from_document(document, model.spec.functions)
        # Between them these read every part that a study's tables do.
        fit.summary(), fit.to_frame(), fit.aic, fit.bic, fit.options["method"], fit.options["errors"]
    except KeyError as error:
        raise ValueError(f"its fit lacks {error}") from error
    except (TypeError, AttributeError, ValueError, IndexError) as error:
        raise ValueError(f"its fit cannot be read ({str(error).rstrip('.')})") from error
    for key, kind in _FIT_PARTS.items():
        _require(document, key, partial(_is_of, kind), "of the right type")
    if fit.model.name != model.name:
        raise ValueError(f"its fit is of the {fit.model.name} model, not of {model.name}")


def _require(record: Record, key: str, is_right: Callable[[Any], bool], what: str) -> None:
    if key not in record:
        raise ValueError(f"it lacks {key!r}")
    if not is_right(record[key]):
        raise ValueError(f"its {key!r} is not {what}")


def _is_of(kind: Any, value: object) -> bool:
    if isinstance(kind, list):
        return isinstance(value, list) and all(_is_of(kind[0], item) for item in value)
    return _is_number(value) if kind is float else type(value) is kind


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
