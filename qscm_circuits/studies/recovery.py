"""The paper's synthetic experiment, once or as a Monte Carlo study."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from qscm_circuits.checks import count
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.write import write_table
from qscm_circuits.display import Table, Tables, cell, counted
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.estimation.options import Errors, FitOptions, Method
from qscm_circuits.files import PathLike
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.memberships.registry import DEFAULT
from qscm_circuits.likelihood.params import Params
from qscm_circuits.likelihood.settings import SpecLike
from qscm_circuits.models.catalogue import fit_from_document, model_named
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.models.model import Model
from qscm_circuits.models.quantum import require_quantum
from qscm_circuits.models.results.caveats import unresponsive_columns
from qscm_circuits.models.results.documents import fit_to_document
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.summary import estimates_table, fit_table
from qscm_circuits.spec.documents import spec_to_document
from qscm_circuits.spec.paper import PUBLISHED
from qscm_circuits.studies.records import require_fit, require_number
from qscm_circuits.studies.runner import Record, Runner, run_tasks
from qscm_circuits.studies.simulation import draw_seed, simulate


@dataclass(frozen=True, repr=False)
class Recovery(Tables):
    """What :func:`recover` found: fits of data simulated at known parameters. It prints as tables.

    Attributes
    ----------
    truth
        The parameters that the data was simulated at, by name.
    fits
        The true model's :class:`Fit` of each simulated panel, or *replicate*.
    classical_fits
        The rival's: the paper's classical model or, for an open model, the Markov model that it contains.
    true_log_likelihoods
        Each replicate's log-likelihood at ``truth``. A fit below it has missed the optimum.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> spec = qc.Spec(fixed={name: qc.PUBLISHED[name] for name in qc.PUBLISHED if name != "relaxation"})
    >>> study = qc.recover(spec=spec, drivers=40, method="local", runner=qc.Runner(jobs=1))
    >>> study.to_frame()[["true", "simulated"]]
                  true  simulated
    parameter
    relaxation  0.4415       True
    """

    truth: Mapping[str, float]
    fits: Sequence[Fit]
    classical_fits: Sequence[Fit]
    true_log_likelihoods: Sequence[float]

    def to_frame(self) -> pd.DataFrame:
        """A row for each free parameter, over all the replicates.

        ``bias`` is the mean estimate minus the truth, ``spread`` the estimates' standard deviation, and
        ``se`` their median standard error. ``coverage`` is the share of 95% intervals that hold the truth,
        where a missing interval counts as a miss.
        """
        every = pd.concat([fit.to_frame().loc[fit.free] for fit in self.fits])
        truth = every.index.map(dict(self.truth)).to_numpy()
        every = every.assign(true=truth, covered=(every["lower"] <= truth) & (truth <= every["upper"]))
        groups = every.groupby(level=0, sort=False)
        true, spread, se = groups["true"].first(), groups["estimate"].std(), groups["se"].median()
        columns = {"true": true, "bias": groups["estimate"].mean() - true, "spread": spread, "se": se}
        columns |= {"se_over_spread": se / spread, "coverage": groups["covered"].mean()}
        return pd.DataFrame(columns).assign(
            without_interval=groups.size() - groups["lower"].count(), simulated=True
        )

    def to_csv(self, path: PathLike) -> None:
        """Write :meth:`to_frame`."""
        write_table(self.to_frame(), path)

    def tables(self) -> list[Table]:
        if len(self.fits) > 1:
            return [self._study_table()]
        fit, classical = self.fits[0], self.classical_fits[0]
        both = fit_table({one.model.title: one for one in (fit, classical)})
        return [self._single_table(fit), both, estimates_table(classical, classical.model.title)]

    def _single_table(self, fit: Fit) -> Table:
        rows = []
        for name in fit.free:
            one, true = fit.parameters[name], self.truth[name]
            bias = one.estimate - true
            t = cell(bias / one.se if one.se else None, "+.2f")
            rows.append(
                [name, cell(true), cell(one.estimate), cell(bias, "+.4f"), cell(one.se), t, one.reason or ""]
            )
        gap = fit.log_likelihood - self.true_log_likelihoods[0]
        notes = [
            f"The fit's log-likelihood is {abs(gap):.1f} units {'above' if gap >= 0 else 'BELOW'} the "
            "truth's."
        ]
        header = ["Parameter", "True", "Estimate", "Bias", "SE", "t", "Note"]
        return Table(
            f"Recovery on {fit.data_description}",
            header,
            rows,
            notes,
            fit.warnings,
        )

    def _study_table(self) -> Table:
        frame, n, first = self.to_frame(), len(self.fits), self.fits[0]
        patterns = {"true": ".4f", "bias": "+.4f", "spread": ".4f", "se": ".4f", "se_over_spread": ".2f"}
        patterns |= {"coverage": ".0%", "without_interval": ".0f"}
        rows = [
            [str(name), *(cell(row[key], p) for key, p in patterns.items())] for name, row in frame.iterrows()
        ]
        gaps = np.array([fit.log_likelihood for fit in self.fits]) - self.true_log_likelihoods
        pairs = list(zip(self.fits, self.classical_fits, strict=True))
        notes = [
            f"Method {first.options['method']}, {first.options['errors']} errors, no penalty. "
            "Every replicate counts. "
            f"{sum(fit.converged for fit in self.fits)} converged, "
            f"and {sum(bool(fit.warnings) for fit in self.fits)} carry a warning.",
            f"{(gaps >= 0).sum()} ended at or above the truth's log-likelihood; the median gap is "
            f"{np.median(gaps):+.1f}.",
            f"AIC prefers {first.model.title} to the {self.classical_fits[0].model.name} model in "
            f"{sum(ours.aic < theirs.aic for ours, theirs in pairs)}, "
            f"and BIC in {sum(ours.bic < theirs.bic for ours, theirs in pairs)}.",
        ]
        header = [
            "Parameter",
            "True",
            "Bias",
            "Spread",
            "Median SE",
            "SE / spread",
            "Coverage",
            "No interval",
        ]
        return Table(
            f"Recovery over {n} simulated panels of {counted(first.n_drivers, first.noun)}",
            header,
            rows,
            notes,
        )


def recover(
    source: PanelLike | None = None,
    params: Params = PUBLISHED,
    *,
    model: str | Model = DEFAULT,
    spec: SpecLike = None,
    replicates: int = 1,
    drivers: int | None = None,
    method: Method = "global",
    errors: Errors = "within-piece",
    starts: int | None = None,
    seed: int = 0,
    runner: Runner | None = None,
) -> Recovery:
    """Can the estimator find known parameters? Simulate actions at them, and refit without a penalty.

    Each panel is also fitted by a rival: the paper's classical model for Q-SCM, and for an open model the
    Markov model that it contains.

    Parameters
    ----------
    source
        A panel, DataFrame or file from which to resample drivers. Without one, the traffic is simulated too.
    params
        The true parameters by name, a fit, or the JSON file of either.
    model
        A quantum model, or its name.
    spec
        A :class:`Spec` or its file, when ``model`` is a name. By default, the paper's.
    replicates
        How many panels to simulate and fit. More than one gives each parameter's bias, spread and coverage.
    drivers
        How many in each panel. By default as many as ``source`` has, or the paper's 9,610.
    method, errors, starts
        As in :meth:`Model.fit`.
    seed
        The same seed gives the same study.
    runner
        A :class:`Runner`, which says where the fits run and are saved.

    Returns
    -------
    Recovery
        The fits and the truth. It prints as tables.

    Examples
    --------
    To be quick, this estimates only ``relaxation``, and from one start.

    >>> import qscm_circuits as qc
    >>> spec = qc.Spec(fixed={name: qc.PUBLISHED[name] for name in qc.PUBLISHED if name != "relaxation"})
    >>> study = qc.recover(spec=spec, drivers=40, method="local", runner=qc.Runner(jobs=1))
    >>> study.fits[0].free, study.classical_fits[0].model.name
    (['relaxation'], 'classical')
    """
    if not isinstance(model, Model):
        model = model_named(model, spec)
    elif spec is not None:
        raise InputError(
            "This model has its specification already. Leave out spec, or give the model's name."
        )
    require_quantum(model, "Recovery is a study of a quantum model")
    truth = model.evaluator.values(params)
    panel = None if source is None else model.read_panel(source)
    options = FitOptions(method=method, penalty=0.0, seed=seed, starts=starts, errors=errors)
    settings = {
        "study": "recovery",
        "data": None if panel is None else panel.digest,
        "specification": spec_to_document(model.spec),
        "parameters": truth,
        "drivers": drivers if drivers is None else count(drivers, "drivers"),
        **options.recorded(),
        **({} if model.name == DEFAULT else {"model": model.name}),
    }
    tasks = {
        f"replicate-{number:04}": partial(_replicate, model, panel, truth, drivers, options, number)
        for number in range(count(replicates, "replicates"))
    }
    for message in [] if panel is None else unresponsive_columns(model.evaluator, panel):
        warnings.warn(message, DataWarning, stacklevel=2)
    records = run_tasks(tasks, settings, runner, partial(_check, model)).values()
    fits = (
        [fit_from_document(record[one.name], model.spec.functions) for record in records]
        for one in (model, _rival(model))
    )
    return Recovery(truth, next(fits), next(fits), [record["true_log_likelihood"] for record in records])


def _rival(model: Model) -> Model:
    return model_named(model.membership.nests or "classical", model.spec)


def _check(model: Model, task: str, record: Record) -> None:
    for fitted in (model, _rival(model)):
        if fitted.name not in record:
            raise ValueError(f"it lacks {fitted.name!r}")
        require_fit(record[fitted.name], fitted)
    require_number(record, "true_log_likelihood")


def _replicate(
    model: Model,
    source: Panel | None,
    truth: Mapping[str, float],
    drivers: int | None,
    options: FitOptions,
    number: int,
) -> Record:
    rng = np.random.default_rng([options.seed, number])
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "(?s).*columns do not respond", DataWarning
        )  # said once, of the source
        panel = simulate(source, truth, model=model, drivers=drivers, seed=draw_seed(rng))
    options = replace(options, seed=draw_seed(rng))
    rival = fit_model(_rival(model), panel, replace(options, errors="within-piece", starts=None))
    # The truth only picks the mirror image to compare it with. The search never sees it.
    fit = fit_model(model, panel, options, like=truth, nested=rival if model.membership.nests else None)
    return {
        **{one.model.name: fit_to_document(one, one.model.membership) for one in (fit, rival)},
        "true_log_likelihood": model.log_likelihood(panel, truth, engine="compiled"),
    }
