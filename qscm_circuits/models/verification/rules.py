"""Q-SCM as a list of rules, in the order in which they are checked. Each builds only on those before it."""

from enum import IntEnum
from typing import NamedTuple


class Depth(IntEnum):
    """How much of a state is compared."""

    PROBABILITY = 0
    BLOCH_VECTOR = 1
    AMPLITUDES = 2


class Rule(NamedTuple):
    name: str
    requires: str
    depth: Depth = Depth.BLOCH_VECTOR
    """A difference that shows only deeper than this is the global phase's, and is charged to that rule."""
    is_open: bool = False
    """Whether the paper leaves it open, so that ``requires`` is only our convention."""


START = Rule(
    "The start",
    "A driver starts at the baseline RY(theta_0)|0>, whose amplitudes are cos(theta_0 / 2) and "
    "sin(theta_0 / 2). An angle of 0 changes nothing. P(defensive) is the squared modulus of the second.",
)
RX = Rule(
    "RX",
    "This cue applies RX(angle) = [[c, -i s], [-i s, c]], where c and s are the cosine and sine of half the "
    "angle. From neutral that always raises P(defensive), so control accepts it. Each row is the state after "
    "its own sample.",
)
AXES = Rule(
    "RX from the baseline",
    "The baseline is made by RY, so its amplitudes are real, and a threat turns about x. These are different "
    "axes, so the two angles do not add up. Here P(defensive) rises, so control accepts the RX.",
)
CARRY_FORWARD = Rule(
    "Carry-forward",
    "Each sample starts from both complex amplitudes that the last one ended with: not from the baseline, "
    "and not from the probabilities alone.",
)
RZ = Rule(
    "RZ",
    "This cue applies RZ(angle), which multiplies the first amplitude by exp(-i angle / 2) and the second by "
    "exp(i angle / 2). It leaves P(defensive) alone, but changes what a later RX does.",
)
SIGNS = Rule(
    "The signs of RY, RX and RZ",
    "Each gate is exp(-i angle P / 2), where P is its Pauli matrix. A wrong sign in any one of the three "
    "changes P(defensive) in the same way, so return the amplitudes to learn which it is.",
)
ORDER = Rule("Cue order", "Within a sample the cues act one after another, in the order of the columns.")
ACCEPTED = Rule(
    "Control: accepted",
    "An RX that leaves P(defensive) no lower than it was just before acts in full, even if it passes the "
    "defensive pole, or lowers P(defensive) on the way.",
)
REDIRECTED = Rule(
    "Control: redirected",
    "An RX that would lower P(defensive), however little, is replaced by the safeguard: a rotation through "
    "the same angle about the unit vector along (-r_y, r_x, 0), where r is the Bloch vector before the cue.",
)
CLAMPED = Rule(
    "Control: clamped",
    "The safeguard turns through min(angle, phi), where phi = arccos(-r_z) is the distance to the defensive "
    "pole. So it stops there.",
)
HELD = Rule(
    "Control: held",
    "At the defensive pole phi is 0, and the safeguard has no axis. A refused RX leaves the state as it is.",
)
IN_TURN = Rule(
    "Control, cue by cue",
    "Each RX of a sample is tested by itself, in the order of the columns, against the state that the cue "
    "before it left.",
)
RELAXATION = Rule(
    "Relaxation",
    "Once in each sample, after all its cues, the amplitudes become (1 - relaxation) * state + relaxation * "
    "baseline, divided by that vector's length. P(defensive) is read after that.",
    Depth.PROBABILITY,
)
RELAXATION_CARRIED = Rule(
    "Relaxation, sample after sample",
    "Every sample relaxes, even one without cues, and always toward the baseline. The next sample starts "
    "from the relaxed and normalised state.",
    Depth.PROBABILITY,
)
GLOBAL_PHASE = Rule(
    "The global phase",
    "Relaxation adds the complex amplitudes that the last gate left, so it feels a factor that both share. "
    "Every gate, the safeguard included, must be exactly exp(-i angle n.sigma / 2), and the state is never "
    "rebuilt from its Bloch vector or given another phase. RZ is not diag(1, exp(i angle)), and a clamped "
    "state is not simply [0, 1].",
    Depth.AMPLITUDES,
)
LONG = Rule(
    "All together, and long drives",
    "The rules above hold in any combination, at any angle however small, and for any number of samples.",
)
TIE = Rule(
    "Open: a tie",
    "Where an RX leaves P(defensive) exactly as it is, rounding may accept it or refuse it. We accept it.",
    is_open=True,
)
POLE = Rule(
    "Open: rounding at the pole",
    "After a clamp, rounding leaves the state a hair off the defensive pole, where the safeguard's axis is "
    "noise and arccos may be NaN. Real drivers often get there, so guard against it. We hold any state whose "
    "first amplitude is under 1e-12.",
    is_open=True,
)
VANISHING = Rule(
    "Open: a mixture that vanishes",
    "At a relaxation of 0.5, a state that is minus the baseline cancels it. We then return the baseline.",
    is_open=True,
)

WITHOUT_SAFEGUARD = {
    "none": ACCEPTED._replace(requires="Without control, every RX acts in full."),
    "monotonic": HELD._replace(
        requires="Without the safeguard, an RX that would lower P(defensive) is skipped."
    ),
}
"""By the rule of control: what takes the place of the paper's rule of the same name."""
