"""What a model says of a panel's rows. With random parameters, that is a mean over each person's draws."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.likelihood.draws import Draws, Histories, WeightedMean
from qscm_circuits.likelihood.evaluator import Evaluator
from qscm_circuits.likelihood.people import row_people
from qscm_circuits.spec.landscape import Values
from qscm_circuits.threads import thread_map

Function: TypeAlias = Callable[[Values], Floats]
AT_ONCE = 2**15
"""People times draws."""
FOR_LEVELS, FOR_CHANGES = (20_000, 16), (1_000, 2)
"""How many people to draw in all, and the fewest for each of the panel's."""
RAREST_STATE = 1e-200
"""So that a state that nobody is in still says what it would choose."""


class Prediction(NamedTuple):
    """In the panel's order."""

    shares: Floats
    """``(states, rows)``"""
    by_state: Floats
    """``(states, alternatives, rows)``: what each state would choose."""


def predict(
    evaluator: Evaluator,
    panel: Panel,
    values: Values,
    engine: EngineLike = "numpy",
    shares: Floats | None = None,
) -> Prediction:
    """Before each row's action. ``shares`` saves working them out, where no draw changes them."""
    layer, shares_at = evaluator.layer, state_shares(evaluator, panel, engine)
    if shares is None and not states_differ(evaluator, values):
        shares = shares_at(values)
    if shares is not None and not differing(evaluator, values):
        return Prediction(shares, layer.probabilities(panel, values))

    def joint(own: Values) -> Floats:
        states = shares_at(own) if shares is None else shares
        return (states[:, None] + RAREST_STATE) * layer.probabilities(panel, own)

    mean = given_actions(evaluator, panel, values, joint, engine, later=False)
    total = mean.sum(axis=1)
    return Prediction(total if shares is None else shares, mean / total[:, None])


def state_shares(evaluator: Evaluator, panel: Panel, engine: EngineLike) -> Function:
    """From values to ``(states, rows)``. The engine is opened once, however many draws follow."""
    backend = evaluator.backend(engine)
    parts = evaluator.design_at_hand(panel).mixtures(backend, split=backend.compiled)

    def at(values: Values) -> Floats:
        shares = np.empty((evaluator.layer.n_states, len(panel)))
        for part, own in zip(parts, thread_map(lambda part: part.shares(values), parts), strict=True):
            shares[:, part.block.packing.rows] = own
        return shares

    return at


def differing(evaluator: Evaluator, values: Values) -> list[str]:
    """The random parameters that have any spread."""
    return [name for name, one in evaluator.random.items() if values[one.spread]]


def states_differ(evaluator: Evaluator, values: Values) -> bool:
    """Whether the states' probabilities depend on one of those."""
    filters, choices = evaluator.membership.filters, evaluator.layer.places
    return any(filters or name not in choices for name in differing(evaluator, values))


def given_actions(
    evaluator: Evaluator, panel: Panel, values: Values, table: Function, engine: EngineLike, *, later: bool
) -> Floats:
    """The mean over draws of a table that has a column for each row.

    Each draw counts by how likely it makes the person's actions before that row, or the ``later`` ones too.
    """
    if (draws := evaluator.draws) is None or not differing(evaluator, values):
        return table(values)
    if not panel.action_known.any():
        return _mean(table, draws, panel, values)
    whole = evaluator.whole(panel, engine, actions=True)
    whole = whole if states_differ(evaluator, values) else whole.with_shares_pinned(values)
    histories, mean = Histories(row_people(panel), np.arange(len(panel))), WeightedMean()
    for own in _each_draw(draws, panel, values):
        terms = whole.block.packing.unpack(whole.row_terms(own))[:, None]
        log_weights = histories.totals(terms)[histories.people] if later else histories.earlier(terms)
        mean.add(log_weights, table(own)[..., None])
    return mean.mean


def over_people(evaluator: Evaluator, panel: Panel, function: Function, estimates: Values) -> Function:
    """The mean over draws of a function that sums over all people, and so needs few draws of each.

    An interval calls it many times, so its changes from the ``estimates`` are measured with fewer still.
    """
    if (draws := evaluator.draws) is None:
        return function
    many, few = (
        replace(draws, count=min(draws.count, max(least, people // panel.n_people)))
        for people, least in (FOR_LEVELS, FOR_CHANGES)
    )
    offset = _mean(function, many, panel, estimates) - _mean(function, few, panel, estimates)
    return lambda values: _mean(function, few, panel, values) + offset


def _mean(function: Function, draws: Draws, panel: Panel, values: Values) -> Floats:
    return np.asarray(sum(map(function, _each_draw(draws, panel, values))) / draws.count)


def _each_draw(draws: Draws, panel: Panel, values: Values) -> Iterator[Values]:
    """Every person's values at their first draw, then at their second, and so on."""
    people, size = np.arange(panel.n_people), max(AT_ONCE // panel.n_people, 1)
    for first in range(0, draws.count, size):
        normal = draws.normal(people, np.arange(first, min(first + size, draws.count)))
        yield from (draws.personal(values, z) for z in np.ascontiguousarray(np.moveaxis(normal, -1, 0)))
