"""Q-SCM as PennyLane circuits.

Start with :func:`step`, which is one sample of the model. :class:`Episode` is one driver's whole drive, to
trace, draw, run and export. The templates and :class:`GeodesicRotation` go in your own QNodes.
:class:`OpenEpisode` is a drive under the open model, which is this project's own.

To read the source of the paper's model, take the files of ``paper/`` in this order:

1. ``one_step.py``: one sample, as the equations have it.
2. ``geodesic.py`` and ``control.py``: the safeguard's gate, and the classical steps between circuits.
3. ``templates.py``: the cues and relaxation as gates in a QNode.
4. ``tracing.py``, ``forms.py`` and ``episode.py``: a driver's gates, those as one circuit, and its uses.
5. ``measured.py``: amplitudes from shots, for a device that cannot hand over its state.

Its other files check input, run devices and take gradients. ``open/`` has the open model, from
``channels.py`` and ``dynamic.py``. The files beside this one serve both models, and import neither.
"""

from qscm_circuits.circuits.noise import Noise
from qscm_circuits.circuits.open.episode import OpenEpisode
from qscm_circuits.circuits.paper.episode import Episode, trace
from qscm_circuits.circuits.paper.geodesic import GeodesicRotation
from qscm_circuits.circuits.paper.one_step import step
from qscm_circuits.circuits.paper.templates import cue_step, relaxation_step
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
