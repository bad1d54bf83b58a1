"""Parameter values as users give them."""

import os
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from qscm_circuits.errors import InputError, suggest
from qscm_circuits.estimation.result import Result
from qscm_circuits.files import read_json
from qscm_circuits.spec.frozen import number
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.parameters import require_in_domain
from qscm_circuits.spec.specification import Spec


def given_values(params: object, spec: Spec, names: Collection[str]) -> dict[str, float]:
    """The values that ``params`` gives for any of ``names``."""
    where, content = _content(params)
    values = {}
    for name, value in content.items():
        if name in names:
            values[name] = number(value, label := f"{where}{name}")
            require_in_domain(spec, name, values[name], label)
        elif name not in PUBLISHED:  # so that the published values serve a specification that drops some
            raise InputError(f"{where}{name!r} is not a parameter of this model. {suggest(name, names)}")
    return values


def checked_values(params: object, spec: Spec, names: Collection[str]) -> dict[str, float]:
    """A value for each of ``names``, in their order. The specification's fixed values always hold."""
    values = given_values(params, spec, names) | dict(spec.fixed)
    if missing := [name for name in names if name not in values]:
        raise InputError(
            f"{_content(params)[0]}No value is given for {', '.join(missing)}. "
            "Give every parameter of the model, or a fit of it (--params)."
        )
    return {name: values[name] for name in names}


def _content(params: object) -> tuple[str, Mapping[Any, object]]:
    """A prefix for messages, and the values by name."""
    if isinstance(params, Mapping):
        return "", params
    if isinstance(params, Result | pd.Series):
        return "", (params.params if isinstance(params, Result) else params).to_dict()
    if not isinstance(params, str | os.PathLike):
        raise InputError(
            f"Parameters must be numbers by name, a fit or a JSON file, not {type(params).__name__}."
        )
    content = read_json(params)
    if isinstance(saved := content.get("parameters"), dict):
        content = {name: one.get("estimate") if isinstance(one, dict) else one for name, one in saved.items()}
    return f"{params}: ", content
