"""Refusing a fit's options before its data is read, which can take minutes."""

from collections.abc import Mapping

from qscm_circuits.engines.backends import EngineLike, backend
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.models.classical import model_named
from qscm_circuits.models.fitting import MEMORYLESS
from qscm_circuits.models.model import Model, Params
from qscm_circuits.models.values import given_values


def check_fit(
    model: Model,
    options: FitOptions,
    *,
    engine: EngineLike = "compiled",
    start: Params | None = None,
    fixed: Mapping[str, float] | None = None,
) -> None:
    """Raise what ``fit_model`` would raise about these arguments, whatever the panel."""
    if fixed:
        for name in fixed:
            require_known("parameter to fix:", name, model.parameter_names)
        model = model_named(model.name, model.spec.replace(fixed={**model.spec.fixed, **fixed}))
    if options.cluster == "row" and model.name not in MEMORYLESS:
        raise InputError(
            f"The {model.name} model links a driver's rows, so its errors must cluster by driver."
        )
    if start is not None:
        given_values(start, model.spec, model.parameter_names)
    backend(engine)
