"""Fitting rival models to a panel, and to all but one fold of its drivers in turn."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd

from qscm_circuits.arrays import Ints
from qscm_circuits.data.panel import Panel
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.options import FitOptions, whole
from qscm_circuits.models.classical import model_named
from qscm_circuits.models.fit import fit_from_document, fit_to_document
from qscm_circuits.models.fitting import fit_model
from qscm_circuits.models.model import Model, PanelLike, SpecLike, as_spec
from qscm_circuits.models.qscm import QSCM
from qscm_circuits.spec import paper
from qscm_circuits.spec.documents import spec_to_document
from qscm_circuits.spec.parameters import MODELS
from qscm_circuits.studies.ablations import ablated
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.studies.records import require_fit, require_flag, require_named_numbers, require_numbers
from qscm_circuits.studies.runner import Record, Runner, Task, run_tasks


def compare(
    panel: PanelLike,
    *,
    spec: SpecLike = None,
    models: Sequence[str] = tuple(MODELS),
    ablations: bool = False,
    folds: int = 5,
    penalty: float = paper.PENALTY,
    starts: int | None = None,
    seed: int = 0,
    runner: Runner | None = None,
) -> Comparison:
    """Does the quantum layer help? Compare models in sample, and on drivers whom their fits never saw.

    All models share the choice layer, the folds and the penalty. ``ablations`` adds Q-SCM refitted with every
    other cue order, and without its phase cues, carry-forward, safeguard or monotonicity test.
    """
    spec, names = as_spec(spec), [models] if isinstance(models, str) else list(models)
    entrants = {name: model_named(name, spec) for name in ["qscm"] * ablations + names}
    titles = {name: model.title for name, model in entrants.items()}
    for name, (title, variant) in ablated(spec).items() if ablations else ():
        entrants[name], titles[name] = QSCM(variant), f"Q-SCM, {title}"
    if len(entrants) < 2:
        raise InputError(f"A comparison needs at least two models. Choose from: {', '.join(MODELS)}.")
    panel = next(iter(entrants.values())).read_panel(panel, require_action=True)
    n_people = int(panel.clusters.max()) + 1
    if whole(folds, "The number of folds", least=2) > n_people:
        raise InputError(
            f"{panel.source} has too few drivers ({n_people}) for {folds} folds. Use fewer folds."
        )

    options = FitOptions(penalty=penalty, seed=seed, starts=starts)
    fold_of = np.random.default_rng(options.seed).permutation(n_people)[panel.clusters] % folds
    tasks: dict[str, Task] = {}
    for name, model in entrants.items():
        tasks[name] = partial(_fit_all, model, panel, options)
        tasks |= {
            f"{name}-fold-{k}": partial(_hold_out, model, panel, options, fold_of, k) for k in range(folds)
        }
    settings = {
        "study": "comparison",
        "data": panel.digest,
        "specification": spec_to_document(spec),
        "folds": int(folds),
    }

    def check(task: str, record: Record) -> None:
        if task in entrants:
            require_fit(record, entrants[task])
        else:
            require_numbers(record, "terms", int((fold_of == int(task.rpartition("-")[2])).sum()))
            require_flag(record, "trusted")
            require_named_numbers(record, "estimates")

    records = run_tasks(tasks, settings | asdict(options), runner, check)

    by_fold = {name: [records[f"{name}-fold-{k}"] for k in range(folds)] for name in entrants}
    order = np.argsort(np.argsort(fold_of, kind="stable"))
    terms = {
        name: np.concatenate([part["terms"] for part in parts])[order] for name, parts in by_fold.items()
    }
    people = pd.Index(panel.drivers, name="driver")[np.unique(panel.clusters, return_index=True)[1]]
    return Comparison(
        titles=titles,
        fits={name: fit_from_document(records[name], spec.functions) for name in entrants},
        held_out=pd.DataFrame(terms).groupby(panel.clusters).sum().set_axis(people),
        folds=folds,
        doubtful_folds={name: sum(not part["trusted"] for part in parts) for name, parts in by_fold.items()},
    )


def _fit_all(model: Model, panel: Panel, options: FitOptions) -> Record:
    return fit_to_document(
        fit_model(model, model.read_panel(panel, require_action=True), options, warn=False)
    )


def _hold_out(model: Model, panel: Panel, options: FitOptions, fold_of: Ints, fold: int) -> Record:
    """The fit starts afresh: the whole panel's estimates would bring in the held-out drivers."""
    panel = model.read_panel(panel, require_action=True)
    training, held_out = (
        panel.take(np.flatnonzero(fold_of != fold)),
        panel.take(np.flatnonzero(fold_of == fold)),
    )
    fit = fit_model(model, training, replace(options, errors="none"), warn=False)
    terms = np.add.reduceat(model.row_log_likelihoods(held_out, fit, engine="compiled"), held_out.first_rows)
    return {"terms": terms.tolist(), "trusted": not fit.warnings, "estimates": fit.params.to_dict()}
