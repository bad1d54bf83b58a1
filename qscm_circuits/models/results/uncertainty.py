"""The one source of a fit's intervals, tests, bands and claims: its sandwich, posterior or bootstrap.

A test is its interval turned round, and a claim must hold across the interval, so none can disagree.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qscm_circuits.arrays import Floats
from qscm_circuits.estimation.diagnoses import OPEN_ENDED, RIVAL
from qscm_circuits.estimation.intervals import credible_interval, critical_value, wald_interval
from qscm_circuits.models.results.record import FitRecord, ParameterEstimate
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter

F = TypeVar("F", bound=FitRecord)
Function: TypeAlias = Callable[[Values], ArrayLike]
"""From every parameter's value, by name, to an array of any shape."""
Limits: TypeAlias = Callable[[float], tuple[float, float]]
"""From ``alpha`` to an interval."""

ALPHA = 0.05
DRAWS = 400
"""How many draws a costly function is tried at."""
SECANT, TANGENT = 0.5, 1e-4
"""Steps, in standard errors. A secant spans many jumps, and so has the slope that they carry."""
ROOM = 0.2
"""A standard error counts for no more of a step than this share of a parameter's range."""


class Band(NamedTuple):
    """Each has the function's shape. The last three are NaN where they need an error that is missing."""

    estimate: Floats
    centre: Floats
    """A posterior's median, which may be far from the estimate. Otherwise the estimate."""
    se: Floats
    lower: Floats
    upper: Floats


class Uncertainty:
    def __init__(self, fit: FitRecord, parameters: Mapping[str, Parameter]) -> None:
        self._fit, self._parameters, self._draws = fit, parameters, fit.draws
        self._estimates = {name: one.estimate for name, one in fit.parameters.items()}
        self._known = [name for name in fit.free if fit.parameters[name].se is not None]
        self._plateaus = [] if fit.source == "posterior" else fit.plateaus  # which its priors close

    def of(
        self, function: Function, *, alpha: float = ALPHA, draws: int | None = DRAWS, smooth: bool = False
    ) -> Band:
        """The estimate, error and interval of any function of the parameters, which stay within their bounds.

        It is called at so many of the fit's ``draws`` (None is all) or, without any, twice for each free
        parameter; and once for each rival and twice for each plateau. ``smooth`` says that it has no jumps.
        """
        return self._bands(function, draws, smooth)(alpha)

    def holds(
        self, function: Function, *, above: float = -math.inf, below: float = math.inf, alpha: float = ALPHA
    ) -> bool:
        """Whether all of a function's values lie between two limits, across their intervals.

        False where there is no interval. One call settles a claim that fails at the estimates.
        """

        def between(*values: ArrayLike) -> bool:
            return bool(np.all((above < np.array(values)) & (np.array(values) < below)))

        if not between(function(self._estimates)):
            return False
        band = self.of(function, alpha=alpha)
        # An interval on a log scale reaches much further than a slope at the estimate can tell.
        bent = [name for name in self._known if self._parameters[name].log_scale and self._draws.empty]
        ends = (self._estimates | {name: end} for name in bent for end in self.limits(name, alpha))
        return between(band.lower, band.upper) and all(between(function(end)) for end in ends)

    def limits(self, name: str, alpha: float = ALPHA) -> tuple[float, float]:
        """A parameter's own interval, which also knows its bounds and its scale. NaN without an error."""
        z, one, parameter = critical_value(alpha), self._fit.parameters[name], self._parameters[name]
        if one.se is None:
            return math.nan, math.nan
        ends = [*self._own_limits(name, alpha), *self._open_ends(name)]
        for x in self._rivals_outside(name):
            # Each is taken to be as uncertain as the estimate, in proportion on a log scale.
            margin = z * one.se * (x / one.estimate if parameter.log_scale else 1)
            ends += wald_interval(parameter, x, margin, ceiling=False)
        return min(ends), max(ends)

    def p_value(self, function: Function) -> float | None:
        """Against 0, for one smooth number: the least ``alpha`` at which its interval leaves that out."""
        bands = self._bands(function, None, smooth=True)
        return self._turned_round(lambda alpha: (float((band := bands(alpha)).lower), float(band.upper)), 0)

    def p_value_of(self, name: str, value: float) -> float | None:
        """The same for a parameter, against any value. No posterior draw can pass a bound, to test that."""
        parameter = self._parameters[name]
        if self._fit.source == "posterior" and value in (parameter.lower, parameter.upper):
            return None
        return self._turned_round(partial(self.limits, name), value)

    @property
    def least_p(self) -> float:
        """Draws cannot show a smaller one."""
        return 2 / (len(self._draws) + 1) if len(self._draws) else 0.0

    def table(self, alpha: float) -> pd.DataFrame:
        limits = {name: self.limits(name, alpha) for name in self._estimates}
        return pd.DataFrame(limits, index=["lower", "upper"]).T.rename_axis("parameter")

    def described(self, name: str) -> ParameterEstimate:
        """With its 95% interval, and what widened that."""
        one, (lower, upper) = self._fit.parameters[name], self.limits(name)
        if one.se is None:
            return replace(one, lower=None, upper=None)
        reasons = [part for part in (one.reason or "").split("; ") if part not in ("", RIVAL, OPEN_ENDED)]
        reasons += [OPEN_ENDED] * bool(self._open_ends(name)) + [RIVAL] * bool(self._rivals_outside(name))
        return replace(one, lower=lower, upper=upper, reason="; ".join(reasons) or None)

    def test(self, name: str) -> float | Literal["wald"] | None:
        """As :class:`ParameterEstimate` holds it."""
        one, parameter = self._fit.parameters[name], self._parameters[name]
        if (
            one.lower is None
            or one.upper is None
            or one.reason
            or not parameter.lower <= 0 <= parameter.upper
        ):
            return None
        if self._draws.empty and parameter.domain != "spread":
            return "wald"
        p = self.p_value_of(name, 0)
        # A saved fit keeps the intervals that it was saved with, whose rule may have been another.
        return p if p is not None and (p < ALPHA) != (one.lower <= 0 <= one.upper) else None

    def _turned_round(self, limits: Limits, value: float) -> float | None:
        if self.least_p >= ALPHA:
            return None

        def leaves_out(alpha: float) -> bool:
            lower, upper = limits(alpha)
            return not lower <= value <= upper

        # The first cut is at 5% itself, so that no rounding can part a test from its 95% interval.
        low, high = (max(self.least_p, 1e-15), ALPHA) if leaves_out(ALPHA) else (ALPHA, 1.0)
        for _ in range(24):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if leaves_out(middle) else (middle, high)
        return math.sqrt(low * high)

    def _own_limits(self, name: str, alpha: float) -> tuple[float, float]:
        one, parameter = self._fit.parameters[name], self._parameters[name]
        if self._draws.empty:
            margin = critical_value(alpha) * (one.se or 0)
            return wald_interval(parameter, one.estimate, margin, ceiling=name in self._fit.ceilings)
        if self._fit.source == "posterior":
            return credible_interval(parameter, self._draws[name].to_numpy(), alpha)
        lower, upper = np.quantile(self._draws[name].to_numpy(), [alpha / 2, 1 - alpha / 2]).tolist()
        return lower, upper

    def _rivals_outside(self, name: str) -> list[float]:
        """The same ones count at every level, so that a higher level never gives a shorter interval."""
        if not self._fit.rivals:
            return []
        ends = [*self._own_limits(name, ALPHA), *self._open_ends(name)]
        values = (rival["parameters"][name] for rival in self._fit.rivals)
        return [x for x in values if not min(ends) <= x <= max(ends)]

    def _open_ends(self, name: str) -> list[float]:
        bounds = {-1: self._parameters[name].lower, 1: self._parameters[name].upper}
        return [bounds[one["toward"][name]] for one in self._plateaus if name in one["toward"]]

    def _bands(self, function: Function, draws: int | None, smooth: bool) -> Callable[[float], Band]:
        """All the calls are made here, once for every level."""

        def at(values: Values) -> Floats:
            bounded = {
                name: min(max(float(x), self._parameters[name].lower), self._parameters[name].upper)
                for name, x in values.items()
            }
            return np.asarray(function(self._estimates | bounded), float)

        centre = estimate = at({})
        if self._draws.empty:
            drawn, se = None, self._delta_error(at, estimate, smooth)
        else:
            rows = np.linspace(0, len(self._draws) - 1, min(draws or len(self._draws), len(self._draws)))
            points = self._draws.to_numpy()[rows.astype(int)]
            drawn = np.array([at(dict(zip(self._fit.free, point, strict=True))) for point in points])
            se = drawn.std(axis=0, ddof=1)
            centre = np.median(drawn, axis=0) if self._fit.source == "posterior" else estimate
        for name in set(self._fit.free) - set(self._known):
            step = ROOM * max(abs(self._estimates[name]), 1)
            for side in (-1, 1):
                moved = np.abs(at({name: self._estimates[name] + side * step}) - estimate)
                se = np.where(moved > se / 100 + 1e-12, np.nan, se)

        def own_limits(alpha: float) -> Floats:
            z = critical_value(alpha)
            if drawn is None:
                return np.array([estimate - z * se, estimate + z * se])
            return np.where(np.isnan(se), np.nan, np.quantile(drawn, [alpha / 2, 1 - alpha / 2], axis=0))

        low, high = own_limits(ALPHA)
        rivals = [at(rival["parameters"]) for rival in self._fit.rivals]
        far = [self._on_plateau(at, estimate, one["parameters"], one["toward"]) for one in self._plateaus]

        def band(alpha: float) -> Band:
            ends, margin = [*own_limits(alpha)], critical_value(alpha) * se
            for x, reach in [(x, margin) for x in rivals] + [(x, 0 * margin) for x in far]:
                ends += [np.where(x < low, x - reach, ends[0]), np.where(x > high, x + reach, ends[1])]
            return Band(estimate, centre, se, np.min(ends, axis=0), np.max(ends, axis=0))

        return band

    def _on_plateau(
        self, at: Callable[[Values], Floats], estimate: Floats, point: Values, toward: Mapping[str, int]
    ) -> Floats:
        """Infinite for what keeps growing along it."""
        here = at(point)
        further = at({**point, **{name: 2 * point[name] - self._estimates[name] for name in toward}})
        growing = (further - here) * (here - estimate) > (here - estimate) ** 2 / 2
        return np.where(growing, np.copysign(np.inf, here - estimate), here)

    def _delta_error(self, at: Callable[[Values], Floats], estimate: Floats, smooth: bool) -> Floats:
        """Slopes are measured along the covariance's own axes, which follow any ridge."""
        names, se, axes, excess = self._axes
        if not names:
            return np.zeros(estimate.shape)
        x = np.array([self._estimates[name] for name in names])
        lower, upper = np.transpose([(self._parameters[n].lower, self._parameters[n].upper) for n in names])
        shifts = (TANGENT if smooth else SECANT) * axes * se / excess
        if not smooth:  # a slope with jumps in it must not be carried beyond a parameter's whole range
            axes = axes / np.maximum(ROOM * excess, 1)
        points = np.clip(x + np.vstack([shifts, -shifts]), lower, upper)
        changes = np.array(
            [(at(dict(zip(names, point, strict=True))) - estimate).ravel() for point in points]
        )
        # By least squares, because a bound may have cut a step short or turned it aside.
        sizes = np.tile(np.linalg.norm(shifts / se, axis=1), 2)[:, None]
        slopes = np.linalg.pinv((points - x) / se / sizes, 1e-6) @ (changes / sizes)
        return np.asarray(np.linalg.norm(axes @ slopes, axis=0).reshape(estimate.shape))

    @cached_property
    def _axes(self) -> tuple[list[str], Floats, Floats, Floats]:
        """The parameters that vary, their errors, the axes as rows, and how many rooms long each is."""
        names = [name for name in self._known if self._fit.parameters[name].se]
        covariance = self._fit.covariance.loc[names, names].to_numpy()
        se, each = np.sqrt(np.diag(covariance)), [self._parameters[name] for name in names]
        room = ROOM * np.array([self._estimates[p.name] if p.log_scale else p.upper - p.lower for p in each])
        # In these units an error that outruns its room has an axis to itself, and shortens no other step.
        unit = np.minimum(se, room)
        variances, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
        axes = (vectors[:, variances > 1e-12] * np.sqrt(variances[variances > 1e-12])).T * unit / se
        return names, se, axes, np.abs(axes * se / room).max(axis=1, keepdims=True, initial=1)


def with_limits(fit: F, parameters: Mapping[str, Parameter]) -> F:
    """With each estimate's 95% interval and its test filled in."""
    uncertainty = Uncertainty(fit, parameters)
    described = {name: uncertainty.described(name) for name in fit.parameters}
    return with_tests(replace(fit, parameters=described), parameters)


def with_tests(fit: F, parameters: Mapping[str, Parameter]) -> F:
    uncertainty = Uncertainty(fit, parameters)
    tested = {name: replace(one, test=uncertainty.test(name)) for name, one in fit.parameters.items()}
    return replace(fit, parameters=tested)
