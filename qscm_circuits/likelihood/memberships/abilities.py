"""What only some memberships can do. One that inherits from a class here is asked for its methods."""

from abc import ABC, abstractmethod
from typing import Any

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Scores
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.ablations import Ablation
from qscm_circuits.spec.landscape import Values


class Explained(ABC):
    """For tables, reports and comparisons: it has more to show than its shares."""

    @abstractmethod
    def columns(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
        """The shares, and its own columns for ``Model.states``, to go before and after them."""

    @abstractmethod
    def remarks(self, strengths: Floats, values: Values) -> list[str]:
        """What a reader should know of these estimates, in words."""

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

    @abstractmethod
    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores, Floats]:
        """That at one point, the membership's scores, and the others as ``(states, attributes, drivers)``."""


class Fusing(ABC):
    """For the compiled engine: it may have a faster way to the same likelihood."""

    @abstractmethod
    def shortcut(self, block: Block, chosen: Floats | None) -> Shortcut | None:
        """``chosen``, if given, stands in for the logits."""
