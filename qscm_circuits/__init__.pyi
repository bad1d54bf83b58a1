# Every export, listed once. Type checkers read this file, and so does __init__.py.

from . import circuits as circuits, report as report
from .data.panel import Panel as Panel
from .data.read import read_panel as read_panel
from .data.write import write_panel as write_panel
from .display import Table as Table
from .engines.profiles import Profile as Profile, load_profile as load_profile
from .engines.qubit.circuit import CircuitEngine as CircuitEngine
from .errors import DataWarning as DataWarning, FitWarning as FitWarning, InputError as InputError
from .job.pipeline import run as run
from .job.result import Run as Run
from .likelihood.settings import read_spec as read_spec
from .models.catalogue import load_fit as load_fit
from .models.classical import Classical as Classical
from .models.model import Model as Model
from .models.open_qscm import OpenQSCM as OpenQSCM
from .models.qscm import QSCM as QSCM
from .models.results.check import Check as Check
from .models.results.fit import Fit as Fit
from .models.results.hypotheses import HypothesisTest as HypothesisTest
from .models.results.record import ParameterEstimate as ParameterEstimate
from .models.stepper import (
    ClassicalStep as ClassicalStep,
    ClassicalStepper as ClassicalStepper,
    OpenStep as OpenStep,
    OpenStepper as OpenStepper,
    Step as Step,
    Stepper as Stepper,
)
from .models.verification.conformance import Conformance as Conformance
from .models.verification.engines import Verification as Verification
from .models.verification.functions import verify as verify
from .spec.cues import Cue as Cue
from .spec.paper import PUBLISHED as PUBLISHED
from .spec.specification import Spec as Spec
from .spec.utilities import Alternative as Alternative
from .studies.comparison import Comparison as Comparison
from .studies.cross_validation import compare as compare
from .studies.recovery import Recovery as Recovery, recover as recover
from .studies.resampling import bootstrap as bootstrap
from .studies.runner import Runner as Runner
from .studies.simulation import simulate as simulate
from .studies.verdict import Difference as Difference
from .trajectories.options import FeatureOptions as FeatureOptions
from .trajectories.pipeline import prepare as prepare
from .trajectories.prepared import Prepared as Prepared
from .version import __version__ as __version__
