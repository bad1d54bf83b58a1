"""A fit put to work on panels: its own, and others."""

import warnings
from dataclasses import dataclass
from typing import Generic

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import listed
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.errors import FitWarning, InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.prediction import predict
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.results import chains, checking, effects, persons, states
from qscm_circuits.models.results.caveats import feature_options, warn_of_other_features
from qscm_circuits.models.results.check import Check
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.models.results.scenario import scenario
from qscm_circuits.models.results.uncertainty import Band, Function, Uncertainty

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
        panel = self._met(self.model.evaluator.read_to_predict(panel))
        return self.model.states(panel, self.params, engine=engine)

    def state_profiles(self, panel: PanelLike) -> pd.DataFrame:
        """States by alternatives: what each state chooses, on average. Each row adds up to 1.

        The panel's rows count by their probability of being in the state, and by any sampling weight.
        """
        evaluator = self.model.evaluator
        panel = self._met(evaluator.read_to_predict(panel))
        profiles = states.state_profiles(evaluator, panel, predict(evaluator, panel, evaluator.values(self)))
        return self._labelled(profiles, panel)

    def posterior_states(self, panel: PanelLike) -> pd.DataFrame:
        """For each row, ``p_<state>`` given all of the person's actions, the later ones included.

        Where the state is drawn again at every row, as in Q-SCM, only that row's own action bears on it.
        """
        evaluator = self.model.evaluator
        panel = self._met(evaluator.read_with_actions(panel))
        frame = states.posterior_states(evaluator, panel, evaluator.values(self))
        return frame.assign(simulated=True) if panel.simulated else frame

    def most_likely_states(self, panel: PanelLike) -> pd.DataFrame:
        """For each row, its ``state`` on the most likely path given all the actions: Viterbi's path.

        Where the state is drawn again at every row, as in Q-SCM, that is each row's most probable state.
        With random parameters, it is the path at each person's :meth:`person_values`.
        """
        evaluator = self.model.evaluator
        panel = self._met(evaluator.read_with_actions(panel))
        return self._flagged(chains.most_likely_states(evaluator, panel, evaluator.values(self)), panel)

    def person_values(self, panel: PanelLike, *, errors: bool = False) -> pd.DataFrame:
        """People by parameters: for each random one, the person's mean value given all of their actions.

        A row serves as ``params`` for that person's episode or stepper. The means vary less than people do.
        ``errors`` adds ``se_<parameter>``: how unsure each value remains, if the estimates are right.
        """
        evaluator = self.model.evaluator
        panel = self._met(evaluator.read_with_actions(panel))
        return self._labelled(
            persons.person_values(evaluator, panel, evaluator.values(self), errors=errors), panel
        )

    def transition_matrix(self, /, **row: float | None) -> pd.DataFrame:
        """A Markov chain's probabilities of moving from each state to each, in one sample.

        Give the cues' columns and any covariates as ``column=value``; None means that a cue is absent.
        A cue that acts by its rise or change also needs ``<column>_before``. With random parameters, these
        are the median person's.
        """
        frame = chains.transition_matrix(self.model.evaluator, self.model.evaluator.values(self), row)
        return frame.rename_axis(columns="to (simulated)") if self.data["simulated"] else frame

    def prediction_table(self, panel: PanelLike) -> pd.DataFrame:
        """Observed actions by predicted ones: each row of the panel is shared out by its probabilities.

        The table's rows add up to the observed counts, and its columns to the predicted ones.
        """
        evaluator = self.model.evaluator
        panel = self._met(evaluator.read(panel, require_action=True))
        table = states.prediction_table(evaluator, panel, predict(evaluator, panel, evaluator.values(self)))
        return self._labelled(table, panel)

    def _labelled(self, frame: pd.DataFrame, panel: Panel) -> pd.DataFrame:
        """A matrix has no room for a ``simulated`` column, so its columns' name says it."""
        simulated = panel.simulated or self.data["simulated"]
        return frame.rename_axis(columns=f"{frame.columns.name} (simulated)") if simulated else frame

    def _flagged(self, frame: pd.DataFrame, *panels: Panel) -> pd.DataFrame:
        simulated = self.data["simulated"] or any(panel.simulated for panel in panels)
        return frame.assign(simulated=True) if simulated else frame

    def _met(self, panel: Panel) -> Panel:
        warn_of_other_features(self, panel, stacklevel=3)
        return panel

    def _band(self, function: Function) -> Band:
        parameters = self.model.evaluator.parameters
        smooth = not any(parameters[name].jagged for name in self.free)
        band = Uncertainty(self, parameters).of(function, smooth=smooth)
        if (np.isnan(band.se) & ~np.isnan(band.estimate)).any():
            lost = [name for name in self.free if self.parameters[name].se is None]
            which = "errors" if lost == self.free else f"error for {listed(lost)}"
            message = f"The fit has no {which}, so a result that rests on that has no interval."
            warnings.warn(message, FitWarning, stacklevel=4)
        return band

    def check(self, panel: PanelLike, *, seed: int = 0) -> Check:
        """How well this fit predicts a panel's actions, best of all one that it was not fitted to.

        The :class:`Check` has the log-likelihood beside guessing, the fitted panel's shares and repeating
        the last action; the calibration; and observed against simulated runs, which ``seed`` fixes.
        """
        panel = self._met(self.model.read_panel(panel, require_action=True))
        return checking.check(self, self.model, panel, seed)

    def scenario(self, panel: PanelLike, changed: PanelLike) -> pd.DataFrame:
        """Each alternative's share ``before`` and ``after``, where ``changed`` is the rows with other values.

        ``lower`` and ``upper`` are the 95% limits of the ``change``, from the estimates' uncertainty.

        The recorded actions are not used. A model that sees past actions is averaged over all that it could
        have taken, in both panels, so a changed action changes what follows. Its ``before`` can therefore
        differ from the mean of :meth:`predict`. Columns do not respond, to actions or to each other.
        With random parameters, the shares are over people drawn from the fitted distributions.
        """
        before, after = self._met(self.model.read_panel(panel)), self.model.read_panel(changed)
        if feature_options(after.provenance) != feature_options(before.provenance):
            self._met(after)
        frame = scenario(self.model.evaluator, before, after, self.model.evaluator.values(self), self._band)
        return self._flagged(frame, before, after)

    def marginal_effects(self, panel: PanelLike, *, horizon: int = 3, errors: bool = False) -> pd.DataFrame:
        """The average effect of one more unit of each column, at its sample and ``horizon`` later ones.

        Rows are (cue, lag, outcome), where the outcomes are the states' and the alternatives' probabilities.
        A column that is no cue goes by its own name, and has only lag 0. A model with lagged actions also has
        rows named ``action <alternative>``, which have no elasticity.

        ``effect`` is the whole effect, with the actions held as they were taken, and ``through_state`` the
        part that passes through the latent state. ``elasticity`` is the percentage change in the outcome's
        share for 1% more of the column. ``errors`` adds errors and 95% limits, at many times the cost.
        """
        evaluator, uncertain = self.model.evaluator, self._band if errors else None
        panel = self._met(evaluator.read_to_predict(panel))
        frame = effects.marginal_effects(evaluator, panel, evaluator.values(self), horizon, uncertain)
        return self._flagged(frame, panel)
