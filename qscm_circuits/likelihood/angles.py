"""Q-SCM's likelihood when the angles are given, in the place of its response curves."""

from dataclasses import replace

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.qubit.protocol import Sensitivity
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Scores
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood, Part
from qscm_circuits.spec.landscape import Values
from qscm_circuits.threads import thread_map

_BY_ANGLE = "by angle"


class _GivenAngles(Qubit):
    """A block's strengths are the angles themselves. Its scores also hold each row's derivatives by them."""

    def angles(self, strengths: Floats, values: Values) -> Floats:
        return strengths

    def _scores(self, block: Block, values: Values, sensitivity: Sensitivity) -> Scores:
        scores = self.baseline_scores(block, values, sensitivity.theta_0, sensitivity.relaxation)
        return scores | {_BY_ANGLE: sensitivity.angles}

    def shortcut(self, block: Block, chosen: Floats | None) -> None:
        return None


def _with_angles(part: Part, angles: Floats) -> Mixture:
    if not isinstance(part, Mixture):
        raise InputError(
            "angles cannot be given to a model with random parameters. Leave out one or the other."
        )
    block = replace(part.block, strengths=np.ascontiguousarray(angles.take(part.block.packing.rows, 0).T))
    return Mixture(part.layer, _GivenAngles(part.membership.spec), block)


def value_at_angles(likelihood: PanelLikelihood, x: Floats, angles: Floats) -> float:
    """``angles`` is ``(rows, cues)``, in the panel's order."""
    return replace(likelihood, parts=[_with_angles(part, angles) for part in likelihood.parts]).value(x)


def gradient_at_angles(
    likelihood: PanelLikelihood, x: Floats, angles: Floats
) -> tuple[float, Floats, Floats]:
    """That value, its gradient by the parameters (0 for the response curves'), and that by the angles."""
    values, people, by_angle = likelihood.named(x), likelihood.people, np.empty(angles.shape)
    coefficients = likelihood.design.layer.coefficients(values)

    def summed(part: Part) -> Floats:
        packing, (terms, scores) = part.block.packing, _with_angles(part, angles).scores(values, coefficients)
        weights = people.weighted(packing.drivers, np.ones(packing.n_drivers))
        for cue, slopes in enumerate(scores[_BY_ANGLE] * weights.take(packing.lanes)):
            by_angle[:, cue][packing.rows] = slopes
        table = [terms, *(scores.get(name, 0 * terms) for name in likelihood.names)]
        return np.asarray((table * weights).sum(axis=1))

    value, *gradient = np.sum(thread_map(summed, likelihood.parts), axis=0)
    return value, np.array(gradient), by_angle
