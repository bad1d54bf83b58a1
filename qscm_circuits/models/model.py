"""What Q-SCM and its rivals have in common, as users see it."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.display import counted
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.estimation.options import Cluster, Errors, FitOptions, Method
from qscm_circuits.likelihood.actions import draw_actions
from qscm_circuits.likelihood.choice import mixed
from qscm_circuits.likelihood.evaluator import Evaluator, PanelLike
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.settings import SpecLike, as_spec
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.states import state_columns
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.specification import Spec


class Model:
    """What all the models can do. Make one with :class:`QSCM`, :class:`OpenQSCM` or :class:`Classical`.

    A model has two layers. Its *membership* gives each row's probability of being in each latent state, and
    each state chooses by its own multinomial logit. The methods share three arguments:

    - ``panel`` is a :class:`Panel`, a DataFrame or a file. A ``Panel`` is prepared only once, so pass one
      when you call them often.
    - ``params`` gives the parameters by name: a mapping, a Series, a fit, or the JSON file of one.
    - ``engine`` does the arithmetic: ``"numpy"``, the faster ``"compiled"`` or, for a quantum model, circuits
      on a PennyLane device such as ``"default.qubit"``.

    Parameters
    ----------
    kind
        The class of the membership, which each subclass supplies.
    spec
        A :class:`Spec` or its TOML file. None is the paper's.

    Attributes
    ----------
    name, title
        As in ``--model``, and as tables show it.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> model = qc.Classical(kind="logit")
    >>> model.parameter_names
    ('n_decel', 'n_accel', 'n_dist_path', 'n_nonoverlap', 'n_int')
    >>> list(model.states(qc.simulate(drivers=3), qc.PUBLISHED).columns)
    ['driver', 't', 'p_defensive', 'p_decelerate', 'p_maintain', 'p_accelerate', 'simulated']
    """

    def __init__(self, kind: type[Membership], spec: SpecLike) -> None:
        self.name, self.title, self.spec = kind.name, kind.title, as_spec(spec)
        self.membership = kind(self.spec)
        self.evaluator = Evaluator(self.membership)

    def __repr__(self) -> str:
        return f"<{self.title}: {counted(len(self.parameter_names), 'parameter')}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"kind": type(self.membership), "spec": self.spec}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Model.__init__(self, **state)

    def with_spec(self, spec: Spec) -> Self:
        """The same kind of model under another specification."""
        model = copy.copy(self)
        Model.__init__(model, type(self.membership), spec)
        return model

    @property
    def sees_actions(self) -> bool:
        """Whether it uses the driver's earlier actions: in the utilities, or to update the state."""
        return self.evaluator.sees_actions

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the parameters that set the latent state, and then of the choice coefficients."""
        return tuple(self.evaluator.parameters)

    @property
    def bounds(self) -> pd.DataFrame:
        """Each parameter's ``lower`` and ``upper`` bound."""
        ends = [(one.lower, one.upper) for one in self.evaluator.parameters.values()]
        return pd.DataFrame(ends, index=self._index, columns=["lower", "upper"], dtype=float)

    def read_panel(self, source: PanelLike, **options: Any) -> Panel:
        """:func:`read_panel`, with the columns that this model's specification needs."""
        return read_panel(source, self.spec.schema, **options)

    def log_likelihood(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> float:
        """The log-likelihood of the panel's actions, with its sampling weights and without any penalty."""
        return self.evaluator.likelihood(panel, engine).value(self._vector(params))

    def gradient(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> "pd.Series[float]":
        """``(parameters,)``: the log-likelihood's derivative by each parameter.

        In Q-SCM each gate stays accepted or refused as it is at ``params``, so this does not see the jumps.
        """
        _, gradient = self.evaluator.likelihood(panel, engine).gradient(self._vector(params))
        return pd.Series(gradient, index=self._index, name="gradient", copy=False)

    def scores(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> pd.DataFrame:
        """``(drivers, parameters)``: each driver's share of the gradient.

        The rows are people instead, in a model that draws the class once for each person.
        """
        panel = self.read_panel(panel, require_action=True)
        likelihood = self.evaluator.likelihood(panel, engine)
        by_driver = likelihood.scores(self._vector(params))[1].T[np.argsort(likelihood.drivers)]
        per_person = self.membership.per_person
        index = (
            pd.Index(panel.people, name="person") if per_person else pd.Index(panel.drivers, name="driver")
        )
        return pd.DataFrame(by_driver, index=index, columns=self._index)

    def row_log_likelihoods(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> Floats:
        """``(rows,)``: the log-probability of each row's action, without any sampling weight."""
        part = self.evaluator.whole(self.read_panel(panel, require_action=True), engine, actions=True)
        return part.block.packing.unpack(part.row_terms(self.evaluator.values(params)))

    def states(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> pd.DataFrame:
        """Per row: the latent state and the choice probabilities, before that row's action is seen.

        Two states have one column, ``p_defensive``; more have ``p_<state>`` for each. Only a model that
        :attr:`sees_actions` needs them, and an episode's last action may be empty: its row is a forecast.
        """
        panel, values = self.evaluator.read_to_predict(panel), self.evaluator.values(params)
        part = self.evaluator.whole(panel, engine, actions=self.membership.filters)
        shares, before, after = self.membership.columns(part.block, values, part.evidence(values))
        packed = before | state_columns(self.spec.states, shares) | after
        columns = {name: part.block.packing.unpack(column) for name, column in packed.items()}
        chances = mixed(self.evaluator.layer.probabilities(panel, values), part.block.packing.unpack(shares))
        for alternative, chance in zip(self.spec.alternatives, chances, strict=True):
            name = f"p_{alternative.name}"
            columns[f"p_choice_{alternative.name}" if name in columns else name] = chance
        frame = pd.DataFrame({"driver": panel["driver"], "t": panel["t"], **columns})
        return frame.assign(simulated=True) if panel.simulated else frame

    def simulate(self, panel: PanelLike, params: Params = PUBLISHED, *, seed: int = 0) -> Panel:
        """The same panel with its actions drawn from this model, labelled simulated. ``seed`` fixes them."""
        panel, values = self.read_panel(panel), self.evaluator.values(params)
        rng = np.random.default_rng(whole(seed, "The seed", least=0))
        frame = panel.to_frame().drop(columns=["action", "simulated"], errors="ignore")
        frame.insert(
            2, "action", draw_actions(self.evaluator.whole(panel, "numpy", actions=False), panel, values, rng)
        )
        provenance = {"simulated_actions": {"model": self.name, "seed": int(seed), "parameters": values}}
        return Panel(
            frame, panel.schema, source=panel.source, simulated=True, provenance=panel.provenance | provenance
        )

    def fit(
        self,
        panel: PanelLike,
        *,
        method: Method = "global",
        penalty: float | None = None,
        engine: EngineLike = "compiled",
        seed: int = 0,
        start: Params | None = None,
        fixed: Mapping[str, float] | None = None,
        starts: int | None = None,
        errors: Errors = "within-piece",
        cluster: Cluster = "driver",
        small_sample: bool = False,
    ) -> Fit:
        """Estimate the parameters by maximum likelihood, with robust (sandwich) standard errors.

        ``docs/estimation.md`` explains the search and the errors.

        Parameters
        ----------
        panel
            A :class:`Panel`, DataFrame or file, with an action in every row.
        method
            ``"global"`` searches from many starts. ``"paper"`` is the paper's recipe, which often stops at a
            false optimum. ``"local"`` climbs from one start.
        penalty
            The fit maximises the log-likelihood minus this times the sum of the squared penalised
            parameters, by default the defensive coefficients. It is 0.1 for Q-SCM and 0 for the others.
        engine
            ``"compiled"``, ``"numpy"`` or, for a quantum model, a PennyLane device. A global search is too
            long for circuits, so only its last climb and the errors then run on the device.
        seed
            The same seed gives the same result.
        start
            Values for some or all parameters: the start of a local fit, or one more for the global search.
        fixed
            ``{parameter: value}``, for those to hold and not estimate.
        starts
            How many starts the global search makes. By default 48 for Q-SCM and 12 for the others.
        errors
            Where errors and intervals come from. ``"within-piece"`` is the sandwich formula, between the
            likelihood's jumps. ``"posterior"`` takes Bayesian draws, which is slower, but right for Q-SCM
            where the sandwich is too wide. ``"finite-difference"`` measures across the jumps, and is far
            too narrow. ``"none"`` skips them.
        cluster
            What the errors treat as independent: each ``"driver"`` (or person, where one has several
            episodes), or each ``"row"``, which is only for models without memory.
        small_sample
            Multiply the covariance by G / (G - 1), where G is the number of those drivers or rows.

        Returns
        -------
        Fit
            Read its ``converged`` and ``warnings`` before the numbers.

        Warns
        -----
        FitWarning
            For each reason to doubt the fit.

        Examples
        --------
        >>> import qscm_circuits as qc
        >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=100), fixed={"n_int": 0})
        >>> fit.converged, fit.free
        (True, ['n_decel', 'n_accel', 'n_dist_path', 'n_nonoverlap'])
        """
        options = FitOptions(
            method=method,
            penalty=penalty,
            seed=seed,
            starts=starts,
            errors=errors,
            cluster=cluster,
            small_sample=small_sample,
        )
        fit = fit_model(
            self,
            self.read_panel(panel, require_action=True),
            options,
            engine=engine,
            start=start,
            fixed=fixed,
        )
        fit.warn(stacklevel=3)
        return fit

    @cached_property
    def _index(self) -> "pd.Index[str]":
        return pd.Index(self.parameter_names)

    def _vector(self, params: Params) -> Floats:
        return np.array(list(self.evaluator.values(params).values()))
