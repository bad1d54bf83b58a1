"""report.html: one file that works offline."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import Table
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.files import PathLike, write_text
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.models.doubts import with_findings
from qscm_circuits.models.predictor import one_person
from qscm_circuits.models.results.check import Check
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.states import meaning
from qscm_circuits.models.results.summary import fit_table, predictions_table
from qscm_circuits.models.verification.engines import Verification
from qscm_circuits.report import gallery
from qscm_circuits.report.findings import findings, has_qubit
from qscm_circuits.report.inputs import Fits, titled
from qscm_circuits.report.rendering import render
from qscm_circuits.report.selection import is_explorable, named_drivers, select_drivers
from qscm_circuits.report.steps import explorer_data
from qscm_circuits.report.style import TEXT_ON
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.trajectories.prepared import Prepared
from qscm_circuits.version import __version__

MAX_STEPS = 9000
"""Gates in the explorer. Even if each had the longest arcs, the page would stay under 8 MB."""


def write_report(
    path: PathLike,
    panel: PanelLike,
    fits: Fits,
    *,
    verification: Verification | None = None,
    comparison: Comparison | None = None,
    prepared: Prepared | None = None,
    checks: Check | Iterable[Check] = (),
    drivers: object = (),
    max_samples: int = 120,
    left_out: Mapping[str, str] | None = None,
    maps_from: PathLike | None = None,
) -> None:
    """Write the findings, tables, figures and driver explorer for fits of one panel, as one HTML file.

    Parameters
    ----------
    path
        The file to write. It needs no network to be read.
    panel
        The panel, DataFrame or file that was fitted.
    fits
        One fit, a list of them, or a dictionary by titles of your own. The explorer follows the first fit of
        Q-SCM, or of an open model with two states.
    verification, comparison, prepared
        What :meth:`QSCM.verify`, :func:`compare` and :func:`prepare` return. Each adds its part to the page.
    checks
        What :meth:`Fit.check` returns for these fits on other panels: one, or a list. The first fit is always
        checked on its own panel.
    drivers
        The ids of drivers that the explorer must hold. Notable ones and the first ones fill the rest.
    max_samples
        How many samples of each driver the explorer shows.
    left_out
        A run's reasons why some rivals have no fit.
    maps_from
        Without ``prepared``: an earlier report of this panel, whose route maps are kept if it has any.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import write_report
    >>> panel = qc.simulate(drivers=60)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     write_report(path, panel, [qc.Classical(kind="logit").fit(panel)])
    ...     "The data is simulated" in path.read_text(encoding="utf-8")
    True
    """
    by_title = titled(fits)
    panel = _fitted_panel(panel, list(by_title.values()), comparison, prepared)
    by_title = {title: _with_states(fit, panel) for title, fit in by_title.items()}
    quantum = _quantum_sections(panel, by_title, drivers, max_samples)
    if prepared:
        maps = list(gallery.route_pictures(prepared))
    else:
        maps = gallery.kept_route_pictures(maps_from, panel) if maps_from else []
    page = render(
        "report.html",
        panel=panel,
        heading="Q-SCM report" if has_qubit(by_title) else "Choice model report",
        has_qubit=has_qubit(by_title),
        has_open_model=any(fit.model.membership.mixed for fit in by_title.values()),
        findings=findings(panel, by_title, verification, comparison, left_out or {}),
        colours=TEXT_ON,
        quantum=quantum,
        fit_tables=[fit_table(by_title), *(_held_out_tables(comparison) if comparison else [])],
        fit_pictures=list(gallery.fit_pictures(panel, by_title, comparison)),
        checks=_check_sections(panel, by_title, checks),
        estimates={title: _estimate_tables(title, fit, panel) for title, fit in by_title.items()},
        people={title: list(gallery.people_pictures(panel, fit)) for title, fit in by_title.items()},
        circuit_tables=[] if verification is None else verification.tables(),
        data_tables=_preparation_tables(panel.provenance | (prepared.panel.provenance if prepared else {})),
        route_pictures=maps,
        versions=next(iter(by_title.values())).versions,
        version=__version__,
    )
    write_text(path, page)


def _with_states(fit: Fit, panel: Panel) -> Fit:
    """Format 1 does not say what states do. Fits from before ``habits`` said it of the estimates alone."""
    evaluator = fit.model.evaluator
    if not fit.profiles:
        fit = replace(fit, **meaning(evaluator, evaluator.read(panel), evaluator.values(fit)))
    if "habits" in fit.data:
        return fit
    judged = with_findings(fit, evaluator.read(panel))
    return replace(fit, remarks=judged.remarks, warnings=judged.warnings)


def _estimate_tables(title: str, fit: Fit, panel: Panel) -> list[Table]:
    """Without what the findings have said already."""
    tables = [table.without_warnings("in the findings above") for table in replace(fit, remarks=[]).tables()]
    return [*tables, predictions_table(fit.prediction_table(panel), title)]


def _check_sections(panel: Panel, fits: Mapping[str, Fit], given: object) -> list[dict[str, Any]]:
    """Those that were given, and then the first fit's on its own panel."""
    checks = []
    for check in given if isinstance(given, Iterable) else [given]:
        if not isinstance(check, Check):
            raise InputError(f"checks takes what fit.check(panel) returns, not {type(check).__name__}.")
        titles = [
            title
            for title, fit in fits.items()
            if (fit.model.title, fit.params.to_dict()) == (check.title, check.estimates)
        ]
        if not titles:
            raise InputError(f"The check of {check.heading} is of none of these fits. Add its fit too.")
        checks.append(replace(check, title=titles[0]))
    title, first = next(iter(fits.items()))
    if not any(check.in_sample and check.title == title for check in checks):
        checks.append(replace(first.check(panel), title=title))
    sections = []
    for check in checks:
        scores, *others = check.tables()
        scores = replace(scores, title="Against simple baselines", notes=scores.notes[len(check.findings) :])
        tables = [replace(scores, warnings=()), *others]
        sections.append({"check": check, "tables": tables, "pictures": list(gallery.check_pictures(check))})
    return sections


def _held_out_tables(comparison: Comparison) -> list[Table]:
    """Without the verdict, which is among the findings."""
    *others, last = comparison.tables()[1:]
    return [*others, replace(last, notes=last.notes[:-1])]


def _fitted_panel(
    source: PanelLike, fits: list[Fit], comparison: Comparison | None, prepared: Prepared | None
) -> Panel:
    """The panel, once it is certain that every part of the report is about it."""
    panel = fits[0].own_panel(source)
    for fit in [*fits[1:], *(comparison.fits.values() if comparison else ())]:
        fit.own_panel(panel)
    if prepared and prepared.panel.lengths.tolist() != panel.lengths.tolist():
        raise InputError(
            f"prepared holds {prepared.panel.description}, whose episodes are not those of the fits' "
            f"{panel.description}. Give the preparation of that panel, or leave it out."
        )
    # The panel may have lost its label or its credit on the way here. The fits remember both.
    simulated = panel.simulated or any(fit.data["simulated"] for fit in fits)
    provenance = fits[0].data["provenance"] | panel.provenance
    if (simulated, provenance) == (panel.simulated, panel.provenance):
        return panel  # the very one, for which the models keep their work
    return Panel(
        panel.to_frame(), panel.schema, source=panel.source, simulated=simulated, provenance=provenance
    )


def _quantum_sections(
    panel: Panel, fits: Mapping[str, Fit], drivers: object, max_samples: int
) -> dict[str, Any] | None:
    for title, fit in fits.items():
        model, values = one_person(fit.model, fit)
        if is_explorable(model):
            panel = model.read_panel(panel)
            median = " Each has the median person's values." * (model is not fit.model)
            selection = select_drivers(
                panel, model, values, named=drivers, max_samples=max_samples, max_steps=MAX_STEPS
            )
            return {
                "title": title,
                "explorer": explorer_data(selection, model, values),
                "note": selection.note + median,
                "responses": list(gallery.response_pictures(fit)) if model.membership.curved else [],
                "slices": list(gallery.slice_pictures(panel, fit)),
            }
    if named_drivers(drivers):
        message = (
            "No fit here is of a single qubit, so the report has no explorer for the ids that you named."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return None


def _preparation_tables(provenance: Mapping[str, Any]) -> list[Table]:
    rows = []
    for kind, tally in provenance.get("counts", {}).items():
        rows.append([kind.capitalize(), f"{tally['total']:,}", f"{tally['kept']:,}", "", ""])
        rows += [["", "", "", f"{count:,}", reason] for reason, count in tally["dropped"].items()]
    notes = [*provenance.get("notes", [])]
    if lights := provenance.get("signals", {}).get("rows"):
        cases = "; ".join(f"{count:,} {case}" for case, count in lights.items() if count)
        notes.append(f"Rows by their traffic light: {cases}.")
    notes += [f"The {name} is derived from positions." for name in provenance.get("derived", [])]
    notes += [provenance[key] for key in ("citation", "licence") if key in provenance]
    header = ["Counting", "In all", "Kept", "Dropped", "Reason"]
    return [Table("From trajectories to the panel", header, rows, notes)] if rows else []
