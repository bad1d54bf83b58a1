"""Output streams whose failure does not stop a command, so that its files are still saved."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO


class Guarded:
    """A stream that keeps its first error in ``failure``, and drops what is written after it."""

    def __init__(self, stream: TextIO | None, descriptor: int) -> None:
        self.failure: OSError | None = None
        self._absent = stream is None or stream.closed
        if stream is None or self._absent:
            try:
                os.fstat(descriptor)
            except OSError:
                _discard(descriptor)  # or the next file to be opened would get its number, and its text
            stream = io.StringIO()
        elif isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="replace")  # a narrow code page must not lose a finished fit's tables
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if self._absent and text:
            self.failure = OSError(errno.EBADF, "it is closed")
        if not self.failure:
            with self._keeping_failure():
                self._stream.write(text)
                self._stream.flush()  # what is printed must survive a kill
        return len(text)

    def flush(self) -> None:
        with self._keeping_failure():
            self._stream.flush()

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError):
                _discard(self._stream.fileno())  # or Python would try again as it exits, and complain


def _discard(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_RDWR)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
    os.set_inheritable(descriptor, True)


@contextmanager
def guarded_streams() -> Iterator[tuple[Guarded, Guarded]]:
    """Guard stdout and stderr inside this block."""
    before = sys.stdout, sys.stderr
    guards = Guarded(sys.stdout, 1), Guarded(sys.stderr, 2)
    sys.stdout, sys.stderr = guards
    try:
        yield guards
    finally:
        sys.stdout, sys.stderr = before
