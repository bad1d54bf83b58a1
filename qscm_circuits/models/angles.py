"""From a block's cue strengths to its angles, and the chain rule back to the response parameters."""

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.models.membership import Membership, Scores, Values


class Angles:
    """For any response functions."""

    def __init__(self, membership: Membership) -> None:
        self.membership, self.strengths = membership, membership.block.strengths
        self.responses = [(cue.curve(), cue.parameter_names) for cue in membership.spec.cues]

    def __call__(self, values: Values) -> Floats:
        pairs = zip(self.responses, self.strengths, strict=True)
        return np.array(
            [response.angle(s, *[values[name] for name in names]) for (response, names), s in pairs]
        )

    def scores(self, values: Values, d_angles: Floats) -> Scores:
        scores = {}
        for (response, names), s, d_angle in zip(self.responses, self.strengths, d_angles, strict=True):
            slopes = response.derivatives(s, *[values[name] for name in names])
            for name, slope in zip(names, slopes, strict=True):
                scores[name] = self.membership.by_driver(d_angle, slope)
        return scores


class CompiledAngles(Angles):
    """When every cue has the paper's response."""

    def __init__(self, membership: Membership) -> None:
        from qscm_circuits.engines.compiled import saturation

        super().__init__(membership)
        self.kernels = saturation
        self.names = list(zip(*(names for _, names in self.responses), strict=True))

    def _arguments(self, values: Values) -> tuple[Floats, Floats, Floats]:
        theta_max, k = (np.array([values[name] for name in names], float) for names in self.names)
        return self.strengths, theta_max, k

    def __call__(self, values: Values) -> Floats:
        return self.kernels.angles(*self._arguments(values))

    def scores(self, values: Values, d_angles: Floats) -> Scores:
        by_cue = self.kernels.scores(self.membership.episodes.offsets, *self._arguments(values), d_angles)
        pairs = zip(self.responses, by_cue, strict=True)
        return {name: own for (_, names), scores in pairs for name, own in zip(names, scores, strict=True)}


def angles_for(membership: Membership) -> Angles:
    saturating = all(cue.response == "saturating" for cue in membership.spec.cues)
    return (CompiledAngles if saturating and membership.backend.compiled else Angles)(membership)
