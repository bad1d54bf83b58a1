"""Each model's parameters under a specification: names, bounds, and where a search should look."""

import inspect
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.frozen import require_distinct

if TYPE_CHECKING:
    from qscm_circuits.spec.specification import Spec

MODELS = {
    "qscm": "Q-SCM",
    "classical": "Classical latent class",
    "logit": "One-class logit",
    "cue-logit": "Latent class, same cues",
    "smoothed-logit": "Latent class, smoothed cues",
    "markov": "Markov",
    "markov-filtered": "Markov, filtered on past actions",
}
"""Every model's name and title."""


@dataclass(frozen=True)
class Parameter:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    typical: tuple[float, float] = (-1.0, 1.0)
    """Where a search draws its starts. Its width is also the parameter's unit for the optimisers."""
    log_scale: bool = False
    jagged: bool = False
    """Whether moving it can flip a control decision, and so make the likelihood jump."""
    penalised: bool = False
    ridge_with: str | None = None
    """For a response's ``theta_max``, its ``k``."""

    def within(self, lower: float, upper: float) -> "Parameter":
        """With these bounds, and a typical range that lies inside them."""
        low, high = max(self.typical[0], lower), min(self.typical[1], upper)
        if low >= high:
            width = self.typical[1] - self.typical[0]
            low, high = (
                (lower, min(upper, lower + width)) if low == lower else (max(lower, upper - width), upper)
            )
        return replace(
            self, lower=lower, upper=upper, typical=(low, high), log_scale=self.log_scale and lower > 0
        )

    def check(self, value: float, role: str) -> None:
        if not self.lower <= value <= self.upper:
            raise InputError(
                f"{role} {self.name} = {value:g} is outside its bounds [{self.lower:g}, {self.upper:g}]. "
                "Change the value, or the bounds in a specification."
            )


def model_parameters(spec: "Spec", model: str) -> tuple[Parameter, ...]:
    """The membership parameters, then the choice coefficients."""
    coefficients = spec.neutral if model == "logit" else {**spec.neutral, **spec.defensive}
    only_defensive = [name for name in spec.defensive if name not in spec.neutral]
    penalised = only_defensive if spec.penalised is None else spec.penalised
    return tuple(
        replace(parameter, penalised=parameter.name in penalised).within(
            *spec.bounds.get(parameter.name, (parameter.lower, parameter.upper))
        )
        for parameter in [*_membership(spec, model), *map(Parameter, coefficients)]
    )


def membership_cues(spec: "Spec", model: str) -> list[Cue]:
    """The cues that a model's class membership sees."""
    if model != "classical":
        return [] if model == "logit" else list(spec.cues)
    if spec.classical_cues is not None:
        return [spec.cue(name) for name in spec.classical_cues]
    return [cue for cue in spec.cues if cue.name == "cttc"] or list(spec.cues)


def index_names(spec: "Spec", model: str, prefix: str = "gamma") -> list[str]:
    """The coefficients of a classical membership index: one per cue, then the constant."""
    cues = membership_cues(spec, model)
    if model == "classical":
        return [f"gamma_{position + 1}" for position in range(len(cues) + 1)]
    return [f"{prefix}_{name}" for name in [*(cue.name for cue in cues), "constant"]]


def initial_names(spec: "Spec") -> list[str]:
    """The coefficients of the initial angle's index: one per covariate, then the constant."""
    return [f"initial_{name}" for name in [*spec.initial_covariates, "constant"]]


def _membership(spec: "Spec", model: str) -> list[Parameter]:
    if model == "qscm":
        return [
            *_responses(spec.cues),
            *_initial(spec),
            Parameter("relaxation", 0, 0.99, (0.02, 0.9), jagged=True),
        ]
    if model == "logit":
        return []
    if model.startswith("markov"):
        transitions = index_names(spec, model, "enter") + index_names(spec, model, "stay")
        return [*map(Parameter, transitions), Parameter("initial_defensive", 1e-6, 1 - 1e-6, (0.1, 0.9))]
    memory = [Parameter("memory", 0, 0.99, (0.0, 0.9))] if model == "smoothed-logit" else []
    return [*map(Parameter, index_names(spec, model)), *memory]


def _initial(spec: "Spec") -> list[Parameter]:
    if spec.initial_covariates:
        return [Parameter(name, jagged=True) for name in initial_names(spec)]
    return [Parameter("theta_0", 0, math.pi, (0.0, 2.0), jagged=True)] if spec.initial == "estimated" else []


def _responses(cues: Iterable[Cue]) -> list[Parameter]:
    """In the paper's order: every theta_max and then every k, each with the phase cues first."""
    found = [
        (position, _response_parameter(cue, argument))
        for cue in sorted(cues, key=lambda cue: cue.axis != "z")
        for position, argument in enumerate(cue.curve().arguments)
    ]
    return [parameter for _, parameter in sorted(found, key=lambda pair: pair[0])]


def _response_parameter(cue: Cue, argument: str) -> Parameter:
    name = f"{argument}_{cue.name}"
    if argument == "theta_max":
        typical, k = (0.1 * cue.max_angle, cue.max_angle), None if callable(cue.response) else f"k_{cue.name}"
        return Parameter(name, 0, cue.max_angle, typical, jagged=True, ridge_with=k)
    if argument == "k":
        return Parameter(name, 1e-3, 100, (0.1, 10.0), log_scale=True, jagged=True)
    if not callable(cue.response):
        return Parameter(name, 0, math.inf, (0.1, 2.0), jagged=True)
    default = inspect.signature(cue.response).parameters[argument].default
    centre = float(default) if isinstance(default, int | float) else 1.0
    spread = abs(centre) / 2 or 1.0
    return Parameter(name, typical=(centre - spread, centre + spread), jagged=True)


def check_settings(spec: "Spec") -> None:
    """Refuse clashing names, and bounds, fixed values or penalties that no model could use."""
    known: dict[str, Parameter] = {}
    for model in MODELS:
        parameters = model_parameters(spec, model)
        require_distinct([parameter.name for parameter in parameters], f"The parameters of the {model} model")
        known |= {parameter.name: parameter for parameter in parameters}
    for setting in ("bounds", "fixed", "penalised"):
        for name in getattr(spec, setting) or ():
            require_known(f"parameter in {setting}:", name, known)
    for name, value in spec.fixed.items():
        known[name].check(value, "The fixed value")
    for name in spec.bounds:
        require_in_domain(spec, name, known[name].lower, f"The lower bound of {name}")
        require_in_domain(spec, name, known[name].upper, f"The upper bound of {name}")


def require_in_domain(spec: "Spec", name: str, value: float, where: str) -> None:
    """Bounds are a choice, but outside these ranges the equations mean nothing."""
    if name in ("relaxation", "memory", "initial_defensive") and not 0 <= value <= 1:
        raise InputError(f"{where} is {value:g}, but it is a weight. Give a value from 0 to 1.")
    if (
        value <= 0
        and name.startswith("k_")
        and any(name == f"k_{cue.name}" and not callable(cue.response) for cue in spec.cues)
    ):
        raise InputError(f"{where} is {value:g}, but it is a saturation constant. Give a value above 0.")
