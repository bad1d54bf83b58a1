"""Q-SCM's likelihood when the angles are given, in the place of its response curves."""

from dataclasses import replace

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.qubit.protocol import Sensitivity
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.base import Scores
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.mixture import Mixture
from qscm_circuits.likelihood.panel_likelihood import PanelLikelihood
from qscm_circuits.spec.landscape import Values
from qscm_circuits.threads import thread_map

_BY_ANGLE = "by angle"


class _GivenAngles(Qubit):
    """A block's strengths are the angles themselves. Its scores also hold each row's derivatives by them."""

    def angles(self, strengths: Floats, values: Values) -> Floats:
        return strengths

    def _scores(self, block: Block, values: Values, sensitivity: Sensitivity) -> Scores:
        by_baseline = np.array([sensitivity.theta_0, sensitivity.relaxation])
        if not self.spec.carry_forward:
            by_baseline = block.by_driver(by_baseline)
        return self.baseline_scores(block, values, *by_baseline) | {_BY_ANGLE: sensitivity.angles}

    def shortcut(self, block: Block, chosen: Floats | None) -> None:
        return None


def _parts(likelihood: PanelLikelihood, angles: Floats) -> list[Mixture]:
    qubit = _GivenAngles(likelihood.design.membership.spec)
    blocks = [
        replace(one.block, strengths=angles.T.take(one.block.packing.rows, 1)) for one in likelihood.parts
    ]
    return [Mixture(likelihood.design.layer, qubit, block) for block in blocks]


def value_at_angles(likelihood: PanelLikelihood, x: Floats, angles: Floats) -> float:
    """``angles`` is ``(rows, cues)``, in the panel's order."""
    return replace(likelihood, parts=_parts(likelihood, angles)).value(x)


def gradient_at_angles(likelihood: PanelLikelihood, x: Floats, angles: Floats) -> tuple[Floats, Floats]:
    """By the parameters, which is 0 for those of the response curves, and by the angles."""
    values, by_angle = likelihood.named(x), np.empty(angles.shape)
    coefficients, weighted = likelihood.design.layer.coefficients(values), likelihood.people.weighted

    def summed(part: Mixture) -> list[float]:
        packing, (_, scores) = part.block.packing, part.scores(values, coefficients)
        by_angle[packing.rows] = weighted(packing.drivers[packing.lanes], scores[_BY_ANGLE]).T
        return [
            weighted(packing.drivers, scores[name]).sum() if name in scores else 0.0
            for name in likelihood.names
        ]

    return np.sum(thread_map(summed, _parts(likelihood, angles)), axis=0), by_angle
