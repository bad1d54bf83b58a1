"""The record of a fit: plain values that are the same in memory and in its JSON file."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from qscm_circuits.data.panel import describe


@dataclass(frozen=True)
class Estimate:
    """One parameter. The interval is 95%."""

    estimate: float
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    reason: str | None = None
    """Why it has no Wald test, or no error at all."""

    @property
    def wald(self) -> float | None:
        return self.estimate / self.se if self.se and not self.reason else None

    @property
    def p_value(self) -> float | None:
        return None if self.wald is None else 2 * float(ndtr(-abs(self.wald)))


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    n_drivers: int
    n_observations: int
    log_likelihood: float
    """Without the penalty."""
    converged: bool
    mean_p_defensive: float
    parameters: dict[str, Estimate]
    """Every parameter, the fixed ones too."""
    free: list[str]
    """The estimated parameters, in the order of ``covariance_matrix``."""
    covariance_matrix: list[list[float | None]]
    warnings: list[str]
    seed: int
    options: dict[str, Any]
    search: dict[str, Any]
    """Each start's result, and how many reached the best basin."""
    data: dict[str, Any]
    """The panel's ``source``, ``sha256``, ``provenance``, and whether it is ``simulated``."""
    versions: dict[str, str]
    bootstrap: list[list[float]] = field(default_factory=list)
    """Each bootstrap sample's estimates of the free parameters, when the errors come from them."""

    @property
    def data_description(self) -> str:
        return describe(self.data["source"], self.n_drivers, self.n_observations, self.data["simulated"])

    @property
    def params(self) -> "pd.Series[float]":
        """The estimates by name."""
        return pd.Series({name: one.estimate for name, one in self.parameters.items()}, name="estimate")

    @property
    def covariance(self) -> pd.DataFrame:
        """NaN for a parameter that has no error; its ``reason`` says why."""
        matrix = np.array(self.covariance_matrix, float).reshape(len(self.free), len(self.free))
        return pd.DataFrame(matrix, index=self.free, columns=self.free)

    @property
    def penalised(self) -> bool:
        return bool(self.options["penalty"])

    @property
    def aic(self) -> float:
        return 2 * len(self.free) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return len(self.free) * math.log(self.n_observations) - 2 * self.log_likelihood

    def to_frame(self) -> pd.DataFrame:
        """One row per parameter: estimate, error, interval, Wald test, and any reason for doubt."""
        numbers = ["estimate", "se", "lower", "upper", "wald", "p_value"]
        rows = [asdict(one) | {"wald": one.wald, "p_value": one.p_value} for one in self.parameters.values()]
        frame = pd.DataFrame(rows, index=pd.Index(list(self.parameters), name="parameter"))
        return frame[numbers].astype(float).assign(reason=frame["reason"].fillna(""))


def or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
