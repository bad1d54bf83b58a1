"""Q-SCM, the Quantum-Sequential Choice Model, on PennyLane circuits.

Gates for your own QNodes are in :mod:`qscm_circuits.circuits`, and figures in :mod:`qscm_circuits.report`.
"""

import lazy_loader

# __init__.pyi lists the names. Each is imported on first use, so `qscm --help` need not wait for PennyLane.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("circuits", "report", "__version__")]
