"""Arithmetic on many runs at once, one to each lane of a SIMD vector.

An update rule is written as if for a single run. Each `Lanes` value in it holds one number per run, and
every operation acts on each lane alone and rounds as IEEE 754 says. So a run's bits do not depend on its
lane, its neighbours, the width of the vector or the processor.

This package is the only place that knows LLVM.
"""

from actors.lanes.arms import Arms
from actors.lanes.arrays import Array
from actors.lanes.layout import Buffer
from actors.lanes.maths import exp, log, polynomial, quick_log, quotients
from actors.lanes.variates import REJECTED, gamma_noise, gamma_ratio, normal, normal_pair, split
from actors.lanes.vector import Lanes, any_lane, floor, fma, inline, sqrt, where

__all__ = [
    "REJECTED",
    "Arms",
    "Array",
    "Buffer",
    "Lanes",
    "any_lane",
    "exp",
    "floor",
    "fma",
    "gamma_noise",
    "gamma_ratio",
    "inline",
    "log",
    "normal",
    "normal_pair",
    "polynomial",
    "quick_log",
    "quotients",
    "split",
    "sqrt",
    "where",
]
