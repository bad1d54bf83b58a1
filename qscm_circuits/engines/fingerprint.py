"""A hash of all that goes into a compiled kernel."""

import hashlib
import inspect
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(kernel: Any) -> str:
    """It covers the kernel, its callees in any file, their options, and every constant that they read.

    These are taken from memory, as Numba takes them: a file may have changed since it was imported.
    """
    digest = hashlib.sha256()
    for part in _Walk(kernel.py_func.__module__.partition(".")[0]).parts(kernel, ()):
        digest.update(f"{part!r}\n".encode())
    return digest.hexdigest()


class _Walk:
    def __init__(self, package: str) -> None:
        self.package = package
        self.seen: set[tuple[int, Collection[str]]] = set()

    def parts(self, value: Any, names: tuple[str, ...]) -> Iterator[object]:
        """``names`` are those that the code at hand uses, and so the attributes that it may read."""
        if isinstance(value, ModuleType | type | FunctionType):
            yield from self._definition(value, names)
        elif hasattr(value, "py_func"):  # a compiled callee
            yield from self.parts((value.py_func, value.targetoptions, value.locals), names)
        elif hasattr(value, "_defn"):  # an intrinsic
            yield from self.parts(value._defn, names)
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_names
            yield from self.parts(value.co_consts, names)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, dict):
            yield from self.parts(sorted(value.items(), key=lambda item: repr(item[0])), names)
        elif isinstance(value, set | frozenset):
            yield sorted(map(repr, value))
        elif isinstance(value, tuple | list):
            yield len(value), getattr(value, "_fields", None)
            for item in value:
                yield from self.parts(item, names)
        else:
            yield value

    def _definition(self, value: Any, names: tuple[str, ...]) -> Iterator[object]:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        yield module, value.__name__
        visit = id(value), () if isinstance(value, FunctionType) else names
        if module.partition(".")[0] != self.package or visit in self.seen:
            return
        self.seen.add(visit)
        if isinstance(value, FunctionType):
            with suppress(OSError):  # the file also holds what no name leads to, such as an overload
                yield Path(inspect.getfile(value)).read_bytes()
            names = tuple(sorted(set(_names(value.__code__))))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            read = {name: value.__globals__[name] for name in names if name in value.__globals__}
            yield from self.parts((value.__code__, value.__defaults__, cells, read), names)
        else:
            read = {name: getattr(value, name) for name in (*names, "_fields") if name in vars(value)}
            yield from self.parts(read, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
