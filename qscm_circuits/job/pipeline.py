"""Prepare, fit, check on circuits, and report."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import text_before_warnings
from qscm_circuits.engines.backends import EngineLike, circuit_engine
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.files import PathLike, expanded, file_sha256
from qscm_circuits.job.folder import RunFolder
from qscm_circuits.job.layout import FITTED
from qscm_circuits.job.result import Origin, Run, side_by_side
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.memberships.registry import membership_named
from qscm_circuits.likelihood.settings import SpecLike
from qscm_circuits.models.catalogue import model_named
from qscm_circuits.models.fitting import check_fit, fit_model
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.studies import optional
from qscm_circuits.studies.sources import SIMULATED, Source
from qscm_circuits.trajectories.prepared import Prepared

RIVALS = FITTED[1:]
RIVAL_OPTIONS: dict[str, Any] = {"penalty": 0.0, "errors": "within-piece", "steps": None}
"""As in the paper, only Q-SCM is penalised. The rivals are smooth, so they need no other kind of errors."""


class NotSavedError(InputError):
    """The run ended, but its folder could not be written. ``result`` can be saved elsewhere."""

    result: Run


def run(
    source: PanelLike | Prepared | Source = SIMULATED,
    *,
    out: PathLike | None = None,
    spec: SpecLike = None,
    engine: EngineLike = "default.qubit",
    overwrite: bool = False,
    show: Callable[[str], object] | None = None,
    **options: Any,
) -> Run:
    """What ``qscm run`` does: fit Q-SCM and its rivals to one panel, and check Q-SCM's fit on circuits.

    Parameters
    ----------
    source
        A panel, DataFrame or file; trajectories; ``"simulated"`` or ``"dlr-ut"``. To read with options of
        your own, give what :func:`read_panel` or :func:`prepare` returns.
    out
        A folder to save in, as by :meth:`Run.save`. It is checked before the work begins. If saving fails
        all the same, the error's ``result`` holds the run.
    spec
        A specification, or its TOML file. By default the paper's.
    engine
        The PennyLane device, or profile, whose circuits check the fit.
    overwrite
        Also replace files in ``out`` that no earlier run wrote.
    show
        Called with the text of each result as soon as it is ready. Try ``print``.
    **options
        ``method``, ``penalty``, ``seed``, ``starts`` and the other settings of :meth:`QSCM.fit`.
        ``penalty`` and ``errors`` apply to Q-SCM alone.

    Returns
    -------
    Run
        The panel, the fits by model name, and the check. A rival that cannot be fitted is left out.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> result = qc.run(qc.simulate(drivers=20), method="local")  # small and local, to be quick
    >>> result.fits["qscm"].penalised, result.fits["classical"].penalised, result.verification.passed
    (True, False, True)
    """
    for name in options:
        require_known("option", name, [field.name for field in fields(FitOptions)])
    say = show or (lambda text: None)
    quantum, fitting = QSCM(spec), FitOptions(**options)
    check_fit(quantum, fitting)
    circuits = circuit_engine(engine)
    if isinstance(source, str | os.PathLike):
        source = Source(os.fspath(source))
    origin = _origin(source)
    folder = None if out is None else RunFolder(out, overwrite=overwrite)
    if folder:
        origin.check(folder, FITTED)

    panel, prepared = _load(source, quantum)
    if prepared:
        say(prepared.summary())
        origin = Origin(origin.path)  # trajectories cannot stay in place as the panel
        if folder:
            origin.check(folder, FITTED)
    if show:
        print(f"Fitting {panel.description}", file=sys.stderr)
    fits, left_out = dict[str, Fit](), dict[str, str]()

    def keep(fit: Fit) -> None:
        fits[fit.model.name] = fit
        say(text_before_warnings(fit.tables()))
        fit.warn(stacklevel=4)

    keep(main := fit_model(quantum, panel, fitting))
    for name in RIVALS:
        try:
            optional.require_in_proportion(rival := model_named(name, quantum.spec), quantum, panel)
            fit = fit_model(rival, panel, replace(fitting, **RIVAL_OPTIONS))
        except optional.FAILURES as error:
            left_out[name] = optional.left_out(membership_named(name).title, optional.reason(error))
        else:
            keep(fit)
    say(repr(side_by_side(fits, left_out)))
    verification = quantum.verify(panel, main, engine=circuits)
    say(verification.summary())

    result = Run(
        panel=panel, prepared=prepared, fits=fits, verification=verification, origin=origin, left_out=left_out
    )
    if out is not None:
        try:
            result.save(out, overwrite=overwrite)
        except InputError as error:
            failure = NotSavedError(str(error))
            failure.result = result
            raise failure from error
    return result


def _origin(source: object) -> Origin:
    if isinstance(source, Source):
        with suppress(OSError):  # the reader will say what is wrong
            if (path := expanded(source.name).absolute()).is_file():
                return Origin(path, file_sha256(path))
    return Origin()


def _load(source: Any, model: QSCM) -> tuple[Panel, Prepared | None]:
    if isinstance(source, Source):
        return source.load(model.spec.schema)
    if isinstance(source, Prepared):
        return model.read_panel(source.panel, require_action=True), source
    return model.read_panel(source, require_action=True), None
