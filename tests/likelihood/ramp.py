"""A whole new model in one file, as docs/architecture.md shows it."""

import numpy as np

from qscm_circuits.likelihood.memberships.base import Membership
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.spec.parameter import Parameter


@register
class Ramp(Membership):
    name, title = "ramp", "Ramp"
    about = "drivers leave the first state at a steady rate, whatever the cues"
    memory = True
    cues = ()

    def obstacle(self):
        return "The ramp has two states." if len(self.states) > 2 else None

    def parameters(self):
        return [Parameter("rate", 1e-6, 5, typical=(0.05, 1))]

    def differentiate(self, block, values):
        t = np.repeat(np.arange(1, block.packing.n_steps + 1), np.diff(block.packing.offsets))
        first = np.exp(-block.each_rows(values["rate"]) * t)

        def pull_back(d_shares):
            return {"rate": block.totals((d_shares[1] - d_shares[0]) * t * first)}

        return np.array([first, 1 - first]), pull_back
