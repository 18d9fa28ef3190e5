"""The checks that every algorithm and family must pass, shipped so that authors can run them on theirs."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from actors.adversary import Adversary
from actors.algorithm import FullInformation
from actors.catalogue import Reference
from actors.engine.batch import NARROW, WIDE, Batch, BatchResult
from actors.engine.contexts import describe_rows
from actors.engine.job import Job, Paused, advance, describe
from actors.engine.profile import Profiling
from actors.engine.table import Shards, TableSpec
from actors.kernels import CompileError
from actors.losses.game import Game
from actors.plain import Plain
from actors.traits import reads_context
from sweep.messages.errors import InputError
from sweep.spec.bases import with_bases
from sweep.spec.library import Given, Library
from sweep.spec.settings import PathLengths, Written, parameters_of, resolve, setting_of, with_defaults

LONG_ROUNDS, LONG_CONTEXT_ROUNDS, LONG_PLAIN_ROUNDS = 10**7, 10**6, 20_000
LEAVE_OTHERS = "What `any_lane` guards must leave the other runs as they are"


class CheckResult(NamedTuple):
    """The result of one check by `sweep.check`.

    Attributes:
        name: The name of the algorithm or family.
        check: What was checked, such as "gives distributions".
        problem: What is wrong, or None if the check passed.
    """

    name: str
    check: str
    problem: str | None


class Violation(Exception):
    """A check has failed. The message says how, for the plug-in's author."""


def check(algorithm: Given) -> list[CheckResult]:
    """Put an algorithm or a loss family through the checks that every built-in one passes.

    An algorithm must give valid distributions, have the same bits in any shards and lanes, stay finite on
    extreme losses, never use the loss of an arm that it did not play, and keep its mean regret under its
    `bound`. A family or an adversary must stay in [0, 1], with the same bits in any shards.

    Args:
        algorithm: The path of a plug-in file, of which every class is checked; a class; or the name of a
            built-in algorithm or family.

    Returns:
        A named tuple `(name, check, problem)` for each check. `problem` is None if the check passed.

    Raises:
        InputError: If the name is unknown, or the file cannot be loaded.

    Examples:
        >>> import sweep
        >>> [result.problem for result in sweep.check("zigzag")]
        [None]
    """
    library = Library()
    if not isinstance(algorithm, str | os.PathLike) or Path(algorithm).suffix == ".py":
        subjects = library.add(algorithm)
    elif not (subjects := [found for found in library.references.values() if found.name == algorithm]):
        try:
            library.find("algorithm", str(algorithm))
        except ValueError as error:
            raise InputError(f"{error} A plug-in's file name ends in .py.") from None
    subjects = [with_bases(subject, {}, library)[0] for subject in subjects]
    return [result for subject in subjects for result in _run_checks(subject)]


def _run_checks(subject: Reference) -> Iterator[CheckResult]:
    for what, test in _checks(subject).items():
        try:
            test(subject)
        except CompileError as error:
            yield CheckResult(subject.name, "compiles", str(error))
            return
        except Exception as error:
            yield CheckResult(
                subject.name, what, str(error) if isinstance(error, Violation) else describe(error)
            )
        else:
            yield CheckResult(subject.name, what, None)


def _checks(subject: Reference) -> dict[str, Callable[[Reference], None]]:
    if issubclass(subject.load(), Adversary):
        return {"stays in [0, 1], with the same bits in any shards and lanes": _same_reactions}
    if subject.kind == "family":
        return {"stays in [0, 1], with the same bits in any shards": _same_table}
    checks = {
        "gives distributions": _distributions,
        "has the same bits in any shards and lanes": _same_bits,
        f"stays finite for {_long_rounds(subject):,} rounds of extreme losses": _stays_finite,
    }
    if not issubclass(subject.load(), FullInformation):
        checks["never uses the loss of an arm it did not play"] = _bandit_feedback
    return checks | {"has a mean regret under its bound, if it has one": _under_bound}


def _distributions(subject: Reference) -> None:
    for written in _variants(subject):
        for K in (2, 5, 40):
            _play(subject, written, np.random.default_rng(K).random((300, K)))


def _same_bits(subject: Reference) -> None:
    losses = np.random.default_rng(1).random((200, 3)).round()
    width = NARROW if issubclass(subject.load(), Plain) else WIDE
    for written in _variants(subject):
        together = _play(subject, written, losses, seeds=range(width), width=width)
        apart = _play(subject, written, losses, seeds=[5, 2], shard_rows=7)
        if not np.array_equal(together.trace[[5, 2]], apart.trace):
            raise Violation("a run changed with its neighbours or its shards. Is all its randomness seeded?")


def _stays_finite(subject: Reference) -> None:
    """One arm is perfect for long, then only the other is, then neither, and last the losses are coins."""
    T = _long_rounds(subject)
    coins = np.random.default_rng(2).random((T // 10, 2)).round()
    stretches: list[Any] = [*[(0.0, 1.0)] * 3, *[(1.0, 0.0)] * 2, *[(1.0, 1.0)] * 4, coins]
    table, shards = _source(
        subject, TableSpec(2, T, T // 10), lambda index: np.broadcast_to(stretches[index], (T // 10, 2))
    )
    values = setting_of(subject.load(), {}, 2, T, PathLengths.at_most(2, T))[0]
    batch = Batch(subject, table, (values,), np.zeros(2, int), np.arange(2))
    outcome = _require_distributions(_finish(batch, shards))
    if not np.isfinite(outcome.memory).all():
        raise Violation("its state has become infinite or NaN")


def _bandit_feedback(subject: Reference) -> None:
    losses = np.random.default_rng(3).random((200, 4))
    for written in _variants(subject):
        trace = _play(subject, written, losses, seeds=[0]).trace
        played = np.arange(len(losses)), trace[0, :, 0].astype(int)
        disguised = 1 - losses
        disguised[played] = losses[played]
        if not np.array_equal(_play(subject, written, disguised, seeds=[0]).trace, trace):
            raise Violation("it played differently when only the unplayed losses changed")


def _under_bound(subject: Reference) -> None:
    K, T = 3, 1000 if issubclass(subject.load(), Plain) else 50_000
    means = np.array([0.6, 0.2, 0.6])
    coins = (np.random.default_rng(4).random((T, K)) < means).astype(float)
    for losses in (coins, means + 0.01 * (np.arange(T) % 2)[:, None]):
        changes = np.abs(np.diff(losses, axis=0))
        lengths = PathLengths(changes.max(1).sum(), (changes.max(1) ** 2).sum(), changes.sum())
        for written in _variants(subject):
            if (bound := setting_of(subject.load(), written, K, T, lengths)[1].bound()) is not None:
                total = _play(subject, written, losses, lengths=lengths).expected[:, -1].mean()
                if (regret := total - losses.sum(0).min()) > bound:
                    raise Violation(f"its mean regret is {regret:.1f}, and its bound {bound:.1f}")


def _same_table(subject: Reference) -> None:
    for table in _tables(subject):
        whole = _finish(Profiling(table, np.array([5])), lambda _: None)
        width = 1 if table.is_stored else WIDE
        pieces = _finish(
            Profiling(replace(table, shard_rows=7), np.arange(5, 5 + width), width), lambda _: None
        )
        if (whole.q11[0], whole.best_loss[0]) != (pieces.q11[0], pieces.best_loss[0]):
            cure = "Use `uniforms`, `draws` and `carry`" if table.is_stored else LEAVE_OTHERS
            raise Violation(f"its losses depend on where the shards end, or on other tables. {cure}.")


def _same_reactions(subject: Reference) -> None:
    exp3, settings = Library().find("algorithm", "exp3"), ({"eta": 0.05},)

    def play(table: TableSpec, seeds: np.ndarray) -> np.ndarray:
        batch = Batch(exp3, table, settings, 0 * seeds, seeds, WIDE, trace=True, table_seeds=seeds // 2)
        if issubclass(subject.load(), Game):
            batch = replace(batch, opponent=exp3, opponent_settings=settings)
        return _require_distributions(_finish(batch, lambda _: None)).trace

    for table in _tables(subject):
        if not np.array_equal(
            play(table, np.arange(WIDE))[[5, 2]], play(replace(table, shard_rows=7), np.array([5, 2]))
        ):
            raise Violation(f"a run's losses changed with its neighbours. {LEAVE_OTHERS}.")


def _tables(subject: Reference) -> Iterator[TableSpec]:
    owner, T = subject.load(), 1000
    for written in _variants(subject):
        K = owner.count_arms(with_defaults(owner, written)) or 3
        yield TableSpec(K, T, T, subject, resolve(owner, written, {"K": K, "T": T}))


def _variants(subject: Reference) -> list[Written]:
    """The defaults, each preset and each word."""
    owner = subject.load()
    words = [{name: word} for name, parameter in parameters_of(owner).items() for word in parameter.words]
    return [{}, *({"preset": preset} for preset in getattr(owner, "presets", {})), *words]


def _long_rounds(subject: Reference) -> int:
    if issubclass(subject.load(), Plain):
        return LONG_PLAIN_ROUNDS
    return LONG_CONTEXT_ROUNDS if reads_context(subject.load()) else LONG_ROUNDS


def _source(subject: Reference, table: TableSpec, shards: Shards) -> tuple[TableSpec, Shards]:
    """For a rule that reads contexts, the same losses with random ones: a number and a category."""
    if not reads_context(subject.load()):
        return table, shards
    rng, T = np.random.default_rng(5), table.T
    losses = np.concatenate([shards(index) for index in range(-(-T // table.shard_rows))])
    whole = np.column_stack([losses, rng.standard_normal(T), rng.integers(2, 4, T)]).reshape(1, -1)
    values = describe_rows(T, table.K, columns=2, dense=1, d=4, shuffle=False)
    return replace(table, values=values, d=4, is_whole=True), lambda _: whole


def _play(
    subject: Reference,
    written: Written,
    losses: np.ndarray,
    seeds: Any = range(NARROW),
    width: int = NARROW,
    shard_rows: int | None = None,
    lengths: PathLengths | None = None,
) -> BatchResult:
    T, K = losses.shape
    values, rows = (
        setting_of(subject.load(), written, K, T, lengths or PathLengths.at_most(K, T))[0],
        shard_rows or T,
    )
    table, shards = _source(subject, TableSpec(K, T, rows), lambda n: losses[n * rows : (n + 1) * rows])
    batch = Batch(subject, table, (values,), np.zeros(len(seeds), int), np.array(seeds), width, True)
    outcome, trace = _require_distributions(_finish(batch, shards)), np.zeros((len(seeds), T, 3))
    for run, rounds in enumerate(np.nan_to_num(outcome.stopped_at, nan=T).astype(int)):
        trace[run, :rounds] = outcome.trace[run, :rounds]  # what follows a stop is no part of the run
    return replace(outcome, trace=trace)


def _finish(job: Job, shards: Shards) -> Any:
    """With a pause after every shard, so that all state must survive one."""
    answer = advance(job, None, shards, -math.inf)
    while isinstance(answer, Paused):
        answer = advance(job, answer, shards, -math.inf)
    return answer


def _require_distributions(outcome: BatchResult) -> BatchResult:
    if outcome.failed_at.any():
        raise Violation(f"its probabilities in round {outcome.failed_at.max():,} were not a distribution")
    return outcome
