"""Every model, by name. Command help, comparisons, the report and the conformance tests all read this."""

import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TypeVar

from qscm_circuits.errors import require_known
from qscm_circuits.likelihood.memberships.base import Membership

DEFAULT = "qscm"
M = TypeVar("M", bound=type[Membership])
REGISTERED: dict[str, type[Membership]] = {}


def register(kind: M) -> M:
    """A class decorator that adds a model."""
    if REGISTERED.setdefault(kind.name, kind) is not kind:
        raise ValueError(f"Two memberships are called {kind.name!r}.")
    return kind


def memberships() -> dict[str, type[Membership]]:
    """The paper's model first, and then those that see less before those that see more."""
    _import_this_folder()
    order = sorted(
        REGISTERED.values(),
        key=lambda kind: (
            kind.name != DEFAULT, kind.quantum, kind.filters or kind.least_lags > 0, kind.latent,
            kind.memory, kind.curved, kind.name,
        ),
    )  # fmt: skip
    return {kind.name: kind for kind in order}


def membership_named(name: str) -> type[Membership]:
    require_known("model", name, memberships())
    return REGISTERED[name]


@cache
def _import_this_folder() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
