"""A model at given values of its parameters: its likelihood, its states and its simulations."""

import copy
import warnings
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import whole
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.display import counted
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.errors import DataWarning
from qscm_circuits.likelihood.actions import draw_actions
from qscm_circuits.likelihood.choice import mixed
from qscm_circuits.likelihood.evaluator import Evaluator, PanelLike
from qscm_circuits.likelihood.memberships.abilities import Explained
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.prediction import predict, states_differ
from qscm_circuits.likelihood.settings import SpecLike, as_spec
from qscm_circuits.models.results.caveats import unresponsive_columns, warn_of_other_features
from qscm_circuits.models.results.states import state_columns
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.specification import Spec

M = TypeVar("M", bound="Predictor")


class Predictor:
    """All of :class:`Model` but ``fit``, and so all that a fit needs of its model."""

    def __init__(self, kind: type[Membership], spec: SpecLike) -> None:
        self.name, self.title, self.spec = kind.name, kind.title, as_spec(spec)
        self.membership = kind(self.spec)
        self.evaluator = Evaluator(self.membership)

    def __repr__(self) -> str:
        return f"<{self.title}: {counted(len(self.parameter_names), 'parameter')}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"kind": type(self.membership), "spec": self.spec}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Predictor.__init__(self, **state)

    def with_spec(self, spec: Spec) -> Self:
        """The same kind of model under another specification."""
        model = copy.copy(self)
        Predictor.__init__(model, type(self.membership), spec)
        return model

    @property
    def sees_actions(self) -> bool:
        """Whether it uses earlier actions: in the utilities, or to learn the state or the person's values."""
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
        return self.evaluator.likelihood(self._met(panel, params), engine).value(self._vector(params))

    def gradient(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> "pd.Series[float]":
        """``(parameters,)``: the log-likelihood's derivative by each parameter.

        In Q-SCM each gate stays accepted or refused as it is at ``params``, so this does not see the jumps.
        """
        _, gradient = self.evaluator.likelihood(self._met(panel, params), engine).gradient(
            self._vector(params)
        )
        return pd.Series(gradient, index=self._index, name="gradient", copy=False)

    def scores(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> pd.DataFrame:
        """``(drivers, parameters)``: each driver's share of the gradient.

        The rows are people instead, with random parameters or a class that is drawn once for each person.
        """
        panel = self.read_panel(self._met(panel, params), require_action=True)
        likelihood = self.evaluator.likelihood(panel, engine)
        by_driver = likelihood.scores(self._vector(params))[1].T[np.argsort(likelihood.drivers)]
        per_person = self.membership.per_person or self.evaluator.draws
        index = (
            pd.Index(panel.people, name="person") if per_person else pd.Index(panel.drivers, name="driver")
        )
        return pd.DataFrame(by_driver, index=index, columns=self._index)

    def row_log_likelihoods(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> Floats:
        """``(rows,)``: the log-probability of each row's action, without any sampling weight."""
        panel = self.read_panel(self._met(panel, params), require_action=True)
        likelihood = self.evaluator.likelihood(panel, engine)
        rows = np.concatenate([part.block.packing.rows for part in likelihood.parts])
        return np.asarray(likelihood.row_terms(self._vector(params))[np.argsort(rows)])

    def states(
        self, panel: PanelLike, params: Params = PUBLISHED, *, engine: EngineLike = "numpy"
    ) -> pd.DataFrame:
        """Per row: the latent state and the choice probabilities, before that row's action is seen.

        Two states have one column, ``p_defensive``; more have ``p_<state>`` for each. Only a model that
        :attr:`sees_actions` uses them, and an episode's last action may be empty: its row is a forecast.
        If the state depends on a random parameter, it is a mean over draws, and has no amplitudes.
        """
        panel, values = self.evaluator.read_to_predict(panel), self.evaluator.values(params)
        self._met(panel, params)
        common, before, after = None, {}, {}
        if isinstance(self.membership, Explained) and not states_differ(self.evaluator, values):
            part = self.evaluator.whole(panel, engine, actions=self.membership.filters)
            packed, *own = self.membership.columns(part.block, values, part.evidence(values))
            common = (unpack := part.block.packing.unpack)(packed)
            before, after = ({name: unpack(column) for name, column in one.items()} for one in own)
        shares, by_state = predict(self.evaluator, panel, values, engine, common)
        columns, chances = before | state_columns(self.spec.states, shares) | after, mixed(by_state, shares)
        for alternative, chance in zip(self.spec.alternatives, chances, strict=True):
            name = f"p_{alternative.name}"
            columns[f"p_choice_{alternative.name}" if name in columns else name] = chance
        frame = pd.DataFrame({"driver": panel["driver"], "t": panel["t"], **columns})
        return frame.assign(simulated=True) if panel.simulated else frame

    def simulate(self, panel: PanelLike, params: Params = PUBLISHED, *, seed: int = 0) -> Panel:
        """The same panel with its actions drawn from this model, labelled simulated. ``seed`` fixes them.

        The other columns are kept. It warns if one that the model uses follows the actions, as speed does.
        """
        panel, values = self._met(self.read_panel(panel), params), self.evaluator.values(params)
        for message in unresponsive_columns(self.evaluator, panel):
            warnings.warn(message, DataWarning, stacklevel=2)
        rng = np.random.default_rng(whole(seed, "The seed", least=0))
        frame = panel.to_frame().drop(columns=["action", "simulated"], errors="ignore")
        frame.insert(2, "action", draw_actions(self.evaluator, panel, values, rng))
        provenance = {"simulated_actions": {"model": self.name, "seed": int(seed), "parameters": values}}
        return Panel(
            frame, panel.schema, source=panel.source, simulated=True, provenance=panel.provenance | provenance
        )

    def _met(self, source: PanelLike, params: Params) -> Panel:
        """The panel, after a warning if ``params`` was fitted to one with other feature options."""
        panel = source if isinstance(source, Panel) else self.read_panel(source, require_action=True)
        warn_of_other_features(params, panel, stacklevel=3)
        return panel

    @cached_property
    def _index(self) -> "pd.Index[str]":
        return pd.Index(self.parameter_names)

    def _vector(self, params: Params) -> Floats:
        return np.array(list(self.evaluator.values(params).values()))


def one_person(model: M, params: Params) -> tuple[M, dict[str, float]]:
    """The model without its random parameters, and one person's values for it. A fit's is the median."""
    values = model.evaluator.one_persons(params)
    if model.evaluator.draws is None:
        return model, values
    fixed = {
        name: value
        for name, value in model.spec.without_random().fixed.items()
        if name not in model.spec.random
    }
    plain = model.with_spec(model.spec.without_random().replace(fixed=fixed))
    return plain, {name: values[name] for name in plain.parameter_names}
