"""The paper's statements, each with its conditions and its constants."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from actors.algorithms.recent_arm_adaptive import RecentArmAdaptive
from actors.engine.batch import BatchResult
from sweep.audit.findings import FALSE_ALARM, Finding, Statement, in_every_round, in_expectation
from sweep.audit.probes import ROUNDING

STABILITY = {
    "divergence": "D ≤ 0.6ηr²",
    "movement": "|⟨z, x′ − x⟩|/√⟨x, z²⟩ ≤ 1.5√(ηD)",
    "response": "E_t⟨φ, x − x′⟩ ≤ 8E_t D",
    "ratio": "|x′/x − 1| ≤ 0.01",
    "reverse_divergence": "D(x′, x) ≤ 2D",
}


@dataclass(frozen=True)
class Evidence:
    """The probed runs of one cell on one table."""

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


def findings_of(evidence: Evidence) -> list[Finding]:
    if invalid := np.count_nonzero(evidence.outcome.failed_at):  # Then no other figure means anything.
        statement = Statement("Setting", "runs whose p is no distribution = 0", evidence.as_published)
        return [Finding(statement, "every round", int(invalid), 0, holds=False)]
    parts = (_adaptive_rounds, _adaptive_means) if evidence.adaptive else (_known_rounds, _known_means)
    return [finding for part in parts for finding in part(evidence)]


def _known_rounds(evidence: Evidence) -> Iterator[Finding]:
    yield _bias_identity(evidence, "Lemma 3.2, proof", "φ", evidence.rule.eta)
    for field, text in STABILITY.items():
        yield in_every_round(Statement("Lemma 3.3", text, evidence.in_theorem), evidence.probe[field])


def _known_means(evidence: Evidence) -> Iterator[Finding]:
    eta, K, T, Q2 = (getattr(evidence.rule, name) for name in ("eta", "K", "T", "Q2"))
    probe, phases, claimed = evidence.probe, evidence.outcome.phases, evidence.in_theorem
    R, V = evidence.per_run(phases["sum_r2"]), evidence.per_run(phases["sum_v2"])

    # An equality has no slack to hide a small sample's bad luck. Its sides differ by a martingale whose T
    # steps each lie in a range of 8η, so Azuma's inequality bounds that luck.
    luck = 8 * eta * math.sqrt(T * math.log(2 / FALSE_ALARM) / (2 * len(R)))
    statement = Statement("Lemma 3.2", "ΣB = 4ηΣv² − 4ηR + αΣ⟨φ, p₋ − p⟩", evidence.as_published)
    expansion = 4 * eta * (V - R) + 8 * eta * (probe["sum_x"] + probe["sum_b"])
    yield in_expectation(statement, probe["sum_B"], expansion, luck + T * ROUNDING)

    # √(R·Q2) by its tangent at the mean R, so that the interval allows for the error in R
    cross = math.sqrt(Q2 / R.mean()) * (R + R.mean()) / 2 if R.any() else 0
    statement = Statement("Lemma 3.4", "Σ⟨φ, x₋ − x⟩ ≤ 8η(1 + R + √(R·Q2))", claimed)
    yield in_expectation(statement, probe["sum_x"], 8 * eta * (1 + R + cross), ROUNDING)
    statement = Statement("Lemma 3.5", "Σ⟨φ, b₋ − b⟩ ≤ 40η(1 + Q2 + √(R·Q2))", claimed)
    yield in_expectation(statement, probe["sum_b"], 40 * eta * (1 + Q2 + cross), ROUNDING)

    statement = Statement("Theorem 3.1, proof", "Reg ≤ 2 + K·ln(KT)/η + 8ηQ2", claimed)
    regret = evidence.outcome.expected[:, -1] - evidence.outcome.profile.best_loss
    yield in_expectation(statement, regret, 2 + K * math.log(K * T) / eta + 8 * eta * Q2)


def _adaptive_rounds(evidence: Evidence) -> Iterator[Finding]:
    probe, published = evidence.probe, evidence.as_published
    for field, text in STABILITY.items():
        # Lemma 3.3 is about Algorithm 1. The paper proves its first bound again for Algorithm 2.
        again = field == "divergence"
        statement = Statement(
            "Lemma 4.4, proof" if again else "Lemma 3.3", text, again and evidence.in_theorem
        )
        yield in_every_round(statement, probe[field])
    yield _bias_identity(evidence, "Lemma 4.4, proof", "φ₂", evidence.rule.eta0)
    # v̂² is read as a difference of two values of Ĥ, so it has their rounding error.
    tolerance = ROUNDING + 1e-15 * evidence.outcome.phases["estimate"].max()
    yield in_every_round(Statement("Lemma 4.1", "E_t v̂² = v²", published), probe["unbiased"], tolerance)
    yield in_every_round(Statement("Lemma 4.1", "v̂² ≤ (1 + α)/α", published), probe["bounded"])


def _adaptive_means(evidence: Evidence) -> Iterator[Finding]:
    phases = evidence.outcome.phases

    def lemma(text: str, left: np.ndarray, right: np.ndarray) -> Finding:
        return in_expectation(Statement("Lemma 4.3", text, evidence.in_theorem), left, right, ROUNDING)

    for j in range(phases["phase"].max() + 1):
        now = phases["phase"] == j
        H, P = phases["threshold"][now][0], evidence.per_run(now * phases["sum_v2"])
        yield lemma(f"H_{j}·ρ_{j + 1} ≤ P_{j}", H * evidence.per_run(phases["phase"] == j + 1), P)
        yield lemma(f"P_{j} ≤ 2H_{j}·ρ_{j}", P, 2 * H * evidence.per_run(now))
    yield lemma("ΣP_j ≤ Q2", evidence.per_run(phases["sum_v2"]), evidence.rule.Q2)


def _bias_identity(evidence: Evidence, source: str, phi: str, eta: float) -> Finding:
    text = f"B = 4η(v² − E_t r²) + α({phi}(c + v) − E_t {phi})"
    statement = Statement(source, text, evidence.as_published)
    return in_every_round(statement, evidence.probe["bias_identity"], ROUNDING * (1 + 8 * eta))
