"""Whose row it is. Rows of one user are not independent, so a column of user ids must not go unseen."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.tables.grid import Chunk, Grid, listing, placeholder
from sweep.tables.options import TableOptions, setting
from sweep.tables.shapes.columns import Choice
from sweep.tables.shapes.roles import Role
from sweep.tables.spool import Spool
from sweep.tables.values.cells import missing_words
from sweep.tables.values.names import tokens_of

MOST_CANDIDATES = 6

_PERSON = (
    "user|usr|visitor|customer|cust|player|member|subscriber|patient|participant|person|student|buyer|shopper"
    "|viewer|recipient|respondent|nutzer|benutzer|kunde|kunden|usuario|utilisateur|cliente"
)
_STAND_IN = (
    "client|account|device|cookie|browser|session|visit|anonymous|anon|distinct|household|subject|profile"
)
_ID = "id|uid|uuid|guid|key|hash|token|number|no|nr"
_NAMES = (  # the likeliest first
    re.compile(rf"(?:{_PERSON})(?:pseudo)?(?:{_ID}|name|email)$|^(?:{_PERSON}|uid)$"),
    re.compile(rf"(?:{_STAND_IN})(?:{_ID})$|^(?:client|account|cookie|email|ip|ipaddress|idfa|gaid)$"),
)


def names_a_user(name: str) -> bool:
    return _rank(name) < len(_NAMES)


def names_an_id(name: str) -> bool:
    return tokens_of(name)[-1:] in (["id"], ["uuid"], ["guid"], ["hash"]) or names_a_user(name)


def _rank(name: str) -> int:
    tokens = tokens_of(name)
    word = "".join([*tokens[1:], "id"] if tokens[:1] == ["id"] else tokens)
    return next((rank for rank, pattern in enumerate(_NAMES) if pattern.search(word)), len(_NAMES))


class _Ids(NamedTuple):
    """A column of ids over the rows of a log."""

    column: int
    codes: np.ndarray  # in order of first appearance. A row with no id has a code of its own
    distinct: int  # not counting those
    repeats: int  # rows whose id an earlier row has
    keeps_to_arms: bool  # each id stays with one arm, far more than chance would have it


class UserReader:
    """Keeps a hash of each cell that may be a user's id. Only the whole log shows whether ids repeat."""

    def __init__(self, grid: Grid, head: Chunk, choice: Choice, options: TableOptions) -> None:
        self.grid, self.head, self.choice, self.options = grid, head, choice, options
        self.columns = [] if choice.user is None else [choice.user]
        if options.user is None and options.arm is not None and options.form != "long":
            taken = (choice.arm, *choice.numbers, *choice.context, *choice.time * choice.is_timed)
            free = [column for column in range(len(grid.names)) if column not in taken]
            free.sort(key=lambda column: (_rank(grid.names[column]), not names_an_id(grid.names[column])))
            self.columns = list(itertools.islice(filter(self._may_be_ids, free), MOST_CANDIDATES))
        self.hashes = Spool(len(self.columns)) if self.columns else None

    def _may_be_ids(self, column: int) -> bool:
        name, role, cells = self.grid.names[column], self.choice.roles[column], self.head.columns[column]
        if cells.dtype.is_temporal() or (name == placeholder(0) and role is Role.COUNTER):
            return False
        if role is not Role.TEXT and (cells.cast(pl.String).cast(pl.Float64, strict=False) % 1 != 0).any():
            return False
        return names_an_id(name) or (role is not Role.TIME and cells.n_unique() >= 10)

    def add(self, chunk: Chunk, placed: np.ndarray | slice) -> None:
        if self.hashes is None:
            return
        absent = missing_words(self.options.na)
        # An id is written 7.0 where its column has gaps.
        ids = pl.all().cast(pl.String).str.strip_chars().str.strip_suffix(".0")
        frame = pl.DataFrame({str(column): chunk.columns[column] for column in self.columns}).select(ids)
        hashes = pl.when(~pl.all().str.to_lowercase().is_in(absent)).then(pl.all().hash() % 2**53)
        self.hashes.append(frame.select(hashes.cast(pl.Float64)).to_numpy()[placed])

    def find(self, rows: np.ndarray, arms: np.ndarray) -> tuple[int | None, np.ndarray | None]:
        """The column of users and each row's code, if there is one. `rows` are positions in the scan."""
        assert self.hashes is not None
        names, K = self.grid.names, int(arms.max()) + 1
        found = [
            _ids(column, self.hashes.column(position)[rows], arms)
            for position, column in enumerate(self.columns)
        ]
        if self.choice.user is None:
            found = [ids for ids in found if ids.distinct > K]
            sure = [ids for ids in found if self._are_users(ids)]
            if not sure:
                self._doubt([ids for ids in found if self._may_be_users(ids)])
                return None, None
            found = [
                min(sure, key=lambda ids: (not ids.keeps_to_arms, _rank(names[ids.column]), ids.distinct))
            ]
            self.grid.notices.append(
                f"{names[found[0].column]!r} was taken to say whose row it is: {len(arms):,} rows are those "
                f"of {found[0].codes.max() + 1:,} users. If that is wrong, name another column (--user), or "
                f"add {setting('user', 'none')}."
            )
        ids = found[0]
        if ids.distinct >= 50 and (share := np.bincount(ids.codes).max() / len(arms)) > 0.2:
            self.grid.doubt(
                f"One id in {names[ids.column]!r} has {share:.0%} of the rows. If it stands for unknown "
                "users, as 0 or guest may, add it to na (--na)."
            )
        return ids.column, ids.codes

    def _are_users(self, ids: _Ids) -> bool:
        name, has_counts = self.grid.names[ids.column], self.options.trials is not None
        if names_a_user(name):
            # In counts, even a single row holds many decisions of its user.
            is_shared = ids.repeats > 0 or (has_counts and self.choice.roles[ids.column] is not Role.NUMBERS)
            return is_shared and (ids.distinct >= 10 or _rank(name) == 0)
        is_label = names_an_id(name) or self.choice.roles[ids.column] is Role.TEXT
        return is_label and ids.keeps_to_arms and ids.distinct >= 50 and not has_counts

    def _may_be_users(self, ids: _Ids) -> bool:
        name, cells = self.grid.names[ids.column], self.head.columns[ids.column].cast(pl.String)
        if names_a_user(name):
            return ids.repeats > 0
        is_text = self.choice.roles[ids.column] is Role.TEXT
        looks_like_ids = names_an_id(name) or (is_text and cells.str.contains("[0-9@]").all())
        return (
            ids.distinct >= 20 and 10 * ids.repeats > len(ids.codes) and (looks_like_ids or ids.keeps_to_arms)
        )

    def _doubt(self, possible: list[_Ids]) -> None:
        if names := [self.grid.names[ids.column] for ids in possible]:
            self.grid.doubt(
                f"The rows were taken to be independent, though the values of {listing(names)} repeat as "
                f"users' ids do. If they are, add {setting('user', names[0])}, and else "
                f"{setting('user', 'none')}."
            )


def _ids(column: int, hashes: np.ndarray, arms: np.ndarray) -> _Ids:
    is_blank = np.isnan(hashes)
    hashes[is_blank] = -1 - np.arange(is_blank.sum())
    frame = pl.DataFrame({"id": hashes}).with_row_index("row")
    firsts = frame.select(pl.col("row").first().over("id"))["row"].to_numpy()
    is_first = firsts == np.arange(len(firsts))
    repeats = len(firsts) - int(is_first.sum())
    by_chance = repeats * (1 - np.sum((np.bincount(arms) / len(arms)) ** 2))
    keeps_to_arms = by_chance >= 10 and np.count_nonzero(arms != arms[firsts]) <= by_chance / 5
    codes = (np.cumsum(is_first, dtype=np.int32) - 1)[firsts]
    return _Ids(column, codes, int((is_first & ~is_blank).sum()), repeats, bool(keeps_to_arms))
