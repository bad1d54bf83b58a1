"""The commands that fit one model, and apply one."""

from pathlib import Path

from qscm_circuits.cli import shared
from qscm_circuits.cli.questions import QUESTIONS, Questions
from qscm_circuits.errors import InputError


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
    questions: Questions = QUESTIONS,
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
    from qscm_circuits.models.catalogue import model_named
    from qscm_circuits.models.fitting import check_fit, fit_model
    from qscm_circuits.studies import resampling

    shared.check_output(out, (".json",), panel)
    shared.check_output(export, shared.EXPORT_ENDINGS, panel)
    shared.check_counts(bootstrap=bootstrap or None)
    runner = shared.StudyRunner(checkpoints=checkpoints, jobs=jobs, scheduler=scheduler)
    chosen, fixed = model_named(model or "qscm", spec), shared.assignments(fix, "fix")
    values = (
        start[0] if len(start) == 1 and "=" not in start[0] else shared.assignments(start, "start") or None
    )
    computing = shared.chosen_engine(engine, diff_method, chosen)
    check_fit(chosen, fitting, engine=computing, start=values, fixed=fixed)
    questions.check(chosen)
    if bootstrap:
        runner.check()

    data = shared.load(panel, chosen, reading)
    result = fit_model(chosen, data, fitting, engine=computing, start=values, fixed=fixed)
    try:
        if bootstrap:
            result = resampling.bootstrapped(result, data, bootstrap, fitting.seed, runner)
    except BaseException:
        print("The bootstrap did not finish. This is the fit without it, which is not saved.")
        raise
    finally:
        answers = questions.answer(result, data)
        shared.show(answers)

    def save() -> None:
        if out:
            result.save(out)
            shared.wrote(out)

    shared.save_each(save, lambda: shared.export(answers, export), runner.require_saved, answers.require_all)


def states(
    panel: str,
    /,
    *,
    out: Path = Path("states.csv"),
    params: shared.ParamsFile = None,
    model: shared.ModelName = None,
    spec: shared.SpecFile = None,
    engine: shared.EngineName = "numpy",
    posterior: bool = False,
    people: Path | None = None,
    reading: shared.Reading = shared.READING,
) -> None:
    """Write each row's latent state, which gates were refused, and the choice probabilities.

    Example: qscm states panel.csv --params fit.json --engine default.qubit --out states.csv

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut. It needs no actions, unless the model sees past ones.
        An episode's last action may then be empty, and its row is a forecast.
    posterior
        Add each state's probability given all of the person's actions.
    people
        With random parameters: also write each person's values, given their actions, to this table.
    out
        CSV, TSV, gzip, Parquet or Excel, by its ending.
    """
    from qscm_circuits.data.write import write_table
    from qscm_circuits.models.catalogue import model_with_params
    from qscm_circuits.models.results.persons import person_values
    from qscm_circuits.models.results.states import featured_state, posterior_states

    shared.check_output(out, shared.TABLE_ENDINGS, panel)
    if people:
        shared.check_output(people, shared.TABLE_ENDINGS, panel)
        if people.resolve() == out.resolve():
            raise InputError(f"--people and --out are both {out}. Give each a file of its own.")
    chosen, values = model_with_params(params, model, spec)
    evaluator = chosen.evaluator
    evaluator.values(values)
    computing = shared.chosen_engine(engine, None, chosen)
    data = shared.load(panel, chosen, reading, require_action=False)
    table = chosen.states(data, values, engine=computing)
    state = featured_state(chosen.spec.states)
    if chosen.membership.latent:
        print(f"Mean P({state}) on {data.description}: {table[f'p_{state}'].mean():.4f}")
    if posterior:
        given = posterior_states(evaluator, evaluator.read_with_actions(data), evaluator.values(values))
        table = table.join(given.iloc[:, 2:].rename(columns=lambda name: f"posterior{name[1:]}"))
    if people:
        own = person_values(
            evaluator, evaluator.read_with_actions(data), evaluator.values(values), errors=True
        )
        own = own.filter([*evaluator.random, *(f"se_{name}" for name in evaluator.random)]).reset_index()
        write_table(own.assign(simulated=True) if data.simulated else own, people)
        shared.wrote(people)
    write_table(table, out)
    shared.wrote(out)
