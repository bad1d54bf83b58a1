"""A fit put to work on panels: its own, and others."""

from dataclasses import dataclass
from typing import Generic

import pandas as pd
from typing_extensions import TypeVar

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import listed
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.results import effects, states
from qscm_circuits.models.results.record import FitRecord

M = TypeVar("M", bound=Predictor, default=Predictor, covariant=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class Applied(FitRecord, Generic[M]):
    """The methods of :class:`Fit` that take a panel."""

    model: M

    def own_panel(self, source: PanelLike) -> Panel:
        """Read the panel, and make sure that it is the one that was fitted."""
        panel = self.model.read_panel(source, require_action=True)
        if (fitted := panel.matching(self.data["sha256"])) is None:
            raise InputError(f"This fit was made on {self._not_on(panel)} Give the same panel.")
        return fitted

    def _not_on(self, panel: Panel) -> str:
        size = self.n_drivers, self.n_observations, self.data["clusters"]
        if size != (panel.n_drivers, len(panel), panel.n_people):
            return f"{self.data_description}, not on {panel.description}."
        if not (then := self.data.get("parts")):  # saved by version 0.1
            return f"{self.data_description}. {panel.source} is as large, but some of its values differ."
        now = panel.part_digests
        differing = [part for part in then | now if then.get(part) != now.get(part)]
        return f"{self.data_description}. {panel.source} is as large, but differs in {listed(differing)}."

    def predict(self, panel: PanelLike, *, engine: EngineLike = "numpy") -> pd.DataFrame:
        """:meth:`Model.states` at these estimates, for any panel."""
        return self.model.states(panel, self, engine=engine)

    def state_profiles(self, panel: PanelLike) -> pd.DataFrame:
        """States by alternatives: what each state chooses, on average. Each row adds up to 1.

        The panel's rows count by their probability of being in the state, and by any sampling weight.
        """
        evaluator = self.model.evaluator
        panel = evaluator.read_to_predict(panel)
        profiles = states.state_profiles(evaluator, panel, evaluator.predict(panel, evaluator.values(self)))
        return self._labelled(profiles, panel)

    def posterior_states(self, panel: PanelLike) -> pd.DataFrame:
        """For each row, ``p_<state>`` given all of the person's actions, the later ones included.

        Where the state is drawn again at every row, as in Q-SCM, only that row's own action bears on it.
        """
        evaluator = self.model.evaluator
        panel = evaluator.read_with_actions(panel)
        frame = states.posterior_states(evaluator, panel, evaluator.values(self))
        return frame.assign(simulated=True) if panel.simulated else frame

    def prediction_table(self, panel: PanelLike) -> pd.DataFrame:
        """Observed actions by predicted ones: each row of the panel is shared out by its probabilities.

        The table's rows add up to the observed counts, and its columns to the predicted ones.
        """
        evaluator = self.model.evaluator
        panel = evaluator.read(panel, require_action=True)
        table = states.prediction_table(evaluator, panel, evaluator.predict(panel, evaluator.values(self)))
        return self._labelled(table, panel)

    def _labelled(self, frame: pd.DataFrame, panel: Panel) -> pd.DataFrame:
        """A matrix has no room for a ``simulated`` column, so its columns' name says it."""
        simulated = panel.simulated or self.data["simulated"]
        return frame.rename_axis(columns=f"{frame.columns.name} (simulated)") if simulated else frame

    def marginal_effects(self, panel: PanelLike, *, horizon: int = 3, errors: bool = False) -> pd.DataFrame:
        """The average effect of one more unit of each cue's column, at its sample and ``horizon`` later ones.

        Rows are (cue, lag, outcome), where the outcomes are the states' and the alternatives' probabilities.
        This is the effect through the latent state, with the actions held as they were taken. A model with
        lagged actions also has rows for each of those, named ``action <alternative>``.
        ``errors`` adds delta-method errors, at some 35 times the cost.
        """
        return effects.marginal_effects(self, self.model.evaluator, panel, horizon, errors)
