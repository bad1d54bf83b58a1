"""Q-SCM's gates for your own QNodes, and one driver's episode as circuits to trace, draw, run and export."""

from qscm_circuits.circuits.episode import Episode
from qscm_circuits.circuits.geodesic import GeodesicRotation
from qscm_circuits.circuits.noise import Noise
from qscm_circuits.circuits.sampling import Estimate
from qscm_circuits.circuits.templates import cue_step, relaxation_step
from qscm_circuits.circuits.tracing import trace
from qscm_circuits.spec.gates import GateSequence

__all__ = [
    "Episode",
    "Estimate",
    "GateSequence",
    "GeodesicRotation",
    "Noise",
    "cue_step",
    "relaxation_step",
    "trace",
]
