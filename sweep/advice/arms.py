"""The first question: which arms are better, on all the rows, and how sure is that? No rule is played."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr, ndtri

from sweep.advice import checks
from sweep.advice.figures import Figures, decimals, figures
from sweep.advice.strata import Estimates, Strata, log_strata, table_strata
from sweep.plan.replay import closes_a_period, has_propensities
from sweep.tables.grid import listing
from sweep.tables.table import Log, Table

Reason = Literal[
    "too_few_rows", "too_close", "too_little_exploration", "never_together", "unsteady", "changed", "late"
]

LEVEL = 0.05  # the chance that any arm is called beaten by one that is no better
CHANGE_LEVEL = 0.01  # and that a steady lead is taken for one that changes
CHANGE_POINTS = 1 / 4, 1 / 2, 3 / 4, 7 / 8
FEWEST = 5  # independent outcomes, below which an arm is not compared at all
POWER = 0.8  # with which `rows_needed` more decisions part two arms
# Two arms are too close to part if they surely differ by less than this share of their mean, or by less than
# three times it where parting them would take ten times the rows.
CLOSE = 0.05
TIGHTEST_AT = 5000  # decisions of two arms, near which sequential intervals are narrowest


@dataclass(frozen=True)
class ArmComparison:
    """What `compare_arms` found. The fields that `Advice` shares are described there."""

    arms: list[dict[str, Any]]
    differences: list[dict[str, Any]]
    leaders: list[str]  # the arms that are neither beaten nor set aside, the likeliest first
    lead: Figures | None  # of a best arm over its closest rival, if it clearly beats each other arm
    reason: Reason | None  # why the first two leaders are not parted
    rows_needed: int | None
    gap_bound: float  # the most by which those two may differ
    design_effect: float  # the most that repeating users multiply an arm's variance by
    may_be_late: bool  # whether outcomes at the end of the log seem not to have arrived
    notes: list[str] = field(default_factory=list)

    def standing(self, standing: str) -> list[str]:
        """The names of the arms with this standing."""
        return [arm["arm"] for arm in self.arms if arm["standing"] == standing]


def compare_arms(
    dataset: Table | Log, control: str | None = None, sequential: bool = False, complete: bool = False
) -> ArmComparison:
    """Compare every pair of arms within stretches of time, with Bonferroni's correction.

    An arm is beaten if another is clearly better, and best if it alone is left. `control` is the arm that
    the differences are shown against, by default the leader. With `sequential`, the intervals hold at all
    sizes of the data at once. `complete` says that no outcome is still to come.
    """
    units, decisions = _sizes(dataset)
    is_small = units < max(FEWEST, min(units.max() / 50, 100), units.max() / 1000)
    plain = table_strata(dataset) if isinstance(dataset, Table) else _log_strata(dataset, weighted=False)
    strata = plain if isinstance(dataset, Table) else _compared_strata(dataset, plain)
    # Shares that follow the outcomes keep an unlucky arm's luck from evening out, and so double the risk.
    level = LEVEL if plain.has_steady_shares() else LEVEL / 2
    pairs = _Pairs(dataset, strata, units, is_small, level, sequential)
    pairs.allow_for_change()
    may_be_late = isinstance(dataset, Log) and not complete and pairs.allow_for_late_outcomes(dataset, plain)
    if isinstance(dataset, Log):
        pairs.allow_for_file_order(dataset)

    beats = pairs.matrix(pairs.signs) > 0
    is_beaten = _beaten(beats)
    # A small arm stays in only if it beats an arm that would otherwise be kept.
    is_in = ~is_beaten & (~is_small | beats[:, ~is_small & ~beats[~is_small].any(axis=0)].any(axis=1))
    leaders = pairs.ranked(np.flatnonzero(is_in))
    standings = np.where(is_beaten, "beaten", np.where(is_in, "contender", "too_few")).tolist()
    if len(leaders) == 1 and is_beaten.any():
        standings[leaders[0]] = "best"

    reference = dataset.arms.index(control) if control is not None else [*leaders, int(units.argmax())][0]
    reason, rows_needed = None if "best" in standings else "too_few_rows", None
    if len(leaders) > 1:
        reason, rows_needed = pairs.why_not_parted(leaders[0], leaders[1], int(decisions.sum()))
    means = _arm_figures(dataset, plain, level_for(LEVEL, units, sequential))
    comparison = ArmComparison(
        arms=[
            {"arm": name, "decisions": int(count), **mean, "standing": standing}
            for name, count, mean, standing in zip(dataset.arms, decisions, means, standings, strict=True)
        ],
        differences=[pairs.difference(arm, reference) for arm in range(dataset.K) if arm != reference],
        leaders=[dataset.arms[arm] for arm in leaders],
        lead=pairs.lead_of(leaders[0], np.flatnonzero(is_beaten & ~is_small))
        if "best" in standings
        else None,
        reason=reason,  # type: ignore[arg-type]
        rows_needed=rows_needed,
        gap_bound=pairs.bound(*leaders[:2]) if len(leaders) > 1 else math.inf,
        design_effect=max(plain.clustering.of_arms()[0][~is_small].max(initial=1), 1)
        if plain.clustering
        else 1,
        may_be_late=may_be_late,
    )
    notes = [*pairs.change_note(leaders), *pairs.notes, *_notes(comparison, dataset)]
    return replace(comparison, notes=notes)


def level_for(level: np.ndarray | float, count: np.ndarray | float, sequential: bool) -> np.ndarray:
    """The chance of a miss to allow an interval from `count` outcomes, so that it keeps `level`.

    With `sequential`, that is over all counts at once. The interval then reaches
    √((1 + 1/r)·ln((1 + r)/level²)) standard errors, with r = count·ρ². This is Robbins's normal mixture, as
    an asymptotic confidence sequence (Waudby-Smith and others, 2024), with ρ tuned to `TIGHTEST_AT`.
    """
    if not sequential:
        return level * np.ones_like(count, dtype=float)
    r = np.maximum(count, 1) * (-2 * np.log(level) + np.log(1 - 2 * np.log(level))) / TIGHTEST_AT
    return np.maximum(2 * ndtr(-np.sqrt((1 + 1 / r) * np.log((1 + r) / np.square(level)))), 1e-15)


class _Pairs:
    """Every pair of arms (a, b) with a < b. `signs` is 1 where a is clearly better, and −1 where b is."""

    def __init__(
        self,
        dataset: Table | Log,
        strata: Strata,
        units: np.ndarray,
        is_small: np.ndarray,
        level: float,
        sequential: bool,
    ):
        self.names, self.better = dataset.arms, 1 if dataset.scaling.is_reward else -1
        self.strata = strata
        self.is_timed = isinstance(dataset, Table) or dataset.times is not None
        self.a, self.b = np.triu_indices(dataset.K, 1)
        # Arms with next to no rows share a small allowance of their own, so they cost the others nothing.
        is_minor = is_small[self.a] | is_small[self.b]
        self.share = np.where(is_minor, 0.1 / max(is_minor.sum(), 1), 1 / max((~is_minor).sum(), 1))
        self.count, self.sequential = units[self.a] + units[self.b], sequential
        self.level = level_for(level * self.share, self.count, sequential)
        self.is_compared = np.minimum(units[self.a], units[self.b]) >= FEWEST
        self.overall = self.between(0, 1)
        self.signs = self.clear(self.overall)
        self.has_changed = self.is_late = np.zeros(len(self.a), bool)
        self.change_point = np.zeros(len(self.a))
        self.notes: list[str] = []

    def between(self, start: float, stop: float, pairs: Any = slice(None)) -> Estimates:
        """a less b, over this part of the time that each of these pairs shares."""
        return self.strata.differences(self.a[pairs], self.b[pairs], start, stop)

    def clear(self, estimates: Estimates) -> np.ndarray:
        return self.better * estimates.sign(self.level) * self.is_compared

    def allow_for_change(self) -> None:
        """Where a gap has changed, an arm must lead over the later half, and still lead at the end."""
        if not self.is_timed:
            return
        self.has_changed, self.change_point = self._changes(self.strata)
        if self.has_changed.any():
            lately = self.clear(self.between(1 / 2, 1))
            lasts = lately == self.better * self.between(3 / 4, 1).sign(LEVEL)
            lasts &= lately == self.better * np.sign(self.between(7 / 8, 1).mean)
            self.signs = np.where(self.has_changed, lately * lasts, self.signs)

    def allow_for_late_outcomes(self, log: Log, plain: Strata) -> bool:
        """An arm whose outcomes fade at the end is beaten only if the earlier half agrees. True if any do."""
        is_fading = checks.fading_arms(log, plain) if self.is_timed else np.zeros(log.K, bool)
        if not is_fading.any():
            return False
        # Outcomes that are missing make an arm's mean too low, which flatters it if they are losses.
        is_at_risk = is_fading[np.where(self.signs * self.better > 0, self.b, self.a)]
        earlier = self.between(0, 1 / 2)
        with np.errstate(all="ignore"):
            keeps_its_size = earlier.mean / self.overall.mean > 2 / 3
        agrees = (self.clear(earlier) == self.signs) | (keeps_its_size & ~self.has_changed)
        self.signs = self.signs * (agrees | ~is_at_risk)
        self.is_late = is_fading[self.a] | is_fading[self.b]
        self.notes.append(checks.fading_note([self.names[arm] for arm in np.flatnonzero(is_fading)]))
        return True

    def allow_for_file_order(self, log: Log) -> None:
        """With no times, withdraw what would be wrong if the rows were in the order of time."""
        if self.is_timed or log.trials is not None or checks.is_sorted(log):
            return
        strata = log_strata(log, np.arange(len(log.chosen)), log.users)
        ordered = strata.differences(self.a, self.b)
        is_apart = np.abs(ordered.mean - self.overall.mean) > ordered.half_width(LEVEL)
        has_changed, _ = self._changes(strata)
        holds = self.clear(ordered) == self.signs
        holds &= ~has_changed | (self.clear(strata.differences(self.a, self.b, 1 / 2, 1)) == self.signs)
        if (is_in_doubt := (is_apart | has_changed) & ~holds & self.is_compared).any():
            self.signs, self.has_changed = self.signs * ~is_in_doubt, is_in_doubt
            self.notes.append(
                "The file has no times, but the arms' shares or their gap change along it, enough to change "
                "the answer. If its rows are in the order of their decisions, say so with --time none. "
                "Better still, export each decision's time."
            )

    def _changes(self, strata: Strata) -> tuple[np.ndarray, np.ndarray]:
        """Whether each gap differs before and after one of the `CHANGE_POINTS`, and the clearest of them."""
        p_values = np.array(
            [
                strata.differences(self.a, self.b, 0, cut).p_value_against(
                    strata.differences(self.a, self.b, cut, 1)
                )
                for cut in CHANGE_POINTS
            ]
        )
        level = level_for(CHANGE_LEVEL * self.share / len(CHANGE_POINTS), self.count, self.sequential)
        return (p_values.min(axis=0) < level) & self.is_compared, np.take(CHANGE_POINTS, p_values.argmin(0))

    def matrix(self, values: np.ndarray, mirrored: float = -1) -> np.ndarray:
        """A value for each pair at [a, b], and `mirrored` times it at [b, a]."""
        matrix = np.zeros((len(self.names),) * 2)
        matrix[self.a, self.b] = np.nan_to_num(values)
        return matrix + mirrored * matrix.T

    def pair(self, arm: int, other: int) -> tuple[int, int]:
        """The index of the pair, and the sign that turns its estimates into `arm` less `other`."""
        a, b = sorted((arm, other))
        return a * (2 * len(self.names) - a - 3) // 2 + b - 1, 1 if arm == a else -1

    def ranked(self, arms: np.ndarray) -> list[int]:
        """These arms, by how surely each leads the others. A gap that has changed counts as it is now."""
        gaps = self.overall.mean
        if self.is_timed and self.has_changed.any():
            gaps = np.where(self.has_changed, self.between(3 / 4, 1).mean, gaps)
        among = np.ix_(arms, arms)
        gaps, weights = self.matrix(self.better * gaps)[among], self.matrix(self.overall.weight, 1)[among]
        scores = (gaps * weights).sum(axis=1) / np.sqrt(np.maximum(weights.sum(axis=1), 1e-300))
        return arms[np.argsort(-scores, kind="stable")].tolist()

    def gap(self, arm: int, other: int, start: float = 0, stop: float = 1) -> Figures:
        """`arm` less `other`, with the interval that the standings go by."""
        pair, sign = self.pair(arm, other)
        found = self.between(start, stop, [pair])
        mean, half = sign * found.mean[0], found.half_width(self.level[pair])[0]
        widest = float(np.ptp(self.strata.extremes))
        if not self.is_compared[pair] or math.isinf(half):
            return figures(math.nan, -widest, widest)
        return figures(mean, max(mean - half, -widest), min(mean + half, widest))

    def difference(self, arm: int, other: int) -> dict[str, Any]:
        gap, base = self.gap(arm, other), self.base(arm, other)
        is_telling = self.strata.extremes[0] >= 0 and gap["high"] - gap["low"] < 2 * base
        relative = gap["mean"] / base if gap["mean"] is not None and is_telling else None
        return {"arm": self.names[arm], "against": self.names[other], **gap, "relative": relative}

    def base(self, arm: int, other: int) -> float:
        """The mean of `other`, over the time that it shares with `arm`."""
        weights = self.strata.weights(np.array([arm]), np.array([other]))[:, 0]
        return float(weights @ self.strata.means[:, other] / weights.sum()) if weights.any() else math.nan

    def lead_of(self, best: int, others: np.ndarray) -> Figures | None:
        if not (len(others) and (self.matrix(self.signs)[best, others] > 0).all()):
            return None
        leads = []
        for other in others:
            start = 1 / 2 if self.is_timed and self.has_changed[self.pair(best, other)[0]] else 0
            leads.append(self.gap(best, other, start) if self.better > 0 else self.gap(other, best, start))
        return min(leads, key=lambda lead: lead["low"])

    def bound(self, arm: int, other: int) -> float:
        gap = self.gap(arm, other)
        return max(-gap["low"], gap["high"])

    def why_not_parted(self, first: int, second: int, decisions: int) -> tuple[Reason, int | None]:
        """The reason, and the further decisions that would part the two at `POWER`, if more can."""
        pair, _ = self.pair(first, second)
        half, weight = self.overall.half_width(self.level)[pair], self.overall.weight[pair]
        if not weight:
            return "never_together", None
        if math.isinf(half):
            return "too_few_rows", None
        # A slight spread between strata is mostly chance, and will not last as the rows grow.
        gap, usual = abs(self.overall.mean[pair]), self.overall.within().half_width(self.level)[pair]
        reach = half if self.overall.is_unsteady[pair] or gap > usual else usual
        error = reach / -ndtri(self.level[pair] / 2)
        growth = ((reach + ndtri(POWER) * error) / max(gap, error / 10)) ** 2
        needed = int(float(f"{max(decisions * (growth - 1), 1):.2g}"))
        if self.has_changed[pair] or (self.is_late[pair] and gap > half):
            return "late" if self.is_late[pair] else "changed", needed if gap < half else None
        if gap + half < CLOSE * (3 if growth > 10 else 1) * abs(self.base(first, second)):
            return "too_close", needed
        if self.overall.is_unsteady[pair]:
            return "unsteady", needed
        with_equal_shares = decisions / (2 * len(self.names))
        is_lopsided = self.strata.dofs.any() and weight < with_equal_shares / 3
        return "too_little_exploration" if is_lopsided else "too_few_rows", needed

    def change_note(self, leaders: list[int]) -> list[str]:
        """On the first leader whose gap to another arm has changed sides, or is no longer clear."""
        matters = (
            self.has_changed & self.is_timed & ((self.signs == 0) | (self.signs != self.clear(self.overall)))
        )
        for arm in leaders[:2]:
            for other in np.flatnonzero(self.matrix(matters, 1)[arm])[:1]:
                cut = self.change_point[self.pair(arm, other)[0]]
                gaps = self.gap(arm, other, 0, cut), self.gap(arm, other, cut, 1)
                before, after = (f"{gap['mean']:+,.{decimals(gaps)}f}" for gap in gaps)
                return [
                    f"The lead has changed over time. {self.names[arm]!r} minus {self.names[other]!r} was "
                    f"{before} in the first {cut:.0%} of the rows that they share, and {after} since. So "
                    "only a lead that has lasted through the later half counts."
                ]
        return []


def _sizes(dataset: Table | Log) -> tuple[np.ndarray, np.ndarray]:
    """Each arm's number of independent outcomes, and of decisions."""
    if isinstance(dataset, Table):
        return (np.full(dataset.K, dataset.T),) * 2
    return checks.units_of(dataset), dataset.counts()


def _compared_strata(log: Log, plain: Strata) -> Strata:
    """Weighted by propensity, except where that would only add noise.

    A learner with no context chooses by the past alone, which strata allow for. Its rows go unweighted,
    unless the weights clearly change a difference, as they can if only some arms were available.
    """
    weighted = _log_strata(log, weighted=True) if has_propensities(log) else plain
    if not log.is_learners or log.context is not None or log.context_candidates:
        return weighted
    pairs = np.triu_indices(log.K, 1)
    found = weighted.differences(*pairs)
    is_apart = np.abs(found.mean - plain.differences(*pairs).mean) > found.half_width(LEVEL / len(found.mean))
    return weighted if is_apart.any() else plain.without_needless_cuts()


def _log_strata(log: Log, weighted: bool) -> Strata:
    """Row order is not time. But neighbouring rows of counts belong together, as those of one segment do."""
    if log.times is not None or log.trials is None:
        return log_strata(log, log.times, log.users, weighted)
    if not checks.is_sorted(log):
        closes = closes_a_period(log)
        return log_strata(log, np.cumsum(closes) - closes, log.users, weighted)
    has_rows_to_spare = log.users is None and np.median(np.bincount(log.chosen)) >= FEWEST
    return log_strata(log, None, np.arange(len(log.chosen)) if has_rows_to_spare else log.users, weighted)


def _beaten(beats: np.ndarray) -> np.ndarray:
    """Arms that met at different times can beat each other in a ring. Then none of those counts."""
    _, ring = connected_components(beats, connection="strong")
    return np.isin(ring, ring[(beats & (ring[:, None] != ring)).any(axis=0)])


def _arm_figures(dataset: Table | Log, strata: Strata, level: np.ndarray) -> list[Figures]:
    """Each arm's plain mean, with Wilson's interval for a rate, and else Student's, widened for skew.

    The end on the long tail's side is the μ with (μ − mean)² = t²·se² + z²·slope·(μ − mean)/n. The slope is
    how fast an outcome's variance grows with its mean: its third moment over its second.
    """
    found = strata.arm_means()
    mean, half, z = found.mean, found.half_width(level), -ndtri(level / 2)
    with np.errstate(all="ignore"):
        if strata.is_binary:
            least = z**2 / found.weight
            is_plain = (found.between == 0) & (strata.clustering is None)
            is_plain &= isinstance(dataset, Log)
            r = np.where(
                is_plain, least, np.fmax(np.nan_to_num(half**2 / (mean * (1 - mean)), posinf=0), least)
            )
            centre, half = (mean + r / 2) / (1 + r), np.sqrt(r * mean * (1 - mean) + r**2 / 4) / (1 + r)
            low, high = centre - half, centre + half
        else:
            shift = z**2 * _skew_slopes(dataset, mean) / (2 * found.weight)
            reach = np.hypot(shift, half)
            low, high = mean + np.minimum(shift - reach, -half), mean + np.maximum(shift + reach, half)
    low, high = np.clip([low, high], *strata.extremes)
    return list(map(figures, mean, np.fmin(low, mean), np.fmax(high, mean)))


def _skew_slopes(dataset: Table | Log, means: np.ndarray) -> np.ndarray:
    """An arm whose outcomes are all alike, as before its first sale, gets the slope of the whole log."""
    if isinstance(dataset, Table) or dataset.trials is not None:
        return np.zeros(dataset.K)
    residuals = dataset.values - means[dataset.chosen]
    second, third = (np.bincount(dataset.chosen, residuals**power, dataset.K) for power in (2, 3))
    return np.nan_to_num(np.where(second > 0, third / second, third.sum() / second.sum()))


def _notes(comparison: ArmComparison, dataset: Table | Log) -> list[str]:
    notes, means = [], {arm["arm"]: arm["mean"] for arm in comparison.arms}
    if (few := comparison.standing("too_few")) and comparison.leaders:
        notes.append(f"Set aside, with too few rows to judge: {listing(few)}.")
    if isinstance(dataset, Table):
        return notes
    for each in comparison.differences:
        plain = means[each["arm"]] - means[each["against"]]
        if each["mean"] is not None and not each["low"] <= plain <= each["high"]:
            notes.append(
                f"The plain means mislead: {each['arm']!r} and {each['against']!r} got their traffic at "
                "different times, or for different cases. The differences compare like with like."
            )
            break
    return notes + checks.warnings_on(dataset, few)
