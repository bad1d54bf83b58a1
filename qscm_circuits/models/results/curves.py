"""Each cue's response curve, which the data often pins down better than its two parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import count
from qscm_circuits.estimation.intervals import Z_95
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.spec.cues import Cue

FAR = 1e12
"""A strength at which a saturating response has reached its limit."""


def response_curve(fit: FitRecord, cue: Cue, points: int) -> pd.DataFrame:
    """``value`` is the cue's column, or for a cue that acts by its change, the strength itself."""
    low, high = fit.data["cues"][cue.name]["range"]
    values = np.linspace(low, high, count(points, "points"))
    s = cue.encode(values) if cue.signal == "level" else values
    return pd.DataFrame({"value": values, "strength": s, **_band(fit, cue, s)})


def attainable_rotations(fit: FitRecord, cues: Sequence[Cue]) -> pd.DataFrame:
    rows = []
    for cue in cues:
        if cue.encoding in ("inverse", "exponential"):
            s, at = 1.0, f"{cue.column} = 0"
        elif cue.response in ("saturating", "exponential") and not callable(cue.encoding):
            s, at = FAR, "the limit"
        else:
            s, at = fit.data["cues"][cue.name]["greatest_strength"], "the strongest cue seen"
        rows.append({key: value[0] for key, value in _band(fit, cue, np.array([s])).items()} | {"at": at})
    return pd.DataFrame(rows, index=pd.Index([cue.name for cue in cues], name="cue"))


def _band(fit: FitRecord, cue: Cue, s: Floats) -> dict[str, Floats]:
    """Wide enough to hold the curves of any rival optima."""
    band = _own_band(fit, cue, s)
    for rival in fit.rivals:
        values = {**fit.params, **rival["parameters"]}
        angle = cue.curve().angle(s, *[values[name] for name in cue.parameter_names])
        band |= {"lower": np.minimum(band["lower"], angle), "upper": np.maximum(band["upper"], angle)}
    return band


def _own_band(fit: FitRecord, cue: Cue, s: Floats) -> dict[str, Floats]:
    """By the percentiles of the fit's draws, or else the delta method. NaN where the fit has no errors."""
    curve, names = cue.curve(), cue.parameter_names
    estimates = {name: fit.parameters[name].estimate for name in names}
    angle = curve.angle(s, *estimates.values())
    if len(fit.draws):
        draws = [estimates | dict(zip(fit.free, draw, strict=True)) for draw in fit.draws.to_numpy()]
        angles = [curve.angle(s, *[draw[name] for name in names]) for draw in draws]
        lower, upper = np.quantile(angles, [0.025, 0.975], axis=0)
        return {"angle": angle, "lower": lower, "upper": upper}

    slopes = dict(zip(names, curve.derivatives(s, *estimates.values()), strict=True))
    free = [name for name in names if name in fit.free]
    jacobian = np.reshape([slopes[name] for name in free], (len(free), len(s)))
    variance = np.einsum("ir,ij,jr->r", jacobian, fit.covariance.loc[free, free].to_numpy(), jacobian)
    margin = Z_95 * np.sqrt(np.maximum(variance, 0))
    floor, ceiling = (-np.inf, np.inf) if callable(cue.response) else (np.minimum(angle, 0), np.inf)
    if cue.response in ("saturating", "exponential"):
        ceiling = max(cue.max_angle, estimates[names[0]])
    return {
        "angle": angle,
        "lower": np.maximum(angle - margin, floor),
        "upper": np.minimum(angle + margin, ceiling),
    }
