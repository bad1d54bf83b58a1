"""The command that tests a saved fit on a panel."""

import warnings
from pathlib import Path

from qscm_circuits.cli import shared
from qscm_circuits.errors import DataWarning


def check(
    fit: Path,
    panel: str,
    /,
    *,
    seed: int = 0,
    export: shared.Export = None,
    plot: Path | None = None,
    reading: shared.Reading = shared.READING,
) -> None:
    """Test how well a saved fit predicts a panel: against guessing, in calibration, and in run lengths.

    Example: qscm check fit.json other-site.csv --plot check.png

    Parameters
    ----------
    fit
        The JSON file of a fit.
    panel
        A panel's file, trajectories, or simulated or dlr-ut. It needs actions.
    seed
        For the simulated runs.
    plot
        Also draw the results, in a .png, .svg or .pdf file.
    """
    from qscm_circuits import load_fit

    shared.check_output(export, shared.EXPORT_ENDINGS, fit, panel)
    shared.check_output(plot, (".png", ".svg", ".pdf"), fit, panel)
    shared.check_counts(seed=seed)
    fitted = load_fit(fit)
    data = shared.load(panel, fitted.model, reading)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they follow the tables
        result = fitted.check(data, seed=seed)
    shared.show(result)

    def draw() -> None:
        if plot is not None:
            from qscm_circuits.report.checks import save_check

            save_check(result, plot)
            shared.wrote(plot)

    shared.save_each(lambda: shared.export(result, export), draw)
