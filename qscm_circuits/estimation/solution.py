"""What a method of estimation hands back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.objective import Objective, Point


@dataclass(frozen=True)
class Solution:
    u: Floats
    converged: bool
    """Whether the method met its own stopping rule. That says nothing of other optima."""
    search: dict[str, Any] = field(default_factory=dict)
    """What was tried, as JSON values."""
    warnings: Sequence[str] = ()
    others: Sequence[Point] = ()
    """Where other climbs ended, which may be other optima."""


def describe(objective: Objective, point: Point, **more: Any) -> dict[str, Any]:
    """One start's end, for the record. ``objective`` is the penalised log-likelihood of the whole panel."""
    return {"objective": point.value, **more, "parameters": objective.named(point.u)}
