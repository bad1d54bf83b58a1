"""The commands that show the circuits, and check against them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from qscm_circuits.cli import shared
from qscm_circuits.errors import InputError
from qscm_circuits.files import write_text

if TYPE_CHECKING:
    from qscm_circuits.circuits import Episode
    from qscm_circuits.data.options import ReadOptions
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.models.params import Params
    from qscm_circuits.models.qscm import QSCM

DEMONSTRATION_DRIVERS = 200
IMAGE_ENDINGS = (".png", ".svg", ".pdf")
TRACE_COLUMNS = ["t", "cue", "gate", "angle", "candidate_p_defensive", "decision"]
TRACE_COLUMNS += ["bloch_x", "bloch_y", "bloch_z", "p_defensive"]


def verify(
    panel: str | None = None,
    /,
    *,
    params: shared.ParamsFile = None,
    spec: shared.SpecFile = None,
    engine: str = "default.qubit",
    diff_method: shared.DiffMethod = None,
    drivers: int | None = None,
    reading: shared.Reading = shared.READING,
) -> int:
    """Check the fast engines against circuits. Exits with 1 if they disagree.

    It compares states, decisions, the likelihood and its gradient. Without --params, any parameter that the
    published estimates lack gets an arbitrary value.

    Example: qscm verify panel.csv --params fit.json --engine lightning.qubit --drivers 100

    Parameters
    ----------
    panel
        A panel's file, or simulated or dlr-ut. By default, 200 simulated drivers.
    engine
        A PennyLane device's name, or a profile in devices/. numpy or compiled checks that engine alone.
    drivers
        Check only this many of the first drivers.
    """
    from qscm_circuits.engines.backends import FAST_ENGINES

    shared.check_counts(drivers=drivers)
    device, against = ("default.qubit", (engine,)) if engine in FAST_ENGINES else (engine, FAST_ENGINES)
    circuits = shared.chosen_engine(device, diff_method)
    model, values, data = _inputs(panel, params, spec, reading)
    if drivers is not None:
        data = data.head(drivers)
    verification = model.verify(data, values if params else None, engine=circuits, against=against)
    print(verification)
    return 0 if verification.passed else 1


def circuit(
    panel: str | None = None,
    /,
    *,
    driver: str | None = None,
    params: shared.ParamsFile = None,
    spec: shared.SpecFile = None,
    form: Literal["steps", "postselected", "replay"] | None = None,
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
        The engine's steps (the default for drawing), one circuit with ancillas, or one on a single qubit
        (the default for running and export).
    samples
        Keep only this many of the first samples.
    trace
        Also print the state after every gate.
    out
        Write an image (.png, .svg, .pdf), the drawing (.txt), OpenQASM (.qasm) or the whole trace (.csv).
    engine
        Run the circuit on this PennyLane device, or on a profile in devices/, which may have noise.
    shots
        Run the circuit this many times, and give P(defensive) with its interval.
    seed
        The same seed gives the same shots.
    """
    from qscm_circuits.engines.profiles import load_profile

    shared.check_output(out, (*IMAGE_ENDINGS, ".txt", ".qasm", ".csv"), panel)
    shared.check_counts(samples=samples, shots=shots, seed=seed)
    runs = engine is not None or shots is not None
    profile = load_profile(engine or "default.qubit") if runs else None
    model, values, data = _inputs(panel, params, spec, reading)
    episode = model.episode(data, values, driver=driver)
    episode = episode if samples is None else episode.head(samples)
    shown = form or ("replay" if runs or (out and out.suffix.lower() == ".qasm") else "steps")

    sections = [episode.draw(shown)]
    if trace:
        sections.append(episode.trace()[TRACE_COLUMNS].round(4).to_string(index=False))
    if profile:
        profile = replace(
            profile,
            shots=profile.shots if shots is None else shots,
            seed=profile.seed if seed is None else seed,
        )
        sections.append(f"On {profile.name}: {profile.estimate(episode, shown)}")
    print(*sections, sep="\n\n")
    if out:
        _save(episode, shown, out)
        shared.wrote(out)


def _save(episode: "Episode", form: str, out: Path) -> None:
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


def _inputs(
    panel: str | None, params: Path | None, spec: Path | None, reading: "ReadOptions"
) -> tuple["QSCM", "Params", "Panel"]:
    from qscm_circuits import QSCM, simulate
    from qscm_circuits.models.catalogue import model_with_params

    model, values = model_with_params(params, None, spec)
    if not isinstance(model, QSCM):
        raise InputError(
            f"{params} is a fit of the {model.name} model, which has no circuits. Give a fit of Q-SCM."
        )
    if params:
        model.evaluator.values(values)
    if panel is None:
        return model, values, simulate(drivers=DEMONSTRATION_DRIVERS)
    return model, values, shared.load(panel, model, reading, require_action=False)
