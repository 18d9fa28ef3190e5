"""The one simulation loop.

`compiler` binds the views and the flags, compiles `play` once for each width and variant, and links that
with each algorithm's methods.
"""

from typing import Any, NamedTuple

import numpy as np

from actors.lanes import REJECTED, Arms, Lanes, any_lane, inline, where
from actors.lanes.arms import blend, copy, part
from actors.lanes.pointers import address_of, call_at
from actors.observation import Observation
from actors.round import Record, begin, decide, forecast, learn

run_in: Any = None  # rows as the algorithm's `self`, at a clock
tally_in: Any = None  # or as a Tally,
sums_in: Any = None  # as LossSums,
scratch_in: Any = None  # or as a Scratch
rows_view: Any = None  # array[index] as Arms
SHARED = False  # whether all lanes play one shard; else each asks its own source
PLAYED_ONLY = False  # whether the source gives only the played arm's loss
WITHHOLDS = False  # whether it makes arms absent
FORECASTS = False  # whether it is shown the probabilities
DELAYED = False  # whether outcomes come late
CONCLUDES = False  # whether the algorithm has `stops` or `recommend`
REJECTS = False  # whether the source may turn a decision down, and show another context

ARM, PROBABILITY, LOSS, RECORD_ROWS = range(4)  # of a slot in the ring. The rest of the record follows
ANNOUNCE, MAKE_LOSSES, RESPOND, FORECAST, CONTEXT, D, ABSENT = range(7)  # the entries of `Hooks`


class RunArrays(NamedTuple):
    """Each has the shape (blocks, rows, lanes)."""

    memory: np.ndarray
    tallies: np.ndarray
    ring: np.ndarray  # under a delay d, the records and losses of the last d + 1 decisions
    scratch: np.ndarray  # one block
    frozen: np.ndarray  # one block, with room for all that is known of its stopped runs


class SourceArrays(NamedTuple):
    sums: np.ndarray
    memory: np.ndarray
    hooks: np.ndarray
    shard: np.ndarray  # (rounds, K), if it is shared


class OutputArrays(NamedTuple):
    played: np.ndarray  # how many of the call's rounds each block has behind it
    phase_log: np.ndarray  # for each round in which phases end: see `log_phase`
    trace: np.ndarray  # empty, or the arm, its loss and its probability in each block and round


class RunBlock(NamedTuple):
    """The rows of the runs that share a vector, and of their source."""

    K: int
    T: int
    delay: int
    memory: Arms
    tallies: Arms
    sums: Arms
    source: Arms
    ring: Arms
    frozen: Arms
    trace: Arms  # from the call's first round on
    hooks: tuple[int, int, int]


@inline
def play(runs: RunArrays, source: SourceArrays, output: OutputArrays, span: tuple[int, int, int, int]) -> int:
    """Play each block of runs for some rounds. `span` is the first round, their number, T and the delay.

    Returns the number of entries in the phase log, early if that is full. Call it again to go on.
    """
    (first, rounds, T, delay), entries, shard, phase_log = span, 0, source.shard, output.phase_log
    for number in range(len(runs.memory)):
        block, observation, shown, scratch, row = open_block(runs, source, output, span, number)
        K, backup, stopped = block.K, scratch.backup, keep_stopped(block)
        while row < rounds and entries < len(phase_log) and (not CONCLUDES or any_lane(~stopped)):
            t = first + row
            clock = max(t - delay, 1) if DELAYED else t  # one more than the outcomes that have arrived
            run, pupil = run_in(block.memory, K, T, clock, t), run_in(block.memory, K, T, clock, clock)

            kept = announce(block, t, observation)
            if t == 1:
                begin(run, observation)
            if not DELAYED or clock > 1 or t == 1:
                run._prepare_after_outcome()
            if FORECASTS:  # a sampler's p would give its draw away, so it shows another draw's
                forecast(
                    run_in(block.memory, K, T, clock, -t if run._is_sampled() else t), observation, shown
                )
            losses = make_losses(block, t, rows_view(shard, row))
            while True:
                decision = decide(run, observation, kept, losses, scratch if WITHHOLDS else None)
                if offer(block, t, decision[0].arm):
                    break
            due, loss = settle(block, t, row, decision, losses, run.last_arm, run.last_loss)
            ended = False
            if not DELAYED or t > delay:
                ended = learn(pupil, due, loss, losses, backup, T - delay)

            if CONCLUDES:
                stops = ~stopped & pupil._stops() & (t > delay)
                if any_lane(stops) or t == T:
                    stopped |= conclude(block, t, stops, pupil._recommend())
                ended &= ~stopped
            if any_lane(ended):
                log_phase(rows_view(phase_log, entries), block, number, t, ended, backup)
                entries += 1
            row += 1
        restore_stopped(block, stopped)
        output.played[number] = row if entries == len(phase_log) else rounds
        if entries == len(phase_log):
            break
    return entries


@inline
def open_block(
    runs: RunArrays, source: SourceArrays, output: OutputArrays, span: tuple[int, ...], number: int
) -> Any:
    """Returns the block, its observation, where its forecast goes, the scratch, and the next round's row."""
    (_, rounds, T, delay), K, hooks = span, source.shard.shape[1], source.hooks
    own = rows_view(source.memory, 0 if SHARED else number)
    block = RunBlock(
        K,
        T,
        delay,
        rows_view(runs.memory, number),
        rows_view(runs.tallies, number),
        rows_view(source.sums, 0 if SHARED else number),
        own,
        rows_view(runs.ring, number),
        rows_view(runs.frozen, 0),
        part(rows_view(output.trace, number * rounds), 0, 3 * rounds * (len(output.trace) > 0)),
        (hooks[ANNOUNCE], hooks[MAKE_LOSSES], hooks[RESPOND]),
    )
    observation = Observation(
        part(own, hooks[CONTEXT], hooks[D]), part(own, hooks[ABSENT], K) if WITHHOLDS else None
    )
    scratch = scratch_in(rows_view(runs.scratch, 0), K, T, 0, 0)
    return block, observation, part(own, hooks[FORECAST], K), scratch, output.played[number]


@inline
def call(block: RunBlock, hook: int, t: int) -> None:
    if not SHARED and hook:
        call_at(hook, (address_of(block.sums), address_of(block.source), block.K, block.T, t))


@inline
def announce(block: RunBlock, t: int, observation: Observation) -> Arms:
    """Let the source fill the observation. Returns the rows of round t's slot for the `Kept` fields."""
    call(block, block.hooks[ANNOUNCE], t)
    if not DELAYED:
        return part(block.ring, 0, 0)
    rows = slot(block, t)
    return part(rows, RECORD_ROWS, len(rows) - RECORD_ROWS - len(observation.context) - block.K * WITHHOLDS)


@inline
def make_losses(block: RunBlock, t: int, shared: Arms) -> Arms | None:
    """Round t's losses, which are set before the arm is drawn."""
    if PLAYED_ONLY:
        return None
    if SHARED:
        return shared
    call(block, block.hooks[MAKE_LOSSES], t)
    return sums_in(block.sums, block.K, block.T, t, t).losses


@inline
def offer(block: RunBlock, t: int, arm: Lanes) -> bool:
    """Tell the source the arm. Returns whether it accepts the decision in all lanes."""
    sums = sums_in(block.sums, block.K, block.T, t, t)
    if not SHARED and block.hooks[RESPOND]:
        sums.arm = arm
        call(block, block.hooks[RESPOND], t)
    return not (REJECTS and any_lane(sums.played_loss == REJECTED))


@inline
def settle(
    block: RunBlock, t: int, row: int, decision: Any, losses: Any, last_arm: Lanes, last_loss: Lanes
) -> tuple[Record, Lanes]:
    """Tally the round. Returns the record and the loss that are due now."""
    (record, expected, sound), sums = decision, sums_in(block.sums, block.K, block.T, t, t)
    loss = sums.played_loss if PLAYED_ONLY else losses[record.arm]
    if DELAYED:
        last_arm, last_loss = slot(block, t - 1)[ARM], slot(block, t - 1)[LOSS]
    tally = tally_in(block.tallies, block.K, block.T, t, t)
    tally.check(sound)
    tally.add(
        record.arm, loss, expected, loss - last_loss, 0.0 if PLAYED_ONLY else losses[last_arm] - last_loss
    )
    if len(block.trace):
        block.trace[3 * row], block.trace[3 * row + 1], block.trace[3 * row + 2] = (
            record.arm,
            loss,
            record.probability,
        )
    if DELAYED:
        return swap(slot(block, t), slot(block, t + 1), record, loss)
    return record, loss


@inline
def slot(block: RunBlock, t: int) -> Arms:
    size = len(block.ring) // (block.delay + 1)
    return part(block.ring, t % (block.delay + 1) * size, size)


@inline
def swap(now: Arms, due: Arms, record: Record, loss: Lanes) -> tuple[Record, Lanes]:
    """Store a record and its loss in the slot `now`, and return those in the slot `due`."""
    now[ARM], now[PROBABILITY], now[LOSS] = record.arm, record.probability, loss
    (context, absent), start = record.observation, RECORD_ROWS + len(record.kept)
    context = swap_rows(context, now, due, start)
    observation = Observation(
        context, swap_rows(absent, now, due, start + len(context)) if WITHHOLDS else None
    )
    return Record(due[ARM], due[PROBABILITY], observation, part(due, RECORD_ROWS, len(record.kept))), due[
        LOSS
    ]


@inline
def swap_rows(rows: Any, now: Arms, due: Arms, start: int) -> Arms:
    copy(rows, part(now, start, len(rows)))
    return part(due, start, len(rows))


@inline
def log_phase(entry: Arms, block: RunBlock, number: int, t: int, ended: Any, state: Arms) -> None:
    """An entry has the block, the round, the lanes concerned, and the single rows of tally and run."""
    singles = len(block.tallies) - block.K
    entry[0], entry[1], entry[2] = number, t, ended
    copy(block.tallies, part(entry, 3, singles))
    copy(state, part(entry, 3 + singles, len(entry) - 3 - singles))
    tally_in(block.tallies, block.K, block.T, t, t).close_phase(ended)


# A stopped run's lane plays on with its block. So its rows are set aside, and put back at the end.


@inline
def conclude(block: RunBlock, t: int, stops: Any, recommended: Lanes) -> Any:
    tally = tally_in(block.tallies, block.K, block.T, t, t)
    tally.recommended, tally.stopped_at = recommended, where(stops, t, 0)
    exchange(block, stops, False)
    return stops


@inline
def keep_stopped(block: RunBlock) -> Any:
    if not CONCLUDES:
        return False
    stopped = tally_in(block.tallies, block.K, block.T, 0, 0).stopped_at > 0
    exchange(block, stopped, False)
    return stopped


@inline
def restore_stopped(block: RunBlock, stopped: Any) -> None:
    if CONCLUDES:
        exchange(block, stopped, True)


@inline
def exchange(block: RunBlock, lanes: Any, back: bool) -> None:
    start = 0
    for rows in (block.memory, block.tallies, block.sums, block.source):
        aside = part(block.frozen, start, len(rows))
        if any_lane(lanes):
            blend(lanes, aside if back else rows, rows if back else aside)
        start += len(rows)
