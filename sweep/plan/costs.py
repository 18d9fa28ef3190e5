"""Rough costs of work, for scheduling and estimates. They fit a current core with AVX2."""

from collections import Counter
from collections.abc import Mapping

from actors.algorithms.ridge import RidgePolicy
from actors.catalogue import Reference
from actors.engine.batch import NARROW, WIDE, Batch
from actors.plain import Plain
from actors.traits import reads_context, rules_in
from sweep.plan.detail import DEFAULT_CHECKPOINTS
from sweep.plan.grid import Cell, Losses

JOB_SECONDS = 3e-3
RUN_SECONDS, ARM_SECONDS = 1e-5, 2e-7  # to set up and store a run, and more for each of its arms
PLAIN_ROUND_SECONDS = 8e-6  # of a plain policy that makes a few calls to NumPy
GAP_SECONDS = 3e-8  # for each entry of a game's matrix, to find the duality gaps at one checkpoint
CACHE_BYTES = 2**20  # of a core; matrices beyond that are read at the speed of memory
READING_SECONDS = {"rounds": 8e-9, "decisions": 3e-8, "counts": 5e-8}
READING_SECONDS |= {"rounds in context": 2e-8, "decisions in context": 1e-7}
BYTES_PER_RUN, BYTES_PER_TRACED_ROUND = 100, 14
BYTES_PER_CHECKPOINT, BYTES_PER_RECORD = 24, 6
FEW_RUNS = NARROW // 2  # up to this many on each stored table, a block's lanes are better spent on several


def lane_width(algorithm: Reference, runs: int) -> int:
    if runs == 1:
        return 1
    return WIDE if runs > NARROW and not issubclass(algorithm.load(), Plain) else NARROW


def block_seconds(algorithm: Reference, losses: Losses, width: int, shared: bool) -> float:
    """For `width` runs side by side. Narrow blocks wait more for each result."""
    each_round = _round_seconds(algorithm, losses.K, width)
    if losses.d and reads_context(algorithm.load()):
        each_round = _with_context(algorithm, losses, width, each_round)
    seconds = width * (losses.T * each_round + RUN_SECONDS)
    seconds += width * losses.K * ARM_SECONDS
    if losses.is_game:
        opponent = losses.opponent.algorithm if losses.opponent else algorithm
        seconds += width * losses.T * _round_seconds(opponent, losses.opponent_arms, width)
        seconds += width * _matrix_seconds(losses, width)
    return seconds if shared else seconds + making_seconds(losses, width)


def _round_seconds(algorithm: Reference, K: int, width: int) -> float:
    if issubclass(algorithm.load(), Plain):
        return PLAIN_ROUND_SECONDS + 5e-9 * K
    return (3 + 40 / width + (1.2 if width > 1 else 4) * K) * algorithm.load().cost * 1e-9


def _matrix_seconds(game: Losses, width: int) -> float:
    """For one run. Expected feedback multiplies the matrix by both players' distributions in each round."""
    entries = game.K * game.opponent_arms
    nanoseconds = 2.8 if width == 1 else 0.3 if 8 * width * entries <= CACHE_BYTES else 0.8
    products = game.T * nanoseconds * 1e-9 * (game.values["feedback"] == "expected")
    return entries * (products + min(game.T, DEFAULT_CHECKPOINTS) * GAP_SECONDS)


def _with_context(algorithm: Reference, losses: Losses, width: int, seconds: float) -> float:
    """A ridge model reads each arm's matrix, and rewrites one. On a log, most decisions are rejected."""
    if any(issubclass(rule, RidgePolicy) for rule in rules_in(algorithm.load())):
        seconds += (losses.K + 10) * losses.d**2 * (0.05 if width > 1 else 0.2) * 1e-9
    return seconds * (losses.K if losses.file and getattr(losses.file, "log", None) else 1)


def making_seconds(losses: Losses, width: int = 1) -> float:
    """For making or fetching `width` tables side by side, and for their sums."""
    if losses.is_replayed:
        return width * losses.T * READING_SECONDS[losses.file.reader]
    in_lanes = width > 1 and not losses.is_stored
    return width * losses.T * (losses.K if in_lanes else 5 + 2.5 * losses.K) * 1e-9


def source_rows(losses: Losses) -> int:
    """Of memory, in a run that has its own source."""
    return losses.K * (6 + losses.opponent_arms) + losses.d * (losses.K if losses.family else 1)


def worth_sharing(algorithm: Reference, losses: Losses, runs: int) -> bool:
    """Whether this many runs on one draw should have batches of their own, or lanes beside other draws."""
    if losses.reacts or runs == 1:
        return False
    if losses.is_stored:
        return runs > FEW_RUNS
    width = lane_width(algorithm, runs)
    together = -(-runs // width) * block_seconds(algorithm, losses, width, True) + making_seconds(losses)
    return together + JOB_SECONDS < runs / WIDE * block_seconds(algorithm, losses, WIDE, False)


def batch_seconds(batch: Batch, losses: Losses) -> float:
    return _seconds(batch.algorithm, losses, len(batch.seeds), batch.shares_table)


def _seconds(algorithm: Reference, losses: Losses, runs: int, shared: bool) -> float:
    width = lane_width(algorithm, runs)
    blocks = -(-runs // width) * block_seconds(algorithm, losses, width, shared)
    return JOB_SECONDS + blocks + shared * making_seconds(losses)


def total_seconds(runs: Mapping[Cell, int]) -> float:
    """For this many runs of each cell, on one core."""
    groups: Counter[tuple[Reference, Losses]] = Counter()
    for cell, count in runs.items():
        groups[cell.algorithm, cell.losses] += count
    profiled = {cell.losses for cell, count in runs.items() if count and cell.needs_profile}
    total = sum(losses.draws * making_seconds(losses, WIDE) / WIDE for losses in profiled)
    for (algorithm, losses), count in (+groups).items():
        if worth_sharing(algorithm, losses, each := max(count // losses.draws, 1)):
            total += count / each * _seconds(algorithm, losses, each, True)
        else:
            total += _seconds(algorithm, losses, count, False)
    return total


def disk_bytes(runs: Mapping[Cell, int], trace: bool) -> int:
    def of_a_run(cell: Cell) -> int:
        K, T = cell.losses.K, cell.losses.T
        checkpoints = len(cell.detail.rounds(T))
        kept = BYTES_PER_CHECKPOINT * checkpoints + BYTES_PER_RECORD * (cell.detail.rows(K, T) - checkpoints)
        return BYTES_PER_RUN + 2 * K + kept + trace * BYTES_PER_TRACED_ROUND * T

    return sum(count * of_a_run(cell) for cell, count in runs.items())
