"""The commands that fit one model, and apply one."""

from pathlib import Path

from qscm_circuits.cli import shared


def fit(
    panel: str,
    /,
    *,
    out: Path | None = None,
    model: shared.ModelName = None,
    spec: shared.SpecFile = None,
    engine: shared.EngineName = "compiled",
    diff_method: shared.DiffMethod = None,
    start: tuple[str, ...] = (),
    fix: tuple[str, ...] = (),
    bootstrap: int = 0,
    checkpoints: Path | None = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    export: shared.Export = None,
    fitting: shared.Fitting = shared.FITTING,
    reading: shared.Reading = shared.READING,
) -> None:
    """Fit one model, and print its estimates.

    Example: qscm fit panel.csv --out fit.json --penalty 0 --fix theta_0=0

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut.
    out
        Save the fit as JSON.
    start
        Start values: a JSON file of them, a saved fit, or each as NAME=VALUE.
    fix
        Hold a parameter, as NAME=VALUE.
    bootstrap
        Take the errors from this many bootstrap samples of drivers.
    checkpoints
        Where each bootstrap refit is saved. By default in qscm-study/.
    """
    from qscm_circuits.job.checks import check_fit
    from qscm_circuits.models.classical import model_named
    from qscm_circuits.models.fitting import fit_model
    from qscm_circuits.studies import resampling

    shared.check_output(out, (".json",), panel)
    shared.check_output(export, shared.EXPORT_ENDINGS, panel)
    shared.check_counts(bootstrap=bootstrap or None)
    runner = shared.StudyRunner(checkpoints=checkpoints, jobs=jobs, scheduler=scheduler)
    chosen, fixed = model_named(model or "qscm", spec), shared.assignments(fix, "fix")
    values = (
        start[0] if len(start) == 1 and "=" not in start[0] else shared.assignments(start, "start") or None
    )
    computing = shared.chosen_engine(engine, diff_method)
    check_fit(chosen, fitting, engine=computing, start=values, fixed=fixed)
    if bootstrap:
        runner.check()

    data = shared.load(panel, chosen, reading)
    result = fit_model(chosen, data, fitting, engine=computing, start=values, fixed=fixed)
    try:
        if bootstrap:
            result = resampling.bootstrap(result, data, samples=bootstrap, seed=fitting.seed, runner=runner)
    except BaseException:
        print("The bootstrap did not finish. This is the fit without it, which is not saved.")
        raise
    finally:
        print(result.summary())

    def save() -> None:
        if out:
            result.save(out)
            shared.wrote(out)

    shared.save_each(save, lambda: shared.export(result, export), runner.require_saved)


def states(
    panel: str,
    /,
    *,
    out: Path = Path("states.csv"),
    params: shared.ParamsFile = None,
    model: shared.ModelName = None,
    spec: shared.SpecFile = None,
    engine: shared.EngineName = "numpy",
    reading: shared.Reading = shared.READING,
) -> None:
    """Write each row's state, control decisions and choice probabilities.

    Example: qscm states panel.csv --params fit.json --engine default.qubit --out states.csv

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut. It needs no actions.
    out
        CSV, TSV, gzip, Parquet or Excel, by its ending.
    """
    from qscm_circuits.data.write import write_table
    from qscm_circuits.models.fit import model_with_params

    shared.check_output(out, shared.TABLE_ENDINGS, panel)
    chosen, values = model_with_params(params, model, spec)
    shared.check_params(chosen, values)
    computing = shared.chosen_engine(engine, None)
    data = shared.load(panel, chosen, reading, require_action=False)
    table = chosen.states(data, values, engine=computing)
    print(f"Mean P(defensive) on {data.description}: {table['p_defensive'].mean():.4f}")
    write_table(table, out)
    shared.wrote(out)
