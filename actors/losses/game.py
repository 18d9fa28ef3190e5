"""A zero-sum game, seen from the row player's side."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from actors.adversary import Adversary, Parameter
from actors.family import Shared
from actors.lanes import Arms, Array, Lanes, fma

MAX_ENTRIES = 2**16  # each run holds its matrix


class Game(Adversary):
    """A zero-sum game against the algorithm itself, or against another.

    The matrix A holds the row player's losses, and the opponent's are 1 − A. With "expected" feedback, each
    player's choice meets the other's distribution; with "sampled", the other's choice.
    """

    name = "game"
    revision = 1
    matrix = Parameter(
        "random",
        "The row player's losses, or a file of them",
        at_least=0,
        at_most=1,
        words=("random",),
        depth=2,
    )
    opponent = Parameter("self", 'Or an algorithm, as in { name = "exp3" }', words=("self",), only_words=True)
    feedback = Parameter("expected", "What a play meets", words=("expected", "sampled"), only_words=True)

    M: int  # the opponent's arms
    given: Shared  # the matrix, or nothing if it is drawn
    sampled: bool
    A = Array("entries")  # row by row
    p: Arms
    p_total: Arms
    q_total = Array("M")
    opponent_losses = Array("M")

    # The engine plays the opponent, and leaves its move here before `prepare`.
    q = Array("M")
    column: Lanes
    chance: Lanes  # of that column
    failed_at: Lanes
    opponent_state = Array("opponent_height")
    opponent_backup = Array("opponent_height")

    @property
    def entries(self) -> int:
        return self.K * self.M

    @classmethod
    def count_arms(cls, written: Mapping[str, Any]) -> int | None:
        return None if isinstance(written["matrix"], str) else len(written["matrix"])

    def check(self) -> None:
        self.start()
        if self.M < 2 or self.K * self.M > MAX_ENTRIES:
            raise ValueError(f"the matrix needs at least two columns, and at most {MAX_ENTRIES:,} entries")

    def start(self) -> None:
        self.given = np.array(() if self.matrix == "random" else self.matrix, dtype=float)
        self.M, self.sampled = self.given.shape[-1] or self.K, self.feedback == "sampled"

    def begin(self) -> None:
        for n in range(len(self.A)):
            self.A[n] = self.given[n] if len(self.given) else self.draw(n)

    def loss(self, i: int) -> Lanes:
        A, q, M = self.A, self.q, self.M
        if self.sampled:
            return A[i * M + self.column]
        mean = 0.0
        for j in range(M):
            mean = fma(A[i * M + j], q[j], mean)
        return min(mean, 1)  # q sums to 1 only up to rounding

    def observe(self, arm: Lanes) -> None:
        A, M = self.A, self.M
        for i in range(self.K):
            self.p_total[i] += self.p[i]
        for j in range(M):
            self.q_total[j] += self.q[j]
            mean = 0.0
            if self.sampled:
                mean = A[arm * M + j]
            else:
                for i in range(self.K):
                    mean = fma(self.p[i], A[i * M + j], mean)
            self.opponent_losses[j] = 1 - min(mean, 1)
