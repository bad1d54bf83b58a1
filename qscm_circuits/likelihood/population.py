"""What a model with random parameters says of a panel's rows and people, as means over the draws."""

from collections.abc import Callable, Iterator

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.likelihood.draws import Draws, Histories, WeightedMean
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.people import row_people
from qscm_circuits.spec.landscape import Values

AT_ONCE = 2**15
"""People times draws."""


def each_draw(draws: Draws, panel: Panel, values: Values) -> Iterator[Values]:
    """Every person's values at their first draw, then at their second, and so on."""
    people, size = np.arange(panel.n_people), max(AT_ONCE // panel.n_people, 1)
    for first in range(0, draws.count, size):
        normal = draws.normal(people, np.arange(first, min(first + size, draws.count)))
        yield from (draws.personal(values, z) for z in np.ascontiguousarray(np.moveaxis(normal, -1, 0)))


def given_actions(
    draws: Draws,
    whole: Mixture,
    panel: Panel,
    values: Values,
    table: Callable[[Values], Floats],
    *,
    later: bool,
) -> Floats:
    """The mean of a table that has a column for each row.

    Each draw counts by how likely it makes the person's actions before that row, or the ``later`` ones too.
    """
    histories, mean = Histories(row_people(panel), np.arange(len(panel))), WeightedMean()
    for own in each_draw(draws, panel, values):
        terms = whole.block.packing.unpack(whole.row_terms(own))[:, None]
        log_weights = histories.totals(terms)[histories.people] if later else histories.earlier(terms)
        mean.add(log_weights, table(own)[..., None])
    return mean.mean
