"""Telling a run's files by their content, in a folder without a record, as version 0.1.0 wrote them.

The fits must agree with one another, and every other file must be what they give. What cannot be shown to
be the run's is left to the user.
"""

import json
import math
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from qscm_circuits.data.panel import Panel, with_table_keys
from qscm_circuits.data.write import write_table
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.files import file_sha256, is_same_file, read_json, read_text
from qscm_circuits.job.layout import FITTED, PANEL, PROVENANCE, REPORT, STATES, fit_file
from qscm_circuits.models.catalogue import load_fit
from qscm_circuits.models.results.fit import Fit

MODELS = ("qscm", "classical")
"""What every version fits. A later one's folder, copied without its hidden record, may hold more."""


def models_in(folder: Path) -> tuple[str, ...]:
    later = [model for model in FITTED if model not in MODELS]
    return (*MODELS, *(model for model in later if (folder / fit_file(model)).is_file()))


def recognised(folder: Path) -> dict[str, str]:
    """The hash of each file that a run wrote here, by name."""
    fits, panel = {}, None
    for model in models_in(folder):
        with suppress(InputError):
            fits[model] = load_fit(folder / fit_file(model))
    if not fits:
        return {}
    first = next(iter(fits.values()))
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=DataWarning):
        panel = first.own_panel(folder / PANEL)

    found = _passing(folder, {REPORT: lambda path: _is_report(path, first)})
    found |= _passing(folder, {STATES: lambda path: _is_states(path, first, panel)})
    # `qscm fit` writes such files too, but hardly all of these, and from one panel with the same options.
    has_more = found or _passing(folder, {STATES: lambda path: _is_states(path, first, None)})
    if not has_more or not all(model in fits and _same_run(first, fits[model]) for model in MODELS):
        return {name: found[name] for name in found.keys() & {REPORT}}
    fits = {model: fit for model, fit in fits.items() if _same_run(first, fit)}
    found |= _passing(
        folder, {fit_file(model): lambda path: _is_fit(path, fits[path.stem], panel) for model in fits}
    )
    # After `qscm run panel.csv --out .` the panel is the user's input, which the run left alone.
    if not (first.data["source"] == PANEL and is_same_file(folder, ".")):
        found |= _passing(folder, {PROVENANCE: lambda path: _is_provenance(path, first)})
        found |= _passing(folder, {PANEL: lambda path: _is_panel(path, panel, PROVENANCE in found)})
    return found


def _passing(folder: Path, tests: dict[str, Callable[[Path], bool]]) -> dict[str, str]:
    found = {}
    for name, test in tests.items():
        with suppress(OSError, ValueError, KeyError):
            if (path := folder / name).is_file():
                digest = file_sha256(path)
                if test(path):
                    found[name] = digest
    return found


def _same_run(first: Fit, other: Fit) -> bool:
    shared = ("method", "seed", "starts", "cluster", "small_sample")
    return first.data["sha256"] == other.data["sha256"] and all(
        first.options.get(key) == other.options.get(key) for key in shared
    )


def _is_plain_json(path: Path) -> bool:
    """Whether no editor has laid it out anew."""
    return read_text(path) == json.dumps(read_json(path), indent=1, ensure_ascii=False) + "\n"


def _is_fit(path: Path, fit: Fit, panel: Panel | None) -> bool:
    as_a_run_fits = fit.model.name == path.stem and not fit.bootstrap and not fit.options["start"]
    return (
        as_a_run_fits
        and _is_plain_json(path)
        and (panel is None or math.isclose(fit.model.log_likelihood(panel, fit), fit.log_likelihood))
    )


def _is_provenance(path: Path, fit: Fit) -> bool:
    return _is_plain_json(path) and bool(read_json(path)["provenance"] == fit.data["provenance"])


def _is_panel(path: Path, panel: Panel | None, has_provenance: bool) -> bool:
    if panel is None:
        return False
    if has_provenance:
        return bool(read_json(path.with_name(PROVENANCE))["file_sha256"] == file_sha256(path))
    with tempfile.TemporaryDirectory() as scratch:
        frame = with_table_keys(panel)[pd.read_csv(path, nrows=0).columns]
        write_table(frame, again := Path(scratch, PANEL))
        return file_sha256(again) == file_sha256(path)


def _is_states(path: Path, fit: Fit, panel: Panel | None) -> bool:
    saved = pd.read_csv(path, dtype={"driver": str}, keep_default_na=False)
    if len(saved) != fit.n_observations or not math.isclose(
        saved["p_defensive"].astype(float).mean(), fit.mean_p_defensive
    ):
        return False
    if panel is None:
        return True
    states = fit.predict(panel)
    return all(
        np.allclose(column, states[name], rtol=0, atol=1e-12)
        if column.dtype.kind == "f"
        else column.astype(str).str.lstrip("'").tolist() == states[name].astype(str).str.lstrip("'").tolist()
        for name, column in saved.items()
    )


def _is_report(path: Path, fit: Fit) -> bool:
    footer = rf"Written by qscm-circuits [^<]* hash begins {re.escape(fit.data['sha256'][:12])}\.</p>"
    page = read_text(path)
    return page.startswith("<!doctype html>") and bool(
        re.search(rf"{footer}\n</footer>\n</main>\n</body>\n</html>\Z", page)
    )
