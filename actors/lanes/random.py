"""Counter-based random numbers: draw n of a stream is a pure function of its key and of n.

The mixing function is SplitMix64's (Steele, Lea and Flood, 2014), in David Stafford's variant 13.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from actors.lanes.vector import INT32, INT64, broadcast, constant, define, like, primitive

GOLDEN = 0x9E3779B97F4A7C15
MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
# Draws stop just short of 1, so that probabilities whose sum is rounded down still cover them all.
CEILING = 1 - 2.0**-36
RUNS, TABLE_LOSSES, TABLE_SHAPE, OPPONENTS, REPLAYS = 1, 2, 3, 4, 5


def stream_keys(purpose: ArrayLike, table_seed: ArrayLike, seed: ArrayLike = 0) -> np.ndarray:
    """The key of each stream, held in the bits of a finite double so that it fits in a lane."""
    key = np.zeros(1, np.uint64)
    for part in (purpose, table_seed, seed):
        key = key + (np.asarray(part).astype(np.uint64) + np.ones(1, np.uint64)) * np.uint64(GOLDEN)
        for shift, factor in MIXERS:
            key = (key ^ (key >> np.uint64(shift))) * np.uint64(factor)
    return (key >> np.uint64(2)).view(np.float64)


@primitive("nin")
def uniform(builder: Any, key: Any, n: Any) -> Any:
    """Draw n of the stream with this key, in [0, 1)."""
    return _mixed(builder, key, n)


@primitive("niin")
def uniform_of_arm(builder: Any, key: Any, first: Any, arm: Any) -> Any:
    """Draw `first` + `arm`, where `arm` is one integer, or each run's own arm."""
    return _mixed(builder, key, builder.add(first, arm))


def _of_own_arm(builder: Any, key: Any, first: Any, arm: Any) -> Any:
    whole = builder.zext(builder.fptosi(arm, like(arm, INT32)), like(arm, INT64))
    return _mixed(builder, key, builder.add(broadcast(builder, first, arm.type.count), whole))


define(uniform_of_arm, "ninn", _of_own_arm)


def _mixed(builder: Any, key: Any, n: Any) -> Any:
    bits, offset = builder.bitcast(key, like(key, INT64)), builder.mul(n, constant(n, GOLDEN))
    bits = builder.add(bits, offset if bits.type == n.type else broadcast(builder, offset, bits.type.count))
    for shift, factor in MIXERS:
        bits = builder.xor(bits, builder.lshr(bits, constant(bits, shift)))
        bits = builder.mul(bits, constant(bits, factor))
    fraction = builder.lshr(bits, constant(bits, 12))
    one_to_two = builder.bitcast(builder.or_(fraction, constant(bits, 0x3FF << 52)), key.type)
    return builder.fmul(builder.fsub(one_to_two, constant(key, 1.0)), constant(key, CEILING))
