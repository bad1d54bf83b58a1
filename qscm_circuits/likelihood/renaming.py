"""Which states of two optima are the same but for their names."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.choice import ChoiceLayer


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
