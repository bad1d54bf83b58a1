"""A fitted model, and what can be done with it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import pandas as pd

from qscm_circuits.data.panel import Panel
from qscm_circuits.data.write import write_table
from qscm_circuits.display import Table, Tables
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.result import Estimate, Result
from qscm_circuits.files import PathLike, read_json, write_json
from qscm_circuits.models import curves, effects, summary
from qscm_circuits.models.classical import model_named
from qscm_circuits.models.model import Model, PanelLike, Params
from qscm_circuits.spec.documents import spec_from_document, spec_to_document
from qscm_circuits.spec.frozen import number
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.spec.responses import Function

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class Fit(Result, Tables):
    """Estimates with their errors, the doubts about them, and the model that they belong to."""

    model: Model

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        outcome = f"log-likelihood {self.log_likelihood:,.2f}{state}"
        return f"<Fit of {self.model.title} to {self.data_description}: {outcome}>"

    def tables(self) -> list[Table]:
        """The estimates with every reason for doubt, and for Q-SCM the cues' attainable rotations."""
        tables = [summary.estimates_table(self, self.model.title)]
        if self.model.name == "qscm" and not self.model.spec.has_absent_function:
            tables.append(summary.rotations_table(self.attainable_rotations()))
        return tables

    def to_csv(self, path: PathLike) -> None:
        """Write :meth:`to_frame`, with whether the fit converged and whether its data was simulated."""
        write_table(self.to_frame().assign(converged=self.converged, simulated=self.data["simulated"]), path)

    def predict(self, panel: PanelLike, *, engine: EngineLike = "numpy") -> pd.DataFrame:
        """:meth:`Model.states` at these estimates, for any panel."""
        return self.model.states(panel, self, engine=engine)

    def response_curve(self, cue: str, *, points: int = 101) -> pd.DataFrame:
        """The cue's angle over the range that the data covered, with a pointwise 95% band."""
        return curves.response_curve(self, self._quantum_model().spec.cue(cue), points)

    def attainable_rotations(self) -> pd.DataFrame:
        """The largest angle that each cue can give in one sample, with a 95% interval."""
        return curves.attainable_rotations(self, self._quantum_model().spec.cues)

    def marginal_effects(self, panel: PanelLike, *, horizon: int = 3, errors: bool = False) -> pd.DataFrame:
        """The average effect of one more unit of each cue's column, at its sample and ``horizon`` later ones.

        Rows are (cue, lag, outcome), where the outcomes are P(defensive) and each choice probability. This is
        the effect through the latent state. ``errors`` adds delta-method errors, at some 35 times the cost.
        """
        return effects.marginal_effects(self, self.model, panel, horizon, errors)

    def own_panel(self, source: PanelLike) -> Panel:
        """Read the panel, and make sure that it is the one that was fitted."""
        panel = self.model.read_panel(source, require_action=True)
        if panel.digest != self.data["sha256"]:
            raise InputError(
                f"This fit was made on {self.data_description}, not on {panel.description}. "
                "Give the same panel."
            )
        return panel

    def _quantum_model(self) -> Model:
        if self.model.name != "qscm":
            raise InputError(
                f"The {self.model.name} model has no rotations. Only a fit of Q-SCM has response curves."
            )
        return self.model

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, with all that it needs to predict."""
        write_json(path, fit_to_document(self))


def load_fit(path: PathLike, *, functions: Mapping[str, Function] | None = None) -> Fit:
    """Open a saved fit. To predict with your own encoding or response functions, give them by name."""
    document = read_json(path)
    version = document.get("format_version")
    if not isinstance(version, int) or "parameters" not in document:
        raise InputError(f"{path} is not a saved fit. Make one with `qscm fit` or Fit.save.")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade qscm-circuits."
        )
    try:
        fit = fit_from_document(document, functions)
        fit.summary()  # reads every part of the record, so that damage shows now
        return fit
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is a damaged fit: {problem}. Restore the file, or fit again.") from error


def model_with_params(
    params: PathLike | None, name: str | None, spec: PathLike | None
) -> tuple[Model, Params]:
    """The model and values that a command's ``--params``, ``--model`` and ``--spec`` mean together."""
    if params is None or "format_version" not in read_json(params):
        return model_named(name or "qscm", spec), params or PUBLISHED
    fit = load_fit(params)
    if name not in (None, fit.model.name):
        raise InputError(
            f"{params} is a fit of the {fit.model.name} model, not of {name}. Leave out --model."
        )
    return fit.model if spec is None else model_named(fit.model.name, spec), fit


def fit_to_document(fit: Fit) -> dict[str, Any]:
    record = {_saved_name(field.name): getattr(fit, field.name) for field in fields(Result)}
    record["parameters"] = {name: asdict(estimate) for name, estimate in fit.parameters.items()}
    return {
        "format_version": FORMAT_VERSION,
        "model": fit.model.name,
        **record,
        "specification": spec_to_document(fit.model.spec),
    }


def fit_from_document(document: Mapping[str, Any], functions: Mapping[str, Function] | None = None) -> Fit:
    model = model_named(document["model"], spec_from_document(document["specification"], functions))
    record = {field.name: document[_saved_name(field.name)] for field in fields(Result)}
    record["parameters"] = {name: Estimate(**record["parameters"][name]) for name in model.parameter_names}
    fit = Fit(model=model, **record)
    if fit.covariance.shape != (len(set(fit.free) & set(fit.parameters)),) * 2:
        raise ValueError("its covariance does not match its parameters")
    for name, value in [("log_likelihood", fit.log_likelihood), *fit.params.items()]:
        number(value, str(name))
    return fit


def _saved_name(field: str) -> str:
    return "covariance" if field == "covariance_matrix" else field
