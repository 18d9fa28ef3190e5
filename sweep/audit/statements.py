"""The paper's statements with their conditions and constants, and the tests of whether they hold."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from actors.algorithms.recent_arm_adaptive import RecentArmAdaptive
from actors.engine.batch import BatchResult
from sweep.audit.probes import ROUNDING

# The chance that sampling alone makes one true statement fail
FALSE_ALARM = 1e-9

# The inequalities of Lemma 3.3, each under the name of the probe's field that measures it
STABILITY = {
    "divergence": "D ≤ 0.6ηr²",
    "movement": "|⟨z, x′ − x⟩|/√⟨x, z²⟩ ≤ 1.5√(ηD)",
    "response": "E_t⟨φ, x − x′⟩ ≤ 8E_t D",
    "ratio": "|x′/x − 1| ≤ 0.01",
    "reverse_divergence": "D(x′, x) ≤ 2D",
}


class Statement(NamedTuple):
    """An equation or an inequality of the paper."""

    source: str  # such as "Lemma 3.3"
    text: str  # with one ≤ or one =
    claimed: bool  # whether the paper claims it for the audited setting

    def excess(self, slack: np.ndarray) -> np.ndarray:
        """How far a slack (right side less left) is from the statement. It is at most 0 if that holds."""
        return -slack if "≤" in self.text else abs(slack)


@dataclass(frozen=True)
class Measurement:
    """The two sides of a statement as measured, and whether they agree with it."""

    statement: Statement
    scope: Literal["every round", "expectation"]
    left: float
    right: float
    holds: bool
    half_width: float | None = None  # of the slack's 95% interval

    @property
    def slack(self) -> float:
        return self.right - self.left

    @property
    def fails(self) -> bool:
        return self.statement.claimed and not self.holds


def in_every_round(statement: Statement, sides: np.ndarray, tolerance: float = 0) -> Measurement:
    """Test a statement that must hold in every round, and return the worst round of all runs.

    `sides` has a row for each run, which starts with the left and the right side in that run's worst round.
    An inequality's worst round has the largest ratio of the sides, and an equation's the largest difference.
    """
    left, right = sides[:, 0], sides[:, 1]
    excess = statement.excess(right - left)
    with np.errstate(invalid="ignore", divide="ignore"):
        worst = np.argmax(excess / right if "≤" in statement.text else excess)  # the first NaN, if any
    return Measurement(statement, "every round", left[worst], right[worst], bool(excess[worst] <= tolerance))


def in_expectation(
    statement: Statement, left: ArrayLike, right: ArrayLike, tolerance: float = 0
) -> Measurement:
    """Test a statement about expectations by a paired t-test, and return the means of its sides.

    `left` and `right` have a value for each run, or one for all. The statement fails if its mean slack is
    wrong by more than `tolerance` plus the sampling error at the level `FALSE_ALARM`. One run has no
    interval, so it cannot contradict a mean.
    """
    left, right = np.broadcast_arrays(left, right)
    slack, runs = right - left, left.size
    if runs == 1:
        return Measurement(statement, "expectation", left.mean(), right.mean(), holds=True)
    error = slack.std(ddof=1) / runs**0.5
    margin = -stdtrit(runs - 1, FALSE_ALARM) * error + tolerance + 1e-9 * abs(right.mean())
    holds, half_width = statement.excess(slack.mean()) <= margin, stdtrit(runs - 1, 0.975) * error
    return Measurement(statement, "expectation", left.mean(), right.mean(), bool(holds), half_width)


@dataclass(frozen=True)
class ProbedRuns:
    """What the runs of one cell on one table gave, with what their probes measured."""

    rule: Any  # with its parameters, K, T and Q2
    outcome: BatchResult
    probe: Mapping[str, np.ndarray]  # each of the probe's fields, with a row per run
    fixed: bool = True  # the paper claims nothing of losses that react to the play

    @property
    def in_theorem(self) -> bool:
        return self.fixed and bool(self.rule.in_theorem())

    @property
    def as_published(self) -> bool:
        """Whether only the rate or the restart constants keep the rule out of its theorem."""
        tuned = copy.copy(self.rule)
        vars(tuned).update({"eta0": 1e-5, "a": 64} if self.adaptive else {"eta": 1 / 162})
        return self.in_theorem or (self.fixed and bool(tuned.in_theorem()))

    @property
    def adaptive(self) -> bool:
        return isinstance(self.rule, RecentArmAdaptive)

    def per_run(self, weights: np.ndarray) -> np.ndarray:
        """Sum a number for each phase over each run's phases."""
        return np.bincount(self.outcome.phases["run"], weights)


def measure_statements(probed: ProbedRuns) -> list[Measurement]:
    """Measure each statement that the paper makes of the rule: Algorithm 1's, or Algorithm 2's."""
    if invalid := np.count_nonzero(probed.outcome.failed_at):  # Then no other figure means anything.
        statement = Statement("Setting", "runs whose p is no distribution = 0", probed.as_published)
        return [Measurement(statement, "every round", int(invalid), 0, holds=False)]
    parts = (_adaptive_rounds, _adaptive_means) if probed.adaptive else (_known_rounds, _known_means)
    return [measurement for part in parts for measurement in part(probed)]


def _known_rounds(probed: ProbedRuns) -> Iterator[Measurement]:
    """Algorithm 1 in each round: the bias's identity, and the stability of a step."""
    yield _bias_identity(probed, "Lemma 3.2, proof", "φ", probed.rule.eta)
    for field, text in STABILITY.items():
        yield in_every_round(Statement("Lemma 3.3", text, probed.in_theorem), probed.probe[field])


def _known_means(probed: ProbedRuns) -> Iterator[Measurement]:
    """Algorithm 1 in expectation. R is Σr², the squared change between the losses of consecutive plays."""
    eta, K, T, Q2 = (getattr(probed.rule, name) for name in ("eta", "K", "T", "Q2"))
    probe, phases, claimed = probed.probe, probed.outcome.phases, probed.in_theorem
    R, V = probed.per_run(phases["sum_r2"]), probed.per_run(phases["sum_v2"])

    # An equality has no slack to hide a small sample's bad luck. Its sides differ by a martingale whose T
    # steps each lie in a range of 8η, so Azuma's inequality bounds that luck.
    luck = 8 * eta * math.sqrt(T * math.log(2 / FALSE_ALARM) / (2 * len(R)))
    statement = Statement("Lemma 3.2", "ΣB = 4ηΣv² − 4ηR + αΣ⟨φ, p₋ − p⟩", probed.as_published)
    expansion = 4 * eta * (V - R) + 8 * eta * (probe["sum_x"] + probe["sum_b"])
    yield in_expectation(statement, probe["sum_B"], expansion, luck + T * ROUNDING)

    # √(R·Q2) by its tangent at the mean R, so that the interval allows for the error in R
    cross = math.sqrt(Q2 / R.mean()) * (R + R.mean()) / 2 if R.any() else 0
    statement = Statement("Lemma 3.4", "Σ⟨φ, x₋ − x⟩ ≤ 8η(1 + R + √(R·Q2))", claimed)
    yield in_expectation(statement, probe["sum_x"], 8 * eta * (1 + R + cross), ROUNDING)
    statement = Statement("Lemma 3.5", "Σ⟨φ, b₋ − b⟩ ≤ 40η(1 + Q2 + √(R·Q2))", claimed)
    yield in_expectation(statement, probe["sum_b"], 40 * eta * (1 + Q2 + cross), ROUNDING)

    statement = Statement("Theorem 3.1, proof", "Reg ≤ 2 + K·ln(KT)/η + 8ηQ2", claimed)
    regret = probed.outcome.expected[:, -1] - probed.outcome.profile.best_loss
    yield in_expectation(statement, regret, 2 + K * math.log(K * T) / eta + 8 * eta * Q2)


def _adaptive_rounds(probed: ProbedRuns) -> Iterator[Measurement]:
    """Algorithm 2 in each round: stability, the bias's identity, and the estimate v̂² of the path length."""
    probe, published = probed.probe, probed.as_published
    for field, text in STABILITY.items():
        # Lemma 3.3 is about Algorithm 1. The paper proves its first bound again for Algorithm 2.
        again = field == "divergence"
        statement = Statement("Lemma 4.4, proof" if again else "Lemma 3.3", text, again and probed.in_theorem)
        yield in_every_round(statement, probe[field])
    yield _bias_identity(probed, "Lemma 4.4, proof", "φ₂", probed.rule.eta0)
    # v̂² is read as a difference of two values of Ĥ, so it has their rounding error.
    tolerance = ROUNDING + 1e-15 * probed.outcome.phases["estimate"].max()
    yield in_every_round(Statement("Lemma 4.1", "E_t v̂² = v²", published), probe["unbiased"], tolerance)
    yield in_every_round(Statement("Lemma 4.1", "v̂² ≤ (1 + α)/α", published), probe["bounded"])


def _adaptive_means(probed: ProbedRuns) -> Iterator[Measurement]:
    """Lemma 4.3. Phase j has the threshold H_j and the path length P_j, and is reached with chance ρ_j."""
    phases = probed.outcome.phases

    def lemma(text: str, left: np.ndarray, right: np.ndarray) -> Measurement:
        return in_expectation(Statement("Lemma 4.3", text, probed.in_theorem), left, right, ROUNDING)

    for j in range(phases["phase"].max() + 1):
        now = phases["phase"] == j
        H, P = phases["threshold"][now][0], probed.per_run(now * phases["sum_v2"])
        yield lemma(f"H_{j}·ρ_{j + 1} ≤ P_{j}", H * probed.per_run(phases["phase"] == j + 1), P)
        yield lemma(f"P_{j} ≤ 2H_{j}·ρ_{j}", P, 2 * H * probed.per_run(now))
    yield lemma("ΣP_j ≤ Q2", probed.per_run(phases["sum_v2"]), probed.rule.Q2)


def _bias_identity(probed: ProbedRuns, source: str, phi: str, eta: float) -> Measurement:
    """What the bias costs in one round, B = ⟨p − x, ℓ⟩, against its expansion in the proof."""
    text = f"B = 4η(v² − E_t r²) + α({phi}(c + v) − E_t {phi})"
    statement = Statement(source, text, probed.as_published)
    return in_every_round(statement, probed.probe["bias_identity"], ROUNDING * (1 + 8 * eta))
