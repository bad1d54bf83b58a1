"""What the package raises and warns."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, table, specification or option cannot be used. The message says where, and what to do.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> try:
    ...     qc.Spec(control="safegaurd")
    ... except qc.InputError as error:
    ...     print(error)
    Unknown control 'safegaurd'. Did you mean 'safeguard'?
    """


class DataWarning(UserWarning):
    """The data was usable, but something about it needs the user's attention.

    Examples
    --------
    >>> import warnings
    >>> import qscm_circuits as qc
    >>> with warnings.catch_warnings(record=True, action="always", category=qc.DataWarning) as caught:
    ...     table = qc.simulate(drivers=1).to_frame().head(3).assign(t=[0, 1, 5])
    ...     panel = qc.read_panel(table, gaps="split")
    >>> print(caught[0].message)
    DataFrame: 1 gap in t split 1 driver into 2 episodes. ...
    """


class FitWarning(UserWarning):
    """A fit, or one of its standard errors, should not be trusted as it stands.

    The fit keeps the same words in its ``warnings``, so silencing them loses nothing.

    Examples
    --------
    >>> import warnings
    >>> import qscm_circuits as qc
    >>> with warnings.catch_warnings(action="ignore", category=qc.FitWarning):
    ...     fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=20))
    >>> fit.warnings[0]
    'Errors clustered on only 20 drivers cannot be trusted. Use more data.'
    """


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
