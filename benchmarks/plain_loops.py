"""Four rules as plain Numba loops, one run at a time, on coins with the mean losses `means`.

Each draws only the played arm's loss and keeps no statistics. They solve their equations as the built-in
rules do, by a few of Newton's steps, which is far faster than the usual bisection.
"""

from math import ceil, exp, log, log2, sqrt

import numpy as np
from numba import njit

TINY = 1e-15


@njit(error_model="numpy")
def kl(p: float, q: float) -> float:
    p, q = min(max(p, TINY), 1 - TINY), min(max(q, TINY), 1 - TINY)
    return p * log(p / q) + (1 - p) * log((1 - p) / (1 - q))


@njit(error_model="numpy")
def kl_bound(m: float, d: float) -> float:
    """The least q with kl(m, q) ≤ d."""
    if m < TINY:
        return 0.0
    w = max(sqrt(2 * (1 - m) * d / m) + (1 + m) * d / m / 3, d / m)
    for _ in range(20):
        q = m * exp(-w)
        step = (m * w + (1 - m) * log(max(1 - m, TINY) / (1 - q)) - d) * (1 - q) / (m - q)
        w -= step
        if not abs(step) > 1e-4 * w:
            break
    return m * exp(-w)


@njit(error_model="numpy")
def glr_kl_ucb(means: np.ndarray, T: int) -> float:
    """With local restarts. `means` has a row for each of some equal stretches. Returns the regret."""
    K, changes = means.shape[1], means.size - means.shape[1]
    delta, period = 1 / sqrt(changes * T), int(K / (0.05 * sqrt(changes * log(T) / T)))
    n, restarted, sums = np.zeros(K, np.int64), np.zeros(K), np.zeros((K, T + 1))
    regret, best = 0.0, [row.min() for row in means]
    for t in range(1, T + 1):
        arm, least, stretch = t % period - 1, np.inf, (t - 1) * len(means) // T
        if not 0 <= arm < K:
            for i in range(K):
                log_t = log(t - restarted[i])
                reach = log_t + 3 * log(max(log_t, 1))
                if (index := kl_bound(sums[i, n[i]] / n[i], reach / n[i]) if n[i] else -1) < least:
                    arm, least = i, index
        regret += means[stretch, arm] - best[stretch]
        n[arm] = plays = n[arm] + 1
        sums[arm, plays] = L = sums[arm, plays - 1] + (np.random.random() < means[stretch, arm])
        if plays % 10 == 0:
            m, threshold = L / plays, log(3 * plays**1.5 / delta)
            for s in range(10, plays, 10):
                first, rest = sums[arm, s], plays - s
                if s * kl(first / s, m) + rest * kl((L - first) / rest, m) >= threshold:
                    n[arm], restarted[arm] = 0, t
                    break
    return regret


@njit(error_model="numpy")
def sequential_halving(means: np.ndarray, T: int) -> float:
    """Returns 1 if its answer is wrong."""
    left, stages = np.random.permutation(len(means)), ceil(log2(len(means)))
    for _ in range(stages):
        L = np.zeros(len(left))
        for _ in range(T // (len(left) * stages)):
            for j in range(len(left)):
                L[j] += np.random.random() < means[left[j]]
        left = left[np.argsort(L + 0.5 * np.random.random(len(left)))[: (len(left) + 1) // 2]]
    return 1.0 * (left[0] != means.argmin())


@njit(error_model="numpy")
def optimal_ratios(m: np.ndarray, a: int, x: np.ndarray, g: np.ndarray, far: np.ndarray) -> None:
    """Sets x to w/w_a."""
    closest, squares = np.inf, 0.0
    for b in range(len(m)):
        closest = closest if b == a else min(closest, m[b] - m[a])
    for b in range(len(m)):
        x[b] = 0 if b == a or closest == 0 else (closest / (m[b] - m[a])) ** 2
        squares += x[b] ** 2
    for b in range(len(m)):
        x[b] = 1 if m[b] == m[a] else x[b] / (sqrt(squares) + 1 - x[b])
    for _ in range(20 * (closest > 0)):
        above, below, moved = 1.0, 0.0, False
        for b in range(len(m)):
            if b != a:
                pooled = (m[a] + x[b] * m[b]) / (1 + x[b])
                near, far[b] = max(kl(m[a], pooled), 0), kl(m[b], pooled)
                g[b] = near + x[b] * far[b]
                slope = (m[b] - m[a]) ** 2 * g[b] / (pooled * (1 - pooled) * (far[b] * (1 + x[b])) ** 3)
                above, below = above + slope * g[b] - near / far[b], below + slope
        for b in range(len(m)):
            if b != a:
                step = (above / below - g[b]) / far[b]
                moved |= abs(step) > 1e-3 * max(x[b], 1e-3)
                x[b] = min(max(x[b] + step, 0.25 * x[b]), 2 * x[b])
        if not moved:
            break


@njit(error_model="numpy")
def track_and_stop(means: np.ndarray, T: int) -> float:
    """At δ = 0.1. Returns the stopping time."""
    K = len(means)
    n, L, m, x, g, far = np.zeros((6, K))
    for t in range(1, T + 1):
        arm = n.argmin()
        if n[arm] >= max(sqrt(t - 1) - K / 2, 1):
            optimal_ratios(m, m.argmin(), x, g, far)
            pace = (t - 1) / x.sum()
            for i in range(K):
                arm = i if n[i] - pace * x[i] < n[arm] - pace * x[arm] else arm
        n[arm], L[arm] = n[arm] + 1, L[arm] + (np.random.random() < means[arm])
        m[arm] = L[arm] / n[arm]
        a, threshold, sure = m.argmin(), log((log(t) + 1) / 0.1), t >= K
        for b in range(K):
            if sure and b != a:
                pooled = (L[a] + L[b]) / (n[a] + n[b])
                sure = n[a] * kl(m[a], pooled) + n[b] * kl(m[b], pooled) > threshold
        if sure:
            return t
    return T


@njit(error_model="numpy")
def corral(means: np.ndarray, T: int) -> float:
    """Over Exp3 and UCB1. Returns the regret."""
    K, M, regret, best = len(means), 2, 0.0, means.min()
    p, rate, rho = np.full(M, 1 / M), np.full(M, sqrt(M / T)), np.full(M, 2.0 * M)
    weights, n, L, w = np.full(K, 1 / K), np.zeros(K), np.zeros(K), 1 / p
    eta, beta = sqrt(2 * log(K) / (T * K)), exp(1 / log(T))
    for _ in range(T):
        base = 1 if np.random.random() >= (1 - 1 / T) * p[0] + 1 / (T * M) else 0
        arm, least = 0, np.inf
        if base == 0:
            u = np.random.random() - weights[0]
            while u >= 0 and arm < K - 1:
                arm += 1
                u -= weights[arm]
        else:
            reach = 2 * log(max(n.sum(), 1))
            for i in range(K):
                if (index := L[i] / n[i] - sqrt(reach / n[i]) if n[i] else -1e9) < least:
                    arm, least = i, index
        loss, regret = 1.0 * (np.random.random() < means[arm]), regret + means[arm] - best
        if base == 0:
            weights[arm] *= exp(-eta * loss / weights[arm])
            weights *= 1 / weights.sum()
        else:
            n[arm], L[arm] = n[arm] + 1, L[arm] + loss
        push = rate[base] * loss / ((1 - 1 / T) * p[base] + 1 / (T * M))
        w[base] += push
        step = push * p[base] ** 2 / (rate[0] * p[0] ** 2 + rate[1] * p[1] ** 2)
        for _ in range(50):
            total = slope = 0.0
            for i in range(M):
                w[i] -= rate[i] * step
                p[i] = 1 / w[i]
                total, slope = total + p[i], slope + rate[i] * p[i] ** 2
            if abs(total - 1) <= 1e-10:
                break
            step = (1 - total) * total / slope
        for i in range(M):
            mixed = (1 - 1 / T) * p[i] + 1 / (T * M)
            if mixed * rho[i] < 1:
                rho[i], rate[i] = 2 / mixed, beta * rate[i]
    return regret
