"""The commands that show the circuits, and check against them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from qscm_circuits.cli import shared
from qscm_circuits.errors import InputError
from qscm_circuits.files import write_text

if TYPE_CHECKING:
    import pandas as pd

    from qscm_circuits.circuits import Episode, OpenEpisode
    from qscm_circuits.data.options import ReadOptions
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.engines.profiles import Profile
    from qscm_circuits.likelihood.params import Params
    from qscm_circuits.models.model import Model
    from qscm_circuits.models.open_qscm import OpenQSCM
    from qscm_circuits.models.qscm import QSCM

DEMONSTRATION_DRIVERS = 200
IMAGE_ENDINGS = (".png", ".svg", ".pdf")
TRACE_COLUMNS = ["t", "cue", "gate", "angle", "candidate_p_defensive", "decision"]
TRACE_COLUMNS += ["bloch_x", "bloch_y", "bloch_z", "p_defensive"]


def verify(
    panel: str | None = None,
    /,
    *,
    model: shared.QuantumName = None,
    params: shared.ParamsFile = None,
    spec: shared.SpecFile = None,
    engine: str = "default.qubit",
    diff_method: shared.DiffMethod = None,
    shots: int | None = None,
    seed: int | None = None,
    drivers: int | None = None,
    write_cases: Path | None = None,
    answers: Path | None = None,
    tolerance: float | None = None,
    reading: shared.Reading = shared.READING,
) -> int:
    """Check the fast engines, or your own Q-SCM, against circuits. Exits with 1 if they disagree.

    For the engines it compares states, decisions, choices, the likelihood and its gradient.
    Without --params, any parameter that the published estimates lack gets an arbitrary value.
    For your own code, in any language, use --write-cases and then --answers.

    Example: qscm verify panel.csv --params fit.json --engine lightning.qubit --drivers 100

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut. By default, 200 simulated drivers.
    engine
        A PennyLane device's name, or a profile in devices/. numpy or compiled checks that engine alone.
    shots
        Measure every amplitude with this many shots for each circuit, and give the agreement as statistics.
    seed
        The same seed gives the same shots.
    drivers
        Check only this many of the first drivers.
    write_cases
        Write a table of drivers that isolate each rule of the paper, for your own code to answer.
    answers
        Check that table, with p_defensive added, or alpha_re, alpha_im, beta_re and beta_im.
        With a panel, check a table of driver, t and those columns at --params, cue encodings included.
    tolerance
        The largest difference in the answers that counts as rounding. By default it follows their digits.
    """
    from qscm_circuits.engines.backends import FAST_ENGINES

    shared.check_counts(drivers=drivers, shots=shots, seed=seed)
    if write_cases or answers:
        _refuse({"--shots": shots, "--seed": seed}, "with cases or answers, which are checked exactly")
    given = {"a panel": panel, "--params": params, "--drivers": drivers, "--answers": answers}
    if write_cases:
        _refuse(given | {"--tolerance": tolerance, "--diff-method": diff_method}, "with --write-cases")
        return _write_cases(_papers(model, None, spec)[0], write_cases, spec)
    if answers:
        _refuse({"--diff-method": diff_method}, "with --answers")
        if panel is None:
            _refuse({"--params": params, "--drivers": drivers}, "for the cases. Give a panel, too")
        return _check_answers(
            answers, panel, *_papers(model, params, spec), engine, drivers, tolerance, reading
        )
    _refuse({"--tolerance": tolerance}, "without --answers")
    device, against = ("default.qubit", (engine,)) if engine in FAST_ENGINES else (engine, FAST_ENGINES)
    chosen, values = _model(model, params, spec)
    if shots is None and seed is None:
        circuits = shared.chosen_engine(device, diff_method, chosen)
    else:
        from qscm_circuits.engines.qubit.circuit import CircuitEngine

        circuits = CircuitEngine(device, diff_method=diff_method, shots=shots, seed=seed)
        _refuse({"--seed": None if circuits.shots else seed}, "without shots")
    data = _panel(panel, chosen, reading)
    if drivers is not None:
        data = data.head(drivers)
    verification = chosen.verify(data, values if params else None, engine=circuits, against=against)
    print(verification)
    return 0 if verification.passed else 1


def _refuse(options: dict[str, object], where: str) -> None:
    for option in (option for option, value in options.items() if value is not None):
        raise InputError(f"There is no use for {option} {where}. Or leave it out.")


def _papers(name: str | None, params: Path | None, spec: Path | None) -> tuple["QSCM", "Params"]:
    from qscm_circuits.models.qscm import QSCM

    model, values = _model(name, params, spec)
    if not isinstance(model, QSCM):
        raise InputError(f"Cases and answers are for the paper's model, qscm, and not for {model.name}.")
    return model, values


def _write_cases(model: "QSCM", out: Path, spec: Path | None) -> int:
    from qscm_circuits.data.write import write_table
    from qscm_circuits.models.verification.answers import cases_table

    shared.check_output(out, shared.TABLE_ENDINGS, spec)
    write_table(cases := cases_table(model.spec.gates), out)
    print(
        f"{cases['case'].max()} cases, each one driver, in {len(cases)} rows. Add the state after each row, "
        "as p_defensive or as\nalpha_re, alpha_im, beta_re and beta_im. Then: qscm verify --answers FILE"
    )
    shared.wrote(out)
    return 0


def _check_answers(
    path: Path, panel: str | None, model: "QSCM", values: "Params", engine: str, drivers: int | None,
    tolerance: float | None, reading: "ReadOptions",
) -> int:  # fmt: skip
    from qscm_circuits.engines.backends import circuit_engine
    from qscm_circuits.models.verification.answers import Answers, check_cases
    from qscm_circuits.models.verification.pipelines import check_pipeline

    circuits = circuit_engine(engine)
    answers = Answers(path, "case" if panel is None else "driver", reading, tolerance)
    if panel is None:
        print(result := check_cases(answers, circuits.device, model.spec.gates))
        return 0 if result else 1
    model.evaluator.one_persons(values)
    data = _panel(panel, model, reading)
    data = data if drivers is None else data.head(drivers)
    passed, table = check_pipeline(answers, model, data, values, circuits, is_part=drivers is not None)
    print(table)
    return 0 if passed else 1


def circuit(
    panel: str | None = None,
    /,
    *,
    driver: str | None = None,
    model: shared.QuantumName = None,
    params: shared.ParamsFile = None,
    spec: shared.SpecFile = None,
    form: Literal["steps", "postselected", "replay", "dynamic", "mixed"] | None = None,
    samples: int | None = None,
    trace: bool = False,
    out: Path | None = None,
    engine: str | None = None,
    shots: int | None = None,
    seed: int | None = None,
    reading: shared.Reading = shared.READING,
) -> None:
    """Draw, trace, run or export one driver's circuits.

    Example: qscm circuit --driver 2 --form postselected --samples 3 --shots 4000 --out driver.qasm

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut. By default, 200 simulated drivers.
    driver
        The driver's id. By default the first.
    form
        For Q-SCM, steps has classical steps between small circuits, and is the default for drawing.
        With shots, it runs the model from measurements alone.
        replay is one circuit on one qubit, and is the default for running and export.
        postselected is one circuit that relaxes by measuring helper qubits.
        For an open model, each run of dynamic is a simulated driver. It is the default for two states.
        mixed follows the state, given the actions that were really taken.
    samples
        Keep only this many of the first samples.
    trace
        Also print the state after every gate.
    out
        Write an image (.png, .svg, .pdf), the drawing (.txt), OpenQASM (.qasm) or the whole trace (.csv).
    engine
        Run the circuit on this PennyLane device, or on a profile in devices/, which may have noise.
    shots
        Run the circuit this many times, and give P(defensive), or each action's share, with its interval.
    seed
        The same seed gives the same shots.
    """
    from qscm_circuits.engines.profiles import load_profile

    shared.check_output(out, (*IMAGE_ENDINGS, ".txt", ".qasm", ".csv"), panel)
    shared.check_counts(samples=samples, shots=shots, seed=seed)
    runs = engine is not None or shots is not None
    profile = load_profile(engine or "default.qubit") if runs else None
    chosen, values = _model(model, params, spec)
    chosen.evaluator.one_persons(values)
    episode = chosen.episode(_panel(panel, chosen, reading), values, driver=driver)
    episode = episode if samples is None else episode.head(samples)
    one_circuit = runs or (out is not None and out.suffix.lower() == ".qasm")
    if chosen.membership.mixed:
        shown = form or ("dynamic" if one_circuit or len(chosen.spec.states) == 2 else "mixed")
    else:
        shown = form or ("replay" if one_circuit else "steps")

    sections = [episode.draw(shown)]
    if trace:
        sections.append(_text(episode.trace() if chosen.membership.mixed else episode.trace()[TRACE_COLUMNS]))
    if profile:
        profile = replace(
            profile,
            shots=profile.shots if shots is None else shots,
            seed=profile.seed if seed is None else seed,
        )
        sections.append(_run(profile, episode, shown))
    print(*sections, sep="\n\n")
    if out:
        _save(episode, shown, out)
        shared.wrote(out)


def _run(profile: "Profile", episode: "Episode | OpenEpisode", form: str) -> str:
    from qscm_circuits.circuits import Episode, Estimate

    if form == "steps" and isinstance(episode, Episode):
        return _measured(profile, episode)
    result = profile.estimate(episode, form)
    return f"On {profile.name}:" + (f" {result}" if isinstance(result, Estimate) else f"\n{_text(result)}")


def _measured(profile: "Profile", episode: "Episode") -> str:
    import numpy as np
    import pandas as pd

    from qscm_circuits.engines.packing import Packing
    from qscm_circuits.engines.qubit.circuit import CircuitEngine
    from qscm_circuits.engines.qubit.numpy import NumpyEngine
    from qscm_circuits.engines.qubit.protocol import Drive

    if profile.shots is None:
        raise InputError("The steps form is run by measuring it. Add --shots, or use --form replay.")
    engine, packing = CircuitEngine(profile), Packing(np.array([len(episode)]))
    drive = Drive(episode.gates, packing, episode.angles.T, np.array([episode.theta_0]), episode.relaxation)
    found = {"t": episode.t, "measured": engine.p_defensive(drive), "exact": NumpyEngine().p_defensive(drive)}
    return (
        f"On {profile.name}, P(defensive) from measurements alone. The drawing above is the exact model's.\n"
        f"{_text(pd.DataFrame(found))}\n"
        f"That took {engine.circuits_used:,} circuits and {engine.shots_used:,} shots."
    )


def _text(table: "pd.DataFrame") -> str:
    """The drawing above it has said whether it is simulated."""
    return table.drop(columns="simulated", errors="ignore").round(4).to_string(index=False)


def _save(episode: "Episode | OpenEpisode", form: str, out: Path) -> None:
    from qscm_circuits.data.write import write_table

    ending = out.suffix.lower()
    if ending in IMAGE_ENDINGS:
        episode.save_image(out, form)
    elif ending == ".csv":
        write_table(episode.trace(), out)
    else:
        write_text(
            out,
            episode.to_qasm(form)
            if ending == ".qasm"
            else episode.draw(form, max_samples=len(episode)) + "\n",
        )


def _model(name: str | None, params: Path | None, spec: Path | None) -> tuple["QSCM | OpenQSCM", "Params"]:
    from qscm_circuits.models.catalogue import quantum_with_params

    model, values = quantum_with_params(params, name, spec)
    if params:
        model.evaluator.one_persons(values)
    return model, values


def _panel(name: str | None, model: "Model", reading: "ReadOptions") -> "Panel":
    from qscm_circuits import simulate

    if name is None:
        return simulate(drivers=DEMONSTRATION_DRIVERS)
    return shared.load(name, model, reading, require_action=False)
