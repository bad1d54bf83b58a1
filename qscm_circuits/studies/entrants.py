"""Which models take part in a comparison, under which names."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.memberships.abilities import Explained
from qscm_circuits.likelihood.memberships.registry import DEFAULT, membership_named, memberships
from qscm_circuits.likelihood.settings import SpecLike, as_spec
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.models.model import Model
from qscm_circuits.spec.specification import Spec
from qscm_circuits.studies.optional import left_out

Specs: TypeAlias = SpecLike | Sequence[SpecLike] | Mapping[str, SpecLike]


@dataclass
class Entrants:
    specs: dict[str, Spec]
    """By label."""
    models: dict[str, Model] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    ablations: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    named: bool = False
    """Whether the user chose the models."""

    def label_of(self, name: str) -> str:
        return name.partition("@")[2] or next(iter(self.specs))

    def leave_out(self, name: str, why: str) -> None:
        """Its variants go with it. If too few models remain, the reason is an error."""
        self.left_out[name] = left_out(self.titles[name], why)
        for gone in [name, *(variant for variant, base in self.ablations.items() if base == name)]:
            del self.models[gone], self.titles[gone]
            self.ablations.pop(gone, None)
        if len(self.models) < 2:
            raise InputError(f"Too few models can be fitted for a comparison. {self.left_out[name]}")


def choose_entrants(specs: Specs, models: Sequence[str] | None, *, ablations: bool) -> Entrants:
    """By default, every model that can take a specification. One that is named must be able to take some."""
    entrants = Entrants(_labelled(specs), named=models is not None)
    names = list(memberships() if models is None else [models] if isinstance(models, str) else models)
    if ablations and not any(membership_named(name).quantum for name in names):
        names.insert(0, DEFAULT)
    refusals: list[str] = []
    for name in names:
        own = [_enter(entrants, name, label, ablations=ablations) for label in entrants.specs]
        if entrants.named and all(own):
            raise InputError(own[0])
        refusals += filter(None, own)
    if refusals and not entrants.models:
        raise InputError(refusals[0])
    if len(entrants.models) < 2:
        raise InputError(f"A comparison needs at least two models. Choose from: {', '.join(memberships())}.")
    return entrants


def _enter(entrants: Entrants, name: str, label: str, *, ablations: bool) -> str | None:
    """Returns the reason if the model cannot take that specification."""
    several = len(entrants.specs) > 1
    suffix, title = f"@{label}" * several, membership_named(name).title + f" [{label}]" * several
    try:
        model = entrants.models[name + suffix] = model_named(name, entrants.specs[label])
    except InputError as error:
        entrants.left_out[name + suffix] = left_out(title, str(error))
        return str(error)
    entrants.titles[name + suffix] = title
    variants = model.membership.ablations() if ablations and isinstance(model.membership, Explained) else {}
    for variant, (change, spec, other) in variants.items():
        entrants.models[variant + suffix] = model_named(other or name, spec)
        entrants.titles[variant + suffix] = f"{title}, {change}"
        entrants.ablations[variant + suffix] = name + suffix
    return None


def _labelled(specs: Specs) -> dict[str, Spec]:
    """A file's label is its name. Labels go into the names of checkpoints, so they must suit a file."""
    if not isinstance(specs, Mapping):
        given: list[Any] = list(specs) if isinstance(specs, list | tuple) else [specs]
        labels = [
            Path(one).stem if isinstance(one, str | os.PathLike) else f"spec{n}"
            for n, one in enumerate(given, 1)
        ]
        labels = [f"{label}-{n}" if labels.count(label) > 1 else label for n, label in enumerate(labels, 1)]
        specs = dict(zip(labels, given, strict=True))
    for label in specs:
        if (
            not isinstance(label, str)
            or not label
            or not label.isprintable()
            or set(label) & set('/\\:*?"<>|')
        ):
            raise InputError(f"{label!r} cannot label a specification. Use a name that would do for a file.")
    return {label: as_spec(spec) for label, spec in specs.items()} or {"paper": Spec()}
