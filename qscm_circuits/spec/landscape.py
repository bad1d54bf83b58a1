"""What a model tells the search about its likelihood's shape, beyond what each parameter declares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

Values: TypeAlias = Mapping[str, float]
"""Every parameter's value, by name. Below the people layer, a random one is an array, with each person's."""


class Scan(NamedTuple):
    """Parameters along which the likelihood has several peaks."""

    reach: Mapping[str, float]
    """Over how many of its typical ranges each one is scattered."""
    held: Values
    """Values to set meanwhile. The other parameters stay at the best optimum so far."""


@dataclass(frozen=True)
class Landscape:
    n_states: int
    """With one, the likelihood has a single peak."""
    em: bool = True
    """Whether EM's steps are right for it."""
    mirrors: Sequence[Sequence[str]] = ()
    """Groups of parameters whose signs can change together, to no effect."""
    periods: Mapping[str, float] = field(default_factory=dict)
    """The parameters that are angles, and how much can be added to each to no effect."""
    scans: Sequence[Scan] = ()
    """Where to look for a higher peak, once the search has found one."""
    relabelled: Callable[[Values, Sequence[int]], Values] | None = None
    """The parameters, as nearly as can be, if state ``k`` were the one that is now ``order[k]``."""
    paper_grid: Callable[[Sequence[str]], tuple[str, dict[str, float]]] | None = None
    """From the free parameters: the one that the paper's first grids vary, and those that they hold."""
