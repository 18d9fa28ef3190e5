"""The audit's figures, against the paper's definitions worked out at 40 digits from a sweep's trace."""

import json

import mpmath
import numpy as np
import pytest
from support import run_here

from sweep.audit.command import audit_spec
from sweep.audit.statements import Statement, in_every_round, in_expectation

K, T, SEEDS = 3, 12, 2


def step(x, eta, arm, estimate):
    w = 1 / x + eta * estimate * np.eye(K)[arm]
    bracket = 1 - min(w), K - min(w)
    return 1 / (w + mpmath.findroot(lambda shift: sum(1 / (w + shift)) - 1, bracket, solver="anderson"))


def divergence(x, y, eta):
    return sum(ratio - 1 - mpmath.log(ratio) for ratio in x / y) / eta


def measure(table, arms, eta):
    """One run: Lemma 3.3's sides, as five lists over rounds and arms, and the sums over t ≥ 2."""
    bounds, sums = [[] for _ in range(5)], np.zeros(5, dtype=object)
    x = p = earlier_x = earlier_p = np.full(K, mpmath.mpf(1) / K)
    c = 0
    for t, (losses, arm) in enumerate(zip(table, arms, strict=True)):
        phi, r = losses - losses**2 / 2, losses - c
        steps = [step(x, eta, i, r[i] / p[i]) for i in range(K)]
        D = [divergence(x, y, eta) for y in steps]
        for i, y in enumerate(steps):
            z = (y - x) / x
            bounds[0].append((D[i], 0.6 * eta * r[i] ** 2))
            bounds[1].append((z @ (y - x) / (x @ z**2) ** 0.5, 1.5 * (eta * D[i]) ** 0.5))
            bounds[3].append((max(abs(z)), 0.01))
            bounds[4].append((divergence(y, x, eta), 2 * D[i]))
        bounds[2].append((p @ [phi @ (x - y) for y in steps], 8 * p @ D))
        if t:
            moves = phi @ (earlier_x - x), phi @ (earlier_p - earlier_x - (p - x))
            sums += [(p - x) @ losses, r[arms[t - 1]] ** 2, r[arm] ** 2, *moves]
        earlier_x, earlier_p, x, c = x, p, steps[arm], losses[arm]
        p = (x + 8 * eta * (1 - c) * np.eye(K)[arm]) / (1 + 8 * eta * (1 - c))
    return bounds, sums


@pytest.mark.parametrize("eta", [1e-5, 1 / 162, 0.3])
def test_both_sides_of_each_statement(eta, tmp_path, capsys):
    table = np.random.default_rng(0).random((T, K))
    np.savetxt(tmp_path / "table.csv", table, delimiter=",")
    spec = {"seeds": SEEDS, "trace": True, "losses": {"file": str(tmp_path / "table.csv")}}
    spec["algorithms"] = {"name": "recent_arm", "eta": eta}
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    assert audit_spec(str(tmp_path / "spec.yaml"), (), as_json=True)
    rows = json.loads(capsys.readouterr().out)["cells"][0]["statements"]

    histories = run_here(spec, tmp_path / "out").traces["arm"].to_numpy().reshape(SEEDS, T)
    with mpmath.workdps(40):
        bounds, sums = zip(*(measure(table, arms, eta) for arms in histories), strict=True)
    B, V, R, X, b = np.mean(sums, axis=0)
    Q2 = (abs(np.diff(table, axis=0)).max(axis=1) ** 2).sum()
    for n, row in enumerate(rows[1:6]):
        tightest = max(left / right for run in bounds for left, right in run[n])
        assert row["left"] / row["right"] == pytest.approx(float(tightest), rel=1e-4), row["text"]
    means = [
        (B, 4 * eta * (V - R) + 8 * eta * (X + b)),
        (X, 8 * eta * (1 + R + (R * Q2) ** 0.5)),
        (b, 40 * eta * (1 + Q2 + (R * Q2) ** 0.5)),
    ]
    for row, sides in zip(rows[6:9], means, strict=True):
        assert [row["left"], row["right"]] == pytest.approx(list(map(float, sides)), rel=1e-6), row["text"]
    assert rows[9]["right"] == pytest.approx(2 + K * np.log(K * T) / eta + 8 * eta * Q2)


def test_a_mean_fails_only_beyond_chance():
    at_most, equal = Statement("", "a ≤ b", True), Statement("", "a = b", True)
    samples = np.random.default_rng(0).normal(size=(1000, 32))
    findings = [in_expectation(equal, sample, 0) for sample in samples]
    assert not any(finding.fails for finding in findings)
    assert 0.93 < np.mean([abs(finding.slack) < finding.half_width for finding in findings]) < 0.97
    assert [in_expectation(at_most, samples[0], right).fails for right in (-3, 3)] == [True, False]
    assert [in_expectation(equal, samples[0], right).fails for right in (-3, 3)] == [True, True]
    assert in_expectation(at_most, [5], 0).half_width is None


@pytest.mark.parametrize("text", ["a ≤ b", "a = b"])
def test_a_nan_never_holds(text):
    statement = Statement("", text, True)
    assert in_every_round(statement, np.array([[1, 1], [np.nan, 1], [1, 1]])).fails
    assert in_expectation(statement, [1, np.nan], 1).fails
