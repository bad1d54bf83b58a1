"""What a study's saved records must hold. Each check raises ValueError, and says what is wrong."""

import math
from collections.abc import Callable, Collection
from typing import Any

from qscm_circuits.models.catalogue import fit_from_document
from qscm_circuits.models.model import Model
from qscm_circuits.studies.runner import OutdatedError, Record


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
    except ValueError as error:
        raise ValueError(f"its fit cannot be read ({error})") from error
    if fit.model.name != model.name:
        raise ValueError(f"its fit is of the {fit.model.name} model, not of {model.name}")
    require_current(document["parameters"], model)


def require_current(names: Collection[str], model: Model) -> None:
    """A rival that was fitted when it ignored the covariates would make the comparison unfair."""
    if any(one.default is not None and name not in names for name, one in model.evaluator.parameters.items()):
        raise OutdatedError


def _require(record: Record, key: str, is_right: Callable[[Any], bool], what: str) -> None:
    if key not in record:
        raise ValueError(f"it lacks {key!r}")
    if not is_right(record[key]):
        raise ValueError(f"its {key!r} is not {what}")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
