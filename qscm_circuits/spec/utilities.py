"""Alternatives, and the linear utilities of each latent state."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from qscm_circuits.checks import text
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.spec.frozen import FrozenDict
from qscm_circuits.spec.terms import Term, checked_term

Attribute: TypeAlias = Mapping[str, Term]
"""What a coefficient multiplies in each alternative. Zero where none is given."""
Utility: TypeAlias = Mapping[str, Attribute]
"""Coefficients by name. A name that several states use is one shared coefficient."""


@dataclass(frozen=True)
class Alternative:
    """One thing that can be chosen. A :class:`Spec` lists them.

    Parameters
    ----------
    name
        What utilities and tables call it.
    code
        The whole number that stands for it in the action column.
    available
        A column that is 1 where it is on offer, and 0 where it is not. Without one it always is.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> modes = [qc.Alternative("rail", 1), qc.Alternative("car", 2, available="has_car")]
    >>> utility = {"b_time": {"rail": "time_rail", "car": "time_car"}}
    >>> spec = qc.Spec(cues=[], alternatives=modes, neutral=utility, defensive=utility)
    >>> [column.name for column in spec.schema.columns]
    ['time_rail', 'time_car', 'has_car']
    """

    name: str
    code: int
    _: KW_ONLY
    available: str | None = None

    def __post_init__(self) -> None:
        where = f"alternative {text(self.name, 'The name of an alternative')!r}"
        if isinstance(self.code, bool) or not isinstance(self.code, int):
            raise InputError(f"The code of {where} must be a whole number, not {self.code!r}.")
        if self.available is not None:
            text(self.available, f"The availability column of {where}")


def checked_utility(utility: object, state: str, alternatives: list[str]) -> Utility:
    """A frozen copy of one state's utility."""
    example = f'b_time = {{ {alternatives[0]} = "a_column" }}'
    if not isinstance(utility, Mapping):
        raise InputError(f"utility.{state} must be a table of coefficients, such as {example}.")
    checked: dict[str, Attribute] = {}
    for coefficient, attribute in utility.items():
        where = f"utility.{state}.{text(coefficient, f'A coefficient in utility.{state}')}"
        if not isinstance(attribute, Mapping) or not attribute:
            raise InputError(f"{where} must give a column or a constant by alternative, such as {example}.")
        for alternative in attribute:
            require_known(f"alternative in {where}:", alternative, alternatives)
        checked[coefficient] = FrozenDict(
            (name, checked_term(term, where if isinstance(term, str) else f"{where}.{name}"))
            for name, term in attribute.items()
        )
    return FrozenDict(checked)
