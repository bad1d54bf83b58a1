"""Fitting rival models to a panel, and to all but one fold of its drivers in turn."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Ints
from qscm_circuits.checks import count
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.data.schema import Schema
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.people import mean_weight_of, row_weights
from qscm_circuits.models.catalogue import fit_from_document
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.models.model import Model
from qscm_circuits.models.results.documents import fit_to_document
from qscm_circuits.spec import paper
from qscm_circuits.spec.documents import spec_to_document
from qscm_circuits.studies import optional
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.studies.entrants import Entrants, Specs, choose_entrants
from qscm_circuits.studies.records import (
    require_current,
    require_fit,
    require_flag,
    require_named_numbers,
    require_numbers,
)
from qscm_circuits.studies.runner import FAILURE, Record, Runner, Task, run_tasks


def compare(
    panel: PanelLike,
    *,
    spec: Specs = None,
    models: Sequence[str] | None = None,
    ablations: bool = False,
    folds: int = 5,
    penalty: float = paper.PENALTY,
    starts: int | None = None,
    seed: int = 0,
    runner: Runner | None = None,
) -> Comparison:
    """Does the quantum layer help? Compare models in sample, and on drivers whom their fits never saw.

    Parameters
    ----------
    panel
        A panel, DataFrame or file, with actions.
    spec
        A specification or its file, a list of them, or several by labels of your own. Each model is fitted
        under each, so all get the same inputs. By default, the paper's.
    models
        Their names. By default, every model that can take the specification and is not out of all
        proportion. One that cannot be fitted to this panel is left out, with the reason.
    ablations
        Also refit each quantum model without each of its mechanisms, and Q-SCM with every other cue order.
    folds
        How many groups the people are split into. Each is predicted by a fit to the others.
    penalty, starts, seed
        As in :meth:`Model.fit`, and the same for every model. The seed also draws the folds.
    runner
        Where the fits run and are saved.

    Returns
    -------
    Comparison
        Each model's fit and held-out log-likelihoods. It prints as tables that end with a verdict.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> specs = {"plain": qc.Spec(), "lagged": qc.Spec(lags=1)}
    >>> panel, runner = qc.simulate(drivers=60), qc.Runner(jobs=1)
    >>> list(qc.compare(panel, spec=specs, models=["logit"], folds=2, runner=runner).fits)
    ['logit@plain', 'logit@lagged']
    """
    entrants = choose_entrants(spec, models, ablations=ablations)
    options = FitOptions(penalty=penalty, seed=seed, starts=starts)
    return cross_validate(entrants, partial(read_panel, panel, require_action=True), folds, options, runner)


def cross_validate(
    entrants: Entrants,
    read: Callable[[Schema], Panel],
    folds: int,
    options: FitOptions,
    runner: Runner | None,
) -> Comparison:
    folds = count(folds, "folds")
    panels = _same_choices(entrants, read)
    first = next(iter(panels.values()))
    if folds > first.n_people:
        raise InputError(
            f"{first.source} has too few people ({first.n_people}) for {folds} folds. Use fewer folds."
        )

    fold_of = np.random.default_rng(options.seed).permutation(first.n_people)[first.clusters] % folds
    tasks: dict[str, Task] = {}
    leaders: dict[str, Model] = {}
    for name, model in list(entrants.models.items()):
        panel = panels[label := entrants.label_of(name)]
        try:
            if not entrants.named:
                optional.require_in_proportion(model, leaders.setdefault(label, model), panel)
        except InputError as error:
            if name in entrants.models:  # unless it has gone with the model that it is a variant of
                entrants.leave_out(name, str(error))
            continue
        tasks[name] = partial(_attempt, _fit_all, model, panel, options)
        for k in range(folds):
            tasks[f"{name}-fold-{k}"] = partial(_attempt, _hold_out, model, panel, options, fold_of, k)

    def check(task: str, record: Record) -> None:
        if task in entrants.models:
            require_fit(record, entrants.models[task])
            return
        name, _, fold = task.rpartition("-fold-")
        require_numbers(record, "terms", int((fold_of == int(fold)).sum()))
        require_flag(record, "trusted")
        require_named_numbers(record, "estimates")
        require_current(record["estimates"], entrants.models[name])

    settings = {
        "study": "comparison",
        "data": _one_or_all({label: panel.digest for label, panel in panels.items()}),
        "specification": _one_or_all(
            {label: spec_to_document(spec) for label, spec in entrants.specs.items()}
        ),
        "folds": folds,
    }
    records = run_tasks(tasks, settings | options.recorded(), runner, check)
    for task, record in records.items():
        name, _, fold = (task, "", "") if task in entrants.models else task.rpartition("-fold-")
        if FAILURE in record and name in entrants.models:
            entrants.leave_out(
                name, "It could not be fitted with a fold held out: " * bool(fold) + record[FAILURE]
            )

    by_fold = {name: [records[f"{name}-fold-{k}"] for k in range(folds)] for name in entrants.models}
    order = np.argsort(np.argsort(fold_of, kind="stable"))
    terms = {
        name: np.concatenate([part["terms"] for part in parts])[order] for name, parts in by_fold.items()
    }
    fits = {
        name: fit_from_document(records[name], one.spec.functions) for name, one in entrants.models.items()
    }
    weighing = {"mean_weight": mean_weight_of(first)}  # which a released checkpoint lacks
    return Comparison(
        titles=entrants.titles,
        fits={name: replace(fit, data=fit.data | weighing) for name, fit in fits.items()},
        held_out=pd.DataFrame(terms)
        .groupby(first.clusters)
        .sum()
        .set_axis(pd.Index(first.people, name="driver")),
        folds=folds,
        doubtful_folds={name: sum(not part["trusted"] for part in parts) for name, parts in by_fold.items()},
        # A checkpoint that does not say whether it converged is taken at its word only if it had no warning.
        unconverged_folds={
            name: sum(not part.get("converged", part["trusted"]) for part in parts)
            for name, parts in by_fold.items()
        },
        ablations=entrants.ablations,
        left_out=entrants.left_out,
    )


def _same_choices(entrants: Entrants, read: Callable[[Schema], Panel]) -> dict[str, Panel]:
    """The panel as each specification reads it. Held-out scores are comparable only for the same choices."""
    panels = {label: read(spec.schema) for label, spec in entrants.specs.items()}

    def choices(panel: Panel) -> list[Any]:
        actions = pd.factorize(panel["action"])[0]
        return [values.tolist() for values in (panel.lengths, panel.clusters, actions, row_weights(panel))]

    (label, first), *others = panels.items()
    for other, panel in others:
        if choices(panel) != choices(first):
            raise InputError(
                f"The specifications {label} and {other} read different "
                "episodes, people, weights or actions from "
                f"{first.source}. Give them the same [data] and [alternatives]."
            )
    return panels


def _one_or_all(by_label: dict[str, Any]) -> Any:
    return by_label if len(by_label) > 1 else next(iter(by_label.values()))


def _attempt(task: Callable[..., Record], *arguments: Any) -> Record:
    try:
        return task(*arguments)
    except optional.FAILURES as error:
        return {FAILURE: optional.reason(error)}


def _fit_all(model: Model, panel: Panel, options: FitOptions) -> Record:
    fit = fit_model(model, model.read_panel(panel, require_action=True), options)
    return fit_to_document(fit, model.membership)


def _hold_out(model: Model, panel: Panel, options: FitOptions, fold_of: Ints, fold: int) -> Record:
    """The fit starts afresh: the whole panel's estimates would bring in the held-out drivers."""
    panel = model.read_panel(panel, require_action=True)
    training = panel.take(np.flatnonzero(fold_of != fold))
    held_out = panel.take(np.flatnonzero(fold_of == fold))
    fit = fit_model(model, training, replace(options, errors="none"))
    rows = model.row_log_likelihoods(held_out, fit, engine="compiled") * row_weights(held_out)
    return {
        "terms": np.add.reduceat(rows, held_out.first_rows).tolist(),
        "converged": fit.converged,
        "trusted": fit.converged and fit.search["settled"],
        "estimates": fit.params.to_dict(),
    }
