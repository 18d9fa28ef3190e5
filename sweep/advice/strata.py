"""Differences between arms, taken within stretches of time, and their standard errors.

The rows are cut into consecutive stretches, the strata. Two arms are compared in each stratum that has both,
and the differences d_s are averaged with the weights of Cochran, Mantel and Haenszel:

    d = Σ w_s·d_s / Σ w_s,    w_s = n_as·n_bs / (n_as + n_bs)

So drift that all arms share cancels, however the traffic was split at each time.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import chdtri, ndtri, stdtr, stdtrit

from sweep.plan.replay import are_successes, even_cuts, has_propensities
from sweep.tables.table import Log, Table

MOST_STRATA = 64
LONG_BLOCKS = 8
BLOCKS = None, 24, LONG_BLOCKS  # the strata themselves, and longer blocks for dependence that outlasts one
MOST_CELLS = 4_000_000  # strata times pairs of arms
SWITCHES = 6  # strata that two arms must share, if they only ever took turns
DRIFT_LEVEL = 0.05
ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimates:
    """Several estimates, each with several standard errors, of which the least favourable counts."""

    mean: np.ndarray  # NaN where the rows say nothing
    weight: np.ndarray  # the variance of `mean` is that of one outcome, divided by this
    errors: np.ndarray  # rows: a floor, those within strata, and one for each of `BLOCKS`, which may be 0
    dofs: np.ndarray  # their degrees of freedom

    @property
    def between(self) -> np.ndarray:
        """The largest standard error between blocks, or 0 if none applies."""
        return self.errors[-len(BLOCKS) :].max(axis=0)

    @property
    def is_unsteady(self) -> np.ndarray:
        """Where the strata differ by far more than their rows explain."""
        return self.between > 1.5 * self.within().errors.max(axis=0)

    def within(self) -> Self:
        """The same estimates, without the standard errors between blocks."""
        return replace(self, errors=self.errors[: -len(BLOCKS)], dofs=self.dofs[: -len(BLOCKS)])

    def half_width(self, level: np.ndarray | float) -> np.ndarray:
        """Half the width of Student's interval that misses with the chance `level`. Infinite if unknown."""
        tail, applies = np.broadcast_to(level, self.errors.shape) / 2, self.errors > 0
        quantiles = np.zeros_like(self.errors)
        quantiles[applies] = _t_quantile(self.dofs[applies], tail[applies])
        half = (quantiles * self.errors).max(axis=0)
        return np.where(np.isnan(half + self.mean), np.inf, half)

    def sign(self, level: np.ndarray | float) -> np.ndarray:
        """1 or −1 where the interval is wholly on that side of zero, and else 0."""
        return np.where(np.abs(self.mean) > self.half_width(level), np.sign(self.mean), 0)

    def p_value_against(self, other: Self) -> np.ndarray:
        """The two-sided p-values of Welch's test that `other`, from other rows, estimates the same."""
        (error, dof), (other_error, other_dof) = self._largest(), other._largest()
        with np.errstate(all="ignore"):
            t = np.abs(self.mean - other.mean) / np.hypot(error, other_error)
            dofs = _satterthwaite(error**2, dof, other_error**2, other_dof)
        return np.nan_to_num(2 * stdtr(dofs, -t), nan=1)

    def _largest(self) -> tuple[np.ndarray, np.ndarray]:
        """Longer blocks are passed over, since they would take a trend for noise."""
        at = self.errors[: 1 - len(BLOCKS)].argmax(axis=0), np.arange(len(self.mean))
        return self.errors[at], self.dofs[at]


@dataclass(frozen=True)
class Clustering:
    """How much the rows of one user, or of another cluster, add to the variance of the arms' means."""

    covariance: np.ndarray  # of the arms' means, from the sums of each user's residuals (CR2)
    independent: np.ndarray  # each mean's variance, were the rows independent
    dofs: np.ndarray  # one less than each arm's effective number of users
    least: float  # the least design effect that is believed

    def of_arms(self) -> tuple[np.ndarray, np.ndarray]:
        """Kish's design effect for each arm's mean, and its degrees of freedom."""
        return np.maximum(_ratio(self.covariance.diagonal(), self.independent, 1), self.least), self.dofs

    def of_pairs(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The design effect for the difference of arms a and b, and its degrees of freedom."""
        of_a, of_b = self.covariance[a, a], self.covariance[b, b]
        effect = _ratio(of_a + of_b - 2 * self.covariance[a, b], self.independent[a] + self.independent[b], 1)
        return np.maximum(effect, self.least), _satterthwaite(of_a, self.dofs[a], of_b, self.dofs[b])


@dataclass(frozen=True)
class Strata:
    """The sums of a data set. Each array has a row for each stratum and a column for each arm."""

    sizes: np.ndarray  # decisions; with unequal propensities, Kish's effective number of them
    means: np.ndarray
    squares: np.ndarray  # of the outcomes about `means`
    dofs: np.ndarray  # of `squares`. 0 where only a total is known, as for a table
    spans: np.ndarray | None  # two such arrays: the first and the last period with a row
    extremes: tuple[float, float]  # of all outcomes
    is_binary: bool
    clustering: Clustering | None = None

    def differences(self, a: np.ndarray, b: np.ndarray, start: float = 0, stop: float = 1) -> Estimates:
        """The mean of each arm in `a`, less that of its partner in `b`.

        `start` and `stop` select a part of the time that a pair shares, as shares of its weight. The
        standard errors are Welch's, Student's with a pooled variance (which is the safer one when a small
        arm has yet to see a rare outcome), and those from the spread between strata.
        """
        weights = self.weights(a, b)
        reached = _ratio(weights.cumsum(axis=0), weights.sum(axis=0)) - ROUNDING
        weights = weights * ((reached > start) & (reached <= stop))
        total, gaps = weights.sum(axis=0), self.means[:, a] - self.means[:, b]
        mean = _ratio((weights * gaps).sum(axis=0), total, np.nan)

        # Each arm takes its part of a stratum's residual, so that a stratum with one row has a variance too.
        shares, residuals = _ratio(weights, total), weights * (gaps - mean) ** 2
        parts = [_ratio(weights, self.sizes[:, arm]) for arm in (a, b)]
        squares = [self.squares[:, arm] + part * residuals for arm, part in zip((a, b), parts, strict=True)]
        dofs = [
            (self.dofs[:, arm] + part * (1 - shares)) * (weights > 0)
            for arm, part in zip((a, b), parts, strict=True)
        ]
        of_a, of_b = (
            _ratio((shares * part * _ratio(square, dof)).sum(axis=0), total)
            for part, square, dof in zip(parts, squares, dofs, strict=True)
        )
        dof_a, dof_b = (dof.sum(axis=0) for dof in dofs)
        pooled = _ratio((shares * _ratio(squares[0] + squares[1], dofs[0] + dofs[1])).sum(axis=0), total)
        within = [(of_a + of_b, _satterthwaite(of_a, dof_a, of_b, dof_b)), (pooled, dof_a + dof_b)]
        if self.clustering:
            effect, most = self.clustering.of_pairs(a, b)
            within = [(variance * effect, np.minimum(dof, most)) for variance, dof in within]
        mean = np.where(np.minimum(dof_a, dof_b) > ROUNDING, mean, np.nan)
        return self._estimates(mean, weights, gaps, within, self.is_binary * _ratio(1, total), level=0.15)

    def arm_means(self) -> Estimates:
        """Each arm's mean over all the strata, weighted by their sizes."""
        total = self.sizes.sum(axis=0)
        mean = _ratio((self.sizes * self.means).sum(axis=0), total, np.nan)
        squares = (self.squares + self.sizes * (self.means - mean) ** 2).sum(axis=0)
        dofs = (self.dofs + (self.sizes > 0)).sum(axis=0) - 1
        variance = _ratio(squares, dofs * total, np.inf)
        if self.clustering:
            effect, most = self.clustering.of_arms()
            variance, dofs = variance * effect, np.minimum(dofs, most)
        return self._estimates(mean, self.sizes, self.means, [(variance, dofs)], 0 * total, level=0.001)

    def has_steady_shares(self) -> bool:
        """Whether Pearson's test finds, at 0.1%, no change in the arms' shares from stratum to stratum."""
        expected = np.outer(self.sizes.sum(axis=1), self.sizes.sum(axis=0)) / self.sizes.sum()
        dofs = max((len(expected) - 1) * (expected.shape[1] - 1), 1)
        effect = self.clustering.of_arms()[0].max(initial=1) if self.clustering else 1
        return bool(_ratio((self.sizes - expected) ** 2, expected).sum() < effect * chdtri(dofs, 0.001))

    def without_needless_cuts(self) -> Self:
        """Join neighbouring strata two by two, down to four, until Cochran's Q shows drift between them.

        A learner tries an arm in bursts, and short strata have few rows of other arms to set beside those.
        """
        if len(self.sizes) < 8 or self.spans is None:
            return self

        def in_twos(part: np.ndarray, nothing: float = 0) -> np.ndarray:
            even = np.pad(part, [(0, len(part) % 2), (0, 0)], constant_values=nothing)
            return even.reshape(-1, 2, part.shape[1]).swapaxes(0, 1)

        sizes, means = in_twos(self.sizes), in_twos(self.means)
        weights, steps = _ratio(sizes.prod(axis=0), sizes.sum(axis=0)), means[1] - means[0]
        q = _ratio((weights * steps).sum(axis=1) ** 2, weights.sum(axis=1)).sum()
        if q * self.dofs.sum() > self.squares.sum() * chdtri(max(weights.any(axis=1).sum(), 1), DRIFT_LEVEL):
            return self
        return replace(
            self,
            sizes=sizes.sum(axis=0),
            means=_ratio((sizes * means).sum(axis=0), sizes.sum(axis=0)),
            squares=in_twos(self.squares).sum(axis=0) + weights * steps**2,
            dofs=in_twos(self.dofs).sum(axis=0) + (weights > 0),
            spans=np.array(
                [in_twos(self.spans[0], np.inf).min(axis=0), in_twos(self.spans[1], -np.inf).max(axis=0)]
            ),
        ).without_needless_cuts()

    def weights(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """w_s for each pair. All are 0 for two arms of which one merely followed the other."""
        weights = _ratio(self.sizes[:, a] * self.sizes[:, b], self.sizes[:, a] + self.sizes[:, b])
        if self.spans is None:
            return weights
        first, last = self.spans
        ran_together = ((first[:, a] <= last[:, b]) & (first[:, b] <= last[:, a])).any(axis=0)
        return weights * (ran_together | (np.count_nonzero(weights, axis=0) >= SWITCHES))

    def _estimates(
        self,
        mean: np.ndarray,
        weights: np.ndarray,
        values: np.ndarray,
        within: list[tuple[np.ndarray, np.ndarray]],
        at_least: np.ndarray,
        level: float,
    ) -> Estimates:
        """Add the variances between strata, and between long blocks of them, to those `within` strata.

        They count where Cochran's Q shows at this `level` that the strata differ by more than the rows
        explain, and always where nothing is known of single rows. No standard error is below `at_least`.
        """
        least = np.maximum(at_least, ROUNDING * np.abs(self.extremes).max())
        found = [(least**2, np.full_like(least, np.inf)), *within]
        expected = np.max([variance for variance, _ in within], axis=0)
        for blocks in BLOCKS:
            variance, dof = _between(weights, values - np.nan_to_num(mean), blocks)
            is_too_large = variance > expected * _chi_square_ratio(np.maximum(dof, 1), level)
            # With two or three strata, the true degrees of freedom would hide a gap that is plain in each.
            found.append((variance * (is_too_large | ~self.dofs.any()) * (dof > 0.5), np.maximum(dof, 3)))
        variances, dofs = np.array(found).transpose(1, 0, 2)
        return Estimates(mean, weights.sum(axis=0), np.sqrt(variances), np.maximum(dofs, 0.5))


def table_strata(table: Table) -> Strata:
    """A table's strata. Its rounds may depend on each other, so only the strata's means are kept."""
    ends = even_cuts(np.arange(1, table.T + 1), min(_most_strata(table.K), MOST_STRATA // 2))
    means, extremes, is_binary = [], [], True
    for start, stop in zip([0, *ends[:-1]], ends, strict=True):
        values = table.values(start, stop)
        means.append(values.mean(axis=0))
        extremes += [values.min(), values.max()]
        is_binary &= bool(((values == 0) | (values == 1)).all())
    sizes = np.repeat(np.diff(ends, prepend=0.0)[:, None], table.K, axis=1)
    return Strata(
        sizes, np.array(means), 0 * sizes, 0 * sizes, None, (min(extremes), max(extremes)), is_binary
    )


def log_strata(
    log: Log, periods: np.ndarray | None, clusters: np.ndarray | None = None, weighted: bool = True
) -> Strata:
    """A log's strata.

    `periods` has a key for each row that never falls, and rows with one key stay together. With None there
    is one stratum. `clusters` has a code for each row's user. If `weighted`, a row counts one over its
    propensity within its stratum (Hájek's estimator), which undoes a choice that was made to suit the case.
    """
    outcomes = log.outcomes()
    trials = np.broadcast_to(1.0, outcomes.shape) if log.trials is None else log.trials.astype(float)
    stratum = np.zeros(len(outcomes), int) if periods is None else _stratum_of(log, trials, periods)
    cell, shape = stratum * log.K + log.chosen, (stratum[-1] + 1, log.K)
    weights: np.ndarray | float = 1.0
    if weighted and log.propensities is not None and has_propensities(log):
        weights = 1 / log.propensities

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    first, second, third = (summed(trials * weights**power) for power in (1, 2, 3))
    sizes, means = _ratio(first**2, second), _ratio(summed(log.values * weights), first)
    residuals = outcomes - means.ravel()[cell]
    squares, observations = trials * residuals**2, np.broadcast_to(1.0, outcomes.shape)
    if is_counted := are_successes(log):
        squares, observations = squares + log.values * (1 - outcomes), trials
    # What the weighted squares add up to on average, for outcomes of variance 1: n − 1 if the weights are 1
    dofs = summed(observations * weights**2) - 2 * _ratio(third, first) + _ratio(second, first) ** 2
    scale = _ratio(sizes, second)

    is_binary = is_counted or (log.trials is None and bool(((outcomes == 0) | (outcomes == 1)).all()))
    strata = Strata(
        sizes,
        means,
        summed(squares * weights**2) * scale,
        np.where(dofs * scale > ROUNDING, dofs * scale, 0),
        None if periods is None else _spans(cell, periods, shape),
        (0, 1) if is_binary else (outcomes.min(), outcomes.max()),
        is_binary,
    )
    if clusters is None:
        return strata
    shares = weights * _ratio(sizes, first * sizes.sum(axis=0)).ravel()[cell]  # of its arm's mean, per trial
    independent = np.bincount(log.chosen, shares**2 * squares * (1 if is_counted else trials), log.K)
    return replace(strata, clustering=_clustering(log, clusters, shares * trials, residuals, independent))


def _most_strata(K: int) -> int:
    return int(np.clip(2 * MOST_CELLS // K**2, LONG_BLOCKS, MOST_STRATA))


def _stratum_of(log: Log, trials: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Each row's stratum. They are as short as they can be while they still mix the arms."""
    places = np.cumsum(trials)
    period_ends = places[np.append(np.diff(periods) != 0, True)]

    def cut(count: int) -> tuple[np.ndarray, float]:
        ends = period_ends if len(period_ends) <= count else even_cuts(period_ends, count)
        stratum = np.searchsorted(ends, places)
        sizes = np.bincount(stratum * log.K + log.chosen, trials, len(ends) * log.K).reshape(-1, log.K)
        return stratum, float((sizes * (1 - sizes / sizes.sum(axis=1, keepdims=True))).sum())

    count = int(np.clip(places[-1] // (8 * log.K), 4, _most_strata(log.K)))
    _, long_mixing = cut(min(count, LONG_BLOCKS))
    while True:
        stratum, mixing = cut(count)
        if mixing >= long_mixing / 2:
            return stratum
        count = max(count // 2, LONG_BLOCKS)


def _spans(cell: np.ndarray, periods: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    first, last = np.full(shape, np.inf), np.full(shape, -np.inf)
    np.minimum.at(first.ravel(), cell, periods.astype(float))
    np.maximum.at(last.ravel(), cell, periods.astype(float))
    return np.array([first, last])


def _clustering(
    log: Log, clusters: np.ndarray, shares: np.ndarray, residuals: np.ndarray, independent: np.ndarray
) -> Clustering:
    """The cluster-robust covariance, with Bell and McCaffrey's correction for users who weigh much."""
    pairs, pair = np.unique(clusters.astype(np.int64) * log.K + log.chosen, return_inverse=True)
    (user, arm), leverage = np.divmod(pairs, log.K), np.bincount(pair, shares)
    sums = np.bincount(pair, shares * residuals) / np.sqrt(np.maximum(1 - leverage, ROUNDING))
    by_user = sparse.csr_array((sums, (user, arm)), (user[-1] + 1, log.K))
    covariance = (by_user.T @ by_user).toarray()

    # Satterthwaite's count of users, from what each should add to the variance at the correlation found
    alone, together = np.bincount(pair, shares**2 / (1 if log.trials is None else log.trials)), leverage**2
    excess = _ratio(covariance.diagonal(), independent, 1) - 1
    most = _ratio(np.bincount(arm, together - alone, log.K), np.bincount(arm, alone, log.K))
    added = alone + np.clip(_ratio(excess, most), 0, 1)[arm] * (together - alone)
    users = _ratio(np.bincount(arm, added, log.K) ** 2, np.bincount(arm, added**2, log.K))
    # A row of counts may fill its stratum, and then has no residual to show anything by.
    return Clustering(covariance, independent, users - 1, least=0.1 if log.trials is None else 1)


def _between(weights: np.ndarray, residuals: np.ndarray, blocks: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The variance of a weighted mean by the spread of its strata (HC2), and its degrees of freedom.

    With `blocks`, the strata are first joined into that many blocks of about equal weight.
    """
    shares = _ratio(weights, weights.sum(axis=0))
    terms = shares * residuals
    if blocks and blocks < len(shares):
        count = shares.shape[1]
        block = np.minimum((shares.cumsum(axis=0) - shares / 2) * blocks, blocks - 1).astype(int)
        cell = (block * count + np.arange(count)).ravel()
        shares, terms = (
            np.bincount(cell, part.ravel(), blocks * count).reshape(blocks, count) for part in (shares, terms)
        )
    return _ratio(terms**2, 1 - shares).sum(axis=0), _ratio(1, (shares**2).sum(axis=0), 1) - 1


def _satterthwaite(
    first: np.ndarray, first_dof: np.ndarray, second: np.ndarray, dof: np.ndarray
) -> np.ndarray:
    """The degrees of freedom of a sum of two variances."""
    spread = _ratio(first**2, first_dof, np.inf) + _ratio(second**2, dof, np.inf)
    return _ratio((first + second) ** 2, spread, np.inf)


def _chi_square_ratio(dofs: np.ndarray, level: float) -> np.ndarray:
    """What χ²/dofs passes with the chance `level`, by Wilson and Hilferty's approximation."""
    return (1 - 2 / (9 * dofs) - ndtri(level) * np.sqrt(2 / (9 * dofs))) ** 3


def _t_quantile(dofs: np.ndarray, tail: np.ndarray) -> np.ndarray:
    """Fisher's expansion is close from 300 degrees of freedom on, and far quicker than the exact one."""
    z, is_small = -ndtri(tail), dofs < 300
    t = z + (z**3 + z) / (4 * dofs) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * dofs**2)
    t[is_small] = -stdtrit(dofs[is_small], tail[is_small])
    return t


def _ratio(top: np.ndarray | float, bottom: np.ndarray, otherwise: float = 0) -> np.ndarray:
    """top/bottom, and `otherwise` where the bottom is not above 0."""
    with np.errstate(all="ignore"):
        return np.where(bottom > 0, top / bottom, otherwise)
