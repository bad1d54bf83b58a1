"""Running independent pieces of work on threads. ``NUMBA_NUM_THREADS`` sets how many."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_inside: ContextVar[bool] = ContextVar("inside", default=False)
"""Only the outermost map uses threads."""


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
    if len(items) < 2 or _inside.get() or (n_threads := min(thread_count(), len(items))) == 1:
        return [function(item) for item in items]
    results: dict[int, R] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        token = _inside.set(True)
        try:
            for position in waiting:
                results[position] = function(items[position])
        finally:
            _inside.reset(token)
            list(waiting)  # after an error or an interrupt, leave the other threads nothing to start

    helpers = [_pool(os.getpid()).submit(work) for _ in range(n_threads - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[position] for position in range(len(items))]
