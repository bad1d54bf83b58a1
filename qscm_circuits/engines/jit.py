"""How the kernels are compiled, and the polynomials that stand in for library calls."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
from numpy.polynomial import Chebyshev, Polynomial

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


def economised(taylor: Sequence[float], low: float, high: float, terms: int) -> tuple[float, ...]:
    """A shorter polynomial that is as good on an interval, by dropping its highest Chebyshev terms."""
    chebyshev = Polynomial(taylor).convert(domain=[low, high], kind=Chebyshev)
    surplus = chebyshev - chebyshev.truncate(terms)
    return tuple((Polynomial(taylor) - surplus.convert(kind=Polynomial)).coef[:terms].tolist())


@inlined
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the even and odd terms apart, which halves the chain of waiting multiplications."""
    last, square = len(coefficients) - 1, x * x
    upper, lower = coefficients[last], coefficients[last - 1]
    for k in range(last - 2, -1, -2):
        upper = upper * square + coefficients[k]
    for k in range(last - 3, -1, -2):
        lower = lower * square + coefficients[k]
    return upper * x + lower if last % 2 else lower * x + upper
