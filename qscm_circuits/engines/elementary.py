"""The exponential, sine, cosine and logarithm as polynomials, which run on several lanes at once."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.jit import inlined, kernel
from qscm_circuits.engines.lanes import (
    LANES,
    Lanes,
    at_least,
    at_most,
    exponent,
    instruction,
    power_of_two,
    precision,
    rint,
    span,
    where,
)

LN_2, ROOT_2, PI_REMAINDER = math.log(2), math.sqrt(2), math.sin(math.pi)


def _series(
    taylor: Sequence[float], low: float, high: float, *, single: int, double: int
) -> Callable[[Lanes], Lanes]:
    """A polynomial that is exact to rounding on an interval, with so many terms in each precision.

    Dropping a Taylor series' highest Chebyshev terms leaves it shorter, and as good there.
    """
    chebyshev = Polynomial(taylor).convert(domain=[low, high], kind=Chebyshev)
    by_bits = {}
    for bits, terms in (32, single), (64, double):
        surplus = (chebyshev - chebyshev.truncate(terms)).convert(kind=Polynomial)
        by_bits[bits] = (Polynomial(taylor) - surplus).coef[:terms].tolist()

    def emit(builder: Any, x: Any) -> Any:
        def horner(coefficients: list[Any], z: Any) -> Any:
            *lower, total = coefficients
            for coefficient in reversed(lower):
                total = builder.fadd(
                    builder.fmul(total, z, flags=["contract"]), coefficient, flags=["contract"]
                )
            return total

        # The even and odd terms apart, which halves the chain of waiting multiplications.
        terms, square = list(map(x.type, by_bits[precision(x).bits])), builder.fmul(x, x)
        return horner([horner(terms[0::2], square), horner(terms[1::2], square)], x)

    @instruction(emit)
    def polynomial(x: Lanes) -> Lanes:
        return np.polyval(by_bits[64][::-1], x)

    return polynomial


_exp = _series([1 / math.factorial(k) for k in range(17)], -LN_2 / 2, LN_2 / 2, single=7, double=11)
# In x^2: sin(x) / x and cos(x), up to a right angle.
_sinc = _series(
    [(-1) ** k / math.factorial(2 * k + 1) for k in range(13)], 0, math.pi**2 / 4, single=5, double=8
)
_cos = _series([(-1) ** k / math.factorial(2 * k) for k in range(13)], 0, math.pi**2 / 4, single=5, double=9)
# In z^2: ln((1 + z) / (1 - z)) / z, for a ratio from 1 / sqrt(2) to sqrt(2).
_log = _series([2 / (2 * k + 1) for k in range(14)], 0, 0.03, single=4, double=8)


@inlined
def clipped_exp(x: Lanes, limit: float) -> Lanes:
    x = at_most(at_least(x, -limit), limit)
    doublings = rint(x * (1 / LN_2))
    return _exp(x - doublings * LN_2) * power_of_two(doublings)


@inlined
def cos_sin(x: Lanes) -> tuple[Lanes, Lanes]:
    """Only from -pi/2 to pi/2."""
    return _cos(x * x), x * _sinc(x * x)


@inlined
def half_angle(theta: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and sine of half of any angle."""
    turns = rint(theta * (0.5 / math.pi))
    cos, sin = cos_sin(0.5 * theta - turns * math.pi - turns * PI_REMAINDER)
    even = turns == 2.0 * rint(0.5 * turns)
    return where(even, cos, -cos), where(even, sin, -sin)


@inlined
def multiply_into(products: Floats, drivers: slice, factor: Lanes, is_first: bool) -> None:
    """``products``, ``(2, drivers)``, keeps each one's exponent apart against underflow."""
    product = factor if is_first else factor * products[0, drivers]
    doublings = exponent(product)
    products[0, drivers] = product * power_of_two(-doublings)
    products[1, drivers] = doublings if is_first else doublings + products[1, drivers]


@inlined
def logarithms(products: Floats) -> Floats:
    for first in range(0, products.shape[1], LANES):
        drivers = span(first, products.shape[1])
        z = (products[0, drivers] - ROOT_2) / (products[0, drivers] + ROOT_2)
        products[0, drivers] = z * _log(z * z) + (products[1, drivers] + 0.5) * LN_2
    return products[0]  # type: ignore[no-any-return]


@kernel
def log_by_driver(offsets: Ints, likelihoods: Floats) -> Floats:
    """One logarithm per driver, of the product of its rows' likelihoods."""
    products = np.empty((2, offsets[1]), likelihoods.dtype)
    for t in range(len(offsets) - 1):
        start, stop = offsets[t], offsets[t + 1]
        for first in range(0, stop - start, LANES):
            multiply_into(products, span(first, stop - start), likelihoods[span(start + first, stop)], t == 0)
    return logarithms(products)
