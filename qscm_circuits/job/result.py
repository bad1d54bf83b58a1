"""What a run found, and saving it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from qscm_circuits.data.panel import Panel
from qscm_circuits.data.write import write_panel, write_table
from qscm_circuits.display import Table, Tables
from qscm_circuits.errors import InputError
from qscm_circuits.files import PathLike, file_sha256, is_same_file
from qscm_circuits.job.folder import RunFolder
from qscm_circuits.job.layout import PANEL, PROVENANCE, REPORT, STATES, fit_file
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.summary import fit_table
from qscm_circuits.models.verification.engines import Verification
from qscm_circuits.trajectories.prepared import Prepared


@dataclass(frozen=True)
class Origin:
    """The file that a run's data came from. A run never replaces it."""

    path: Path | None = None
    sha256: str | None = None
    """Only for a panel, which may stay in place as the run's own."""

    def kept_in(self, folder: RunFolder) -> dict[str, str]:
        """The hashes of the panel's files, if the folder still holds the very ones that were read."""
        if not (is_same_file(folder.path / PANEL, self.path) and folder.holds(PANEL, self.sha256)):
            return {}
        paths = [folder.path / name for name in (PANEL, PROVENANCE)]
        return {path.name: file_sha256(path) for path in paths if path.is_file()}

    def check(self, folder: RunFolder, models: Iterable[str]) -> tuple[list[str], dict[str, str]]:
        """The files to write and those to keep, once it is clear that the folder can take them."""
        kept = self.kept_in(folder)
        names = [*([] if kept else [PANEL, PROVENANCE]), *map(fit_file, models), STATES, REPORT]
        for path in (folder.path / name for name in names):
            if is_same_file(path, self.path):
                raise InputError(f"{path} is also an input, which would be lost. Choose another --out.")
        folder.check(names)
        return names, kept


@dataclass(frozen=True, kw_only=True, repr=False)
class Run(Tables):
    """What :func:`run` found. It prints as tables.

    Attributes
    ----------
    panel
        The panel that was fitted.
    prepared
        How it was made from trajectories, or None if it was not.
    fits
        Each fit by its model's name. Q-SCM's, ``"qscm"``, is the first.
    verification
        The check of Q-SCM's fit on circuits. It is true if the engines agree.
    origin
        The file that the data came from, which :meth:`save` never replaces.
    left_out
        For each rival that has no fit, why not.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> result = qc.run(qc.simulate(drivers=20), method="local")  # small and local, to be quick
    >>> list(result.fits), result.prepared
    (['qscm', 'classical', 'lagged-logit'], None)
    """

    panel: Panel
    prepared: Prepared | None
    fits: Mapping[str, Fit]
    verification: Verification
    origin: Origin = field(default_factory=Origin)
    left_out: Mapping[str, str] = field(default_factory=dict)

    def tables(self) -> list[Table]:
        estimates = [table for fit in self.fits.values() for table in fit.tables()]
        return [*estimates, side_by_side(self.fits, self.left_out), *self.verification.tables()]

    def save(self, folder: PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write the panel, each fit, Q-SCM's states and the report, and return their paths.

        They take the place of an earlier run's files all at once. A file of your own that is in their way is
        refused, unless ``overwrite`` is true.
        """
        from qscm_circuits.report import write_report

        target = RunFolder(folder, overwrite=overwrite)
        names, kept = self.origin.check(target, self.fits)
        with target.replacing_run(list(self.fits), names, kept, self.left_out) as staged:
            if not kept:
                write_panel(self.panel, staged / PANEL)
            for model, fit in self.fits.items():
                fit.save(staged / fit_file(model))
            write_table(next(iter(self.fits.values())).predict(self.panel), staged / STATES)
            fits = list(self.fits.values())
            write_report(
                staged / REPORT,
                self.panel,
                fits,
                verification=self.verification,
                prepared=self.prepared,
                left_out=self.left_out,
            )
        return [target.path / name for name in names if name != PROVENANCE]


def side_by_side(fits: Mapping[str, Fit], left_out: Mapping[str, str]) -> Table:
    table = fit_table({fit.model.title: fit for fit in fits.values()})
    return replace(table, notes=[*table.notes, *left_out.values()])
