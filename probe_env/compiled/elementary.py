"""exp, log and normal numbers from branch-free polynomials, good to about 1e-7.

The C library's versions are calls, which keep a loop from using vector instructions and would
take half of a step's time.
"""

import math

import numpy as np

from probe_env.compiled.jit import inline

LN2 = math.log(2)
_EXP = tuple(1 / math.factorial(power) for power in range(6, -1, -1))
_ATANH = tuple(1 / power for power in range(7, 0, -2))
_SIN = tuple((-1) ** (power // 2) / math.factorial(power) for power in range(11, 0, -2))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Evaluate a polynomial by Horner's rule in x², on two chains that can run side by side."""
    square, even, odd, last = x * x, 0.0, 0.0, len(coefficients) - 1
    for index in range(len(coefficients)):
        if (last - index) % 2 == 0:
            even = even * square + coefficients[index] if index > 1 else coefficients[index]
        else:
            odd = odd * square + coefficients[index] if index > 1 else coefficients[index]
    return even + odd * x


@inline
def exp(x: float) -> float:
    """Approximate the exponential, for |x| < 700."""
    doublings = np.floor(x * (1 / LN2) + 0.5)
    scale = np.int64((np.int64(doublings) + 1023) << 52).view(np.float64)
    return float(scale * _polynomial(_EXP, x - doublings * LN2))


@inline
def log(x: float) -> float:
    """Approximate the natural logarithm, for a positive x that is not subnormal."""
    bits = np.float64(x).view(np.int64)
    doublings = (bits - _ROOT_HALF) >> 52
    near_one = np.int64(bits - (doublings << 52)).view(np.float64)
    ratio = (near_one - 1) / (near_one + 1)
    return float(doublings * LN2 + 2 * ratio * _polynomial(_ATANH, ratio * ratio))


@inline
def normal(unit: float, other_unit: float) -> float:
    """A standard normal from two uniforms on (0, 1), by Box and Muller's method."""
    angle = math.pi * (other_unit - 0.5)
    return math.sqrt(-2 * log(unit)) * angle * _polynomial(_SIN, angle * angle)
