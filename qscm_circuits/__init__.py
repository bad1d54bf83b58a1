"""Q-SCM, the Quantum-Sequential Choice Model, on PennyLane circuits.

Gates for your own QNodes are in :mod:`qscm_circuits.circuits`, and figures in :mod:`qscm_circuits.report`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qscm_circuits.version import __version__ as __version__

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.data.read import read_panel
    from qscm_circuits.data.write import write_panel
    from qscm_circuits.display import Table
    from qscm_circuits.engines.profiles import Profile, load_profile
    from qscm_circuits.engines.qubit.circuit import CircuitEngine
    from qscm_circuits.errors import DataWarning, FitWarning, InputError
    from qscm_circuits.job.pipeline import run
    from qscm_circuits.job.result import Run
    from qscm_circuits.models.catalogue import load_fit
    from qscm_circuits.models.classical import Classical
    from qscm_circuits.models.model import Model
    from qscm_circuits.models.open_qscm import OpenQSCM
    from qscm_circuits.models.qscm import QSCM
    from qscm_circuits.models.results.fit import Fit
    from qscm_circuits.models.results.hypotheses import HypothesisTest
    from qscm_circuits.models.results.record import ParameterEstimate
    from qscm_circuits.models.settings import read_spec
    from qscm_circuits.models.stepper import OpenStep, OpenStepper, Step, Stepper
    from qscm_circuits.models.verification import Verification
    from qscm_circuits.spec.cues import Cue
    from qscm_circuits.spec.paper import PUBLISHED
    from qscm_circuits.spec.specification import Spec
    from qscm_circuits.spec.utilities import Alternative
    from qscm_circuits.studies.comparison import Comparison
    from qscm_circuits.studies.cross_validation import compare
    from qscm_circuits.studies.recovery import Recovery, recover
    from qscm_circuits.studies.resampling import bootstrap
    from qscm_circuits.studies.runner import Runner
    from qscm_circuits.studies.simulation import simulate
    from qscm_circuits.studies.verdict import Difference
    from qscm_circuits.trajectories.options import FeatureOptions
    from qscm_circuits.trajectories.pipeline import prepare
    from qscm_circuits.trajectories.prepared import Prepared

# Each name is imported on first use, so that `qscm --help` need not wait for PennyLane, Numba or pandas.
_HOMES = {
    "Alternative": "spec.utilities",
    "CircuitEngine": "engines.qubit.circuit",
    "Classical": "models.classical",
    "Comparison": "studies.comparison",
    "Cue": "spec.cues",
    "DataWarning": "errors",
    "Difference": "studies.verdict",
    "FeatureOptions": "trajectories.options",
    "Fit": "models.results.fit",
    "FitWarning": "errors",
    "HypothesisTest": "models.results.hypotheses",
    "InputError": "errors",
    "Model": "models.model",
    "OpenQSCM": "models.open_qscm",
    "OpenStep": "models.stepper",
    "OpenStepper": "models.stepper",
    "PUBLISHED": "spec.paper",
    "Panel": "data.panel",
    "ParameterEstimate": "models.results.record",
    "Prepared": "trajectories.prepared",
    "Profile": "engines.profiles",
    "QSCM": "models.qscm",
    "Recovery": "studies.recovery",
    "Run": "job.result",
    "Runner": "studies.runner",
    "Spec": "spec.specification",
    "Step": "models.stepper",
    "Stepper": "models.stepper",
    "Table": "display",
    "Verification": "models.verification",
    "bootstrap": "studies.resampling",
    "compare": "studies.cross_validation",
    "load_fit": "models.catalogue",
    "load_profile": "engines.profiles",
    "prepare": "trajectories.pipeline",
    "read_panel": "data.read",
    "read_spec": "models.settings",
    "recover": "studies.recovery",
    "run": "job.pipeline",
    "simulate": "studies.simulation",
    "write_panel": "data.write",
}

__all__ = [
    "PUBLISHED", "QSCM", "Alternative", "CircuitEngine", "Classical", "Comparison", "Cue", "DataWarning",
    "Difference", "FeatureOptions", "Fit", "FitWarning", "HypothesisTest", "InputError", "Model", "OpenQSCM",
    "OpenStep", "OpenStepper", "Panel", "ParameterEstimate", "Prepared", "Profile", "Recovery", "Run",
    "Runner", "Spec", "Step", "Stepper", "Table", "Verification", "bootstrap", "compare", "load_fit",
    "load_profile", "prepare", "read_panel", "read_spec", "recover", "run", "simulate", "write_panel",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("circuits", "report"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "circuits", "report"]
