"""Parameter values as users give them."""

import os
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias, Union, cast, runtime_checkable

import pandas as pd

from qscm_circuits.checks import number
from qscm_circuits.errors import InputError, suggest
from qscm_circuits.files import PathLike, read_json
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.parameter import Parameter


@runtime_checkable
class Estimates(Protocol):
    """A fit."""

    @property
    def params(self) -> "pd.Series[float]": ...


Params: TypeAlias = Union[Mapping[str, float], "pd.Series[float]", Estimates, PathLike]
"""Numbers by name, a fit, or the JSON file of either."""


def given_values(params: object, parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The values that ``params`` gives for any of the parameters."""
    where, content = _content(params)
    values = {}
    for name, value in content.items():
        if name in parameters:
            values[name] = number(value, label := where + name)
            parameters[name].require_in_domain(values[name], label)
        elif name not in PUBLISHED:  # so that the published values serve a specification that drops some
            raise InputError(f"{where}{name!r} is not a parameter of this model. {suggest(name, parameters)}")
    return values


def checked_values(
    params: object,
    parameters: Mapping[str, Parameter],
    fixed: Mapping[str, float],
    defaults: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """A value for each parameter, in their order. Fixed values always hold."""
    given = {**(defaults or {}), **given_values(params, parameters), **fixed}
    values = {name: given.get(name, one.default) for name, one in parameters.items()}
    if None in values.values():
        missing = [name for name, value in values.items() if value is None]
        raise InputError(
            f"{_content(params)[0]}No value is given for {', '.join(missing)}. "
            "Give every parameter of the model, or a fit of it (--params)."
        )
    return cast(dict[str, float], values)


def _content(params: object) -> tuple[str, Mapping[Any, object]]:
    """A prefix for messages, and the values by name."""
    if isinstance(params, Mapping):
        return "", params
    if isinstance(params, pd.Series):
        return "", params.to_dict()
    if isinstance(params, Estimates) and isinstance(estimates := params.params, pd.Series):
        return "", estimates.to_dict()
    if not isinstance(params, str | os.PathLike):
        raise InputError(
            f"Parameters must be numbers by name, a fit or a JSON file, not {type(params).__name__}."
        )
    content = read_json(params)
    if isinstance(saved := content.get("parameters"), dict):
        content = {name: one.get("estimate") if isinstance(one, dict) else one for name, one in saved.items()}
    return f"{params}: ", content
