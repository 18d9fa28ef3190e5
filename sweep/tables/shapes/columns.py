"""Which columns are the arms, and why the others are not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sweep.messages.errors import InputError, suggest
from sweep.tables import limits
from sweep.tables.grid import Chunk, Grid, listing, placeholder
from sweep.tables.options import TableOptions
from sweep.tables.shapes.roles import Role, find_roles, total_columns
from sweep.tables.values.names import fold
from sweep.tables.values.times import read_times


@dataclass(frozen=True)
class Choice:
    roles: list[Role]
    values: list[int]  # the columns to read as numbers
    time: list[int]  # the columns to sort by
    arm: int | None  # in long form, the column of arm names
    by_name: frozenset[int]  # value columns that the user asked for one by one
    target: int | None = None  # the true values, if the others are forecasts
    is_time_certain: bool = True  # else `time` is only a guess among several columns
    is_timed: bool = True  # else `time` only says which rows share a round, and cannot put a log in order

    @property
    def numbers(self) -> list[int]:
        return self.values if self.target is None else [*self.values, self.target]

    def having(self, *roles: Role) -> list[int]:
        return [column for column, role in enumerate(self.roles) if role in roles]

    def left_out(self, grid: Grid, used: Sequence[int]) -> dict[str, str]:
        reasons = {column: role.value for column, role in enumerate(self.roles)}
        reasons |= dict.fromkeys(self.values, Role.EMPTY.value)
        reasons |= dict.fromkeys(self.time, "the time that orders the rounds")
        if self.target is not None:
            reasons[self.target] = "the target"
        if self.arm is not None:
            reasons[self.arm] = "the arms' names"
        for column in used:
            del reasons[column]
        # An unnamed, empty column is only the trace of a trailing separator.
        return {
            grid.names[column]: reason
            for column, reason in reasons.items()
            if (grid.names[column], reason) != (placeholder(column), Role.EMPTY.value)
        }


def roles_in(grid: Grid, head: Chunk, options: TableOptions) -> list[Role]:
    names = grid.names
    if grid.all_arms:
        return [Role.NUMBERS] * len(names)
    roles = find_roles(names, head.columns, options.na)
    if names[0] == placeholder(0) and names[1:2] != [placeholder(1)]:
        # A header that names every column but the first is that of a saved index.
        roles[0] = Role.COUNTER if roles[0] is Role.NUMBERS else roles[0]
    if options.arm is None and not options.columns:
        for column in total_columns(grid, head, roles, options):
            roles[column] = Role.TOTAL
    return roles


def choose(grid: Grid, head: Chunk, roles: list[Role], options: TableOptions) -> Choice:
    names = grid.names
    is_untimed = options.time == "none" and not _matches("none", names)
    time = [] if options.time is None or is_untimed else _find_all(options.time, grid, "time")
    if time and time[0] == 1 and roles[:2] == [Role.TIME] * 2 and names[0] == placeholder(0):
        time = [0, *time]  # one name above a date and its time of day
    target = None if options.target is None else find(options.target, names, grid, "target")
    if options.arm is not None:
        arm = find(options.arm, names, grid, "arm")
        values = [find(getattr(options, option), names, grid, option) for option in options.number_options]
        taken = [arm, *values, *([] if target is None else [target])]
        if len({*taken, *time}) < len(taken) + len(time):
            given = ["time", "arm", *options.number_options, *["target"] * (target is not None)]
            raise InputError(
                f"{grid.name}: {', '.join(given[:-1])} and {given[-1]} must name different columns."
            )
        if unfit := [column for column in values if head.columns[column].dtype.is_temporal()]:
            raise InputError(
                f"{grid.name}: column {names[unfit[0]]!r} holds times, where numbers are needed."
            )
        is_certain = bool(time)
        if options.time is None:
            time, is_certain = _likely_time(grid, head, roles, taken, options)
        is_timed = options.time is not None or any(roles[column] is Role.TIME for column in time)
        return Choice(roles, values, time, arm, frozenset(taken[1:]), target, is_certain, is_timed)

    usable = [column for column in range(len(names)) if column not in (*time, target)]
    wanted = (Role.NUMBERS, Role.EMPTY) if Role.NUMBERS in roles else (Role.FLAG, Role.EMPTY)
    values = [column for column in usable if roles[column] in wanted]
    by_name: frozenset[int] = frozenset()
    if options.columns:
        values, by_name = select(options.columns, names, values, grid)
        if unfit := [column for column in values if head.columns[column].dtype.is_temporal()]:
            raise InputError(f"{grid.name}: column {names[unfit[0]]!r} holds times, and cannot be an arm.")
        if target in values:
            raise InputError(f"{grid.name}: {options.target!r} is the target. Take it out of columns.")
    limits.check_arms(grid.name, len(values))
    return Choice(roles, values, time, None, by_name, target)


def select(
    wanted: Sequence[str], names: Sequence[str], eligible: Sequence[int], grid: Grid
) -> tuple[list[int], frozenset[int]]:
    """The names that the `columns` option picks, in its order, and those it gives in full."""
    chosen, by_name = [], set()
    for entry in wanted:
        for pattern in _parts(entry, names):
            if _matches(pattern, names) or not re.search(r"[*?]", pattern):
                chosen.append(find(pattern, names, grid, "columns"))
                by_name.add(chosen[-1])
            elif found := [column for column in eligible if _fits(pattern, names[column])]:
                chosen += found
            else:
                known = listing([names[column] for column in eligible], 20)
                raise InputError(
                    f"{grid.name}: columns has {pattern!r}, which fits none of the arms: {known}."
                )
    return list(dict.fromkeys(chosen)), frozenset(by_name)


def find(name: str, names: Sequence[str], grid: Grid, option: str) -> int:
    """The one of `names` that an option means."""
    found = _matches(name, names)
    if len(found) == 1:
        return found[0]
    if found:
        alike = listing([names[column] for column in found])
        raise InputError(f"{grid.name}: {option} has {name!r}, which fits {alike}. Spell it exactly.")
    advice = suggest(name, names[:200])
    if option == "columns" and (longer := [other for other in names if fold(other).startswith(fold(name))]):
        advice = f"Did you mean {longer[0]!r}, or the pattern {name + '*'!r}?"
    raise InputError(f"{grid.name}: {option} has {name!r}, which is not in the table. {advice}")


def _matches(name: str, names: Sequence[str]) -> list[int]:
    if name in names:
        return [names.index(name)]
    # A header that begins with "# " has lost those marks, as a comment's would.
    plain = fold(name).removeprefix("# ")
    found = [column for column, other in enumerate(names) if fold(other) == fold(name)]
    return found or [0] * (bool(names) and fold(names[0]) == plain)


def _fits(pattern: str, name: str) -> bool:
    # Not fnmatch: brackets in a header hold a unit, not a set of letters.
    expression = re.escape(fold(pattern)).replace(r"\*", ".*").replace(r"\?", ".")
    return re.fullmatch(expression, fold(name)) is not None


def _parts(entry: str, names: Sequence[str]) -> list[str]:
    """A list written with commas, unless the commas belong to a name."""
    if "," not in entry or any(_fits(entry, name) for name in names):
        return [entry]
    return [part.strip() for part in entry.split(",")]


def _find_all(entry: str, grid: Grid, option: str) -> list[int]:
    return [find(part, grid.names, grid, option) for part in _parts(entry, grid.names)]


def _likely_time(
    grid: Grid, head: Chunk, roles: list[Role], taken: list[int], options: TableOptions
) -> tuple[list[int], bool]:
    """The columns that may tell when each row was, and whether there is just one to choose from."""
    others = [column for column in range(len(roles)) if column not in taken]
    times = [column for column in others if roles[column] is Role.TIME]
    if len(times) == 1:
        return times, True
    if not times and len(others) == 1:
        # Any lone column may number the rounds of a table.
        candidates = others * (options.form == "long" or not options.is_for_a_log)
    else:
        counters = [column for column in others if roles[column] is Role.COUNTER and not options.is_for_a_log]
        # A time with gaps is that of something else, such as a purchase.
        candidates = [column for column in times or counters if not head.columns[column].null_count()]
        if not times:
            candidates = sorted(candidates, key=lambda column: head.columns[column].n_unique())[:1]
    readable = [column for column in candidates if read_times(grid, head, [column], options) is not None]
    return readable, len(readable) == 1 and ((bool(times) and options.is_for_a_log) or len(others) == 1)
