"""Models by name, and from the files that name them."""

from collections.abc import Mapping
from typing import Any, cast

from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike, read_json
from qscm_circuits.likelihood.memberships.qubit import Qubit
from qscm_circuits.likelihood.memberships.registry import DEFAULT, membership_named
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.settings import SpecLike
from qscm_circuits.models.classical import Classical
from qscm_circuits.models.model import Model
from qscm_circuits.models.open_qscm import OpenQSCM
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.models.quantum import require_quantum
from qscm_circuits.models.results.documents import FORMAT_VERSION, record_fields
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.uncertainty import with_tests
from qscm_circuits.spec.documents import spec_from_document
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.responses import Function


def model_named(name: str, spec: SpecLike = None) -> Model:
    kind = membership_named(name)
    if kind is Qubit:
        return QSCM(spec)
    return OpenQSCM(spec, filtered=kind.filters) if kind.mixed else Classical(spec, kind=name)


def model_with_params(
    params: PathLike | None, name: str | None, spec: PathLike | None
) -> tuple[Model, Params]:
    """The model and values that a command's ``--params``, ``--model`` and ``--spec`` mean together."""
    if params is None or "format_version" not in read_json(params):
        return model_named(name or DEFAULT, spec), params or PUBLISHED
    fit = load_fit(params)
    if name not in (None, fit.model.name):
        raise InputError(
            f"{params} is a fit of the {fit.model.name} model, not of {name}. Leave out --model."
        )
    return fit.model if spec is None else model_named(fit.model.name, spec), fit


def quantum_with_params(
    params: PathLike | None, name: str | None, spec: PathLike | None
) -> tuple[QSCM | OpenQSCM, Params]:
    """The same, for a command that needs a model with circuits."""
    model, values = model_with_params(params, name, spec)
    require_quantum(model, "This command needs a quantum model" if name else f"{params} is a classical fit")
    return cast(QSCM | OpenQSCM, model), values


def load_fit(path: PathLike, *, functions: Mapping[str, Function] | None = None) -> Fit[Model]:
    """Open a fit that this or any earlier release saved.

    Parameters
    ----------
    path
        A JSON file from :meth:`Fit.save`, ``qscm fit`` or ``qscm run``.
    functions
        Your own encoding or response functions, by name. Files hold no code, so predicting needs them.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import qscm_circuits as qc
    >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=100))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "fit.json"))
    ...     qc.load_fit(path).params.equals(fit.params)
    True
    """
    document = read_json(path)
    version = document.get("format_version")
    if type(version) is not int or version < 1 or "parameters" not in document:
        raise InputError(f"{path} is not a saved fit. Make one with `qscm fit` or Fit.save.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade qscm-circuits."
        )
    try:
        return fit_from_document(document, functions)
    except ValueError as error:
        raise InputError(f"{path} is a damaged fit: {error}. Restore the file, or fit again.") from error


def fit_from_document(
    document: dict[str, Any], functions: Mapping[str, Function] | None = None
) -> Fit[Model]:
    """Damage raises a ValueError that says what is wrong."""
    try:
        model = model_named(document["model"], spec_from_document(document["specification"], functions))
        fit = Fit(model=model, **record_fields(document, model.membership, model.evaluator.parameters))
        model.evaluator.values(fit)
        fit = with_tests(fit, model.evaluator.parameters)
        fit.summary()  # reads the parts that have no fixed shape, so that damage shows now
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(
            f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        ) from error
    return fit
