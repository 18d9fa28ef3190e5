"""A recording as a source of losses: each lane has its own place in it."""

import numpy as np

from actors.engine.batch import Batch
from actors.engine.readers import READERS
from actors.engine.source import Source
from actors.engine.table import Shards, State, read_only
from actors.lanes.layout import link
from actors.lanes.random import REPLAYS, stream_keys
from actors.parameter import configured


class ReplaySource(Source):
    """The whole recording is shard 0, which has a row for each of the reader's `arrays`."""

    def __init__(self, batch: Batch, shards: Shards, state: State | None) -> None:
        table, self.seeds, self.shards = batch.table, batch.seeds, shards
        reader = READERS[table.replay]
        family = configured(reader, dict.fromkeys(reader.arrays, ()) | dict(table.values))
        super().__init__(table, family, batch.seeds_of_tables, batch.width, state, played_only=True)

    def first_memory(self, table_seeds: np.ndarray) -> np.ndarray:
        memory = super().first_memory(table_seeds)
        memory[:, self.layout.rows("_losses_key", self.K)] = stream_keys(REPLAYS, table_seeds, self.seeds)
        return memory

    def fetch(self, t: int) -> int:
        if not len(self.shared["values"]):
            if (shard := self.shards(0)) is None:
                return t
            for name, array in zip(self.family.arrays, read_only(shard), strict=True):
                self.shared[name] = array
                link(self.memory, self.layout, name, array.ctypes.data, len(array))
        return super().fetch(t)

    def gap_ends(self) -> list[int]:
        return []

    def replayed(self) -> State:
        return {name: self.field(name) for name in ("totals", "decisions", "pulls")}
