"""Progress bars on stderr, for work that turns out to take a while."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 1.0
LOG_INTERVAL_SECONDS = 10.0

_silent: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def silenced() -> Iterator[None]:
    """Show no progress inside this block."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yield ``advance(steps)``. Only the outermost bar shows; a log or notebook gets plain lines instead."""
    if _silent.get():
        yield lambda steps: None
        return
    bar = _Bar(description, total)
    try:
        with silenced():
            yield bar.advance
    finally:
        bar.close()


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Iterate with a progress bar."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    with progress(description, total) as advance:
        for item in items:
            yield item
            advance(1)


class _Bar:
    def __init__(self, description: str, total: int | None) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        self.description, self.total, self.done = description, total, 0
        self.on_terminal = sys.stderr.isatty()
        self.due = time.monotonic() + (PATIENCE_SECONDS if self.on_terminal else LOG_INTERVAL_SECONDS)
        self.display = Progress(
            console=Console(stderr=True, force_jupyter=False), transient=True, redirect_stdout=False
        )
        self.task = self.display.add_task(escape(description), total=total)

    def advance(self, steps: int) -> None:
        self.done += steps
        self.display.advance(self.task, steps)
        if time.monotonic() < self.due:
            return
        self.due = time.monotonic() + LOG_INTERVAL_SECONDS
        if self.on_terminal:
            self.display.start()
        else:
            print(f"{self.description}: {self.done}{f'/{self.total}' if self.total else ''}", file=sys.stderr)

    def close(self) -> None:
        if self.display.live.is_started:
            self.display.stop()
