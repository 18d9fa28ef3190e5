"""Plays plain Python policies: they give each round's probabilities, and the loop draws and counts."""

import pickle
from numbers import Real
from typing import Any

import numpy as np

from actors.engine.batch import Batch
from actors.engine.simulate import Simulation
from actors.engine.source import Source
from actors.engine.table import State
from actors.plain import policy_seeds, probabilities_of


class PlainSimulation(Simulation):
    def __init__(self, batch: Batch, source: Source, state: State | None) -> None:
        super().__init__(batch, source, state)
        if state:
            self.policies = pickle.loads(state["policies"].tobytes())
        else:
            runs = zip(policy_seeds(batch.seeds_of_tables, batch.seeds), batch.setting, strict=True)
            self.policies = [self.algorithm.new_policy(self.K, self.T, s, batch.settings[n]) for s, n in runs]

    def _play(self, shard: np.ndarray, t: int, rounds: int) -> None:
        p, arms, losses = (self.runs.memory[0, self.rows[name]] for name in ("_p", "last_arm", "last_loss"))
        for row in range(rounds):
            for lane, policy in enumerate(self.policies):
                p[:, lane] = probabilities_of(policy, self.K)
            super()._play(shard[row : row + 1], t + row, 1)
            if t + row >= self.batch.delay:
                for policy, arm, loss in zip(self.policies, arms.tolist(), losses.tolist(), strict=False):
                    policy.update(int(arm), loss)

    def field(self, name: str) -> Any:
        try:
            values = np.array([getattr(policy, name) for policy in self.policies], dtype=float)
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                f"`record` needs an attribute {name!r} that is a number or numbers: {error}"
            ) from None
        return values if values.ndim < 3 else values.reshape(self.count, -1)

    def _phases(self, rounds: np.ndarray, memory: np.ndarray) -> State:
        """A run has one phase. A column that is no parameter shows the policy's number of that name."""
        phases = super()._phases(rounds, memory)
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
