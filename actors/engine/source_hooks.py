"""A source's side of a round. The loop calls these by address, and `compiler` binds the views."""

from typing import Any

import numpy as np

from actors.kernels import Kernel
from actors.lanes import floor, inline, where
from actors.lanes.arms import part
from actors.lanes.pointers import call_at
from actors.observation import Observation
from actors.round import Record, begin, decide, learn

rows_at: Any = None  # rows at an address as Arms
sums_in: Any = None  # those as LossSums
source_in: Any = None  # or as the family's `self`
run_in: Any = None  # or as that of a game's opponent


@inline
def set_up(source: Any) -> None:
    source.best = floor(source.draw(-1) * source.K)
    source._begin()


def announce(sums_at: int, source_at: int, K: int, T: int, t: int) -> None:
    """Leave round t's observation in the family's fields."""
    source_in(rows_at(source_at, 0), K, T, t, t)._announce()


def make_losses(sums_at: int, source_at: int, K: int, T: int, t: int) -> None:
    """Leave round t's losses in the sums. Round 0 sets the source up."""
    source = source_in(rows_at(source_at, 0), K, T, t, t)
    if t == 0:
        set_up(source)
    else:
        source.prepare()
        sums_in(rows_at(sums_at, 0), K, T, t, t).take(source)


def hear(sums_at: int, source_at: int, K: int, T: int, t: int) -> None:
    """Tell an adversary the arm."""
    source_in(rows_at(source_at, 0), K, T, t, t)._hear(sums_in(rows_at(sums_at, 0), K, T, t, t).arm)


def answer(sums_at: int, source_at: int, K: int, T: int, t: int) -> None:
    """In place of `make_losses` and `hear`: leave only the played arm's loss. Round 0 sets the source up."""
    source, sums = source_in(rows_at(source_at, 0), K, T, t, t), sums_in(rows_at(sums_at, 0), K, T, t, t)
    if t == 0:
        set_up(source)
    else:
        source._prepare_played()
        sums.played_loss = source._played_loss(sums.arm)
        sums.check(sums.played_loss, sums.played_loss)
        source._hear(sums.arm)


def make_losses_in_game(sums_at: int, source_at: int, K: int, T: int, t: int) -> None:
    """The opponent decides, and its decision makes the losses."""
    game = source_in(rows_at(source_at, 0), K, T, t, t)
    if t == 0:
        set_up(game)
        return
    opponent, nothing = run_in(game.opponent_state, len(game.q), T, t, t), part(game.q, 0, 0)
    if t == 1:
        begin(opponent, Observation(nothing, None))
    opponent._prepare_after_outcome()
    record, _, sound = decide(opponent, Observation(nothing, None), nothing, None, None)
    game.column, game.chance = record.arm, record.probability
    game.failed_at = where(~sound & (game.failed_at == 0), t, game.failed_at)
    q = game.q
    for j in range(len(q)):
        q[j] = opponent.probability(j)
    game.prepare()
    sums_in(rows_at(sums_at, 0), K, T, t, t).take(game)


def hear_in_game(sums_at: int, source_at: int, K: int, T: int, t: int) -> None:
    """The row player's arm makes the opponent's losses, and the opponent learns."""
    game = source_in(rows_at(source_at, 0), K, T, t, t)
    opponent, losses = run_in(game.opponent_state, len(game.q), T, t, t), game.opponent_losses
    game._hear(sums_in(rows_at(sums_at, 0), K, T, t, t).arm)
    record = Record(game.column, game.chance, Observation(part(losses, 0, 0), None), part(losses, 0, 0))
    learn(opponent, record, losses[game.column], losses, game.opponent_backup, T)


@Kernel
def call_in_rounds(
    hooks: np.ndarray,
    sums: np.ndarray,
    sources: np.ndarray,
    span: tuple[int, int, int, int],
    losses: np.ndarray,
    table: np.ndarray,
) -> None:
    """Call the hooks in turn, with no player. `span` is K, T, and the first and the last round.

    Unless `table` is empty, it gets a copy of the view `losses` after each round.
    """
    K, T, first, last = span
    for block in range(len(sums)):
        sums_at = np.int64(sums.ctypes.data) + block * sums.strides[0]
        source_at = np.int64(sources.ctypes.data) + block * sources.strides[0]
        for t in range(first, last + 1):
            for hook in hooks:
                call_at(hook, (sums_at, source_at, K, T, t))
            if len(table):
                for i in range(K):
                    table[t - first, i] = losses[i]
