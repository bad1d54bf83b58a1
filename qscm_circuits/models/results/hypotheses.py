"""Ratios of coefficients, and Wald tests, from a fit's one source of uncertainty."""

import ast
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import number
from qscm_circuits.display import Table, Tables, cell, p_cell
from qscm_circuits.errors import FitWarning, InputError, require_known
from qscm_circuits.estimation.diagnoses import TRADES_OFF
from qscm_circuits.estimation.intervals import critical_value
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.models.results.uncertainty import Uncertainty

Restrictions: TypeAlias = str | Sequence[str] | Mapping[str, float]
RatioMethod = Literal["delta", "fieller"]

SHAKY_DENOMINATOR = 4.0
"""Nearer zero than this many standard errors, a denominator makes a ratio's distribution lopsided."""


@dataclass(frozen=True, repr=False)
class HypothesisTest(Tables):
    """The outcome of a Wald or likelihood-ratio test. It prints as a table.

    Attributes
    ----------
    title, hypothesis
        Which test on which data, and what it tests.
    statistic, df
        Under the hypothesis, the statistic is chi-squared with ``df`` degrees of freedom.
    warnings
        Any reason to doubt that.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> round(qc.HypothesisTest("Wald test", "a = 0", statistic=3.84, df=1).p_value, 3)
    0.05
    """

    title: str
    hypothesis: str
    statistic: float
    df: int
    warnings: Sequence[str] = ()

    @property
    def p_value(self) -> float:
        """The chance of a statistic at least this large if the hypothesis is true."""
        return float(chdtrc(self.df, self.statistic))

    def tables(self) -> list[Table]:
        row = [self.hypothesis, f"{self.statistic:,.2f}", str(self.df), p_cell(self.p_value)]
        return [Table(self.title, ["Hypothesis", "Chi-squared", "df", "p"], [row], warnings=self.warnings)]


def ratio(
    fit: FitRecord,
    uncertainty: Uncertainty,
    numerator: str,
    denominator: str,
    scale: float,
    alpha: float,
    method: RatioMethod,
) -> "pd.Series[float]":
    require_known("method for a ratio:", method, get_args(RatioMethod))
    z, names, scale = critical_value(alpha), [numerator, denominator], number(scale, "The scale")
    _require_errors(fit, names, "ratio", may_be_fixed=True)
    a, b = fit.params[names]
    v = fit.covariance.reindex(index=names, columns=names, fill_value=0.0).to_numpy()
    if b == 0:
        raise InputError(f"{denominator} is 0, so there is no ratio. Choose another denominator.")
    band = uncertainty.of(
        lambda at: np.divide(at[numerator], at[denominator]), alpha=alpha, draws=None, smooth=True
    )
    limits, normal = [float(band.lower), float(band.upper)], fit.source == "sandwich"
    if method == "fieller" and normal:
        # The ratios r at which a - r b is within z standard errors of zero.
        square, cross, rest = b**2 - z**2 * v[1, 1], a * b - z**2 * v[0, 1], a**2 - z**2 * v[0, 0]
        reach = math.sqrt(max(cross**2 - square * rest, 0))
        limits = [(cross - reach) / square, (cross + reach) / square] if square > 0 else [-math.inf, math.inf]
    least, most = uncertainty.limits(denominator, alpha)
    if least <= 0 <= most:
        message = f"{denominator} may be zero, so the data cannot bound a ratio to it."
        warnings.warn(message, FitWarning, stacklevel=3)
    elif method == "delta" and normal and b**2 < SHAKY_DENOMINATOR**2 * v[1, 1]:
        message = f'{denominator} is imprecise, so a symmetric interval misleads. Use method="fieller".'
        warnings.warn(message, FitWarning, stacklevel=3)
    lower, upper = sorted(scale * limit for limit in limits)
    numbers = {"estimate": scale * a / b, "se": abs(scale) * float(band.se), "lower": lower, "upper": upper}
    result = pd.Series(numbers, name=f"{numerator} / {denominator}")
    result.attrs = {"median": scale * float(band.centre)} if fit.source == "posterior" else {}
    return result


def ratios_table(fit: FitRecord, ratios: Sequence["pd.Series[float]"], alpha: float) -> Table:
    rows = [[str(one.name), *map(cell, [one.iloc[0], *one.attrs.values(), *one.iloc[1:]])] for one in ratios]
    median = ["Median"] * (fit.source == "posterior")
    header = ["Ratio", "Estimate", *median, "SE", f"{100 * (1 - alpha):g}% from", "to"]
    return Table(f"Ratios on {fit.data_description}", header, rows)


def wald_test(fit: FitRecord, uncertainty: Uncertainty, restrictions: Restrictions) -> HypothesisTest:
    if isinstance(restrictions, Mapping):
        restrictions = [f"{name} = {number(value, str(name))!r}" for name, value in restrictions.items()]
    texts = [restrictions] if isinstance(restrictions, str) else list(restrictions)
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError('Give one or more restrictions, such as "b_time = 2 * b_cost".')
    names = list(fit.parameters)
    forms = np.array([form for text in texts for form in linear_forms(text, names)])
    used = [name for name, column in zip(names, forms.T, strict=False) if column.any()]
    _require_errors(fit, used, "Wald test", may_be_fixed=False)
    matrix = forms[:, [names.index(name) for name in used]]
    if not used or np.linalg.matrix_rank(matrix) < len(forms):
        raise InputError("One of these restrictions is empty, or follows from the others. Leave it out.")
    centre = fit.draws.median() if fit.source == "posterior" else fit.params
    gap = matrix @ centre[used] + forms[:, -1]
    spread = matrix @ fit.covariance.loc[used, used].to_numpy() @ matrix.T
    scale = np.sqrt(np.diag(spread))
    if np.linalg.matrix_rank(spread / np.outer(scale, scale), tol=1e-10) < len(forms):
        raise InputError(
            f"The errors rest on too few people or samples to test {len(forms)} restrictions. Test fewer."
        )
    statistic, title = float(gap @ np.linalg.solve(spread, gap)), "Wald test"
    if len(forms) == 1:  # which has an interval, and must agree with it
        (weights,), constant = matrix, forms[0, -1]
        if len(used) == 1:
            p = uncertainty.p_value_of(used[0], -constant / weights[0])
        else:
            p = uncertainty.p_value(lambda at: weights @ [at[name] for name in used] + constant)
        if p is None:
            raise InputError(
                "There are too few bootstrap samples for a test at 5%. Use 200 or more."
                if fit.source == "bootstrap"
                else "A posterior cannot test a value on a bound. Read the interval instead."
            )
        if not math.isclose(p, chdtrc(1, statistic), rel_tol=1e-4, abs_tol=1e-12):
            statistic, title = float(chdtri(1, p)), f"Test by the {fit.source}'s interval"
    doubts = ["The fit has warnings, which bear on this test too."] * bool(fit.warnings)
    return HypothesisTest(
        f"{title} on {fit.data_description}", ", ".join(texts), statistic, len(forms), doubts
    )


def _require_errors(fit: FitRecord, names: Sequence[str], what: str, *, may_be_fixed: bool) -> None:
    if not fit.converged:
        raise InputError(f"The fit did not converge, so no {what} can be trusted. Mend the fit first.")
    for name in names:
        require_known("parameter", name, fit.parameters)
        # Two estimates that trade off can still have a sound ratio or difference.
        reasons = [
            part
            for part in (fit.parameters[name].reason or "").split("; ")
            if not part.startswith(TRADES_OFF)
        ]
        if any(reasons) and (name in fit.free or not may_be_fixed):
            raise InputError(
                f"No {what} holds for {name}: {'; '.join(reasons)}. Leave it out, or mend the fit."
            )


def linear_forms(text: str, names: Sequence[str]) -> list[Floats]:
    """Each equation in ``text`` as coefficients of the names and then a constant, which should sum to zero.

    >>> [form.tolist() for form in linear_forms("a = 2 * b-c - 1", ["a", "b-c"])]
    [[1.0, -2.0, 1.0]]
    """
    unit = np.eye(len(names) + 1)
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # A name may hold any character, so each is swapped for a plain one before Python's parser sees it.
    plain = re.sub(rf"(?<![\w.])({pattern})(?![\w.])", lambda found: f"_{names.index(found[1])}_", text)

    def form(node: ast.expr) -> Floats:
        match node:
            case ast.Name(id=name) if re.fullmatch(r"_\d+_", name) and name not in text:
                return np.asarray(unit[int(name[1:-1])])
            case ast.Name(id=name):
                require_known("parameter", name, names)
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                return np.asarray(value * unit[-1])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -form(operand) if isinstance(sign, ast.USub) else form(operand)
            case ast.BinOp(left=left, op=operator, right=right):
                a, b = form(left), form(right)
                if isinstance(operator, ast.Add | ast.Sub):
                    return a + b if isinstance(operator, ast.Add) else a - b
                if isinstance(operator, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                    return np.asarray(a * b[-1] if a[:-1].any() else a[-1] * b)
                if isinstance(operator, ast.Div) and not b[:-1].any() and b[-1]:
                    return np.asarray(a / b[-1])
        raise SyntaxError

    try:
        equations = [
            [form(ast.parse(side.strip(), mode="eval").body) for side in re.split("==?", equation)]
            for equation in plain.split(",")
        ]
    except (SyntaxError, RecursionError, OverflowError, MemoryError):
        raise InputError(
            f'Cannot read the restriction {text!r}. Write a linear equation, such as "b_time = 2 * b_cost".'
        ) from None
    return [form for sides in equations for form in [a - b for a, b in pairwise(sides)] or sides]
