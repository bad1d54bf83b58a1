"""What a model declares about each parameter. It is all that an estimator knows of its meaning."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from qscm_circuits.errors import InputError


@dataclass(frozen=True)
class Parameter:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    typical: tuple[float, float] = (-1.0, 1.0)
    """Where a search draws its starts. Its width is also the parameter's unit for the optimisers."""
    log_scale: bool = False
    jagged: bool = False
    """Whether moving it can make the likelihood jump."""
    penalised: bool = False
    half_saturation: str | None = None
    """For the ceiling ``a`` of a saturating curve ``a s / (k + s)``, the name of its ``k``."""
    domain: Literal["any", "weight", "positive", "spread"] = "any"
    """Bounds are a choice, but outside its domain the equations mean nothing. A weight is from 0 to 1.
    A spread is from 0 up, and near 0 the likelihood feels only its square."""
    default: float | None = None
    """The value that it takes when a user gives none. Without one, a value must be given."""
    prior: tuple[float, float] | None = None
    """The mean and standard deviation of a normal prior that the user chose."""
    uncut: tuple[float, float] | None = None
    """The typical range before any bounds cut it. The default prior follows that."""

    def within(self, lower: float, upper: float) -> "Parameter":
        """With these bounds, and a typical range that lies inside them."""
        low, high = max(self.typical[0], lower), min(self.typical[1], upper)
        log_scale = self.log_scale and lower > 0
        if low >= high and log_scale:  # its width may be nothing beside the bound
            ratio = self.typical[1] / self.typical[0]
            low, high = (
                (lower, min(upper, lower * ratio)) if low == lower else (max(lower, upper / ratio), upper)
            )
        elif low >= high:
            width = self.typical[1] - self.typical[0]
            low, high = (
                (lower, min(upper, lower + width)) if low == lower else (max(lower, upper - width), upper)
            )
        return replace(
            self, lower=lower, upper=upper, typical=(low, high), log_scale=log_scale, uncut=self.typical
        )

    def require_in_bounds(self, value: float, role: str) -> None:
        if not self.lower <= value <= self.upper:
            raise InputError(
                f"{role} {self.name} = {value:g} is outside its bounds [{self.lower:g}, {self.upper:g}]. "
                "Change the value, or the bounds in a specification."
            )

    def require_in_domain(self, value: float, where: str) -> None:
        if self.domain == "weight" and not 0 <= value <= 1:
            raise InputError(f"{where} is {value:g}, but it is a weight. Give a value from 0 to 1.")
        if self.domain == "spread" and value < 0:
            raise InputError(f"{where} is {value:g}, but it is a spread. Give a value of 0 or more.")
        if self.domain == "positive" and value <= 0:
            raise InputError(f"{where} is {value:g}, but it must be positive. Give a value above 0.")
