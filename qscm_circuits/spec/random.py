"""Random parameters: how a parameter differs between people. They are this project's own addition."""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.errors import InputError
from qscm_circuits.spec.parameter import Parameter

Kind = Literal["normal", "lognormal", "logit-normal"]
KINDS: tuple[Kind, ...] = get_args(Kind)
DRAWS, MOST_DRAWS = 500, 100_000
MAX_STRETCH = 100.0
"""The greatest ``sd z`` in an exponent, so that a wild trial point cannot overflow."""


def spread_name(name: str) -> str:
    return f"sd_{name}"


class Random(NamedTuple):
    """One random parameter. Its own value is the median person's, and its spread is another parameter."""

    name: str
    kind: Kind
    lower: float
    upper: float
    place: int
    """Its position under ``[random]``, which picks its draws."""

    @property
    def spread(self) -> str:
        return spread_name(self.name)

    def at(self, median: float, spread: float, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The values of people at the standard normal ``z``, and their derivatives by the first two."""
        if self.kind == "normal":
            return median + spread * z, np.ones(z.shape), z
        stretch = np.exp(np.clip(spread * z, -MAX_STRETCH, MAX_STRETCH))
        if self.kind == "lognormal":
            return median * stretch, stretch, median * stretch * z
        # Stretching the odds needs no logit, so it holds on the bounds too, and is exact without a spread.
        width = self.upper - self.lower
        share = (median - self.lower) / width
        inverse = 1 / (1 - share + share * stretch)
        reach = width * share * (1 - share) * inverse
        values = np.clip(median + reach * (stretch - 1), self.lower, self.upper)
        return values, stretch * inverse**2, reach * stretch * inverse * z

    def spread_of(self, median: Parameter) -> Parameter:
        """A normal spread has the parameter's own unit. The others have none."""
        low, high = median.uncut or median.typical
        typical = 0.0, (high - low) / 2 if self.kind == "normal" else 1.0
        return Parameter(self.spread, 0, math.inf, typical, jagged=median.jagged, domain="spread")

    def require_suited(self, median: Parameter) -> None:
        """No person's value may lie where the equations mean nothing."""
        if self.kind == "logit-normal" and not math.isfinite(self.upper - self.lower):
            raise InputError(
                f"random.{self.name} is logit-normal, which lies between two bounds, and {self.name} lacks "
                'one. Give it both under [bounds], or make it "normal" or "lognormal".'
            )
        if median.domain == "weight" and self.kind != "logit-normal":
            raise InputError(
                f"random.{self.name} is {self.kind}, which would take some people outside 0 to 1. "
                'Make it "logit-normal".'
            )
        if median.domain == "positive" and self.kind == "normal":
            raise InputError(
                f'random.{self.name} is normal, which would take some people below 0. Make it "lognormal".'
            )
