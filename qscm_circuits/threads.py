"""Running independent pieces of work on threads. ``NUMBA_NUM_THREADS`` sets how many."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import cache
from threading import Event
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_share: ContextVar[tuple[int, Event] | None] = ContextVar("share", default=None)
"""Inside a map: how many threads this piece of work may use, and a sign that it is no longer wanted."""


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
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(max(_cores(), thread_count()), thread_name_prefix="qscm")


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """``[function(item) for item in items]``, in that order whatever the number of threads.

    Numba's own ``prange`` is not used: its threading layers either spin when cores are shared, or cannot
    be forked, or cannot be called from several threads at once.
    """
    allowed, abandoned = _share.get() or (thread_count(), Event())
    if abandoned.is_set():
        raise _AbandonedError
    if (n_threads := min(allowed, len(items))) < 2:
        return [function(item) for item in items]
    results: dict[int, R] = {}
    waiting, failures = iter(range(len(items))), list[BaseException]()

    def work() -> None:
        _share.set((allowed // n_threads, abandoned))
        try:
            for position in waiting:
                if abandoned.is_set():
                    raise _AbandonedError
                results[position] = function(items[position])
        except BaseException as failure:  # after an error or an interrupt, the others stop at their next map
            failures.append(failure)
            abandoned.set()

    helpers = [_pool(os.getpid()).submit(copy_context().run, work) for _ in range(n_threads - 1)]
    try:
        copy_context().run(work)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    except BaseException:
        abandoned.set()
        raise
    if failures:
        raise min(failures, key=lambda failure: isinstance(failure, _AbandonedError))
    return [results[position] for position in range(len(items))]
