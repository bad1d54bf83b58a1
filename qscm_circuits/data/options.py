"""The options that settle what a table leaves open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from qscm_circuits.checks import positive
from qscm_circuits.errors import InputError, require_known


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a panel. No option is needed unless a message asks for it.

    Parameters
    ----------
    encoding
        The text encoding, such as cp1250. By default UTF-8, UTF-16 or Windows-1252, as the file shows.
    sheet
        The Excel sheet's name. By default the sheet that has the panel's columns.
    decimal
        The decimal mark: a point or a comma. By default the one that the numbers show.
    columns
        The table's own names for columns, each as NAME=YOURS, such as driver=vehicle_id.
    action_codes
        The table's codes for the alternatives, in order (0,1,2) or each as CODE=NAME (brake=decelerate).
    missing
        A value, such as -1 or 999, that stands for a missing cue. "none" says that every number is real.
    gaps
        What to do where a driver's t skips samples: refuse, split into episodes, or join across the gap.
    time_step
        How far t advances from one sample to the next, if not by 1. For dates, in seconds.
    """

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    columns: tuple[str, ...] = ()
    action_codes: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    gaps: Literal["refuse", "split", "join"] = "refuse"
    time_step: float | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "action_codes", "missing"):
            object.__setattr__(self, name, _words(getattr(self, name), split=name != "missing"))
        for name in ("encoding", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{flag(name)} must be a name, not {getattr(self, name)!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{flag('decimal')} must be '.' or ',', not {self.decimal!r}.")
        require_known("way to treat gaps", self.gaps, ("refuse", "split", "join"))
        if self.time_step is not None:
            positive(self.time_step, flag("time_step"))


def _words(given: object, *, split: bool) -> tuple[str, ...]:
    """An option's values as strings, from a mapping, a list, or text as typed in a command."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        return tuple(f"{key}={value}" for key, value in given.items())
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    words: list[str] = []
    for item in map(str, items):
        # In driver=Name, first the comma belongs to the name.
        is_list = split and item.count("=") in (0, item.count(",") + 1)
        words += item.split(",") if is_list else [item]
    return tuple(word.strip() for word in words)


def pairs(words: Iterable[str], option: str, form: str) -> dict[str, str]:
    """The two sides of each ``left=right``."""
    found: dict[str, str] = {}
    for word in words:
        left, _, right = (part.strip() for part in word.partition("="))
        if not left or not right:
            raise InputError(f"{flag(option)} takes {form}, not {word!r}.")
        if found.setdefault(left, right) != right:
            raise InputError(f"{flag(option)} gives {left!r} twice. Keep one.")
    return found


def flag(option: str, typed: object = None, python: object = None) -> str:
    """An option as both kinds of user write it.

    >>> flag("time_step"), flag("missing", -1)
    ('`--time-step` (`time_step=` in Python)', '`--missing=-1` (`missing=-1` in Python)')
    """
    command = "--" + option.replace("_", "-")
    if typed is None:
        return f"`{command}` (`{option}=` in Python)"
    joint = "=" if str(typed).startswith("-") else " "
    return f"`{command}{joint}{typed}` (`{option}={typed if python is None else python!r}` in Python)"
