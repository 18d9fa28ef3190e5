"""Calls compiled code on chosen numbers, by making it the `start` of an algorithm."""

from actors.algorithm import Algorithm
from actors.engine.compiler import compiled_step
from actors.engine.learner_steps import START, learn_step
from actors.traits import layout_of
from sweep.online.run import Run


def started(algorithm: type[Algorithm], K, seed=0, **fields):
    """Fill these fields of one run, start it, and return all its arrays."""
    run = Run.__new__(Run)
    run.rule, run.params, run.K, run.T, run.d, run.explore = algorithm, {}, K, 2, 0, 0
    run._allocate()
    run.reseed(seed)
    run.assign(fields)
    compiled_step(learn_step, algorithm)(run._memory, run._request, K, 2, 1, 1, False, START, 0.0, 0.0)
    return {name: run.fields()[name] for name in layout_of(algorithm).arrays}
