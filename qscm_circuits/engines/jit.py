"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from qscm_circuits.engines.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with IEEE arithmetic: the tie rule needs the rest.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: F) -> F:
    """A cached entry point that releases the GIL, so that threads run it side by side."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(dispatcher)  # in the place of cache=True
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """A piece of a kernel."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
