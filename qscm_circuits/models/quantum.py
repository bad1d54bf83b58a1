"""Q-SCM's membership: cues become angles, an engine turns the qubit, and the Born rule reads it."""

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import expit

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.packing import Packing
from qscm_circuits.engines.qubit.protocol import Drive, Evolution, Sensitivity
from qscm_circuits.models.membership import Membership, Scores, Values
from qscm_circuits.spec.parameters import initial_names
from qscm_circuits.spec.responses import Response
from qscm_circuits.spec.specification import Spec


def initial_angles(spec: Spec, values: Values, covariates: Floats) -> Floats:
    """Each driver's theta_0. H|0> is RY(pi/2)|0> exactly, global phase included."""
    if spec.initial_covariates:
        *slopes, constant = (values[name] for name in initial_names(spec))
        angles: Floats = math.pi * expit(np.array(slopes) @ covariates + constant)
        return angles
    given = {"neutral": 0.0, "hadamard": math.pi / 2}
    return np.full(covariates.shape[1], given[spec.initial] if spec.initial in given else values["theta_0"])


class Quantum(Membership):
    decisions: Ints | None = None
    """When set, control obeys these."""

    @cached_property
    def _responses(self) -> list[tuple[Response, tuple[str, ...], Floats]]:
        cues = zip(self.spec.cues, self.block.strengths, strict=True)
        return [(cue.curve(), cue.parameter_names, s) for cue, s in cues]

    @cached_property
    def _lone_samples(self) -> Packing:
        return Packing(np.ones(self.packing.n_rows, np.int64))

    def drive(self, values: Values) -> Drive:
        angles = np.empty(self.block.strengths.shape)
        for position, (response, names, s) in enumerate(self._responses):
            angles[position] = response.angle(s, *[values[name] for name in names])
        packing, theta_0 = self.packing, initial_angles(self.spec, values, self.block.covariates)
        if not self.spec.carry_forward:
            packing, theta_0 = self._lone_samples, theta_0[packing.lanes]
        return Drive(self.spec.gates, packing, angles, theta_0, values["relaxation"])

    def evolve(self, values: Values) -> Evolution:
        return self.backend.engine.evolve(self.drive(values))

    def p_defensive(self, values: Values) -> Floats:
        if self.decisions is not None:
            return self.differentiate(values)[0]
        return self.backend.engine.p_defensive(self.drive(values))

    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        p_defensive, pull_back = self.backend.engine.differentiate(self.drive(values), self.decisions)
        return p_defensive, lambda weights: self._scores(values, pull_back(weights))

    def _scores(self, values: Values, sensitivity: Sensitivity) -> Scores:
        """The chain rule, from the engine's angles to the parameters."""
        d_theta_0, d_relaxation = sensitivity.theta_0, sensitivity.relaxation
        if not self.spec.carry_forward:
            d_theta_0, d_relaxation = self.packing.sum_by_driver(np.array([d_theta_0, d_relaxation]))
        scores = self.baseline_scores(values, d_theta_0, d_relaxation)
        for (response, names, s), d_angle in zip(self._responses, sensitivity.angles, strict=True):
            slopes = response.derivatives(s, *[values[name] for name in names])
            scores |= {
                name: self.by_driver(d_angle, slope) for name, slope in zip(names, slopes, strict=True)
            }
        return scores

    def baseline_scores(self, values: Values, d_theta_0: Floats, d_relaxation: Floats) -> Scores:
        scores = {"relaxation": d_relaxation}
        if self.spec.initial_covariates:
            theta_0 = initial_angles(self.spec, values, self.block.covariates)
            d_index = d_theta_0 * theta_0 * (1 - theta_0 / math.pi)
            scores |= zip(
                initial_names(self.spec), [*(d_index * self.block.covariates), d_index], strict=True
            )
        elif self.spec.initial == "estimated":
            scores["theta_0"] = d_theta_0
        return scores

    def piece(self, values: Values) -> Membership:
        piece = copy.copy(self)
        piece.decisions = self.evolve(values).decisions
        return piece
