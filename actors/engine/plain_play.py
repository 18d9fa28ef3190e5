"""Plays plain Python policies: they give each round's probabilities, and the loop draws and counts."""

import pickle
from numbers import Real
from typing import Any

import numpy as np

from actors.engine.batch import Batch
from actors.engine.loop import ANNOUNCE
from actors.engine.simulate import Simulation
from actors.engine.source import EXCHANGE, Source
from actors.engine.table import State
from actors.family import uniforms
from actors.observation import Context, field_of
from actors.plain import policy_seeds, probabilities_of, requires


class PlainSimulation(Simulation):
    def __init__(self, batch: Batch, source: Source, state: State | None) -> None:
        super().__init__(batch, source, state)
        if state:
            self.policies = pickle.loads(state["policies"].tobytes())
        else:
            runs = zip(policy_seeds(batch.seeds_of_tables, batch.seeds), batch.setting, strict=True)
            self.policies = [
                self.algorithm.new_policy(self.K, self.T, s, batch.settings[n], self.d) for s, n in runs
            ]
        self.learns_context = bool(self.d) and requires(self.algorithm.policy.update, "context")
        if self.d:  # Python needs the context before the loop plays the round
            self.hooks[ANNOUNCE] = 0

    def _play(self, shard: np.ndarray, t: int, rounds: int) -> None:
        own = self.runs.memory[0]
        p, arms, losses = (own[self.rows[name]] for name in ("_p", "last_arm", "last_loss"))
        for row in range(rounds):
            if self.d:
                self._ask_with_context(t + row + 1, p)
            else:
                for lane, policy in enumerate(self.policies):
                    p[:, lane] = probabilities_of(policy, self.K)
            super()._play(shard[row : row + 1], t + row, 1)
            if t + row >= self.batch.delay:
                outcomes = zip(self.policies, arms.tolist(), losses.tolist(), strict=False)
                for lane, (policy, arm, loss) in enumerate(outcomes):
                    if self.learns_context:  # the loop has put back that of the decision
                        policy.update(int(arm), loss, context=own[self.rows["_x"], lane].copy())
                    else:
                        policy.update(int(arm), loss)

    def _ask_with_context(self, t: int, p: np.ndarray) -> None:
        """Fill p for round t. On a log, ask each policy until it draws the arm of the row that it sees."""
        source, asked = self.source, np.arange(self.count)
        source.call([source.hooks.announce], t, t)
        while len(asked):
            contexts = source.field(field_of(source.layout.owner, Context) or "")
            for lane in asked:
                p[:, lane] = probabilities_of(self.policies[lane], self.K, context=contexts[lane])
            if not self.batch.rejects:
                return
            draws = np.array([uniforms(key, t, 1)[0] for key in self.runs.memory[0, self.rows["_key"]]])
            arms, wanted = (np.cumsum(p[:-1], axis=0) <= draws).sum(axis=0), source.field("wanted")
            if len(asked := np.flatnonzero((arms[: self.count] != wanted) & (wanted >= 0))):
                source.sums[0, EXCHANGE.rows("arm", self.K)] = arms
                source.call([source.hooks.respond], t, t)

    def field(self, name: str) -> Any:
        try:
            values = np.array([getattr(policy, name) for policy in self.policies], dtype=float)
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                f"`record` needs an attribute {name!r} that is a number or numbers: {error}"
            ) from None
        return values if values.ndim < 3 else values.reshape(self.count, -1)

    def _phases(self, rounds: np.ndarray) -> State:
        """A run has one phase. A column that is no parameter shows the policy's number of that name."""
        phases = super()._phases(rounds)
        for name in {"eta", "threshold", "estimate"} - {*self.singles}:
            found = (getattr(policy, name, None) for policy in self.policies)
            phases[name] = np.array([each if isinstance(each, Real) else np.nan for each in found], float)
        return phases

    def state(self) -> State | None:
        try:
            return (super().state() or {}) | {
                "policies": np.frombuffer(pickle.dumps(self.policies), np.uint8)
            }
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
