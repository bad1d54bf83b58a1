"""Options that several commands take, and the checks and printing that go with them."""

import hashlib
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter

from qscm_circuits.data.options import ReadOptions, pairs
from qscm_circuits.errors import InputError
from qscm_circuits.estimation.options import FitOptions
from qscm_circuits.files import write_text
from qscm_circuits.studies.runner import Runner
from qscm_circuits.studies.sources import Source, TrackOptions
from qscm_circuits.trajectories.options import FeatureOptions

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.engines.backends import EngineLike
    from qscm_circuits.models.fit import Fit
    from qscm_circuits.models.model import Model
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

SpecFile = Annotated[Path | None, Parameter(help="A TOML specification. By default, the paper's.")]
ParamsFile = Annotated[
    Path | None,
    Parameter(help="A saved fit, or JSON of names and numbers. By default, the published estimates."),
]
ModelName = Annotated[
    str | None,
    Parameter(
        help="qscm (the default), classical, logit, cue-logit, smoothed-logit, markov or markov-filtered."
    ),
]
EngineName = Annotated[
    str, Parameter(help="numpy, compiled, a PennyLane device's name, or a profile in devices/.")
]
DiffMethod = Annotated[
    str | None, Parameter(help="On circuits: backprop or parameter-shift. By default the best that works.")
]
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


def load(name: str, model: "Model", reading: ReadOptions, *, require_action: bool = True) -> "Panel":
    return Source(name, reading).load(model.spec.schema, require_action=require_action)[0]


def chosen_engine(name: str, diff_method: str | None) -> "EngineLike":
    if diff_method is None:
        return name
    from qscm_circuits.engines.backends import FAST_ENGINES
    from qscm_circuits.engines.qubit.circuit import CircuitEngine

    if name in FAST_ENGINES:
        raise InputError(f"--diff-method is for circuits, not the {name} engine. Add --engine default.qubit.")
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
    if out.is_dir() or not out.name.lower().endswith(endings):
        raise InputError(f"Cannot write {out}. Give a file that ends in {', '.join(endings)}.")
    _check_folder(out.parent)
    if any(is_same(out, given) for given in inputs):
        raise InputError(f"{out} is also an input, which would be lost. Write to another file.")


def _check_folder(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is a file. Choose another path.")


def is_same(out: Path, given: str | Path | None) -> bool:
    return given is not None and out.exists() and Path(given).exists() and out.samefile(given)


TABLE_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
EXPORT_ENDINGS = (".tex", ".md", ".csv")


def export(result: "Fit | Recovery | Comparison", path: Path | None) -> None:
    if path is None:
        return
    if path.suffix.lower() == ".csv":
        result.to_csv(path)
    else:
        write_text(path, result.to_latex() if path.suffix.lower() == ".tex" else result.to_markdown())
    wrote(path)


def wrote(*paths: Path) -> None:
    print(f"Wrote {', '.join(map(str, paths))}", file=sys.stderr)


class StudyRunner(Runner):
    """By default it saves a study in a folder named after its settings, so a repeated command resumes."""

    def folder(self, settings: dict[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:10]
        folder = super().folder(settings) or Path("qscm-study", f"{settings['study']}-{digest}")
        print(
            f"{'Resuming from' if (folder / 'study.json').exists() else 'Saving each fit in'} {folder}",
            file=sys.stderr,
        )
        return folder
