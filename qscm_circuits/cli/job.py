"""The commands that end in a report."""

import sys
from dataclasses import replace
from pathlib import Path

from qscm_circuits.cli import shared
from qscm_circuits.errors import InputError
from qscm_circuits.studies.sources import SIMULATED, Source

OUTPUTS = ("panel.csv", "qscm.json", "classical.json", "states.csv", "report.html")


def run(
    source: str = SIMULATED,
    /,
    *,
    out: Path = Path("qscm-out"),
    spec: shared.SpecFile = None,
    engine: str = "default.qubit",
    fitting: shared.Fitting = shared.FITTING,
    reading: shared.Reading = shared.READING,
    tracks: shared.Tracks = shared.TRACKS,
    features: shared.Features = shared.FEATURES,
) -> int:
    """Prepare, fit both models, check the fit on circuits, and report.

    Example: qscm run dlr-ut --out results

    Parameters
    ----------
    source
        A panel, trajectories, or a data set's name: simulated or dlr-ut.
    out
        The folder for panel.csv, qscm.json, classical.json, states.csv and report.html.
    engine
        The PennyLane device, or profile, whose circuits check the fit.
    """
    from qscm_circuits import QSCM, Classical, write_panel
    from qscm_circuits.data.write import write_table
    from qscm_circuits.engines.backends import circuit_engine
    from qscm_circuits.models.fitting import fit_model
    from qscm_circuits.models.summary import fit_table
    from qscm_circuits.report import write_report

    panel_file, qscm_file, classical_file, states_file, report_file = (out / name for name in OUTPUTS)
    shared.check_output(states_file, shared.TABLE_ENDINGS, source)
    model = QSCM(spec)
    circuits = circuit_engine(engine)
    panel, prepared = Source(source, reading, tracks, features).load(model.spec.schema)
    if prepared:
        print(prepared.summary(), end="\n\n")
    if not shared.is_same(panel_file, source):
        write_panel(panel, panel_file)

    print(f"Fitting {panel.description}", file=sys.stderr)
    quantum = fit_model(model, panel, fitting)
    quantum.save(qscm_file)
    # As in the paper, only Q-SCM is penalised.
    classical = fit_model(Classical(model.spec), panel, replace(fitting, penalty=0.0, errors="within-piece"))
    classical.save(classical_file)
    write_table(quantum.predict(panel), states_file)
    verification = model.verify(panel, quantum, engine=circuits)
    write_report(report_file, panel, [quantum, classical], verification=verification, prepared=prepared)

    both = fit_table({fit.model.title: fit for fit in (quantum, classical)})
    print(quantum.summary(), classical.summary(), both, verification, sep="\n\n")
    shared.wrote(*(out / name for name in OUTPUTS))
    return 0 if verification.passed else 1


def report(
    *files: Path,
    driver: tuple[str, ...] = (),
    max_samples: int = 120,
    out: Path | None = None,
    engine: str = "default.qubit",
    reading: shared.Reading = shared.READING,
) -> int:
    """Write report.html from a panel and its saved fits.

    Example: qscm report panel.csv qscm.json classical.json --out report.html

    Parameters
    ----------
    files
        A panel and the JSON files of its fits, or a folder that `qscm run` wrote.
    out
        By default report.html, in that folder if one is given.
    driver
        A driver whom the explorer must include. Repeat it for more.
    max_samples
        How many samples of each driver the explorer shows.
    engine
        The PennyLane device, or profile, whose circuits check Q-SCM's fit.
    """
    from qscm_circuits import QSCM, load_fit
    from qscm_circuits.report import write_report

    if len(files) == 1 and files[0].is_dir():
        out, files = out or files[0] / OUTPUTS[-1], tuple(files[0] / name for name in OUTPUTS[:3])
    out = out or Path(OUTPUTS[-1])
    shared.check_output(out, (".html", ".htm"), *files)
    panels = [file for file in files if file.suffix.lower() != ".json"]
    fits = [load_fit(file) for file in files if file not in panels]
    if len(panels) != 1 or not fits:
        raise InputError(
            "A report needs one panel and its saved fits, as in: qscm report panel.csv qscm.json"
        )
    panel = shared.load(str(panels[0]), fits[0].model, reading)
    for fit in fits:
        fit.own_panel(panel)
    checks = (fit.model.verify(panel, fit, engine=engine) for fit in fits if isinstance(fit.model, QSCM))
    verification = next(checks, None)
    write_report(out, panel, fits, verification=verification, drivers=driver, max_samples=max_samples)
    shared.wrote(out)
    return 0 if verification is None or verification.passed else 1
