"""Vehicle trajectories in, a panel out: readers, routes and features."""

from qscm_circuits.trajectories.options import FeatureOptions
from qscm_circuits.trajectories.pipeline import is_trajectories, prepare
from qscm_circuits.trajectories.prepared import Prepared

__all__ = ["FeatureOptions", "Prepared", "is_trajectories", "prepare"]
