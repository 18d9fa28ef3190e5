"""Normal and gamma draws, from uniform ones."""

import math

from actors.lanes.maths import polynomial, quick_log
from actors.lanes.rows import abreast
from actors.lanes.vector import Lanes, any_lane, floor, fma, inline, sqrt, where

REJECTED = -1.0
# Good to 2e-9 within ±π/4
SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(4, -1, -1))
COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(5, -1, -1))


@inline
def normal_pair(u: Lanes, v: Lanes) -> tuple[Lanes, Lanes]:
    """Two independent standard normals from two uniforms in [0, 1), by Box and Muller's method."""
    radius = sqrt(abreast(-2 * quick_log(abreast(max(u, 2.0**-53)))))
    quarter = fma(v, math.pi / 2, -math.pi / 4)
    square = quarter * quarter
    cosine, sine = polynomial(COSINE_SERIES, square), quarter * polynomial(SINE_SERIES, square)
    for _ in range(2):  # doubles the angle
        twice = sine + sine
        cosine, sine = fma(-twice, sine, 1), twice * cosine
    return abreast(radius * cosine), abreast(radius * sine)


@inline
def normal(u: Lanes) -> Lanes:
    """A standard normal draw from one uniform in [0, 1), as in `normal(self.random(1))`. It is within ±6."""
    angle, radius = split(u)
    return normal_pair(1 - radius, angle)[0]


@inline
def gamma_noise(u: Lanes, v: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """What `gamma_ratio` needs, from two uniforms: two normals and a uniform."""
    angle, coin = split(v)
    x, y = normal_pair(u, angle)
    return x, y, coin


@inline
def gamma_ratio(a: Lanes, b: Lanes, noise: tuple[Lanes, Lanes, Lanes]) -> Lanes:
    """A draw from Gamma(a) over one from Gamma(b), for a, b ≥ 1; or `REJECTED`, with a chance under 0.1.

    Marsaglia and Tsang (2000) propose d·(1 + x)³ for Gamma(d + ⅓), with x normal of variance 1/(9d), and
    keep it with the chance exp(−d·misfit(x)). Here the two proposals are kept or rejected together.
    """
    da, db = a - 1 / 3, b - 1 / 3
    root_a, root_b = sqrt(da), sqrt(db)
    both = 1 / (3 * root_a * root_b)  # one division for the two
    x, y, coin = noise
    x, y = x * (both * root_b), y * (both * root_a)
    ratio, lowest = da * _cube(1 + x) / (db * _cube(1 + y)), 1 + min(x, y)
    # misfit(x) ≤ ¾x⁴/min(1, 1 + x), which at large a and b nearly always spares the logarithms
    kept = coin * min(1, lowest) > 0.75 * fma(da, (x * x) * (x * x), db * ((y * y) * (y * y)))
    if any_lane(~kept):
        kept |= (lowest > 0) & (fma(da, _misfit(x), fma(db, _misfit(y), quick_log(1 - coin))) < 0)
    return where(kept, ratio, REJECTED)


@inline
def split(u: Lanes) -> tuple[Lanes, Lanes]:
    """Two uniforms from the first 26 bits of one and from the rest, which is cheaper than a second draw."""
    first = floor(u * 2.0**26)
    return first * 2.0**-26, fma(u, 2.0**26, -first)


@inline
def _cube(x: Lanes) -> Lanes:
    return x * x * x


@inline
def _misfit(x: Lanes) -> Lanes:
    return fma(x, fma(x, x - 1.5, 3), -3 * quick_log(1 + x))
