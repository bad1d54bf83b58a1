"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from qscm_circuits.engines.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with IEEE arithmetic: the tie rule needs the rest.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """A cached entry point that releases the GIL, so that threads run it side by side."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(dispatcher)  # in the place of cache=True
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """A piece of a kernel."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def pasted(function: F) -> F:
    """A large piece with one caller. As a part of that, it is compiled once instead of twice."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def for_any_layout(compiled: F) -> F:
    """A kernel for Python to call. Lanes are neighbours in memory, so other arrays are copied first."""

    def call(*arguments: Any) -> Any:
        return compiled(*[np.ascontiguousarray(x) if isinstance(x, np.ndarray) else x for x in arguments])

    return cast(F, call)


def as_argument(value: Any) -> Any:
    """A parameter as kernels take it: a float, or an array with one for each driver."""
    return (
        np.ascontiguousarray(value, float) if isinstance(value, np.ndarray) and value.ndim else float(value)
    )


@inlined
def runs(offsets: Any, by_step: bool) -> Any:
    """Where a row's driver does not matter, all rows are one run, which leaves no lane empty."""
    return offsets if by_step else np.array([0, offsets[-1]])
