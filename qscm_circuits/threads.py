"""Running independent pieces of work on threads. ``NUMBA_NUM_THREADS`` sets how many."""

import os
from collections.abc import Callable, Sequence
from contextvars import Context, ContextVar, copy_context
from functools import cache, partial
from queue import SimpleQueue
from threading import Lock, Thread
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
STOPPING_SECONDS = 1.0
"""How long an interrupt waits for another thread."""

_share: ContextVar[tuple[int, list[BaseException]] | None] = ContextVar("share", default=None)
"""Inside a map: how many threads this piece of work may use, and any failures, here or elsewhere."""


class _AbandonedError(Exception):
    pass


def thread_count() -> int:
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(asked), 1) if asked.isdigit() else _cores()


@cache
def _cores() -> int:
    import joblib

    return int(joblib.cpu_count())


@cache
def _pool(process_id: int) -> SimpleQueue[Callable[[], None]]:
    """One pool per process, since a forked child inherits none of its parent's threads.

    The futures of a ``ThreadPoolExecutor`` are too slow for work of under a millisecond.
    """
    jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    for _ in range(max(_cores(), thread_count())):
        Thread(target=serve, name="qscm", daemon=True).start()
    return jobs


def _help(turn: Lock, context: Context, work: Callable[[], None]) -> None:
    """Unless the caller has finished first, and taken the turn."""
    if turn.acquire(blocking=False):
        context.run(work)
        turn.release()


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """``[function(item) for item in items]``, in that order whatever the number of threads.

    Numba's own ``prange`` is not used: its threading layers either spin when cores are shared, or cannot
    be forked, or cannot be called from several threads at once.
    """
    allowed, failures = _share.get() or (thread_count(), [])
    if failures:
        raise _AbandonedError
    if (n_threads := min(allowed, len(items))) < 2:
        return [function(item) for item in items]
    results: dict[int, R] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        try:
            _share.set((allowed // n_threads, failures))
            for position in waiting:
                if not failures:
                    results[position] = function(items[position])
        except BaseException as failure:  # after an error or an interrupt, the others stop at their next map
            failures.append(failure)

    turns = [Lock() for _ in range(n_threads - 1)]
    try:
        for turn in turns:
            _pool(os.getpid()).put(partial(_help, turn, copy_context(), work))
        copy_context().run(work)
        for turn in turns:
            turn.acquire()
    except BaseException as failure:
        failures.append(failure)
        for turn in turns:  # the interpreter must not exit under a running kernel
            turn.acquire(timeout=STOPPING_SECONDS)
    if failures:
        raise failures[0]
    return [results[position] for position in range(len(items))]
