"""The paper's instance of the framework, and its printed estimates."""

from qscm_circuits.data.schema import PAPER_SCHEMA
from qscm_circuits.spec.cues import Cue
from qscm_circuits.spec.frozen import FrozenDict
from qscm_circuits.spec.utilities import Alternative, Utility

CUES = (
    Cue("dist", "mdist", encoding="inverse"),
    Cue("cttc", "cttc", encoding="inverse", max_angle=2.5),
    Cue("dev", "dev", axis="z"),
)
ALTERNATIVES = tuple(Alternative(name, code) for name, code in PAPER_SCHEMA.alternatives)
STATES = ("neutral", "defensive")
PENALTY = 0.1

_ATTRIBUTES: Utility = {
    "decel": {"decelerate": 1.0},
    "accel": {"accelerate": 1.0},
    "dist_path": {"decelerate": "d1", "maintain": "d2", "accelerate": "d3"},
    "nonoverlap": {"decelerate": "o1", "maintain": "o2", "accelerate": "o3"},
    "int": {"decelerate": "front", "accelerate": "rear"},
}
NEUTRAL: Utility = {f"n_{name}": attribute for name, attribute in _ATTRIBUTES.items()}
DEFENSIVE: Utility = {
    f"d_{name}": attribute for name, attribute in _ATTRIBUTES.items() if name != "dist_path"
}


class PublishedEstimates(FrozenDict[str, float]):
    """The 17 estimates that the paper prints for rounD, by name. They are quoted, not reproduced.

    It is a read-only dict, and the default wherever Q-SCM takes ``params``. ``docs/model.md`` says what each
    parameter means.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.PUBLISHED["relaxation"]
    0.4415
    >>> changed = qc.PUBLISHED | {"relaxation": 0.2}
    >>> changed["relaxation"], len(changed)
    (0.2, 17)
    """


PUBLISHED = PublishedEstimates(
    theta_max_dev=2.6143,
    theta_max_dist=3.1191,
    theta_max_cttc=1.7565,
    k_dev=1.0721,
    k_dist=0.4652,
    k_cttc=1.7781,
    theta_0=0.0649,
    relaxation=0.4415,
    n_decel=0.4288,
    n_accel=2.0198,
    n_dist_path=-2.1288,
    n_nonoverlap=0.519,
    n_int=0.3087,
    d_decel=1.854,
    d_accel=-2.0404,
    d_nonoverlap=0.9378,
    d_int=0.3348,
)
