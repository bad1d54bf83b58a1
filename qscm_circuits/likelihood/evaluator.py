"""The working parts of a model: what fitting, results and checks need of it. Users see only ``Model``."""

from typing import TypeAlias, cast
from weakref import WeakKeyDictionary

import pandas as pd

from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.tables import PolarsFrame
from qscm_circuits.engines.backends import FAST_ENGINES, Backend, EngineLike, backend
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike
from qscm_circuits.likelihood.design import Design
from qscm_circuits.likelihood.draws import Draws
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.likelihood.params import Params, checked_values
from qscm_circuits.likelihood.settings import (
    check_settings,
    choice_layer,
    model_parameters,
    random_ones,
    require_distinct_names,
    signed_obstacle,
)

PanelLike: TypeAlias = Panel | pd.DataFrame | PolarsFrame | PathLike


class Evaluator:
    """A membership and its choice layer, with the work on each panel kept for as long as the panel lives."""

    def __init__(self, membership: Membership) -> None:
        if obstacle := membership.obstacle() or signed_obstacle(membership):
            raise InputError(obstacle)
        check_settings(membership.spec, membership)
        self.membership, self.spec, self.layer = membership, membership.spec, choice_layer(membership)
        parameters = model_parameters(membership, self.layer)
        require_distinct_names(parameters, membership.name)
        self.parameters = {parameter.name: parameter for parameter in parameters}
        self.random = {one.name: one for one in random_ones(self.spec, self.parameters)}
        for name, one in self.random.items():
            one.require_suited(self.parameters[name])
        self.draws = Draws(tuple(self.random.values()), self.spec.random_draws) if self.random else None
        self.needs_actions = membership.filters or self.layer.lags > 0
        self.sees_actions = self.needs_actions or bool(self.random)
        self._designs: WeakKeyDictionary[Panel, dict[bool, Design]] = WeakKeyDictionary()
        self._likelihoods: WeakKeyDictionary[Panel, dict[str, PanelLikelihood]] = WeakKeyDictionary()

    def read(self, source: PanelLike, *, require_action: bool = False) -> Panel:
        return read_panel(source, self.spec.schema, require_action=require_action)

    def read_to_predict(self, source: PanelLike) -> Panel:
        """A model with lags or a filter needs the actions, though an episode's last may be empty."""
        return self.read_with_actions(source) if self.needs_actions else self.read(source)

    def read_with_actions(self, source: PanelLike) -> Panel:
        """Some may be empty, but not all."""
        panel = self.read(source)
        return panel if "action" in panel.columns else self.read(source, require_action=True)

    def values(self, params: Params) -> dict[str, float]:
        values = checked_values(params, self.parameters, self.spec.fixed)
        for one in self.random.values():
            if one.kind == "logit-normal":
                self.parameters[one.name].require_in_bounds(values[one.name], "The logit-normal parameter")
        return values

    def one_persons(self, params: Params) -> dict[str, float]:
        """No spreads are needed. A fit gives the median person."""
        unspread = {one.spread: 0.0 for one in self.random.values()}
        fixed = {name: value for name, value in self.spec.fixed.items() if name not in self.random}
        return checked_values(params, self.parameters, fixed | unspread, defaults=self.spec.fixed)

    def backend(self, engine: EngineLike) -> Backend:
        chosen = backend(engine, mixed=self.membership.mixed)
        if chosen.on_circuits and not self.membership.quantum:
            raise InputError(
                f"The {self.membership.name} model has no qubit to run on {chosen.name}. "
                "Use compiled or numpy."
            )
        return chosen

    def design(self, panel: Panel, *, actions: bool) -> Design:
        designs = self._designs.setdefault(panel, {})
        if actions not in designs:
            designs[actions] = Design(self.membership, self.layer, panel, self.draws, actions=actions)
        return designs[actions]

    def design_at_hand(self, panel: Panel) -> Design:
        """For the states' shares, which need the actions only in a filter. A fit has that design already."""
        return self.design(panel, actions=self.membership.filters or True in self._designs.get(panel, {}))

    def likelihood(self, source: PanelLike, engine: EngineLike) -> PanelLikelihood:
        # Checking a panel again would take a tenth as long as its likelihood.
        known = isinstance(source, Panel) and source in self._likelihoods
        panel = cast(Panel, source) if known else self.read(source, require_action=True)
        kept = self._likelihoods.setdefault(panel, {}) if engine in FAST_ENGINES else {}
        if str(engine) not in kept:
            design, chosen = self.design(panel, actions=True), self.backend(engine)
            parts = design.parts(chosen)
            parameters = tuple(self.parameters.values())
            kept[str(engine)] = PanelLikelihood(design, chosen, parts, parameters, design.people(panel))
        return kept[str(engine)]

    def whole(self, panel: Panel, engine: EngineLike, *, actions: bool) -> Mixture:
        """The panel as one block."""
        return self.design(panel, actions=actions).whole(self.backend(engine))
