"""Q-SCM as PennyLane circuits.

Start with :func:`step`, which is one sample of the model. :class:`Episode` is one driver's whole drive, to
trace, draw, run and export. The templates and :class:`GeodesicRotation` go in your own QNodes.
:class:`OpenEpisode` is a drive under the open model, which is this project's own.
"""

from qscm_circuits.circuits.noise import Noise
from qscm_circuits.circuits.open.episode import OpenEpisode
from qscm_circuits.circuits.paper.episode import Episode
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.paper.one_step import step
from qscm_circuits.circuits.paper.templates import cue_step, relaxation_step
from qscm_circuits.circuits.paper.tracing import trace
from qscm_circuits.circuits.sampling import Estimate
from qscm_circuits.spec.gates import GateSequence

__all__ = [
    "Episode",
    "Estimate",
    "GateSequence",
    "GeodesicRotation",
    "Noise",
    "OpenEpisode",
    "cue_step",
    "relaxation_step",
    "step",
    "trace",
]
