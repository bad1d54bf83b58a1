"""The record of a fit: plain values that are the same in memory and in its JSON file."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from qscm_circuits.data.panel import describe


@dataclass(frozen=True)
class ParameterEstimate:
    """One parameter of a fit.

    Attributes
    ----------
    estimate, se
        Its value and standard error.
    lower, upper
        The 95% interval. Like ``se``, None where there is none. An open end is infinite.
    reason
        Why it has no test, or no error at all.
    test
        Where ``p_value`` comes from: ``"wald"``, or the number itself, from the fit's draws. None if there is
        no test, as when the bounds leave out 0.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> round(qc.ParameterEstimate(estimate=1.0, se=0.5).p_value, 3)
    0.046
    """

    estimate: float
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    reason: str | None = None
    test: float | Literal["wald"] | None = "wald"

    @property
    def wald(self) -> float | None:
        """The estimate over its error, unless there is a reason to distrust that."""
        return self.estimate / self.se if self.se and not self.reason and self.test is not None else None

    @property
    def p_value(self) -> float | None:
        """The two-sided p-value against zero, or None. It is under 0.05 when the interval leaves out 0."""
        if self.wald is None:
            return None
        return math.erfc(abs(self.wald) / math.sqrt(2)) if self.test == "wald" else self.test


@dataclass(frozen=True, kw_only=True, repr=False)
class FitRecord:
    """:class:`Fit` describes the fields. One with a default may be missing from a saved file."""

    n_drivers: int
    n_observations: int
    log_likelihood: float
    converged: bool
    mean_p_defensive: float
    parameters: dict[str, ParameterEstimate]
    free: list[str]
    covariance_matrix: list[list[float | None]]
    warnings: list[str]
    seed: int
    options: dict[str, Any]
    search: dict[str, Any]
    data: dict[str, Any]
    versions: dict[str, str]
    bootstrap: list[list[float]] = field(default_factory=list)
    null_log_likelihood: float | None = None
    state_shares: dict[str, float] = field(default_factory=dict)
    profiles: dict[str, dict[str, float]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    unused_settings: list[str] = field(default_factory=list)
    ceilings: list[str] = field(default_factory=list)
    posterior: dict[str, Any] = field(default_factory=dict)
    rivals: list[dict[str, Any]] = field(default_factory=list)
    plateaus: list[dict[str, Any]] = field(default_factory=list)

    @property
    def noun(self) -> str:
        """What each of the data's people is called: a driver, a person, or without ids an episode."""
        return "driver"

    @property
    def source(self) -> Literal["sandwich", "posterior", "bootstrap"]:
        """Where the errors, intervals and tests come from. A bootstrap takes a posterior's place."""
        return "bootstrap" if self.bootstrap else "posterior" if self.posterior else "sandwich"

    @property
    def data_description(self) -> str:
        """The data in words, as tables name it."""
        data = self.data
        return describe(
            data["source"],
            self.n_drivers,
            self.n_observations,
            data["simulated"],
            data["clusters"],
            self.noun,
        )

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates by name."""
        return pd.Series({name: one.estimate for name, one in self.parameters.items()}, name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """``(free, free)``: the estimates' covariance. NaN for one without an error; see its ``reason``."""
        matrix = np.array(self.covariance_matrix, float).reshape(len(self.free), len(self.free))
        return pd.DataFrame(matrix, index=self.free, columns=self.free)

    @property
    def draws(self) -> pd.DataFrame:
        """The free parameters in each posterior draw or bootstrap sample, one to a row. Empty without."""
        rows = (
            [draw for chain in self.posterior["draws"] for draw in chain]
            if self.source == "posterior"
            else self.bootstrap
        )
        return pd.DataFrame(rows, columns=self.free, dtype=float)

    @property
    def penalised(self) -> bool:
        """Whether a penalty pulled on the estimates."""
        return bool(self.options["penalty"])

    @property
    def weighted(self) -> bool:
        """Whether people counted by sampling weights."""
        return bool(self.data.get("weight"))

    @property
    def mean_weight(self) -> float:
        """Over the rows. Penalties, criteria and thresholds count in units of it, so its size is nothing."""
        return float(self.data.get("mean_weight", 1.0))

    @property
    def n_skipped(self) -> int:
        """How many of the ``n_observations`` rows have no action."""
        return int(self.data.get("skipped", 0))

    @property
    def aic(self) -> float:
        """Akaike's criterion: 2 for each free parameter, minus twice the log-likelihood. Lower is better."""
        return 2 * len(self.free) - 2 * self.log_likelihood / self.mean_weight

    @property
    def bic(self) -> float:
        """The Bayesian criterion: as ``aic``, but each free parameter costs the log of the action count."""
        return (
            len(self.free) * math.log(self.n_observations - self.n_skipped)
            - 2 * self.log_likelihood / self.mean_weight
        )

    @property
    def rho_squared(self) -> float | None:
        """McFadden's: the share of the null log-likelihood that the model removes."""
        return 1 - self.log_likelihood / self.null_log_likelihood if self.null_log_likelihood else None

    @property
    def adjusted_rho_squared(self) -> float | None:
        """``rho_squared``, less one log-likelihood unit for each free parameter."""
        null = self.null_log_likelihood
        return 1 - (self.log_likelihood - len(self.free) * self.mean_weight) / null if null else None

    def to_frame(self) -> pd.DataFrame:
        """One row per parameter: estimate, error, interval, test, and any reason for doubt.

        With a posterior it also has each one's ``median``, ``r_hat``, effective sample size ``ess`` and
        ``prior``.
        """
        numbers = ["estimate", "se", "lower", "upper", "wald", "p_value"]
        rows = [asdict(one) | {"wald": one.wald, "p_value": one.p_value} for one in self.parameters.values()]
        frame = pd.DataFrame(rows, index=pd.Index(list(self.parameters), name="parameter"))
        keys = {"r_hat": "r_hat", "ess": "ess", "prior": "priors"} if self.source == "posterior" else {}
        more = {column: pd.Series(self.posterior[key]) for column, key in keys.items()}
        more |= {"median": self.draws.median()} if keys else {}
        return frame[numbers].astype(float).assign(reason=frame["reason"].fillna(""), **more)


def or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
