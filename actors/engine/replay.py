"""A whole file as a source of losses: each lane has its own place in it."""

from typing import Any

import numpy as np

from actors.engine.batch import Batch
from actors.engine.contexts import CONTEXT_READERS
from actors.engine.readers import READERS
from actors.engine.source import EXCHANGE, Source
from actors.engine.table import Shards, State, TableSpec, read_only
from actors.lanes import REJECTED
from actors.lanes.layout import link
from actors.lanes.random import REPLAYS, stream_keys
from actors.parameter import configured


class FileSource(Source):
    """The whole file is shard 0, which has a row for each of the reader's `arrays`."""

    def __init__(
        self,
        table: TableSpec,
        reader: Any,
        table_seeds: np.ndarray,
        width: int,
        shards: Shards,
        state: State | None,
        played_only: bool,
        **settings: Any,
    ) -> None:
        self.shards = shards
        family = configured(reader, {**dict.fromkeys(reader.arrays, ()), **table.values, **settings})
        super().__init__(table, family, table_seeds, width, state, played_only)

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


class ReplaySource(FileSource):
    """A recording, of which a run sees only the outcomes of its own arms."""

    def __init__(self, batch: Batch, shards: Shards, state: State | None) -> None:
        self.seeds, reader = batch.seeds, (READERS | CONTEXT_READERS)[batch.table.replay]
        tables = batch.seeds_of_tables
        super().__init__(
            batch.table, reader, tables, batch.width, shards, state, True, is_heeded=batch.rejects
        )

    def first_memory(self, table_seeds: np.ndarray) -> np.ndarray:
        memory = super().first_memory(table_seeds)
        memory[:, self.layout.rows("_losses_key", self.K)] = stream_keys(REPLAYS, table_seeds, self.seeds)
        return memory

    def first_sums(self) -> np.ndarray:
        sums = super().first_sums()
        sums[:, EXCHANGE.rows("lowest", self.K)] = REJECTED
        return sums

    def replayed(self) -> State:
        return {name: self.field(name) for name in ("totals", "decisions", "pulls")}
