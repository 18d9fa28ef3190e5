"""The one simulation loop.

`compiler` makes a copy of `play` for every algorithm and width, and binds the views and the flags.
"""

from typing import Any, NamedTuple

import numpy as np

from actors.lanes import Arms, Lanes, any_lane, inline, where
from actors.lanes.arms import blend, copy, part
from actors.lanes.pointers import address_of, call_at
from actors.observation import Observation
from actors.round import Record, begin, decide, forecast, learn

run_view: Any = None  # memory[block] as the algorithm's `self`
tally_view: Any = None  # tallies[block] as a Tally
sums_view: Any = None  # sums[block] as LossSums
scratch_view: Any = None  # scratch[0] as a Scratch
rows_view: Any = None  # array[index] as Arms
rows_at: Any = None  # rows at an address as Arms
SHARED = False  # whether all lanes play one shard; else each asks its own source
PLAYED_ONLY = False  # whether the source gives only the played arm's loss
WITHHOLDS = False  # whether it makes arms absent
DELAYED = False  # whether outcomes come late
SAMPLED = False  # the algorithm's `sampled`
CONCLUDES = False  # whether it has `stops` or `recommend`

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


def play(runs: RunArrays, source: SourceArrays, output: OutputArrays, span: tuple[int, int, int, int]) -> int:
    """Play each block of runs for some rounds. `span` is the first round, their number, T and the delay.

    Returns the number of entries in the phase log, early if that is full. Call it again to go on.
    """
    (first, rounds, T, delay), K, hooks = span, source.shard.shape[1], source.hooks
    announce, make_losses, respond, shown = (
        hooks[ANNOUNCE],
        hooks[MAKE_LOSSES],
        hooks[RESPOND],
        hooks[FORECAST],
    )
    scratch, frozen, entries = scratch_view(runs.scratch, 0, K, T, 0, 0), rows_view(runs.frozen, 0), 0
    backup, nothing = scratch.backup, part(frozen, 0, 0)
    for block in range(len(runs.memory)):
        sums_at, source_at = address_of(source.sums, block), address_of(source.memory, block)
        context = rows_at(source_at + hooks[CONTEXT], hooks[D])
        observation = Observation(context, rows_at(source_at + hooks[ABSENT], K) if WITHHOLDS else None)
        if CONCLUDES:
            own = rows_view(runs.memory, block), rows_view(runs.tallies, block)
            whole = own + (rows_view(source.sums, block), rows_view(source.memory, block))  # noqa: RUF005
            stopped = tally_view(runs.tallies, block, K, T, 0, 0).stopped_at > 0
            freeze(stopped, whole, frozen)
        row = output.played[block]
        while row < rounds and entries < len(output.phase_log) and (not CONCLUDES or any_lane(~stopped)):
            t = first + row
            clock = max(t - delay, 1) if DELAYED else t  # one more than the outcomes that have arrived
            run, tally = (
                run_view(runs.memory, block, K, T, clock, t),
                tally_view(runs.tallies, block, K, T, t, t),
            )
            sums = sums_view(source.sums, block, K, T, t, t)

            # Before the decision: the observation, and the losses, which an adversary sets on a forecast
            if not SHARED and announce:
                call_at(announce, sums_at, source_at, K, T, t)
            if t == 1:
                begin(run, observation)
            if not DELAYED or clock > 1 or t == 1:
                run._prepare_after_outcome()
            if not SHARED and shown:  # a sampler's p would give its draw away, so it shows another draw's
                twin = run_view(runs.memory, block, K, T, clock, -t if SAMPLED else t)
                forecast(twin, observation, rows_at(source_at + shown, K))
            if not SHARED and not PLAYED_ONLY:
                call_at(make_losses, sums_at, source_at, K, T, t)
            losses = rows_view(source.shard, row) if SHARED else sums.losses

            # The decision, and its loss
            kept = kept_rows(rows_view(runs.ring, block), t, delay, observation) if DELAYED else nothing
            record, expected, sound = decide(run, observation, kept, None if PLAYED_ONLY else losses, scratch)
            if not SHARED and respond:
                sums.arm = record.arm
                call_at(respond, sums_at, source_at, K, T, t)
            loss = sums.played_loss if PLAYED_ONLY else losses[record.arm]

            # The outcome that is due: this one, or an earlier one
            last_arm, last_loss, due, due_loss = run.last_arm, run.last_loss, record, loss
            if DELAYED:
                last_arm, last_loss, due, due_loss = swap(rows_view(runs.ring, block), t, delay, record, loss)
            pupil, ended = run_view(runs.memory, block, K, T, clock, clock), False
            if not DELAYED or t > delay:
                ended = learn(pupil, due, due_loss, losses, backup, T - delay)

            tally.check(sound)
            tally.add(
                record.arm,
                loss,
                expected,
                loss - last_loss,
                0.0 if PLAYED_ONLY else losses[last_arm] - last_loss,
            )
            if len(output.trace):
                traced = rows_view(output.trace, block * rounds + row)
                traced[0], traced[1], traced[2] = record.arm, loss, record.probability
            if CONCLUDES:
                stops = ~stopped & pupil._stops() & (t > delay)
                if any_lane(stops) or t == T:
                    tally.recommended, tally.stopped_at = pupil._recommend(), where(stops, t, 0)
                    freeze(stops, whole, frozen)
                    stopped |= stops
                ended &= ~stopped
            if any_lane(ended):
                log_phase(rows_view(output.phase_log, entries), block, ended, tally, backup)
                entries += 1
            row += 1
        if CONCLUDES:
            thaw(stopped, whole, frozen)
        if entries == len(output.phase_log):
            output.played[block] = row
            return entries
        output.played[block] = rounds
    return entries


@inline
def slot(ring: Arms, t: int, delay: int) -> Arms:
    size = len(ring) // (delay + 1)
    return part(ring, t % (delay + 1) * size, size)


@inline
def kept_rows(ring: Arms, t: int, delay: int, observation: Observation) -> Arms:
    """Where in round t's slot the rule's `Kept` fields go. The context and the absent arms follow them."""
    rows = slot(ring, t, delay)
    return part(
        rows, RECORD_ROWS, len(rows) - RECORD_ROWS - len(observation.context) - length(observation.absent)
    )


@inline
def swap(ring: Arms, t: int, delay: int, record: Record, loss: Lanes) -> tuple[Lanes, Lanes, Record, Lanes]:
    """Store round t's record. Returns the last round's arm and loss, and the record and loss now due."""
    now, last, due = slot(ring, t, delay), slot(ring, t - 1, delay), slot(ring, t + 1, delay)
    now[ARM], now[PROBABILITY], now[LOSS] = record.arm, record.probability, loss
    (context, absent), start = record.observation, RECORD_ROWS + len(record.kept)
    observation = Observation(
        swap_rows(context, now, due, start), swap_rows(absent, now, due, start + len(context))
    )
    kept = part(due, RECORD_ROWS, len(record.kept))
    return last[ARM], last[LOSS], Record(due[ARM], due[PROBABILITY], observation, kept), due[LOSS]


@inline
def swap_rows(rows: Arms | None, now: Arms, due: Arms, start: int) -> Arms | None:
    if rows is None:
        return None
    copy(rows, part(now, start, len(rows)))
    return part(due, start, len(rows))


@inline
def length(rows: Arms | None) -> int:
    if rows is None:
        return 0
    return len(rows)


@inline
def log_phase(entry: Arms, block: int, ended: Any, tally: Any, state: Arms) -> None:
    """An entry has the block, the round, the lanes concerned, and the single rows of tally and run."""
    singles = len(tally._rows) - tally.K
    entry[0], entry[1], entry[2] = block, tally.t, ended
    copy(tally._rows, part(entry, 3, singles))
    copy(state, part(entry, 3 + singles, len(entry) - 3 - singles))
    tally.close_phase(ended)


@inline
def freeze(stops: Any, whole: tuple[Arms, ...], frozen: Arms) -> None:
    """A stopped run's lane plays on with its block. So keep it as it is now, for `thaw` to put back."""
    start = 0
    for rows in whole:
        if any_lane(stops):
            blend(stops, rows, part(frozen, start, len(rows)))
        start += len(rows)


@inline
def thaw(stopped: Any, whole: tuple[Arms, ...], frozen: Arms) -> None:
    start = 0
    for rows in whole:
        if any_lane(stopped):
            blend(stopped, part(frozen, start, len(rows)), rows)
        start += len(rows)
