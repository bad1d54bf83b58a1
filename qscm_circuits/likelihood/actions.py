"""Drawing a panel's actions from a model, one step at a time, since each may depend on those before it."""

from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.data.panel import Panel
from qscm_circuits.likelihood.choice import NO_ACTION, mixed
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.people import row_people
from qscm_circuits.spec.landscape import Values


def draw_actions(evaluator: Evaluator, panel: Panel, values: Values, rng: np.random.Generator) -> Ints:
    """Each row's action code."""
    if draws := evaluator.draws:  # from another generator, so that a spread of 0 changes no action
        values = draws.personal(values, rng.spawn(1)[0].standard_normal((len(draws.random), panel.n_people)))
    whole = evaluator.whole(panel, "numpy", actions=False)
    actor = _Actor(whole, panel, values, rng)
    whole.membership.simulate(whole.block, values, rng, actor.act)
    return np.take(whole.layer.codes, actor.actions)


class _Actor:
    def __init__(self, whole: Mixture, panel: Panel, values: Values, rng: np.random.Generator) -> None:
        self.layer, self.rows, self.values, self.rng = whole.layer, whole.block.packing.rows, values, rng
        self.utilities = self.layer.utilities(panel, values)
        self.episode_starts = np.repeat(panel.first_rows, panel.lengths)
        self.actions, self.people = np.full(len(panel), NO_ACTION), row_people(panel)

    @cached_property
    def chance(self) -> Floats:
        """Drawn after the membership's own random numbers, in the panel's order."""
        return self.rng.random(len(self.actions))

    def act(self, step: slice, shares: Floats) -> Floats:
        rows = self.rows[step]
        earlier = rows - np.arange(1, self.layer.lags + 1)[:, None]
        past = np.where(earlier >= self.episode_starts[rows], self.actions[np.maximum(earlier, 0)], NO_ACTION)
        by_state = self.layer.by_state(self.utilities[..., rows], past, self.values, self.people[rows])
        cumulative = mixed(by_state, shares).cumsum(axis=0)
        taken = self.actions[rows] = (self.chance[rows] * cumulative[-1] >= cumulative[:-1]).sum(axis=0)
        return by_state[:, taken, np.arange(len(rows))]
