"""A run's folder: which files in it a run wrote, and replacing those and no others."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from qscm_circuits.errors import InputError
from qscm_circuits.files import (
    PathLike,
    check_writable,
    expanded,
    file_sha256,
    read_json,
    write_json,
    writing,
)
from qscm_circuits.job import unrecorded
from qscm_circuits.job.layout import PANEL, RECORD, REPORT, fit_file
from qscm_circuits.swap import locked, staging, swap_in

T = TypeVar("T")

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """A run's models, the SHA-256 of each file that it wrote, and why it left any rival out."""

    models: Sequence[str]
    files: dict[str, str]
    left_out: dict[str, str] = field(default_factory=dict)


class RunFolder:
    """With ``overwrite``, a file of the user's that is in the way is replaced like an earlier run's."""

    def __init__(self, path: PathLike, *, overwrite: bool = False) -> None:
        self.path, self.overwrite = expanded(path), overwrite
        self._recognised: Record | None = None
        self._opened: Record | None = None

    def check(self, names: Collection[str]) -> None:
        """Refuse now what would stop these files from being saved later."""
        with writing(f"into {self.path}"):
            if not self.path.is_dir():
                check_writable(self.path / PANEL)
                return
            with locked(self.path):
                for name in (*names, RECORD):
                    check_writable(self.path / name)
                self._require_free(names, self._earlier())

    @contextmanager
    def replacing_run(
        self,
        models: Sequence[str],
        names: Collection[str],
        kept: dict[str, str],
        left_out: Mapping[str, str] | None = None,
    ) -> Iterator[Path]:
        """Yield a folder in which to write any of ``names``. They then take the whole earlier run's place.

        ``kept`` has the hashes of files that are here already and that the new run relies on.
        """
        with staging(self.path) as staged:
            yield staged
            written = {path.name: file_sha256(path) for path in sorted(staged.iterdir())}
            with locked(self.path):
                earlier = self._earlier()
                self._require_free(names, earlier)
                for name in kept:
                    if not self.holds(name, kept[name]):
                        raise InputError(f"{self.path / name} changed during the run. Run it again.")
                intact = {name: digest for name, digest in earlier.files.items() if self.holds(name, digest)}
                inherited = {name: intact[name] for name in intact if name in kept}
                _write_record(staged, Record(models, inherited | written, dict(left_out or {})))
                swap_in(staged, {*names, *intact} - kept.keys())

    def open(self, read: Callable[[Path, list[Path]], T]) -> T:
        """What ``read`` makes of the paths of the run's panel and fits."""
        with locked(self.path, reading=True):
            self._opened = self._record()
            models = self._opened.models if self._opened else unrecorded.models_in(self.path)
            result = read(self.path / PANEL, [self.path / fit_file(model) for model in models])
            if self._record() != self._opened:  # not every disk has locks, and nobody waits for ever
                raise self._replaced()
            return result

    @property
    def left_out(self) -> dict[str, str]:
        """Why some rivals have no fit in the run that was opened."""
        return self._opened.left_out if self._opened else {}

    @contextmanager
    def replacing_report(self) -> Iterator[Path]:
        """Yield the path at which to write a new report of the run that was opened."""
        with staging(self.path) as staged:
            yield staged / REPORT
            with locked(self.path):
                if not self._is_the_run_opened():
                    raise self._replaced()
                run = self._earlier()
                self._require_free([REPORT], run)
                _write_record(staged, replace(run, files=run.files | {REPORT: file_sha256(staged / REPORT)}))
                swap_in(staged, ())

    def holds(self, name: str, digest: str | None) -> bool:
        """Whether the folder has this file, with this hash."""
        with suppress(OSError):
            return (path := self.path / name).is_file() and file_sha256(path) == digest
        return False

    def _replaced(self) -> InputError:
        return InputError(f"Another run has just replaced the one in {self.path}. Try again.")

    def _is_the_run_opened(self) -> bool:
        """A new report does not make it another run."""
        now, then = self._earlier(), self._opened or self._recognised
        return then is not None and now.files | {REPORT: ""} == then.files | {REPORT: ""}

    def _require_free(self, names: Collection[str], earlier: Record) -> None:
        theirs = [
            name
            for name in names
            if not self.overwrite
            and (self.path / name).exists()
            and not self.holds(name, earlier.files.get(name))
        ]
        if theirs:
            it = "it" if len(theirs) == 1 else "them"
            raise InputError(
                f"{', '.join(str(self.path / name) for name in theirs)} would be lost: no earlier run wrote "
                f"{it}, or you have changed {it} since. Move {it}, choose another --out, or add --overwrite."
            )

    def _earlier(self) -> Record:
        try:
            record = self._record()
        except InputError:
            if not self.overwrite:
                raise
            record = None
        if record is None:
            record = self._recognised = self._recognised or Record(
                unrecorded.models_in(self.path), unrecorded.recognised(self.path)
            )
        return record

    def _record(self) -> Record | None:
        if not (path := self.path / RECORD).exists():
            return None
        try:
            content = read_json(path)
        except InputError as error:
            if isinstance(error.__cause__, OSError):
                raise
            content = {}
        models, files = content.get("models"), content.get("files")
        left_out = content.get("left_out", {})
        if (
            content.get("format_version") != FORMAT_VERSION
            or not (models and isinstance(models, list) and isinstance(files, dict))
            or not isinstance(left_out, dict)
            or not all(map(_is_plain_name, [*models, *files]))
        ):
            raise InputError(
                f"{path} is damaged, or from a later version. Delete it, or upgrade qscm-circuits."
            )
        return Record(models, files, left_out)


def _is_plain_name(name: object) -> bool:
    return isinstance(name, str) and name.isprintable() and name == Path(name).name


def _write_record(folder: Path, record: Record) -> None:
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **asdict(record)})
