"""How much is kept of a run. It is no part of the run's identity, and changes none of its numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from actors.fingerprint import digest

DEFAULT_CHECKPOINTS = 64


@dataclass(frozen=True)
class Detail:
    checkpoints: tuple[int, ...] = ()  # rising, and ending with T. Empty for the default ones
    record: tuple[str, ...] = ()  # fields of the rule's state, sorted
    lean: bool = False  # without what needs the losses of unplayed arms
    legacy: bool = False  # computed before format 3, so that its new columns are null

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Detail":
        values: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}
        return cls(**values)

    @property
    def key(self) -> str:
        """A short name for it, which is empty for what a release kept."""
        return digest(*astuple(self)) if self.checkpoints or self.record or self.lean else ""

    def rounds(self, T: int) -> tuple[int, ...]:
        """The checkpoints of a run of T rounds."""
        from actors.engine.table import checkpoints  # reading results needs no Numba

        return self.checkpoints or tuple(checkpoints(T).tolist())

    def rows(self, K: int, T: int) -> int:
        """How many rows of curves and records a run has, if each field has a number for each arm."""
        return (len(self.checkpoints) or min(DEFAULT_CHECKPOINTS, T)) * (1 + K * len(self.record))

    def lacks(self, asked: "Detail", T: int) -> list[str]:
        """What is asked for and not kept here, in words."""
        wanting = {
            "the full statistics": self.lean and not asked.lean,
            "the checkpoints": asked.checkpoints != self.checkpoints
            and not {*asked.rounds(T)} <= {*self.rounds(T)},
            **{f"the record of {name}": name not in self.record for name in asked.record},
        }
        return [what for what, is_lacking in wanting.items() if is_lacking]

    @property
    def richness(self) -> tuple[bool, bool, int, int]:
        """A key that sorts `union`'s result after each of its arguments."""
        return not self.legacy, not self.lean, len(self.record), len(self.checkpoints) or DEFAULT_CHECKPOINTS


def union(details: Iterable[Detail], T: int) -> Detail:
    """The least detail that keeps all that any of these keeps."""
    details = list(details)
    rounds = tuple(sorted({t for detail in details for t in detail.rounds(T)}))
    return Detail(
        () if rounds == Detail().rounds(T) else rounds,
        tuple(sorted({name for detail in details for name in detail.record})),
        all(detail.lean for detail in details),
    )
