"""Each cue's response curve, which the data often pins down better than its two parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import count
from qscm_circuits.models.results.record import FitRecord
from qscm_circuits.models.results.uncertainty import Uncertainty
from qscm_circuits.spec.cues import Cue

FAR = 1e12
"""A strength at which a saturating response has reached its limit."""


def response_curve(fit: FitRecord, uncertainty: Uncertainty, cue: Cue, points: int) -> pd.DataFrame:
    """``value`` is the cue's column, or for a cue that acts by its change, the strength itself."""
    low, high = fit.data["cues"][cue.name]["range"]
    values = np.linspace(low, high, count(points, "points"))
    s = cue.encode(values) if cue.signal == "level" else values
    return pd.DataFrame({"value": values, "strength": s, **_band(fit, uncertainty, cue, s)})


def attainable_rotations(fit: FitRecord, uncertainty: Uncertainty, cues: Sequence[Cue]) -> pd.DataFrame:
    rows = []
    for cue in cues:
        if cue.encoding in ("inverse", "exponential"):
            s, at = 1.0, f"{cue.column} = 0"
        elif cue.response in ("saturating", "exponential") and not callable(cue.encoding):
            s, at = FAR, "the limit"
        else:
            s, at = fit.data["cues"][cue.name]["greatest_strength"], "the strongest cue seen"
        rows.append(
            {key: value[0] for key, value in _band(fit, uncertainty, cue, np.array([s])).items()} | {"at": at}
        )
    return pd.DataFrame(rows, index=pd.Index([cue.name for cue in cues], name="cue"))


def _band(fit: FitRecord, uncertainty: Uncertainty, cue: Cue, s: Floats) -> dict[str, Floats]:
    """Cut at the angles that the curve can give. NaN where the fit has no errors."""
    curve, names = cue.curve(), cue.parameter_names
    band = uncertainty.of(lambda at: curve.angle(s, *[at[name] for name in names]), draws=None, smooth=True)
    floor, ceiling = -np.inf, np.inf
    if not callable(cue.response):
        scale = fit.parameters[names[0]]
        floor = 0.0 if min(scale.estimate, scale.lower or 0) >= 0 else floor
        ceiling = (
            ceiling if cue.response == "linear" else max(cue.max_angle, scale.estimate, scale.upper or 0)
        )
    limits = {"lower": np.maximum(band.lower, floor), "upper": np.minimum(band.upper, ceiling)}
    return {"angle": band.estimate, **limits} | ({"median": band.centre} if fit.source == "posterior" else {})
