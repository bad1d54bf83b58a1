"""The same model with its states' names exchanged, by which two optima can be compared."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.choice import ChoiceLayer
from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.memberships.index import IndexMembership, matrix, named
from qscm_circuits.likelihood.memberships.markov import Transitions
from qscm_circuits.spec.landscape import Values


def matching_order(layer: ChoiceLayer, chosen: Floats, like: Floats) -> list[int]:
    """For each state of ``like``, the state of ``chosen`` that acts most like it, and has the same terms.

    Both are P(chosen action | state), which does not feel a coefficient that has run toward infinity.
    """
    places = [place for own in layer.places.values() for place in own]
    terms = [{term for own, term in places if own == state} for state in range(layer.n_states)]
    distances = [
        [
            np.mean((one - other) ** 2) if ours == theirs else np.inf
            for other, theirs in zip(chosen, terms, strict=True)
        ]
        for one, ours in zip(like, terms, strict=True)
    ]
    return list(map(int, linear_sum_assignment(distances)[1]))


def renamed(membership: Membership, values: Values, order: Sequence[int]) -> Values:
    """The membership's parameters that change, if state ``k`` were the one that is now ``order[k]``."""
    if own := membership.landscape().relabelled:
        return own(values, order)
    if not isinstance(membership, IndexMembership):
        return {}

    def against_the_first(indices: Floats) -> Floats:
        every = np.insert(indices, 0, 0, axis=-2)[..., order, :]
        return np.asarray(every[..., 1:, :] - every[..., :1, :])

    table, moved = matrix(membership.names, values), {}
    if isinstance(membership, Transitions):
        table = table.reshape(len(order), len(order) - 1, -1)[list(order)]
        starts = against_the_first(matrix(membership.start_names, values))
        starts[0, 0] += len(order) == 2 and order[0]  # a probability, and not an index
        moved = named(membership.start_names, starts)
    moved |= named(membership.names, against_the_first(table).reshape(len(membership.names), -1))
    return {name: float(value) for name, value in moved.items()}
