"""A specification meets the models: their parameters under it, and which of its settings each one uses."""

import dataclasses
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

from qscm_circuits.errors import InputError, require_known
from qscm_circuits.files import PathLike
from qscm_circuits.likelihood.choice import ChoiceLayer
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.memberships.registry import DEFAULT, memberships
from qscm_circuits.spec import paper
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.documents import spec_from_file
from qscm_circuits.spec.frozen import require_distinct
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.random import Random
from qscm_circuits.spec.specification import Spec

SpecLike: TypeAlias = Spec | PathLike | None


def read_spec(path: PathLike) -> Spec:
    """Read and check a specification.

    Parameters
    ----------
    path
        A TOML file. What it leaves out is the paper's.

    Returns
    -------
    Spec

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import qscm_circuits as qc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mine.toml")
    ...     _ = path.write_text('control = "none"')
    ...     qc.read_spec(path).control
    'none'
    """
    spec = spec_from_file(path)
    try:
        check_settings(spec)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return spec


def as_spec(spec: SpecLike) -> Spec:
    return Spec() if spec is None else spec if isinstance(spec, Spec) else read_spec(spec)


def choice_layer(membership: Membership) -> ChoiceLayer:
    return ChoiceLayer(membership.spec, membership.states, max(membership.spec.lags, membership.least_lags))


def model_parameters(membership: Membership, layer: ChoiceLayer) -> tuple[Parameter, ...]:
    """The membership's parameters, then the choice coefficients, and then the random ones' spreads."""
    spec = membership.spec
    first, *others = spec.utilities.values()
    penalised = spec.penalised
    if penalised is None:
        penalised = [name for utility in others for name in utility if name not in first]
    priors = {name: (prior["mean"], prior["sd"]) for name, prior in spec.priors.items()}

    def as_specified(one: Parameter) -> Parameter:
        ends = spec.bounds.get(one.name, (one.lower, one.upper))
        return replace(one, penalised=one.name in penalised, prior=priors.get(one.name)).within(*ends)

    medians = tuple(map(as_specified, [*membership.parameters(), *map(Parameter, layer.names)]))
    by_name = {one.name: one for one in medians}
    return *medians, *(as_specified(one.spread_of(by_name[one.name])) for one in random_ones(spec, by_name))


def random_ones(spec: Spec, parameters: Mapping[str, Parameter]) -> tuple[Random, ...]:
    """Those under ``[random]`` that a model with these parameters has."""
    return tuple(
        Random(name, kind, parameters[name].lower, parameters[name].upper, place)
        for place, (name, kind) in enumerate(spec.random.items())
        if name in parameters and parameters[name].domain != "spread"
    )


def require_distinct_names(parameters: tuple[Parameter, ...], model: str) -> None:
    require_distinct([parameter.name for parameter in parameters], f"The parameters of the {model} model")


def signed_obstacle(membership: Membership) -> str | None:
    for cue in membership.cues if membership.curved else ():
        if cue.encoding == "signed" and cue.signal == "level":
            return (
                f"The cue {cue.name} is signed, but the {membership.name} model passes it through a response "
                "curve, which begins at 0. Use a model without curves, such as --model markov or open, or "
                "give the positive and the negative part a column and a cue each."
            )
    return None


def check_settings(spec: Spec, own: Membership | None = None) -> None:
    """Refuse bounds, fixed values, penalties or priors that no model could use, or that ``own`` cannot.

    Models may share a parameter's name and not its bounds, as Q-SCM and the open model do a cue's slope.
    """
    known: dict[str, list[Parameter]] = {}
    for name, kind in memberships().items():
        if name == DEFAULT or spec.bounds or spec.fixed or spec.penalised or spec.priors or spec.random:
            parameters = model_parameters(membership := kind(spec), choice_layer(membership))
            if name == DEFAULT:
                require_distinct_names(parameters, DEFAULT)
            for parameter in {one.name: one for one in parameters}.values():
                known.setdefault(parameter.name, []).append(parameter)
    if own is not None:
        known |= {one.name: [one] for one in model_parameters(own, choice_layer(own))}
    for name in spec.random:
        medians = [name for name, (first, *_) in known.items() if first.domain != "spread"]
        require_known("parameter in random:", name, medians)
    for setting in ("bounds", "fixed", "penalised", "priors"):
        for name in getattr(spec, setting) or ():
            require_known(f"parameter in {setting}:", name, known)
    for name, value in spec.fixed.items():
        widest = max(known[name], key=lambda one: one.lower <= value <= one.upper)
        widest.require_in_bounds(value, "The fixed value")
    for name in spec.bounds:
        widest = max(known[name], key=lambda one: one.domain == "any")
        widest.require_in_domain(widest.lower, f"The lower bound of {name}")
        widest.require_in_domain(widest.upper, f"The upper bound of {name}")


def unused_settings(membership: Membership, parameters: tuple[Parameter, ...]) -> list[str]:
    """What the specification asks for that this model has no use for, as a user would name it."""
    spec, names, unused = membership.spec, [parameter.name for parameter in parameters], []
    if cues := [cue.name for cue in spec.cues if cue not in membership.cues]:
        unused.append(f"the cue{'s' * (len(cues) > 1)} {', '.join(cues)}")
    optional = {setting for kind in memberships().values() for setting in kind.settings} | {"cue.response"}
    ignored = sorted(optional - {*membership.settings, *["cue.response"] * membership.curved})
    for key in (key.removeprefix("cue.") for key in ignored if key.startswith("cue.")):
        if asking := [cue.name for cue in membership.cues if _asks(cue, key)]:
            unused.append(f"the {key} of {', '.join(asking)}")
    if spec.initial_covariates and not membership.covariates:
        unused.append(f"initial_covariates ({', '.join(spec.initial_covariates)})")
    first = spec.utilities[spec.states[0]]
    unused += [
        f"utility.{s}"
        for s, utility in spec.utilities.items()
        if s not in membership.states and utility != first
    ]
    defaults = {field.name: field.default for field in dataclasses.fields(Spec)}
    unused += [key for key in ignored if key in defaults and getattr(spec, key) != defaults[key]]
    if not spec.random and spec.random_draws != defaults["random_draws"]:
        unused.append("random_draws, since nothing is listed under random")
    for setting in ("fixed", "bounds", "penalised", "random"):
        unused += [f"{setting}.{name}" for name in getattr(spec, setting) or () if name not in names]
    return unused + [f"priors.{name}" for name in spec.priors if name not in names or name in spec.fixed]


def _asks(cue: Cue, key: str) -> bool:
    """What a cue has by default, or has in the paper, nobody asked for."""
    unasked = [Cue(cue.name, cue.column), *(one for one in paper.CUES if one.name == cue.name)]
    return all(getattr(cue, key) != getattr(one, key) for one in unasked)
