"""Running a study's tasks in parallel, and saving each as it ends so that a killed study can resume."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from qscm_circuits.errors import InputError
from qscm_circuits.estimation.options import whole
from qscm_circuits.files import read_json, write_json
from qscm_circuits.progress import progress, silenced

FORMAT_VERSION = 1
CONNECT_SECONDS = 10

Record: TypeAlias = dict[str, Any]
Task: TypeAlias = Callable[[], Record]


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Where a study runs and is saved. None of these changes its results.

    Parameters
    ----------
    checkpoints
        A folder in which each fit is saved as it ends. Run again with the same folder to resume.
    jobs
        How many fits run at once on this machine. By default, one for each core.
    scheduler
        The address of a Dask scheduler whose workers run the fits instead.
    """

    checkpoints: str | Path | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole(self.jobs, "The number of jobs", least=1)

    def folder(self, settings: Record) -> Path | None:
        """Where the study with these settings is saved."""
        return None if self.checkpoints is None else Path(self.checkpoints)


def run_tasks(tasks: Mapping[str, Task], settings: Record, runner: Runner | None) -> dict[str, Record]:
    """Each task's record. ``settings`` must hold everything, besides its name, on which a record depends."""
    import joblib

    runner = runner or Runner()
    path = runner.folder(settings)
    folder = None if path is None else _Checkpoints(path, settings)
    records = folder.load(list(tasks)) if folder else {}
    waiting = [name for name in tasks if name not in records]
    if waiting:
        with _workers(runner, len(waiting)), progress("Fitting", len(waiting)) as advance:
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
            for name, record in parallel(joblib.delayed(_run)(name, tasks[name]) for name in waiting):
                records[name] = record
                if folder:
                    folder.save(name, record)
                advance(1)
    return {name: records[name] for name in tasks}


def _run(name: str, task: Task) -> tuple[str, Record]:
    with silenced():
        return name, _as_saved(task())


def _as_saved(record: Record) -> Record:
    """So that a fresh record and a resumed one are the same in every way."""
    return dict(json.loads(json.dumps(record, allow_nan=False)))


@contextmanager
def _workers(runner: Runner, n_tasks: int) -> Iterator[None]:
    import joblib

    if runner.scheduler is None:
        with joblib.parallel_config(n_jobs=min(runner.jobs or joblib.cpu_count(), n_tasks)):
            yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        client = Client(runner.scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {runner.scheduler}. Check the address, and that it runs."
        ) from error
    with client, joblib.parallel_config("dask", n_jobs=-1):
        yield


class _Checkpoints:
    """A folder with ``study.json`` and one JSON file for each finished task."""

    def __init__(self, folder: Path, settings: Record) -> None:
        self.folder = folder
        self.study = _as_saved({"format_version": FORMAT_VERSION, **settings})

    def _require_same(self, path: Path, saved: Record) -> None:
        if differing := [key for key in self.study if saved.get(key) != self.study[key]]:
            raise InputError(
                f"{path} belongs to another study: "
                f"its {', '.join(differing)} differ{'s' * (len(differing) == 1)}. "
                "Use the same data and settings to resume it, or choose another folder."
            )

    def load(self, names: list[str]) -> dict[str, Record]:
        """The finished tasks. Nothing is written until all that is there has proved to be this study's."""
        index, records = self.folder / "study.json", {}
        if index.exists():
            self._require_same(index, read_json(index))
        for name in names:
            if (path := self.folder / f"{name}.json").exists():
                saved = read_json(path)
                if saved.get("task") != name or not {"study", "record"} <= saved.keys():
                    raise InputError(
                        f"{path} is not this task's checkpoint. Delete it, and the task will run again."
                    )
                self._require_same(path, saved["study"])
                records[name] = saved["record"]
        if not index.exists():
            write_json(index, self.study)
        return records

    def save(self, name: str, record: Record) -> None:
        write_json(self.folder / f"{name}.json", {"task": name, "study": self.study, "record": record})
