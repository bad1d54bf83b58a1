"""Running a study's tasks in parallel, and saving each as it ends so that a killed study can resume."""

import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from qscm_circuits.checks import count
from qscm_circuits.errors import DataWarning, InputError
from qscm_circuits.files import check_writable, expanded, read_json, write_json, writing
from qscm_circuits.progress import progress, silenced

FORMAT_VERSION = 1
CONNECT_SECONDS = 10
INDEX = "study.json"
FAILURE = "failure"
"""The key of a record that only says why its task failed. It is not saved, so the task is tried again."""

Record: TypeAlias = dict[str, Any]
Task: TypeAlias = Callable[[], Record]
Check: TypeAlias = Callable[[str, Record], None]
"""Given a task's name and saved record, it raises ValueError if the record is damaged."""


class OutdatedError(Exception):
    """From a check: the record is whole, but the model has since been corrected. Its task runs again."""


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

    Examples
    --------
    >>> import os, tempfile
    >>> import qscm_circuits as qc
    >>> panel = qc.simulate(drivers=60)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     runner = qc.Runner(jobs=1, checkpoints=folder)
    ...     comparison = qc.compare(panel, models=["logit", "lagged-logit"], folds=2, runner=runner)
    ...     sorted(os.listdir(folder))[-4:]
    ['logit-fold-0.json', 'logit-fold-1.json', 'logit.json', 'study.json']
    """

    checkpoints: str | Path | None = None
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            count(self.jobs, "jobs")

    def folder(self, settings: Record) -> Path | None:
        """Where the study with these settings is saved."""
        return None if self.checkpoints is None else expanded(self.checkpoints)

    def not_saved(self, error: InputError) -> None:
        """Called when a finished fit cannot be saved. The study goes on, so that its results are not lost."""
        message = f"{error} The study goes on, but could not be resumed from here."
        warnings.warn(message, DataWarning, stacklevel=2)


def run_tasks(
    tasks: Mapping[str, Task], settings: Record, runner: Runner | None, check: Check = lambda *_: None
) -> dict[str, Record]:
    """Each task's record. ``settings`` must hold everything, besides its name, on which a record depends."""
    import joblib

    runner = runner or Runner()
    path = runner.folder(settings)
    folder = None if path is None else _Checkpoints(path, settings, runner)
    records = folder.load(list(tasks), check) if folder else {}
    waiting = [name for name in tasks if name not in records]
    if waiting:
        with workers(runner, len(waiting)), progress("Fitting", len(waiting)) as advance:
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
            for name, record in parallel(joblib.delayed(_run)(name, tasks[name]) for name in waiting):
                records[name] = record
                if folder and FAILURE not in record:
                    folder.save(name, record)
                advance(1)
    return {name: records[name] for name in tasks}


def _run(name: str, task: Task) -> tuple[str, Record]:
    with silenced():
        return name, _as_saved(task())


def _as_saved(record: Record) -> Record:
    """So that a fresh record and a resumed one are the same in every way."""
    return dict(json.loads(json.dumps(record, allow_nan=False)))


def _end_with(parent: int) -> None:
    """Runs in each worker. A parent that is killed cannot stop its workers, so they watch for that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(0)

    if sys.platform != "win32":  # where an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def workers(runner: Runner, n_tasks: int) -> Iterator[None]:
    """Inside this block, joblib runs on the runner's workers."""
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    if runner.scheduler is None:
        jobs = min(runner.jobs or joblib.cpu_count(), n_tasks)
        with (
            joblib.parallel_config("loky", n_jobs=jobs, initializer=_end_with, initargs=(os.getpid(),)),
            _when_killed(TerminatedWorkerError, "with fewer --jobs (`jobs` of a Runner in Python)"),
        ):
            yield
        return
    try:
        from distributed import Client, KilledWorker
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
    with (
        client,
        joblib.parallel_config("dask", n_jobs=-1),
        _when_killed(KilledWorker, "with more memory for each of the scheduler's workers"),
    ):
        yield


@contextmanager
def _when_killed(kind: type[Exception], remedy: str) -> Iterator[None]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        yield
    except kind as error:
        raise TerminatedWorkerError(
            f"A worker was killed, most likely for lack of memory. Repeat the command {remedy}. "
            "Any fits that were saved as checkpoints will not be made again."
        ) from error


class _Checkpoints:
    """A folder with ``study.json`` and one JSON file for each finished task."""

    def __init__(self, folder: Path, settings: Record, runner: Runner) -> None:
        self.folder, self.runner, self.failed = folder, runner, False
        self.study = _as_saved({"format_version": FORMAT_VERSION, **settings})

    def _require_same(self, path: Path, saved: Record) -> None:
        if differing := [key for key in self.study if saved.get(key) != self.study[key]]:
            raise InputError(
                f"{path} belongs to another study: "
                f"its {', '.join(differing)} differ{'s' * (len(differing) == 1)}. "
                "Use the same data and settings to resume it, or choose another folder."
            )

    def load(self, names: list[str], check: Check) -> dict[str, Record]:
        """The finished tasks. Nothing is written until all that is there has proved to be this study's."""
        index, paths = self.folder / INDEX, {name: self.folder / f"{name}.json" for name in names}
        with writing(f"into {self.folder}"):
            begun, finished = index.exists(), [name for name in names if paths[name].exists()]
        if begun:
            self._require_same(index, read_json(index))
        records = {}
        for name in finished:
            with suppress(OutdatedError):
                records[name] = self._read(name, paths[name], check)
        if len(records) < len(names):
            check_writable(index)
        if not begun:
            write_json(index, self.study)
        return records

    def _read(self, name: str, path: Path, check: Check) -> Record:
        remedy = "Delete it, and the task will run again."
        saved = read_json(path)
        study, record = saved.get("study"), saved.get("record")
        if saved.get("task") != name or not isinstance(study, dict) or not isinstance(record, dict):
            raise InputError(f"{path} is not this task's checkpoint. {remedy}")
        self._require_same(path, study)
        try:
            check(name, record)
        except ValueError as error:
            raise InputError(f"{path} is a damaged checkpoint: {error}. {remedy}") from error
        return record

    def save(self, name: str, record: Record) -> None:
        try:
            write_json(self.folder / f"{name}.json", {"task": name, "study": self.study, "record": record})
        except InputError as error:
            if not self.failed:
                self.runner.not_saved(error)
            self.failed = True
