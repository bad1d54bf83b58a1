"""``qc.verify``: putting the built-in drivers to someone's function, and reading what it returns."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pennylane.devices import Device

from qscm_circuits.arrays import Floats
from qscm_circuits.circuits import Episode
from qscm_circuits.circuits.interfaces import plain
from qscm_circuits.display import counted
from qscm_circuits.errors import InputError
from qscm_circuits.models.verification.comparing import (
    AMPLITUDE_COLUMNS,
    TOLERANCE,
    Answer,
    checked_tolerance,
)
from qscm_circuits.models.verification.conformance import PAPER_GATES, Conformance, judge
from qscm_circuits.models.verification.drivers import Driver, built_in
from qscm_circuits.spec.gates import GateSequence

Implementation: TypeAlias = Callable[[Floats, float, float], Any]


def verify(
    function: Implementation,
    *,
    device: str | Device = "default.qubit",
    gates: GateSequence = PAPER_GATES,
    tolerance: float = TOLERANCE,
) -> Conformance:
    """Check your own Q-SCM against the circuits, on drivers that isolate each rule of the paper.

    Parameters
    ----------
    function
        ``function(angles, theta_0, relaxation)`` takes one driver, with ``angles`` as ``(samples, cues)``. It
        returns the state after each sample: amplitudes ``(samples, 2)``, or P(defensive) ``(samples,)``.
    device
        The PennyLane simulator that runs the circuits.
    gates
        Each cue's axis, and the rule of control. By default the paper's: RX, RX, RZ, with the safeguard.
    tolerance
        The largest difference that counts as rounding. Code in single precision needs about 0.001.

    Returns
    -------
    Conformance
        It is true if all agree. Print it to see the first rule that is broken, and a driver that shows it.

    Examples
    --------
    This version forgets that each sample starts where the last one ended:

    >>> import numpy as np
    >>> import qscm_circuits as qc
    >>> def forgetful(angles, theta_0, relaxation):
    ...     baseline = [np.cos(theta_0 / 2), np.sin(theta_0 / 2)]
    ...     return qc.circuits.step(baseline, angles, baseline, relaxation)
    >>> qc.verify(forgetful).broken
    'Carry-forward'
    """
    if not callable(function):
        raise InputError(
            f"verify takes a function of (angles, theta_0, relaxation), not {type(function).__name__}. "
            "To check this package's engines on a panel, use model.verify(panel)."
        )
    tolerance, name = checked_tolerance(tolerance), getattr(function, "__name__", "")
    if not isinstance(gates, GateSequence) or not gates.axes:
        raise InputError(f"gates must be a GateSequence with at least one cue, not {gates!r}.")
    gates = GateSequence(tuple(gates.names), tuple(gates.axes), gates.control)
    Episode(angles=np.zeros((1, len(gates.names))), gates=gates)  # which refuses what no circuit could follow
    ask = partial(_ask, function)
    answers = [ask(driver) for driver in built_in(gates)]
    return judge(answers, name if name.isidentifier() else "function", device, gates, tolerance, ask)


def _ask(function: Implementation, driver: Driver) -> Answer:
    angles = driver.angles.copy()
    try:
        with np.errstate(all="ignore"):  # a 0 / 0 shows as NaN below
            result = function(angles, float(driver.theta_0), driver.relaxation)
    except Exception as error:  # The user's code may raise anything.
        return Answer.unusable(f"it raised {type(error).__name__}: {str(error).rstrip('.')}.")
    if not np.array_equal(angles, driver.angles):
        return Answer.unusable("it changed the array of angles that it was given. Work on a copy.")
    try:
        return _read(result, len(angles))
    except (TypeError, ValueError) as error:
        return Answer.unusable(
            f"it returned {error}. Return the state after each sample, as amplitudes of shape "
            f"({len(angles)}, 2) or as P(defensive) of shape ({len(angles)},)."
        )


def _read(result: Any, n_samples: int) -> Answer:
    if isinstance(result, pd.DataFrame) and not isinstance(result.columns, pd.RangeIndex):
        result = _by_name(result)
    try:
        values = np.array(plain(result))
    except ValueError:
        raise ValueError("rows of different lengths") from None
    if values.dtype.kind not in "iufc":
        raise TypeError(f"{result!r:.40}, and not numbers")
    if values.shape == (n_samples, 2):
        return Answer.of_amplitudes(values.astype(complex))
    if values.shape != (n_samples,):
        raise ValueError(f"the shape {values.shape} for {counted(n_samples, 'sample')}")
    if np.abs(values.imag).max() > 1e-12:
        raise ValueError("one complex number for each sample")
    return Answer(values.real.astype(float))


def _by_name(table: pd.DataFrame) -> Any:
    if set(AMPLITUDE_COLUMNS) <= set(table):
        return np.ascontiguousarray(table[list(AMPLITUDE_COLUMNS)], float).view(complex)
    if {"alpha", "beta"} <= set(table):
        return table[["alpha", "beta"]].to_numpy()
    if "p_defensive" in table:
        return table["p_defensive"].to_numpy()
    raise ValueError("a table with no column p_defensive, nor alpha and beta")
