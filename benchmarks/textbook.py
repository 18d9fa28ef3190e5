"""The field's standard experiment as researchers write it, in NumPy and in JAX. Do not tune these.

    python textbook.py numpy ucb1 10 10000 2000

prints the CPU nanoseconds a round and the mean stochastic regret, for that many arms, rounds and runs, on one
core. Each run has its own coins: `bernoulli` with a gap of 0.2. Compiling is not timed.
"""

import functools
import math
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

GAP = 0.2


def means_of(K: int) -> np.ndarray:
    return np.array([(1 - GAP) / 2] + [(1 + GAP) / 2] * (K - 1))


def with_numpy(name: str, K: int, T: int, runs: int) -> float:
    rng, rows, means = np.random.default_rng(0), np.arange(runs), means_of(K)
    n, L = np.zeros((runs, K)), np.zeros((runs, K))
    eta, p = math.sqrt(2 * math.log(K) / (T * K)), None
    for t in range(T):
        if name == "ucb1":
            arm = np.full(runs, t) if t < K else (L / n - np.sqrt(2 * math.log(t) / n)).argmin(1)
        elif name == "thompson":
            arm = rng.beta(1 + L, 1 + n - L).argmin(1)
        else:
            w = np.exp(eta * (L.min(1, keepdims=True) - L))
            p = w / w.sum(1, keepdims=True)
            arm = np.minimum((p.cumsum(1) <= rng.random((runs, 1))).sum(1), K - 1)
        loss = rng.random(runs) < means[arm]
        L[rows, arm] += loss if p is None else loss / p[rows, arm]
        n[rows, arm] += 1
    return float(GAP * (T - n[:, 0]).mean())


def compiled_by_jax(name: str, K: int, T: int, runs: int) -> Callable[[], float]:
    import jax
    import jax.numpy as jnp

    means, eta = jnp.asarray(means_of(K)), math.sqrt(2 * math.log(K) / (T * K))

    def step(state: Any, inputs: Any) -> Any:
        (n, L), (t, key) = state, inputs
        (draw, coin), weight = jax.random.split(key), 1.0
        if name == "ucb1":
            arm = jnp.where(t < K, t, jnp.argmin(L / n - jnp.sqrt(2 * jnp.log(t) / n)))
        elif name == "thompson":
            arm = jnp.argmin(jax.random.beta(draw, 1 + L, 1 + n - L))
        else:
            p = jax.nn.softmax(-eta * L)
            arm = jnp.minimum((p.cumsum() <= jax.random.uniform(draw)).sum(), K - 1)
            weight = 1 / p[arm]
        played = jnp.arange(K) == arm
        return (n + played, L + played * weight * (jax.random.uniform(coin) < means[arm])), None

    def one_run(key: Any) -> Any:
        rounds = jnp.arange(T), jax.random.split(key, T)
        (n, _), _ = jax.lax.scan(step, (jnp.zeros(K), jnp.zeros(K)), rounds)
        return GAP * (T - n[0])

    keys = jax.random.split(jax.random.key(0), runs)
    compiled = jax.jit(jax.vmap(one_run)).lower(keys).compile()
    return lambda: float(compiled(keys).mean())


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # JAX's threads would spend CPU time on waiting for each other
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    library, problem = sys.argv[1], (sys.argv[2], *map(int, sys.argv[3:6]))
    work = compiled_by_jax(*problem) if library == "jax" else functools.partial(with_numpy, *problem)
    start = time.process_time()
    regret = work()
    print((time.process_time() - start) / math.prod(problem[2:]) * 1e9, regret)
