"""The compiled shortcut through Q-SCM's likelihood."""

from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.choice import compiled as logit
from qscm_circuits.engines.qubit.compiled import fused, recursion
from qscm_circuits.models.choice import ChoiceLayer
from qscm_circuits.models.membership import Scores, Values
from qscm_circuits.models.mixture import Mixture
from qscm_circuits.models.quantum import Quantum, initial_angles

_NOT_PINNED = np.empty((0, 0))


class FusedMixture(Mixture):
    """For cues that all have the saturating response, with carry-forward."""

    membership: Quantum

    def __init__(self, layer: ChoiceLayer, membership: Quantum) -> None:
        super().__init__(layer, membership)
        spec, block = membership.spec, membership.block
        is_rx, mode = np.array([cue.axis == "x" for cue in spec.cues]), recursion.MODES.index(spec.control)
        self.constants = block.packing.offsets, is_rx, mode, block.strengths, *self.choices[1:]
        self.tops, self.halves = zip(*(cue.parameter_names for cue in spec.cues), strict=True)

    def _arguments(self, values: Values) -> tuple[Any, ...]:
        return (
            *self.constants,
            tuple([values[name] for name in self.tops]),
            tuple([values[name] for name in self.halves]),
            initial_angles(self.membership.spec, values, self.membership.block.covariates),
            values["relaxation"],
            logit.as_tuples(self.layer.coefficients(values)),
        )

    def driver_terms(self, values: Values) -> Floats:
        arguments: tuple[Any, ...] = *self._arguments(values), self.pinned[0] if self.pinned else _NOT_PINNED
        return fused.driver_terms(*arguments)

    def value(self, values: Values) -> float:
        return float(self.driver_terms(values).sum())

    def scores(self, values: Values) -> tuple[float, Scores]:
        terms, (d_tops, d_halves), d_theta_0, d_relaxation, d_coefficients = fused.scores(
            *self._arguments(values)
        )
        scores = dict(zip((*self.tops, *self.halves), (*d_tops, *d_halves), strict=True))
        scores |= self.membership.baseline_scores(values, d_theta_0, d_relaxation)
        return float(terms.sum()), scores | self.layer.named_scores(d_coefficients)
