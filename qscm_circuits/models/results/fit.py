"""A fitted model, and what can be done with it."""

import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qscm_circuits.data.write import write_table
from qscm_circuits.display import Table, Tables
from qscm_circuits.errors import FitWarning, InputError
from qscm_circuits.files import PathLike, write_json
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.models.results import curves, draws, hypotheses, nesting, summary
from qscm_circuits.models.results.applied import Applied, M
from qscm_circuits.models.results.documents import fit_to_document
from qscm_circuits.models.results.hypotheses import HypothesisTest, RatioMethod, Restrictions
from qscm_circuits.models.results.states import noun_of
from qscm_circuits.models.results.uncertainty import Uncertainty


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit(Applied[M], Tables):
    """Estimates with their errors, the doubts about them, and the model that they belong to.

    It prints as tables. Read ``converged`` and ``warnings`` before the numbers.

    Attributes
    ----------
    model
        The model, with its specification.
    parameters
        A :class:`ParameterEstimate` for every parameter, the fixed ones too. ``params`` has just the values.
    free, covariance_matrix
        The estimated parameters, and their covariance in that order. ``covariance`` is it as a DataFrame.
    log_likelihood
        At the estimates, without any penalty.
    null_log_likelihood
        That of choosing at random among the alternatives on offer.
    converged, warnings
        Whether the search met its stopping rule, and every reason for doubt.
    state_shares, profiles
        By state: its mean probability, and how often it chooses each alternative.
    mean_p_defensive
        The mean probability of the state called defensive, or else of the second. 0 with only one class.
    remarks
        What holds across the intervals, in words, such as that a cue is switched off.
    unused_settings
        What the specification asks for that this model has no use for.
    n_drivers, n_observations
        The panel's numbers of episodes and of rows.
    data
        Which panel it was: its ``source``, ``sha256`` and ``provenance``, and whether it is ``simulated``.
    seed, options, search, versions
        How the fit was made, with each start's result.
    bootstrap
        ``(samples, free)``: the estimates from each bootstrap sample. ``draws`` is it as a DataFrame.
    posterior
        With ``errors="posterior"``: ``draws`` as ``(chains, draws, free)``; by parameter ``r_hat``, ``ess``
        and ``priors``; and the ``dispersion`` by which it was widened. ``fit.draws`` is a DataFrame of them.
    rivals
        Other optima that fit nearly as well, each with its ``parameters`` and its ``gap`` below the best.
    plateaus
        The same for points from which the parameters in ``toward`` can go on, up (1) or down (-1).
    ceilings
        The ``theta_max`` parameters whose upper limit was worked out for ``1 / theta_max``.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=300))
    >>> fit.converged, fit.params.shape, fit.covariance.shape
    (True, (5,), (5, 5))
    """

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        outcome = f"log-likelihood {self.log_likelihood:,.2f}{state}"
        return f"<Fit of {self.model.title} to {self.data_description}: {outcome}>"

    @property
    def noun(self) -> str:
        """What each of the data's people is called: a driver, a person, or without ids an episode."""
        return noun_of(self.model.spec)

    @property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty(self, self.model.evaluator.parameters)

    def tables(self) -> list[Table]:
        """The estimates and the doubts, what each state does, and the cues' largest rotations."""
        tables = [summary.estimates_table(self, self.model.title)]
        if self.model.evaluator.draws:
            tables.append(summary.people_table(self, self.model.evaluator.draws.random))
        if self.posterior:
            tables.append(summary.posterior_table(self, self.model.evaluator.parameters))
        if self.rivals:
            tables.append(summary.rivals_table(self))
        if len(self.profiles) > 1:
            tables.append(summary.states_table(self))
        if self._has_rotations and not self.model.spec.has_absent_function:
            tables.append(summary.rotations_table(self.attainable_rotations()))
        return tables

    def warn(self, stacklevel: int = 2) -> None:
        """Issue each of ``warnings`` as a :class:`FitWarning`."""
        for doubt in self.warnings:
            warnings.warn(f"{self.model.title}: {doubt}", FitWarning, stacklevel=stacklevel)

    def to_csv(self, path: PathLike) -> None:
        """Write :meth:`to_frame`, with whether the fit converged and whether its data was simulated."""
        write_table(self.to_frame().assign(converged=self.converged, simulated=self.data["simulated"]), path)

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, with all that it needs to predict."""
        write_json(path, fit_to_document(self, self.model.membership))

    def to_arviz(self, panel: PanelLike | None = None) -> Any:
        """The posterior draws as ArviZ's own data, for its plots and checks. ArviZ must be installed.

        Given the fitted ``panel``, it also has each person's log-likelihood, which ``arviz.loo`` needs.
        A name that ArviZ cannot take gets underscores: ``chain_`` for ``chain``, and ``a_b`` for ``a/b``.
        """
        evaluator = self.model.evaluator
        return draws.to_arviz(
            self, None if panel is None else evaluator.likelihood(self.own_panel(panel), "compiled")
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each parameter's ``lower`` and ``upper`` limit, at level ``1 - alpha``. NaN without an error."""
        return self._uncertainty.table(alpha)

    def ratio(
        self,
        numerator: str,
        denominator: str,
        *,
        scale: float = 1.0,
        alpha: float = 0.05,
        method: RatioMethod = "delta",
    ) -> "pd.Series[float]":
        """A ratio of two parameters, such as a value of time, with its standard error and interval.

        Parameters
        ----------
        numerator, denominator
            The parameters' names.
        scale
            It multiplies the ratio, to change its unit.
        alpha
            0.05 gives a 95% interval.
        method
            ``"delta"`` gives a symmetric interval, and ``"fieller"`` the lopsided one that suits an
            imprecise denominator. A posterior or a bootstrap needs neither: its draws give the interval.

        Returns
        -------
        pandas.Series
            ``estimate``, ``se``, ``lower`` and ``upper``. A posterior's median is in its ``attrs``.
        """
        return hypotheses.ratio(self, self._uncertainty, numerator, denominator, scale, alpha, method)

    def wald_test(self, restrictions: Restrictions) -> HypothesisTest:
        """Test linear restrictions jointly: ``"a = 2 * b"``, a list of those, or values as ``{"a": 0}``.

        >>> import qscm_circuits as qc
        >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=300))
        >>> fit.wald_test(["n_decel = n_accel", "n_int = 0"]).df
        2
        """
        return hypotheses.wald_test(self, self._uncertainty, restrictions)

    def likelihood_ratio_test(self, other: "Fit", panel: PanelLike) -> HypothesisTest:
        """Test this fit against ``other``. Both are of ``panel``, and one is a special case of the other.

        It refuses where the statistic is not chi-squared: different numbers of states, a parameter held
        on its bound, a likelihood that jumps, a penalty, sampling weights, or models that are not nested.
        """
        if not isinstance(other, Fit):
            raise InputError(f"Give another fit to test against, not {type(other).__name__}.")
        pair = (nesting.Fitted(fit, fit.model.evaluator, fit.own_panel(panel)) for fit in (self, other))
        return nesting.likelihood_ratio_test(*pair)

    def response_curve(self, cue: str, *, points: int = 101) -> pd.DataFrame:
        """How far the cue with this name turns the qubit, at ``points`` values across the data's range.

        The columns are ``value``, ``strength``, ``angle``, and its 95% ``lower`` and ``upper`` limits.
        A posterior adds its ``median``.
        """
        self._require_rotations()
        return curves.response_curve(self, self._uncertainty, self.model.spec.cue(cue), points)

    def attainable_rotations(self) -> pd.DataFrame:
        """The largest angle that each cue can give in one sample, with a 95% interval."""
        self._require_rotations()
        return curves.attainable_rotations(self, self._uncertainty, self.model.spec.cues)

    @property
    def _has_rotations(self) -> bool:
        return self.model.membership.quantum and self.model.membership.curved

    def _require_rotations(self) -> None:
        if not self._has_rotations:
            raise InputError(
                f"The {self.model.name} model has no response curves for its rotations. Q-SCM has."
            )
