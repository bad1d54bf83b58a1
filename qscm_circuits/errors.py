"""What the package raises and warns."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, table, specification or option cannot be used. The message says where, and what to do."""


class DataWarning(UserWarning):
    """The data was usable, but something about it needs the user's attention."""


class FitWarning(UserWarning):
    """A fit, or one of its error bars, should not be trusted as it stands."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = list(known)
    if nearest := get_close_matches(str(name), names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."


def require_known(kind: str, name: object, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones."""
    names = list(known)
    if name not in names:
        raise InputError(f"Unknown {kind} {name!r}. {suggest(name, names)}")
