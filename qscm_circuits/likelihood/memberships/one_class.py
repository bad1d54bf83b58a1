"""The ordinary multinomial logit: every driver is always in the first state."""

from collections.abc import Callable, Sequence

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Membership, Scores
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.landscape import Values
from qscm_circuits.spec.parameter import Parameter


@register
class OneClass(Membership):
    name, title = "logit", "One-class logit"
    about = "no latent state: only the first state's utility"
    latent = False

    @property
    def cues(self) -> Sequence[Cue]:
        return ()

    def parameters(self) -> list[Parameter]:
        return []

    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        return np.ones((1, block.packing.n_rows)), lambda d_shares: {}


@register
class LaggedLogit(OneClass):
    name, title = "lagged-logit", "Lagged logit"
    about = "no latent state, but the last two actions are in the utility"
    least_lags = 2
