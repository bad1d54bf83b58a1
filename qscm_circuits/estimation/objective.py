"""The penalised log-likelihood, in coordinates where every parameter has a similar scale."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Bools, Floats
from qscm_circuits.estimation.protocol import Likelihood


class Slope(NamedTuple):
    value: float
    gradient: Floats
    outer: Floats
    """The sum of the drivers' outer products of scores, with the penalty's curvature: the BHHH matrix."""


class Point(NamedTuple):
    u: Floats
    value: float


class Objective:
    """What the optimisers maximise. Its coordinates ``u`` run from 0 to 1 over each typical range."""

    def __init__(self, likelihood: Likelihood, penalty: float = 0.0) -> None:
        self.likelihood, self.penalty = likelihood, penalty
        parameters = likelihood.parameters
        self.names = [parameter.name for parameter in parameters]
        self.jagged: Bools = np.array([parameter.jagged for parameter in parameters], bool)
        self.spreads: Bools = np.array([parameter.domain == "spread" for parameter in parameters], bool)
        self.penalties = np.array([penalty * parameter.penalised for parameter in parameters], float)
        self._logged = np.array([parameter.log_scale for parameter in parameters], bool)
        self._origin, top = (
            self._warp(np.array([p.typical[end] for p in parameters], float)) for end in (0, 1)
        )
        self._width = top - self._origin
        self.bounds = (
            np.array([p.lower for p in parameters], float),
            np.array([p.upper for p in parameters], float),
        )
        self.lower, self.upper = map(self.coordinates, self.bounds)

    def _warp(self, x: Floats) -> Floats:
        warped = x.copy()
        warped[self._logged] = np.log(x[self._logged])
        return warped

    def coordinates(self, x: Floats) -> Floats:
        return (self._warp(x) - self._origin) / self._width

    def natural(self, u: Floats) -> Floats:
        """The parameters at ``u``: exactly on a bound where ``u`` is on or past it."""
        x = self._origin + self._width * self.clip(u)
        np.exp(x, out=x, where=self._logged)
        np.copyto(x, self.bounds[0], where=u <= self.lower)
        np.copyto(x, self.bounds[1], where=u >= self.upper)
        return x

    def named(self, u: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.natural(u).tolist(), strict=True))

    def jacobian(self, u: Floats) -> Floats:
        """``dx / du``, parameter by parameter."""
        return self._jacobian_at(self.natural(u))

    def _jacobian_at(self, x: Floats) -> Floats:
        return self._width * np.where(self._logged, x, 1.0)

    def clip(self, u: Floats) -> Floats:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def place(self, values: Mapping[str, float], elsewhere: Floats) -> Floats:
        """The point with these values, and the coordinates of ``elsewhere`` for the other parameters."""
        x = [values.get(name, other) for name, other in zip(self.names, self.natural(elsewhere), strict=True)]
        return self.coordinates(np.clip(x, *self.bounds))

    def value(self, u: Floats) -> float:
        x = self.natural(u)
        return self.likelihood.value(x) - float(self.penalties @ x**2)

    def values_at(self, points: Floats) -> Floats:
        x = self.natural(points)
        return np.asarray(self.likelihood.values_at(x) - x**2 @ self.penalties)

    def gradient(self, u: Floats) -> tuple[float, Floats]:
        """The value, and its derivatives by ``u``."""
        x = self.natural(u)
        value, gradient = self.likelihood.gradient(x)
        gradient = (gradient - 2 * self.penalties * x) * self._jacobian_at(x)
        return value - float(self.penalties @ x**2), gradient

    def slope(self, u: Floats) -> Slope:
        return self.slope_from(u, *self.scores(u))

    def scores(self, u: Floats) -> tuple[float, Floats]:
        """The unpenalised log-likelihood, and each driver's derivatives by ``u``."""
        value, scores = self.likelihood.scores(self.natural(u))
        scores *= self.jacobian(u)[:, None]
        return value, scores

    def slope_from(self, u: Floats, log_likelihood: float, scores: Floats) -> Slope:
        x, jacobian = self.natural(u), self.jacobian(u)
        return Slope(
            log_likelihood - float(self.penalties @ x**2),
            scores.sum(axis=1) - 2 * self.penalties * x * jacobian,
            scores @ scores.T + np.diag(2 * self.penalties * jacobian**2),
        )

    def movable(self, u: Floats, gradient: Floats) -> Bools:
        """Which parameters are not being pushed against a bound."""
        return ~(((u <= self.lower) & (gradient <= 0)) | ((u >= self.upper) & (gradient >= 0)))

    def on(self, likelihood: Likelihood) -> "Objective":
        """The same penalty on another likelihood."""
        return Objective(likelihood, self.penalty)

    def rough(self) -> "Objective":
        return self.on(self.likelihood.rough())

    def restricted(self, u: Floats, free: Bools) -> "Objective":
        """A function of ``u[free]`` alone, equal to this one up to the held parameters' penalty."""
        held = dict(compress(self.named(u).items(), ~free))
        return self.on(self.likelihood.holding(held))


def best_of(points: Iterable[Point]) -> Point:
    return max(points, key=lambda point: point.value)


def ranked(points: Iterable[Point]) -> list[Point]:
    return sorted(points, key=lambda point: -point.value)
