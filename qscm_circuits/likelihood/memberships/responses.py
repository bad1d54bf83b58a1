"""The parameters of the cues' response curves, which Q-SCM and its curved rivals share."""

import inspect
import math
from collections.abc import Iterable

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.likelihood.memberships.base import Ranges
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.parameter import Parameter


def response_parameter(cue: Cue, argument: str) -> Parameter:
    name, own_function = f"{argument}_{cue.name}", callable(cue.response)
    if argument == "theta_max":
        typical, k = (0.1 * cue.max_angle, cue.max_angle), None if own_function else f"k_{cue.name}"
        return Parameter(name, 0, cue.max_angle, typical, half_saturation=k)
    if argument == "k":
        return Parameter(
            name, 1e-3, 100, (0.1, 10.0), log_scale=True, domain="any" if own_function else "positive"
        )
    if not callable(cue.response):
        return Parameter(name, 0, math.inf, (0.1, 2.0))
    default = inspect.signature(cue.response).parameters[argument].default
    centre = float(default) if isinstance(default, int | float) else 1.0
    spread = abs(centre) / 2 or 1.0
    return Parameter(name, typical=(centre - spread, centre + spread))


def response_ranges(cues: Iterable[Cue], strengths: Floats) -> Ranges:
    """Ranges over which each curve bends somewhere among the strengths that occur."""
    ranges = {}
    for cue, s in zip(cues, strengths, strict=True):
        if not callable(cue.response) and (s > 0).any():
            middle = float(np.median(s[s > 0]))
            ranges[f"k_{cue.name}"] = middle / (10 if cue.axis == "z" else 4), middle * 10
            ranges[f"slope_{cue.name}"] = 0.05 / middle, 1.5 / middle
    return ranges
