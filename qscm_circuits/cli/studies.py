"""The commands that make many fits."""

from pathlib import Path

from qscm_circuits.cli import shared
from qscm_circuits.estimation.options import Errors, FitOptions, Method
from qscm_circuits.studies.sources import Source


def recover(
    panel: str | None = None,
    /,
    *,
    replicates: int = 1,
    drivers: int | None = None,
    model: shared.QuantumName = None,
    params: shared.ParamsFile = None,
    spec: shared.SpecFile = None,
    method: Method = "global",
    errors: Errors = "within-piece",
    starts: int | None = None,
    seed: int = 0,
    out: shared.StudyFolder = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    export: shared.Export = None,
    reading: shared.Reading = shared.READING,
) -> None:
    """Simulate at known parameters and refit, as in the paper's synthetic experiment.

    Example: qscm recover --replicates 100 --out study

    Parameters
    ----------
    panel
        Resample drivers from this panel. Without one, the traffic is simulated too.
    replicates
        How many panels to simulate and fit.
        More than one gives each parameter's bias and spread, and how often its interval holds the truth.
    drivers
        How many to simulate. By default as many as the panel has, or the paper's 9,610.
    method
        global searches from many starts, paper follows the paper's recipe, and local climbs from one start.
    errors
        within-piece measures the likelihood's curvature between its jumps, and finite-difference across them,
        which makes Q-SCM's errors far too small. posterior takes Bayesian draws. none skips the errors.
    starts
        How many starts the global search makes.
    seed
        The same seed gives the same study.
    """
    import qscm_circuits as qc
    from qscm_circuits.models.catalogue import quantum_with_params

    shared.check_output(export, shared.EXPORT_ENDINGS, panel)
    chosen, values = quantum_with_params(params, model, spec)
    chosen.evaluator.values(values)
    shared.check_counts(replicates=replicates, drivers=drivers)
    FitOptions(starts=starts, seed=seed)
    runner = shared.StudyRunner(checkpoints=out, jobs=jobs, scheduler=scheduler)
    runner.check()
    recovery = qc.recover(
        None if panel is None else shared.load(panel, chosen, reading, require_action=False),
        values,
        model=chosen,
        replicates=replicates,
        drivers=drivers,
        method=method,
        errors=errors,
        starts=starts,
        seed=seed,
        runner=runner,
    )
    shared.show(recovery)
    shared.save_each(lambda: shared.export(recovery, export), runner.require_saved)


def compare(
    panel: str,
    /,
    *,
    models: str | None = None,
    ablations: bool = False,
    spec: tuple[Path, ...] = (),
    folds: int = 5,
    penalty: float = 0.1,
    starts: int | None = None,
    seed: int = 0,
    out: shared.StudyFolder = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    export: shared.Export = None,
    reading: shared.Reading = shared.READING,
) -> None:
    """Does the quantum layer help? Compare Q-SCM with its rivals on held-out drivers.

    Example: qscm compare panel.csv --ablations --out study

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut.
    models
        Some of those below, with commas between. By default all.
    spec
        A TOML specification; by default, the paper's. Repeat it to fit every model under each.
    ablations
        Also refit each quantum model without each of its mechanisms, and Q-SCM with every other cue order.
    folds
        How many groups the drivers are split into. Each is predicted by a fit to the others.
    penalty
        How hard the penalised parameters are pulled toward 0. It is the same for every model.
    starts
        How many starts each global search makes.
    seed
        The same seed gives the same folds and fits.
    """
    from qscm_circuits.studies.cross_validation import cross_validate
    from qscm_circuits.studies.entrants import choose_entrants

    shared.check_output(export, shared.EXPORT_ENDINGS, panel)
    names = None if models is None else [name.strip() for name in models.split(",")]
    entrants = choose_entrants(spec, names, ablations=ablations)
    shared.check_counts(folds=folds)
    options = FitOptions(penalty=penalty, starts=starts, seed=seed)
    runner = shared.StudyRunner(checkpoints=out, jobs=jobs, scheduler=scheduler)
    runner.check()
    source = Source(panel, reading)
    comparison = cross_validate(entrants, lambda schema: source.load(schema)[0], folds, options, runner)
    print(comparison)
    shared.save_each(lambda: shared.export(comparison, export), runner.require_saved)
