"""The paper's response function, ``theta_max * s / (k + s)``, without NumPy's intermediate arrays."""

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.compiled.jit import kernel


@kernel
def angles(strengths: Floats, theta_max: Floats, k: Floats) -> Floats:
    """``(cues, rows)``, from each cue's two parameters."""
    result = np.empty(strengths.shape)
    for cue in range(len(strengths)):
        s, angle, top, half = strengths[cue], result[cue], theta_max[cue], k[cue]
        for i in range(len(s)):
            angle[i] = top * (s[i] / (half + s[i]))
    return result


@kernel
def scores(offsets: Ints, strengths: Floats, theta_max: Floats, k: Floats, d_angles: Floats) -> Floats:
    """``(cues, 2, drivers)``: the chain rule from the angles to ``theta_max`` and ``k``."""
    result = np.zeros((len(strengths), 2, offsets[1]))
    for cue in range(len(strengths)):
        d_top, d_half, top, half = result[cue, 0], result[cue, 1], theta_max[cue], k[cue]
        for t in range(len(offsets) - 1):
            s, d_angle = (
                strengths[cue, offsets[t] : offsets[t + 1]],
                d_angles[cue, offsets[t] : offsets[t + 1]],
            )
            for i in range(len(s)):
                inverse = 1.0 / (half + s[i])
                d_top[i] += d_angle[i] * s[i] * inverse
                d_half[i] -= d_angle[i] * s[i] * inverse * top * inverse
    return result
