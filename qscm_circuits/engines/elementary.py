"""The exponential, sine, cosine and logarithm as polynomials, which LLVM can run on several rows at once."""

import math

import numpy as np

from qscm_circuits.arrays import Floats, Ints
from qscm_circuits.engines.jit import economised, inlined, kernel, polynomial

LN_2, LN_2_REMAINDER = math.log(2), 2.3190468138462996e-17
ROOT_2, PI_REMAINDER = math.sqrt(2), math.sin(math.pi)
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
# Adding this leaves an integer's biased exponent in the low bits of the sum.
EXPONENT_SHIFT = 2.0**MANTISSA_BITS + EXPONENT_BIAS

EXPONENTIAL = economised([1 / math.factorial(k) for k in range(17)], -LN_2 / 2, LN_2 / 2, 12)
# Series in x^2 for sin(x) / x and cos(x), exact to rounding on [-pi/2, pi/2].
SINE = economised([(-1) ** k / math.factorial(2 * k + 1) for k in range(13)], 0, math.pi**2 / 4, 8)
COSINE = economised([(-1) ** k / math.factorial(2 * k) for k in range(13)], 0, math.pi**2 / 4, 9)
# ln((1 + z) / (1 - z)) / z as a series in z^2, exact to rounding for a mantissa from 1 to 2.
LOGARITHM = tuple(2 / (2 * k + 1) for k in range(11))


@inlined
def clipped_exp(x: float, limit: float) -> float:
    x = min(max(x, -limit), limit)
    doublings = np.rint(x * (1 / LN_2))
    rest = x - doublings * LN_2 - doublings * LN_2_REMAINDER
    power_of_two = np.int64(np.float64(doublings + EXPONENT_SHIFT).view(np.int64) << 52).view(np.float64)
    return float(polynomial(EXPONENTIAL, rest) * power_of_two)


@inlined
def cos_sin(x: float) -> tuple[float, float]:
    """Only from -pi/2 to pi/2."""
    return polynomial(COSINE, x * x), x * polynomial(SINE, x * x)


@inlined
def half_angle(theta: float) -> tuple[float, float]:
    """The cosine and sine of half of any angle."""
    turns = np.rint(theta * (0.5 / math.pi))
    cos, sin = cos_sin(0.5 * theta - turns * math.pi - turns * PI_REMAINDER)
    return (cos, sin) if turns == 2.0 * np.rint(0.5 * turns) else (-cos, -sin)


@kernel
def log_by_driver(offsets: Ints, likelihoods: Floats) -> Floats:
    """One logarithm per driver, of a running product whose exponent is kept apart against underflow."""
    product, exponent = np.ones(offsets[1]), np.zeros(offsets[1], np.int64)
    for t in range(len(offsets) - 1):
        row = likelihoods[offsets[t] : offsets[t + 1]]
        for i in range(len(row)):
            bits = np.float64(product[i] * row[i]).view(np.int64)
            power = (bits >> MANTISSA_BITS) - EXPONENT_BIAS
            product[i] = np.int64(bits - (power << MANTISSA_BITS)).view(np.float64)
            exponent[i] += power
    for i in range(len(product)):
        z = (product[i] - ROOT_2) / (product[i] + ROOT_2)
        product[i] = z * polynomial(LOGARITHM, z * z) + (exponent[i] + 0.5) * LN_2
    return product
