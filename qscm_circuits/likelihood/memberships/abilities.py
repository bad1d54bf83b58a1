"""What only some memberships can do. One that inherits from a class here is asked for its methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Scores
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.ablations import Ablation
from qscm_circuits.spec.landscape import Values


class Claim(NamedTuple):
    """A sentence that is true when every one of some quantities lies between two limits."""

    sentence: str
    quantities: Callable[[Values], Floats]
    above: float = -math.inf
    below: float = math.inf


class Explained(ABC):
    """For tables, reports and comparisons: it has more to show than its shares."""

    @abstractmethod
    def columns(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
        """The shares, and its own columns for ``Model.states``, to go before and after them."""

    @abstractmethod
    def remarks(self, strengths: Floats) -> list[Claim]:
        """What a reader should know, if it holds across a fit's intervals."""

    @abstractmethod
    def ablations(self) -> dict[str, Ablation]:
        """Its variants, each by a name that is safe for a file, and that no other model uses."""


class Piecewise(ABC):
    """For standard errors: its likelihood jumps."""

    @abstractmethod
    def piece(self, block: Block, values: Values) -> Block:
        """The block on which it always branches as at ``values``."""


class Shortcut(ABC):
    """A membership and the choice logits in one call. ``coefficients`` is ``(states, attributes)``."""

    def driver_terms(self, points: Points, coefficients: Floats) -> Floats | None:
        """``(points, drivers)``: the log-likelihood, if it has a faster way to that alone."""
        return None

    def terms(self, values: Values, coefficients: Floats) -> Floats | None:
        """The same at one point, in which people may differ."""
        return None

    @abstractmethod
    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores, Floats]:
        """That at one point, the membership's scores, and the others as ``(states, attributes, drivers)``."""


class Fusing(ABC):
    """For the compiled engine: it may have a faster way to the same likelihood."""

    @abstractmethod
    def shortcut(self, block: Block, chosen: Floats | None) -> Shortcut | None:
        """``chosen``, if given, stands in for the logits."""


def never_occurs(cue: str) -> Claim:
    """A fact of the data, which no parameter bears on."""
    return Claim(f"The cue {cue} never occurs in this data.", lambda values: np.empty(0))
