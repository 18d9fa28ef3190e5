"""The peers' side of `benchmarks.contexts`. It runs in their own environment. Do not tune these.

python context_peers.py numpy | jax         CPU ns a round of LinUCB with its drawing, and its regret
python context_peers.py request "OPTIONS"   CPU ns for a decision of Vowpal Wabbit's and its outcome
python context_peers.py labelled FILE.npz   its mean loss on the features `x` and the labels `y`
"""

import functools
import os
import random
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

K, D, RUNS, T, ALPHA = 10, 16, 256, 2000, 1.0
REQUESTS, SHUFFLES = 3000, 3


def draw_problem() -> tuple[np.ndarray, ...]:
    """The family `linear`: contexts, mean rewards, coins, and a nudge that breaks ties."""
    rng = np.random.default_rng(0)

    def directions(*shape: int) -> np.ndarray:
        v = rng.standard_normal((*shape, D - 1))
        return np.concatenate([np.ones((*shape, 1)), v / np.linalg.norm(v, axis=-1, keepdims=True)], axis=-1)

    x, w = directions(RUNS, T), directions(RUNS, K)
    return x, x @ w.swapaxes(1, 2) / 2, rng.random((RUNS, T)), 1e-10 * rng.random((RUNS, K))


def numpy_runs(contexts: np.ndarray, means: np.ndarray, coins: np.ndarray, nudge: np.ndarray) -> np.ndarray:
    n = len(nudge)
    runs, earned = np.arange(n), np.zeros(n)
    V, theta = np.tile(np.eye(D), (n, K, 1, 1)), np.zeros((n, K, D))
    for t in range(T):
        x = contexts[:, t, :, None]
        u = (V.reshape(n, K * D, D) @ x).reshape(n, K, D)
        variance, guess = (u @ x)[..., 0], (theta @ x)[..., 0]
        arm = (guess + ALPHA * np.sqrt(variance) + nudge).argmax(axis=1)
        mean, played = means[runs, t, arm], u[runs, arm]
        gain = played / (1 + variance[runs, arm, None])
        theta[runs, arm] += gain * ((coins[:, t] < mean) - guess[runs, arm])[:, None]
        V[runs, arm] -= np.einsum("ri,rj->rij", gain, played)
        earned += mean
    return earned


def with_numpy(problem: tuple[np.ndarray, ...], block: int) -> Callable[[], Any]:
    blocks = [[each[n : n + block] for each in problem] for n in range(0, RUNS, block)]
    return lambda: np.concatenate([numpy_runs(*each) for each in blocks])


def with_jax(problem: tuple[np.ndarray, ...], block: int) -> Callable[[], Any]:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def step(nudge: Any, state: Any, now: Any) -> Any:
        (V, theta), (x, means, coin) = state, now
        u: Any = sum(V[:, j] * x[j] for j in range(D))  # Vx, in the form that XLA fuses best
        variance, guess = u @ x, theta @ x
        arm = jnp.argmax(guess + ALPHA * jnp.sqrt(variance) + nudge)
        gain = u[arm] / (1 + variance[arm])
        theta = theta.at[arm].add(gain * ((coin < means[arm]) - guess[arm]))
        return (V.at[arm].add(-jnp.outer(gain, u[arm])), theta), means[arm]

    def one_run(draws: Any) -> Any:
        first = jnp.tile(jnp.eye(D), (K, 1, 1)), jnp.zeros((K, D))
        return jax.lax.scan(functools.partial(step, draws[3]), first, draws[:3])[1].sum()

    play, given = (
        jax.jit(lambda draws: jax.lax.map(one_run, draws, batch_size=block)),
        jax.device_put(problem),
    )
    return lambda: np.asarray(play(given))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU ns a round, which leaves out compiling, and the result."""
    times = []
    for _ in range(3):
        start, result = time.process_time(), work()
        times.append(time.process_time() - start)
    return min(times) / (RUNS * T) * 1e9, result


def lin_ucb(library: str) -> tuple[float, ...]:
    """Runs go in blocks that fit the cache, and the best size of block counts."""
    make, blocks = {"numpy": (with_numpy, (64, 256)), "jax": (with_jax, (16, 32))}[library]
    drawing, problem = timed(draw_problem)
    playing, earned = min((timed(make(problem, block)) for block in blocks), key=lambda found: found[0])
    return drawing + playing, np.mean(problem[1].max(axis=2).sum(axis=1) - earned)


def as_text(x: list[float]) -> str:
    return " ".join(f"f{j}:{value:.6g}" for j, value in enumerate(x) if value)


def request(options: str) -> tuple[float]:
    """As its tutorials do it: write the example, predict, draw an arm, and learn."""
    from vowpalwabbit import Workspace

    model, rng = Workspace(f"{options} --quiet"), np.random.default_rng(0)
    contexts, losses = rng.random((REQUESTS, D - 1)).tolist(), rng.random((REQUESTS, K)).tolist()
    start = time.process_time()
    for x, loss in zip(contexts, losses, strict=True):
        features = f"|s {as_text(x)}"
        lines = [f"shared {features}", *(f"|a arm{i}" for i in range(K))] if "adf" in options else [features]
        p = model.predict("\n".join(lines))
        arm = random.choices(range(K), p)[0]
        line, number = (1 + arm, 0) if "adf" in options else (0, 1 + arm)
        lines[line] = f"{number}:{loss[arm]}:{p[arm]} {lines[line]}"
        model.learn("\n".join(lines))
    return ((time.process_time() - start) / REQUESTS * 1e9,)


def labelled(path: str) -> tuple[float]:
    from vowpalwabbit import Workspace

    data, total = np.load(path), 0.0
    lines = [f"{1 + y} | {as_text(x)}" for x, y in zip(data["x"].tolist(), data["y"], strict=True)]
    for seed in range(SHUFFLES):
        options = f"--cbify {data['y'].max() + 1} --cb_explore_adf --squarecb --random_seed {seed} --quiet"
        model = Workspace(options)
        for row in np.random.default_rng(seed).permutation(len(lines)):
            model.learn(lines[row])
        total += model.get_sum_loss()
    return (total / SHUFFLES / len(lines),)


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # JAX's threads would spend CPU time on waiting for each other
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    what, *arguments = sys.argv[1:]
    print(*{"request": request, "labelled": labelled}[what](*arguments) if arguments else lin_ucb(what))
