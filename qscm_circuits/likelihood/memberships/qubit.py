"""Q-SCM's membership: cues become angles, an engine turns the qubit, and the Born rule reads it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.choice.numpy import MAX_LOG_ODDS
from qscm_circuits.engines.qubit.protocol import Drive, Sensitivity
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.abilities import (
    Claim,
    Explained,
    Fusing,
    Piecewise,
    Shortcut,
    never_occurs,
)
from qscm_circuits.likelihood.memberships.base import Membership, Ranges, Scores, around_zero
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.likelihood.memberships.responses import response_parameter, response_ranges
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec import paper
from qscm_circuits.spec.ablations import Ablation, ablated
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.gates import DECISION_NAMES, TOLERANCE
from qscm_circuits.spec.landscape import Landscape, Values
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.responses import Response

SWITCHED_OFF = 0.02
"""A cue that never turns the qubit by more than this many radians does nothing that data could show."""
SATURATED = 0.9
"""A cue is saturated when its weak values give this share of the angle of its strong ones."""
ROUGH_LIMITS = 1e-6, 80.0
"""In single precision: the tolerance for ties, and the greatest log odds."""


@register
class Qubit(Membership, Explained, Piecewise, Fusing):
    name, title = "qscm", "Q-SCM"
    about = "the paper's model: one qubit, turned by the cues"
    penalty = paper.PENALTY
    memory = curved = covariates = quantum = True
    settings = ("initial", "control", "carry_forward", "cue.max_angle")

    def obstacle(self) -> str | None:
        if len(self.states) > 2:
            return (
                f"Q-SCM has two states, not {len(self.states)}: its control "
                "is defined only for two, since it "
                "steers between the poles of one qubit. Use another model, such as --model markov."
            )
        if not self.cues:
            return (
                "Q-SCM needs at least one cue, and this specification has none. Add [[cues]], "
                "or use only classical models."
            )
        return None

    def parameters(self) -> list[Parameter]:
        """In the paper's order: every theta_max and then every k, each with the phase cues first."""
        responses = [
            (position, response_parameter(cue, argument))
            for cue in sorted(self.cues, key=lambda cue: cue.axis != "z")
            for position, argument in enumerate(cue.curve().arguments)
        ]
        parameters = [parameter for _, parameter in sorted(responses, key=lambda pair: pair[0])]
        if self.spec.initial_covariates:
            parameters += map(Parameter, self._initial_names)
        elif self.spec.initial == "estimated":
            parameters.append(Parameter("theta_0", 0, math.pi, (0.0, 2.0)))
        parameters.append(Parameter("relaxation", 0, 0.99, (0.02, 0.9), domain="weight"))
        # Each of them can flip a control decision.
        return [replace(parameter, jagged=True) for parameter in parameters]

    def typical(self, strengths: Floats, covariates: Floats) -> Ranges:
        initial = zip(self._initial_names, map(around_zero, covariates), strict=False)
        return response_ranges(self.cues, strengths) | dict(initial)

    @cached_property
    def _initial_names(self) -> list[str]:
        return [f"initial_{name}" for name in [*self.spec.initial_covariates, "constant"]]

    @cached_property
    def _responses(self) -> list[tuple[Response, tuple[str, ...]]]:
        return [(cue.curve(), cue.parameter_names) for cue in self.cues]

    @cached_property
    def curves(self) -> tuple[str, ...]:
        """The response curves' parameters, cue by cue."""
        return tuple(name for cue in self.cues for name in cue.parameter_names)

    def angles(self, strengths: Floats, values: Values) -> Floats:
        """``(cues, rows)``"""
        angles = np.empty(strengths.shape)
        for position, (response, names) in enumerate(self._responses):
            angles[position] = response.angle(strengths[position], *[values[name] for name in names])
        return angles

    def initial_angles(self, covariates: Floats, values: Values) -> Floats:
        """Each driver's theta_0. H|0> is RY(pi/2)|0> exactly, global phase included."""
        if self.spec.initial_covariates:
            *slopes, constant = (values[name] for name in self._initial_names)
            index = sum(slope * covariate for slope, covariate in zip(slopes, covariates, strict=True))
            return np.asarray(math.pi * np.exp(-np.logaddexp(0, -(index + constant))))
        given = {"neutral": 0.0, "hadamard": math.pi / 2}
        return np.full(covariates.shape[1], given.get(self.spec.initial, values.get("theta_0")), float)

    def drive(self, block: Block, values: Values) -> Drive:
        packing, theta_0 = block.packing, self.initial_angles(block.covariates, block.for_drivers(values))
        angles = self.angles(block.strengths, block.for_rows(values, self.curves))
        relaxation = values["relaxation"]
        if self.spec.carry_forward:
            return Drive(self.spec.gates, packing, angles, theta_0, block.each_drivers(relaxation))
        lone = packing.lone_rows
        return Drive(self.spec.gates, lone, angles, theta_0[packing.lanes], block.each_rows(relaxation))

    def shares(self, block: Block, values: Values, chosen: Floats | None) -> Floats:
        if block.decisions is not None:
            return self.differentiate(block, values)[0]
        return _both_states(block.backend.engine.p_defensive(self.drive(block, values)))

    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        p_defensive, pull_back = block.backend.engine.differentiate(
            self.drive(block, values), block.decisions
        )
        return _both_states(p_defensive), lambda d: self._scores(block, values, pull_back(d[1] - d[0]))

    def _scores(self, block: Block, values: Values, sensitivity: Sensitivity) -> Scores:
        """The chain rule, from the engine's angles to the parameters."""
        scores = self.baseline_scores(block, values, sensitivity.theta_0, sensitivity.relaxation)
        values = block.for_rows(values, self.curves)
        for (response, names), s, d_angle in zip(
            self._responses, block.strengths, sensitivity.angles, strict=True
        ):
            for name, slope in zip(names, response.derivatives(s, *[values[n] for n in names]), strict=True):
                scores[name] = block.products_by_driver(d_angle[None], slope[None])[0, 0]
        return scores

    def baseline_scores(
        self, block: Block, values: Values, d_theta_0: Floats, d_relaxation: Floats
    ) -> Scores:
        if not self.spec.carry_forward:
            d_theta_0, d_relaxation = block.by_driver(np.array([d_theta_0, d_relaxation]))
        scores = {"relaxation": d_relaxation}
        if self.spec.initial_covariates:
            theta_0 = self.initial_angles(block.covariates, block.for_drivers(values))
            d_index = d_theta_0 * theta_0 * (1 - theta_0 / math.pi)
            scores |= zip(self._initial_names, [*(d_index * block.covariates), d_index], strict=True)
        elif self.spec.initial == "estimated":
            scores["theta_0"] = d_theta_0
        return scores

    def columns(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
        states, decisions = block.backend.engine.evolve(self.drive(block, values))
        alpha, beta = states.T
        amplitudes = {
            "alpha_re": alpha.real,
            "alpha_im": alpha.imag,
            "beta_re": beta.real,
            "beta_im": beta.imag,
        }
        controls = zip(self.cues, np.take(DECISION_NAMES, decisions), strict=True)
        return (
            _both_states(np.minimum(beta.real**2 + beta.imag**2, 1)),
            amplitudes,
            {f"control_{cue.name}": names for cue, names in controls if cue.axis == "x"},
        )

    def remarks(self, strengths: Floats) -> list[Claim]:
        return [claim for cue, s in zip(self.cues, strengths, strict=True) for claim in _remarks(cue, s)]

    def piece(self, block: Block, values: Values) -> Block:
        return replace(block, decisions=block.backend.engine.evolve(self.drive(block, values)).decisions)

    def shortcut(self, block: Block, chosen: Floats | None) -> Shortcut | None:
        as_in_the_paper = self.spec.carry_forward and all(cue.response == "saturating" for cue in self.cues)
        return _Fused(self, block, chosen) if as_in_the_paper else None

    def ablations(self) -> dict[str, Ablation]:
        return ablated(self.spec)

    def landscape(self) -> Landscape:
        return Landscape(2, paper_grid=self._paper_grid)

    def _paper_grid(self, free: Sequence[str]) -> tuple[str, dict[str, float]]:
        held = {f"theta_max_{cue.name}": math.pi for cue in self.cues} | {
            f"k_{cue.name}": 1.0 for cue in self.cues
        }
        held = {
            name: value
            for name, value in (held | {"theta_0": 0.0, "relaxation": 0.0}).items()
            if name in free
        }
        for cue in self.cues:
            if cue.axis == "z" and (angle := f"theta_max_{cue.name}") in held:
                return angle, {name: value for name, value in held.items() if name != angle}
        raise InputError(
            "The paper's recipe searches the theta_max of a phase cue, and none is free. Use --method global."
        )


def _remarks(cue: Cue, s: Floats) -> list[Claim]:
    if not s.any():
        return [never_occurs(cue.name)]
    curve, seen = cue.curve(), np.quantile(s[s != 0], np.linspace(0, 1, 21))

    def angles(values: Values) -> Floats:
        return curve.angle(seen, *[values[name] for name in cue.parameter_names])

    def saturation(values: Values) -> Floats:
        usual = np.abs(angles(values)[1:-1])
        return np.array(
            [usual.min() / max(usual.max(), SWITCHED_OFF) - SATURATED, usual.max() - SWITCHED_OFF]
        )

    off = f"The cue {cue.name} is switched off: it never turns the qubit by {SWITCHED_OFF} radians."
    saturated = (
        f"The cue {cue.name} is saturated: whenever it is present, it turns the qubit by about the same "
        f"angle, whatever the size of {cue.column}."
    )
    varies = bool(seen[1] < 0.7 * seen[-2])
    return [Claim(off, angles, -SWITCHED_OFF, SWITCHED_OFF), *[Claim(saturated, saturation, 0)] * varies]


def _both_states(p_defensive: Floats) -> Floats:
    shares = np.empty((2, len(p_defensive)))
    shares[1] = p_defensive
    np.maximum(np.subtract(1, p_defensive, out=shares[0]), 0, out=shares[0])
    return shares


class _Fused(Shortcut):
    """From cue strengths to the log-likelihood in one compiled call."""

    def __init__(self, qubit: Qubit, block: Block, chosen: Floats | None) -> None:
        from qscm_circuits.engines.qubit.compiled import fused, recursion

        self.kernels, self.qubit, self.block, self.given = fused, qubit, block, chosen
        self.layout = recursion.layout(block.packing, qubit.spec.gates, imposed=block.decisions is not None)
        self.curves = qubit.curves
        self.estimated_start = qubit.spec.initial == "estimated" and not qubit.spec.initial_covariates
        self.pooled = block.pooled and not qubit.spec.initial_covariates

    def _constants(self, strengths: Floats, contrasts: Floats, available: Floats) -> tuple[Any, ...]:
        tolerance, limit = ROUGH_LIMITS if strengths.dtype == np.float32 else (TOLERANCE, MAX_LOG_ODDS)
        decisions = _NOTHING if self.block.decisions is None else self.block.decisions
        decided = decisions.astype(strengths.dtype)
        return *self.layout, tolerance, strengths, decided, contrasts, available, limit

    @cached_property
    def _exact(self) -> tuple[Any, ...]:
        return self._constants(self.block.strengths, *self.block.choices[1:])

    @cached_property
    def _for_values(self) -> tuple[tuple[Any, ...], Floats]:
        chosen = _NOTHING if self.given is None else self.given
        if not self.block.rough:
            return self._exact, chosen
        least = math.exp(-ROUGH_LIMITS[1])
        return self._constants(*self.block.single_precision), np.maximum(chosen, least).astype(np.float32)

    def driver_terms(self, points: Points, coefficients: Floats) -> Floats:
        constants, chosen = self._for_values
        kind = chosen.dtype
        if self.estimated_start:
            theta_0 = points.columns(("theta_0",), kind)
        else:
            theta_0 = np.array([self._initial_angles(values) for values in points], kind)
        curves, relaxation = points.columns(self.curves, kind), points.columns(("relaxation",))
        at: tuple[Any, ...] = curves, theta_0, relaxation, coefficients.astype(kind, copy=False), chosen
        return self.kernels.driver_terms(*constants, *at)

    def _initial_angles(self, values: Values) -> Floats:
        """Without covariates, one driver's serves for all."""
        if self.estimated_start:
            return np.array([values["theta_0"]], float)
        covariates = self.block.covariates
        return self.qubit.initial_angles(covariates if len(covariates) else covariates[:, :1], values)

    def _at(self, values: Values, coefficients: Floats) -> tuple[Any, ...]:
        """If people differ in anything, all is given for each driver, so that one more kernel serves."""
        if self.block.people is None:
            curves = np.array([values[name] for name in self.curves], float)
            return curves, self._initial_angles(values), values["relaxation"], coefficients
        own, everyone = self.block.for_drivers(values), np.zeros(len(self.block.people))
        curves = np.array([own[name] + everyone for name in self.curves])
        coefficients = coefficients if coefficients.ndim > 2 else coefficients[..., None] + everyone
        theta_0 = self.qubit.initial_angles(self.block.covariates, own)
        return curves, theta_0, own["relaxation"] + everyone, coefficients

    def terms(self, values: Values, coefficients: Floats) -> Floats:
        constants, chosen = self._for_values
        curves, theta_0, relaxation, coefficients = self._at(values, coefficients)
        at: list[Any] = [curves[None], theta_0[None], np.array([[relaxation]]), coefficients[None], chosen]
        return np.asarray(self.kernels.driver_terms(*constants, *at)[0])

    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores, Floats]:
        arguments = *self._at(values, coefficients), self.pooled
        terms, d_curves, *d_baseline, d_coefficients = self.kernels.scores(*self._exact, *arguments)
        scores = self.qubit.baseline_scores(self.block, values, *d_baseline)
        return terms, scores | dict(zip(self.curves, d_curves, strict=True)), d_coefficients


_NOTHING = np.empty((0, 0))
