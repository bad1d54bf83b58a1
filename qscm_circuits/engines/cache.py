"""Keeping compiled kernels on disk, where Numba would, but never out of date and never in the way.

Numba's own cache looks only at a kernel's file, so it misses a change to a callee or constant in another.
It also writes an index before the code that it points to. Here each compilation is one file, named after
all that went into it.
"""

import hashlib
import os
import pickle
import sys
import time
import warnings
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from qscm_circuits.engines.fingerprint import fingerprint
from qscm_circuits.errors import InputError
from qscm_circuits.files import replacing

UNUSED_SECONDS = 30 * 24 * 3600
"""A file is deleted when its kernel is compiled from other sources, or when it has lain unused this long."""
ENDING = ".nbc"


class KernelCache(NullCache):  # type: ignore[misc]
    """What a Numba dispatcher asks for its compiled code. Any failure here only costs a compilation."""

    def __init__(self, kernel: Any) -> None:
        self.kernel, function = kernel, getattr(kernel, "py_func", kernel)  # plain with NUMBA_DISABLE_JIT
        self.stem = (
            f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{sys.implementation.cache_tag}"
        )

    @cached_property
    def _numba(self) -> Any:
        """Numba's choice of a writable folder, and its way to turn compiled code into bytes."""
        try:
            return CompileResultCacheImpl(self.kernel.py_func)
        except RuntimeError:
            return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._numba is None:
            return None
        path = self._path(signature, context.codegen())
        try:
            saved = path.read_bytes()
        except OSError:
            return None
        checksum, content = saved[:32], saved[32:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        try:
            saved_signature, code = pickle.loads(content)  # noqa: S301 (machine code, as in Numba's own cache)
        except (ImportError, AttributeError):  # an argument's class has moved
            return None
        if saved_signature != signature:
            return None
        with suppress(OSError):
            os.utime(path)
        rtsys.initialize(context)  # Numba's own cache loads the whole compiler here, for a quarter second
        return self._numba.rebuild(context, code)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._numba is None:
            _warn_once()
        elif self._numba.check_cachable(compiled):
            path = self._path(signature, compiled.codegen)
            content = dumps((signature, self._numba.reduce(compiled)))
            self._prune(path)
            try:
                with replacing(path) as temporary:
                    temporary.write_bytes(hashlib.sha256(content).digest() + content)
            except InputError:
                _warn_once()

    def _path(self, signature: Any, codegen: Any) -> Path:
        setting = signature, _fields(signature), codegen.magic_tuple(), numba.__version__, np.__version__
        variant = hashlib.sha256(repr(setting).encode()).hexdigest()
        return Path(self._numba.locator.get_cache_path(), f"{self._sources}-{variant[:12]}{ENDING}")

    @property
    def _sources(self) -> str:
        return f"{self.stem}-{fingerprint(self.kernel)[:20]}"

    def _prune(self, current: Path) -> None:
        sources = current.name.rpartition("-")[0]
        for path in current.parent.glob("*.nb[ci]"):
            superseded = path.name.startswith(f"{self.stem}-") and not path.name.startswith(sources)
            with suppress(OSError):
                if superseded or time.time() - path.stat().st_mtime > UNUSED_SECONDS:
                    path.unlink()


def _fields(types: Any) -> list[Any]:
    """The order of each named tuple's fields, which a signature does not show."""
    return [(getattr(one, "fields", None), _fields(getattr(one, "types", ()))) for one in types]


@cache
def _warn_once() -> None:
    warnings.warn(
        "The compiled kernels cannot be saved, so every run compiles them anew. To save that time, set "
        "NUMBA_CACHE_DIR to a writable folder with free space.",
        stacklevel=1,
    )
