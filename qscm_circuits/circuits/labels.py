"""Reading labelled data by name: pandas, polars, Arrow, xarray, dictionaries, records and named tuples."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from pennylane import math

from qscm_circuits.circuits.interfaces import Tensor, as_tensor, interface_of
from qscm_circuits.errors import InputError

STATES = ("neutral", "defensive")

_PREFIXES = ("angle_", "theta_", "bloch_", "p_")
_SYNONYMS = {"mdist": "dist", "alpha": "neutral", "beta": "defensive"}
_NUMBERED = re.compile(r"(?:column_|f|_)?(\d+)")
"""The labels that pandas, polars, NumPy and named tuples make up."""


def ordered_angles(angles: Any, cues: Sequence[str]) -> Tensor:
    """Labelled angles as an array whose last axis follows ``cues``. Unlabelled ones come back as they are.

    A cue's label is its name, ``angle_<name>`` or ``theta_<name>``, or the paper's column ``mdist`` for
    ``dist``. A label that is missing, repeated or unknown is refused.

    >>> ordered_angles({"dev": 0.4, "mdist": 2.2, "angle_cttc": 0.0}, ["dist", "cttc", "dev"])
    array([2.2, 0. , 0.4])
    """
    return by_name(angles, "angles", cues)


def by_name(value: Any, what: str, *names: Sequence[str]) -> Tensor:
    """``value`` without labels, and with each of its last axes in the order of one list of ``names``."""
    if is_plain_list(value):
        return [by_name(item, what, *names) for item in value]
    data, axes = _split(value, what)
    for target, wanted in zip(reversed(range(len(axes))), reversed(names), strict=False):
        # The names may lie along an earlier axis, as in a table with a row for each cue.
        found = [axis for axis in range(target + 1) if _names_any(axes[axis], wanted)]
        if found and found[-1] != target:
            data = math.moveaxis(data, found[-1], target)
            axes.insert(target, axes.pop(found[-1]))
        if found or not _is_numbered(axes[target]):
            data = data[(slice(None),) * target + (_places(axes[target], wanted, what),)]
    if isinstance(value, Mapping) and not any(_names_any(value, wanted) for wanted in names):
        remedy = f"the keys {list(names[-1])}" if names else "a number or a sequence"
        raise InputError(f"{what} cannot be read from the keys {list(value)}. Give {remedy}.")
    return data


def is_labelled_with(value: Any, what: str, names: Sequence[str]) -> bool:
    """Whether any label of ``value`` is one of the names."""
    if is_plain_list(value):
        return any(is_labelled_with(item, what, names) for item in value)
    return any(_names_any(labels, names) for labels in _split(value, what)[1])


def together(**arguments: tuple[Any, ...]) -> list[Tensor]:
    """:func:`by_name` for each ``(value, *names)``. Their samples or drivers must be labelled alike."""
    require_same_rows({what: _rows(what, *given) for what, given in arguments.items()})
    return [by_name(value, what, *names) for what, (value, *names) in arguments.items()]


def require_same_rows(rows: Mapping[str, list[Any]]) -> None:
    """Refuse arguments that would be paired by position against their own labels."""
    for (one, ours), (other, theirs) in combinations(rows.items(), 2):
        if len(ours) != len(theirs) or ours == theirs:
            continue
        if set(ours) == set(theirs) or not (_is_numbered(ours) or _is_numbered(theirs)):
            raise InputError(
                f"The rows of {one} and {other} are labelled differently, starting {ours[:4]} and "
                f"{theirs[:4]}. Put them in the same order, or give plain arrays."
            )


def in_sequence(values: Any, what: str) -> tuple[Any, ...]:
    """One value for each sample. A mapping or a table would give its labels instead, and a set no order."""
    if isinstance(values, Mapping | set) or hasattr(values, "columns") or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a sequence in the samples' order, not {type(values).__name__}.")
    return tuple(np.asarray(values) if hasattr(values, "coords") else values)


def times_of(value: Any) -> list[Any]:
    """The labels of an axis that is called ``t``, if there is one."""
    index = getattr(value, "indexes", {}).get("t", getattr(value, "index", None))
    return list(index) if isinstance(index, pd.Index) and index.name == "t" else []


def is_plain_list(value: Any) -> bool:
    """A list or a tuple, whose own items have no labels."""
    return isinstance(value, list | tuple) and not hasattr(value, "_fields")


def _rows(what: str, value: Any, *names: Sequence[str]) -> list[Any]:
    axes = [] if is_plain_list(value) else _split(value, what)[1]
    rows = [labels for labels in axes if not any(_names_any(labels, wanted) for wanted in names)]
    return rows[0] if len(axes) > len(names) and rows else []


def _split(value: Any, what: str) -> tuple[Tensor, list[list[Any]]]:
    """The numbers, and each axis's labels. There are no axes if nothing is labelled."""
    if isinstance(value, pd.Series | pd.DataFrame):
        data = value.to_numpy()
        return np.array(data.tolist()) if data.dtype == object else data, [list(x) for x in value.axes]
    if isinstance(value, Mapping):
        return _stacked(value, what)
    if hasattr(value, "coords"):  # xarray. A dimension called "cue" says where the cues are, if not which.
        value = value.transpose(..., *{"cue", "cues"}.intersection(value.dims))
        return value.to_numpy(), [value[dim].to_numpy().tolist() for dim in value.dims]
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return _stacked(dict(zip(value._fields, value, strict=True)), what)
    if hasattr(getattr(value, "dtype", None), "fields") and hasattr(value, "struct"):  # A polars record.
        value = value.struct.unnest()
    columns = getattr(getattr(value, "dtype", None), "names", None)
    columns = columns or getattr(value, "column_names", None) or getattr(value, "columns", None)
    if columns is None:
        return value, []
    data, (labels, *rows) = _stacked({name: np.asarray(value[name]) for name in columns}, what)
    return np.moveaxis(data, 0, -1), [*rows, labels]


def _stacked(parts: Mapping[Any, Any], what: str) -> tuple[Tensor, list[list[Any]]]:
    split = [_split(part, what) for part in parts.values()]
    items, inner = [data for data, _ in split], [axes for _, axes in split if axes]
    if any(axes != inner[0] for axes in inner):
        raise InputError(f"The parts of {what} are labelled differently. Put them in the same order.")
    try:
        data = as_tensor(items, interface_of(items))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold only numbers, as many for each of {list(parts)}.") from error
    return data, [list(parts), *(inner[0] if inner else [[] for _ in data.shape[1:]])]


def _meaning(label: Any, names: Sequence[str]) -> str | None:
    """The name that a label stands for. Of a label on several levels, the last counts."""
    text = label[-1] if isinstance(label, tuple) else label
    spellings = [text, *(text.removeprefix(prefix) for prefix in _PREFIXES if isinstance(text, str))]
    return next((one for one in [*spellings, *map(_SYNONYMS.get, spellings)] if one in names), None)


def _names_any(labels: Iterable[Any], names: Sequence[str]) -> bool:
    return any(_meaning(label, names) is not None for label in labels)


def _is_numbered(labels: list[Any]) -> bool:
    """Whether the labels only count upward, and so say no more than position does."""
    numbers = [int(match[1]) for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
    return len(numbers) == len(labels) and numbers == sorted(numbers)


def _places(labels: list[Any], names: Sequence[str], what: str) -> Any:
    meanings = [_meaning(label, names) for label in labels]
    if meanings == list(names):
        return slice(None)
    if len(meanings) != len(names) or len(set(meanings) & set(names)) != len(names):
        raise InputError(
            f"The labels of {what} are {labels}, but they must be exactly {list(names)}, in any order. "
            "Rename or select them, or give a plain array in that order."
        )
    return np.array([meanings.index(name) for name in names])
