"""exp, log and powers, from exactly rounded operations alone: a system's own differ in the last bit."""

import math
import operator
from typing import Any

from numba import types
from numba.extending import overload

from actors.lanes.compiling import INLINE
from actors.lanes.vector import INT64, Lanes, LanesType, constant, fma, inline, like, primitive, where

# ln 2 in two parts, so that its product with a small whole number keeps every bit
LN2, LN2_REST = math.log(2), 2.3190468138462996e-17
# Adding this rounds a number to a whole one, and leaves that plus the exponent's bias in the low bits
ROUNDER = 1.5 * 2.0**52 + 1023
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))
SHORT_ATANH_SERIES = ATANH_SERIES[-6:]
SMALLEST_NORMAL = 2.0**-1022


@primitive("nn")
def _low_bits_as_exponent(builder: Any, x: Any) -> Any:
    bits = builder.bitcast(x, like(x, INT64))
    return builder.bitcast(builder.shl(bits, constant(bits, 52)), x.type)


@primitive("nn")
def _exponent_as_low_bits(builder: Any, x: Any) -> Any:
    """2**52 plus the biased exponent of a positive x."""
    bits = builder.bitcast(x, like(x, INT64))
    exponent = builder.lshr(bits, constant(bits, 52))
    return builder.bitcast(builder.or_(exponent, constant(bits, 0x433 << 52)), x.type)


@inline
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """Horner's rule, with the highest power first."""
    value = fma(coefficients[0], x, coefficients[1])
    for n in range(2, len(coefficients)):
        value = fma(value, x, coefficients[n])
    return value


@inline
def exp(x: Lanes) -> Lanes:
    """e**x to a few units in the last place; 0 below -708 and infinite above 709."""
    rounded = fma(x, 1 / LN2, ROUNDER)
    n = rounded - ROUNDER
    rest = fma(n, -LN2_REST, fma(n, -LN2, x))
    value = polynomial(EXP_SERIES, rest) * _low_bits_as_exponent(rounded)
    return where(x < -708, 0.0, where(x > 709, math.inf, value))


@inline
def _log_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """The n and s with ln x = n·ln 2 + 2·atanh(s)."""
    n = _exponent_as_low_bits(x * math.sqrt(0.5)) - (2.0**52 + 1022)
    mantissa = x * _low_bits_as_exponent(ROUNDER + 1 - n) * 0.5  # between √½ and √2
    return n, (mantissa - 1) / (mantissa + 1)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm to a few units in the last place; minus infinity below 2**-1022."""
    n, s = _log_parts(x)
    value = fma(n, LN2, fma(n, LN2_REST, s * polynomial(ATANH_SERIES, s * s)))
    special = where(x >= 0, where(x < 1, -math.inf, x), math.nan)
    return where((x >= SMALLEST_NORMAL) & (x < math.inf), value, special)


@inline
def quick_log(x: Lanes) -> Lanes:
    """The natural logarithm to ten digits, for a finite x of at least 2**-1022 only."""
    n, s = _log_parts(x)
    return fma(n, LN2, s * polynomial(SHORT_ATANH_SERIES, s * s))


@inline
def quotients(a: Lanes, b: Lanes, n: Lanes) -> tuple[Lanes, Lanes]:
    """a/n and b/n for a count n, in the time of one division. Short of underflow, with the bits of two."""
    share = 1 / n
    a_n, b_n = a * share, b * share
    return fma(fma(-a_n, n, a), share, a_n), fma(fma(-b_n, n, b), share, b_n)  # adds the exact remainders


@overload(operator.pow, jit_options=INLINE)
def _power(base, exponent):  # type: ignore[no-untyped-def]  # Numba wants the same signature twice
    def by_squaring(base, exponent):  # type: ignore[no-untyped-def]
        result, n = 1.0, abs(exponent)
        while n:
            if n & 1:
                result = result * base
            base, n = base * base, n >> 1
        return 1 / result if exponent < 0 else result

    if isinstance(base, LanesType) and isinstance(exponent, types.Integer):
        return by_squaring
    if isinstance(base, LanesType) or isinstance(exponent, LanesType):
        return lambda base, exponent: where(exponent == 0, 1.0, exp(exponent * log(base)))
    return None
