"""The commands that end in a report."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from qscm_circuits.cli import shared
from qscm_circuits.errors import InputError
from qscm_circuits.files import expanded, is_same_file
from qscm_circuits.job.layout import PANEL, REPORT, STATES, fit_file
from qscm_circuits.studies.sources import SIMULATED, Source

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.models.results.fit import Fit


def run(
    source: str = SIMULATED,
    /,
    *,
    out: Path = Path("qscm-out"),
    overwrite: shared.Overwrite = False,
    spec: shared.SpecFile = None,
    engine: str = "default.qubit",
    fitting: shared.Fitting = shared.FITTING,
    reading: shared.Reading = shared.READING,
    tracks: shared.Tracks = shared.TRACKS,
    features: shared.Features = shared.FEATURES,
) -> int:
    """Prepare, fit Q-SCM and its rivals, check the fit on circuits, and report.

    Example: qscm run dlr-ut --out results

    Parameters
    ----------
    source
        A panel, trajectories, or a data set's name: simulated or dlr-ut.
    out
        The folder for panel.csv, each fit's JSON file, states.csv and report.html.
        They replace an earlier run's files all at once.
    engine
        The PennyLane device, or profile, whose circuits check the fit.
    """
    from qscm_circuits.job import pipeline

    result = pipeline.run(
        Source(source, reading, tracks, features),
        out=out,
        spec=spec,
        engine=engine,
        overwrite=overwrite,
        show=lambda text: print(text, end="\n\n"),
        **asdict(fitting),
    )
    paths = [out / name for name in (PANEL, *map(fit_file, result.fits), STATES, REPORT)]
    shared.wrote(*(path for path in paths if not is_same_file(path, source)))
    return 0 if result.verification.passed else 1


def report(
    *files: Path,
    check: tuple[str, ...] = (),
    driver: tuple[str, ...] = (),
    max_samples: int = 120,
    out: Path | None = None,
    overwrite: shared.Overwrite = False,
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
    check
        Another panel, on which to test the first fit. Repeat it for more.
    driver
        A driver whom the explorer must include. Repeat it for more.
    max_samples
        How many samples of each driver the explorer shows.
    engine
        The PennyLane device, or profile, whose circuits check the first quantum fit.
    """
    from qscm_circuits import load_fit
    from qscm_circuits.engines.backends import circuit_engine
    from qscm_circuits.job.folder import RunFolder
    from qscm_circuits.models.quantum import QuantumModel
    from qscm_circuits.report import write_report

    def read(panel_file: Path, fit_files: list[Path]) -> tuple["Panel", list["Fit"]]:
        shared.check_output(page, (".html", ".htm"), panel_file, *fit_files, *check)
        fits: list[Fit] = [load_fit(file) for file in fit_files]
        panel = shared.load(str(panel_file), fits[0].model, reading)
        for fit in fits:
            fit.own_panel(panel)
        return panel, fits

    shared.check_counts(max_samples=max_samples)
    circuits = circuit_engine(engine)
    page, destination, earlier, left_out = out or Path(REPORT), None, None, {}
    if len(files) == 1 and expanded(files[0]).is_dir():
        # To name a file with --out is to ask for it to be replaced.
        folder = RunFolder(files[0], overwrite=overwrite or out is not None)
        page = out or folder.path / REPORT
        panel, fits = folder.open(read)
        earlier, left_out = folder.path / REPORT, folder.left_out
        if page.name == REPORT and is_same_file(page.parent, folder.path):
            folder.check([REPORT])
            destination = folder.replacing_report()
    else:
        panels = [file for file in files if file.suffix.lower() != ".json"]
        if len(panels) != 1 or len(files) < 2:
            raise InputError(
                "A report needs one panel and its saved fits, as in: qscm report panel.csv qscm.json"
            )
        panel, fits = read(panels[0], [file for file in files if file not in panels])

    checks = [fits[0].check(shared.load(other, fits[0].model, reading)) for other in check]
    verifications = (
        fit.model.verify(panel, fit, engine=circuits) for fit in fits if isinstance(fit.model, QuantumModel)
    )
    verification = next(verifications, None)
    with destination or nullcontext(page) as path:
        write_report(
            path,
            panel,
            fits,
            verification=verification,
            checks=checks,
            drivers=driver,
            max_samples=max_samples,
            left_out=left_out,
            maps_from=earlier,
        )
    shared.wrote(page)
    return 0 if verification is None or verification.passed else 1
