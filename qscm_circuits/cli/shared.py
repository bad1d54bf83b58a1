"""Options that several commands take, and the checks and printing that go with them."""

import hashlib
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from qscm_circuits.checks import count
from qscm_circuits.data.options import ReadOptions, pairs
from qscm_circuits.display import Tables, text_before_warnings
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.files import check_writable, expanded, is_same_file, write_text
from qscm_circuits.studies.runner import INDEX, Runner, workers
from qscm_circuits.studies.sources import Source, TrackOptions
from qscm_circuits.trajectories.options import FeatureOptions

if TYPE_CHECKING:
    from qscm_circuits.cli.questions import Answers
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.engines.backends import EngineLike
    from qscm_circuits.models.predictor import Predictor
    from qscm_circuits.models.results.check import Check
    from qscm_circuits.studies.comparison import Comparison
    from qscm_circuits.studies.recovery import Recovery

_FITTING, _READING, _TRACKS = (
    Group(name, sort_key=key) for key, name in enumerate(("Fitting", "Reading a panel", "Trajectories"))
)
Fitting = Annotated[FitOptions, Parameter(name="*", group=_FITTING)]
Reading = Annotated[ReadOptions, Parameter(name="*", group=_READING)]
Tracks = Annotated[TrackOptions, Parameter(name="*", group=_TRACKS)]
Features = Annotated[FeatureOptions, Parameter(name="*", group=_TRACKS)]
FITTING, READING, TRACKS, FEATURES = FitOptions(), ReadOptions(), TrackOptions(), FeatureOptions()

STUDIES = Path("qscm-study")

SpecFile = Annotated[Path | None, Parameter(help="A TOML specification. By default, the paper's.")]
ParamsFile = Annotated[
    Path | None,
    Parameter(help="A saved fit, or JSON of names and numbers. By default, the published estimates."),
]
ModelName = Annotated[str | None, Parameter(help="One of those below. By default qscm.")]
QuantumName = Annotated[str | None, Parameter(help="qscm (the default), open or open-filtered.")]
EngineName = Annotated[
    str, Parameter(help="What computes: numpy, compiled, a PennyLane device, or a profile in devices/.")
]
DiffMethod = Annotated[
    str | None,
    Parameter(
        help="How circuits give gradients: backprop or parameter-shift. By default the best that works."
    ),
]
Overwrite = Annotated[bool, Parameter(help="Also replace files in the folder that no earlier run wrote.")]
Export = Annotated[Path | None, Parameter(help="Also write the results as a .tex, .md or .csv table.")]
Jobs = Annotated[int | None, Parameter(help="How many fits run at once. By default, one for each core.")]
Scheduler = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler whose workers run the fits.")
]
StudyFolder = Annotated[
    Path | None,
    Parameter(
        alias="--checkpoints",
        help="Where each fit is saved, so that a killed study resumes. By default in qscm-study/.",
    ),
]


def load(name: str, model: "Predictor", reading: ReadOptions, *, require_action: bool = True) -> "Panel":
    return Source(name, reading).load(model.spec.schema, require_action=require_action)[0]


def chosen_engine(name: str, diff_method: str | None, model: "Predictor") -> "EngineLike":
    """The engine, once it is known to work."""
    from qscm_circuits.engines.backends import FAST_ENGINES, backend

    if diff_method is None:
        backend(name, mixed=model.membership.mixed)
        return name
    from qscm_circuits.engines.profiles import load_profile
    from qscm_circuits.engines.qubit.circuit import CircuitEngine

    if name in FAST_ENGINES:
        raise InputError(f"--diff-method is for circuits, not the {name} engine. Add --engine default.qubit.")
    if model.membership.mixed:
        return replace(load_profile(name), diff_method=diff_method)
    return CircuitEngine(name, diff_method=diff_method)


def assignments(words: tuple[str, ...], option: str) -> dict[str, float]:
    values = {}
    for name, value in pairs(
        [part for word in words for part in word.split(",")], option, "NAME=NUMBER"
    ).items():
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"--{option} takes NAME=NUMBER, and {value!r} is not a number.") from None
    return values


def check_output(out: Path | None, endings: tuple[str, ...], *inputs: str | Path | None) -> None:
    """Refuse, before any long work, a file that cannot be written or that would replace an input."""
    if out is None:
        return
    if not out.name.lower().endswith(endings):
        raise InputError(f"Cannot write {out}. Give a file that ends in {', '.join(endings)}.")
    check_writable(out)
    if any(is_same_file(out, given) for given in inputs):
        raise InputError(f"{out} is also an input, which would be lost. Write to another file.")


def check_counts(**counts: int | None) -> None:
    """Refuse an option that is too small or too large, before any long work."""
    for option, value in counts.items():
        if value is not None:
            count(value, option, f"--{option.replace('_', '-')}")


def show(result: Tables) -> None:
    """Print the tables, and then each of their warnings once."""
    tables = result.tables()
    print(text_before_warnings(tables), flush=True)
    for warning in dict.fromkeys(warning for table in tables for warning in table.warnings):
        print(f"Warning: {warning}", file=sys.stderr)


def save_panel(panel: "Panel", out: Path) -> None:
    from qscm_circuits.data.write import write_panel

    write_panel(panel, out)
    wrote(out)


def save_each(*steps: Callable[[], None]) -> None:
    """Try every step, so that one failure does not lose the other files."""
    failures = []
    for step in steps:
        try:
            step()
        except InputError as error:
            failures.append(str(error))
    if failures:
        raise InputError(" ".join(failures))


TABLE_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
EXPORT_ENDINGS = (".tex", ".md", ".csv")


def export(result: "Answers | Check | Recovery | Comparison", path: Path | None) -> None:
    if path is None:
        return
    if path.suffix.lower() == ".csv":
        result.to_csv(path)
    else:
        write_text(path, result.to_latex() if path.suffix.lower() == ".tex" else result.to_markdown())
    wrote(path)


def wrote(*paths: Path) -> None:
    print(f"Wrote {', '.join(map(str, paths))}", file=sys.stderr)


@dataclass(frozen=True, kw_only=True)
class StudyRunner(Runner):
    """By default it saves a study in a folder named after its settings, so a repeated command resumes."""

    failures: list[InputError] = field(default_factory=list)

    def folder(self, settings: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:10]
        folder = super().folder(settings) or STUDIES / f"{settings['study']}-{digest}"
        print(
            f"{'Resuming from' if _exists(folder / INDEX) else 'Saving each fit in'} {folder}",
            file=sys.stderr,
        )
        return folder

    def check(self) -> None:
        """Refuse now a folder or scheduler that would stop the study."""
        folder = expanded(self.checkpoints or STUDIES)
        # A study that has finished needs no writing, and only its settings can tell.
        if not _exists(folder / INDEX if self.checkpoints else folder):
            check_writable(folder / INDEX)
        with workers(self, 1):
            pass

    def not_saved(self, error: InputError) -> None:
        print("Warning: A fit could not be saved. The study goes on.", file=sys.stderr)
        self.failures.append(error)

    def require_saved(self) -> None:
        if self.failures:
            raise self.failures[0]


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (pathlib's raises under an unreadable folder)
