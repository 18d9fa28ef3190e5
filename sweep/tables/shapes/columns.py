"""Which columns are the arms, and why the others are not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.messages.errors import InputError, suggest
from sweep.tables import limits
from sweep.tables.grid import Chunk, Grid, listing, placeholder
from sweep.tables.options import TableOptions
from sweep.tables.shapes.roles import Role, find_roles, total_columns
from sweep.tables.values.names import counts_periods, fits, fold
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
    context: Sequence[int] = ()
    user: int | None = None  # if the option names it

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
        for column in {*used, *self.context}:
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
    for column in grid.keys:
        roles[column] = Role.KEY if roles[column] in (Role.NUMBERS, Role.FLAG, Role.EMPTY) else roles[column]
    if names[0] == placeholder(0) and names[1:2] != [placeholder(1)]:
        # A header that names every column but the first is that of a saved index.
        roles[0] = Role.COUNTER if roles[0] is Role.NUMBERS else roles[0]
    if options.arm is None and options.classes is None and not options.columns:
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
    context = context_in(grid, options)
    if options.classes is not None:
        classes = find(options.classes, names, grid, "classes")
        return Choice(roles, [], time, classes, frozenset(), context=context)
    if options.arm is not None:
        arm = find(options.arm, names, grid, "arm")
        values = [find(getattr(options, option), names, grid, option) for option in options.number_options]
        user = None if options.user in (None, "none") else find(str(options.user), names, grid, "user")
        taken = [arm, *values, *(column for column in (target, user) if column is not None)]
        if len({*taken, *time}) < len(taken) + len(time):
            given = ["time", "arm", *options.number_options]
            given += ["target"] * (target is not None) + ["user"] * (user is not None)
            raise InputError(
                f"{grid.name}: {', '.join(given[:-1])} and {given[-1]} must name different columns."
            )
        context = context_in(grid, options, taken)
        if unfit := [column for column in values if head.columns[column].dtype.is_temporal()]:
            raise InputError(
                f"{grid.name}: column {names[unfit[0]]!r} holds times, where numbers are needed."
            )
        is_certain, is_timed = bool(time), options.time is not None
        if options.time is None:
            not_times = [column for column in context if roles[column] is not Role.TIME]
            time, is_certain = _likely_time(grid, head, roles, [*taken, *not_times], options)
            is_timed = any(roles[column] is Role.TIME or counts_periods(names[column]) for column in time)
        return Choice(
            roles, values, time, arm, frozenset(values), target, is_certain, is_timed, context, user
        )

    usable = [column for column in range(len(names)) if column not in (*time, target, *context)]
    has_numbers = any(role is Role.NUMBERS and column not in context for column, role in enumerate(roles))
    wanted = (Role.NUMBERS, Role.EMPTY) if has_numbers else (Role.FLAG, Role.EMPTY)
    values = [column for column in usable if roles[column] in wanted]
    by_name: frozenset[int] = frozenset()
    if options.columns:
        values, by_name = select(options.columns, names, values, grid)
        if unfit := [column for column in values if head.columns[column].dtype.is_temporal()]:
            raise InputError(f"{grid.name}: column {names[unfit[0]]!r} holds times, and cannot be an arm.")
        if target in values:
            raise InputError(f"{grid.name}: {options.target!r} is the target. Take it out of columns.")
    limits.check_arms(grid.name, len(values))
    context = context_in(grid, options, [*values, *([] if target is None else [target])])
    return Choice(roles, values, time, None, by_name, target, context=context)


def context_in(grid: Grid, options: TableOptions, taken: Sequence[int] = ()) -> list[int]:
    """The columns that the `context` option picks. A pattern passes over those that are `taken`."""
    if options.classes is not None:
        taken = [find(options.classes, grid.names, grid, "classes")]
    free = [column for column in range(len(grid.names)) if column not in taken]
    context, _ = select(options.context, grid.names, free, grid, "context")
    if clash := [grid.names[column] for column in context if column in taken]:
        raise InputError(
            f"{grid.name}: context has {clash[0]!r}, which is already read as an arm, an outcome or a user. "
            "Context is only what is known before the decision, so take it out of context."
        )
    return context


def select(
    wanted: Sequence[str], names: Sequence[str], eligible: Sequence[int], grid: Grid, option: str = "columns"
) -> tuple[list[int], frozenset[int]]:
    """The names that an option picks, in its order, and those it gives in full."""
    chosen, by_name = [], set()
    for entry in wanted:
        for pattern in _parts(entry, names):
            if _matches(pattern, names) or not re.search(r"[*?]", pattern):
                chosen.append(find(pattern, names, grid, option))
                by_name.add(chosen[-1])
            elif found := [column for column in eligible if fits(pattern, names[column])]:
                chosen += found
            else:
                known = listing([names[column] for column in eligible], 20)
                things = "arms" if option == "columns" else "columns"
                raise InputError(
                    f"{grid.name}: {option} has {pattern!r}, which fits none of the {things}: {known}."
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


def _parts(entry: str, names: Sequence[str]) -> list[str]:
    """A list written with commas, unless the commas belong to a name."""
    if "," not in entry or any(fits(entry, name) for name in names):
        return [entry]
    return [part.strip() for part in entry.split(",")]


def _find_all(entry: str, grid: Grid, option: str) -> list[int]:
    return [find(part, grid.names, grid, option) for part in _parts(entry, grid.names)]


def _likely_time(
    grid: Grid, head: Chunk, roles: list[Role], taken: list[int], options: TableOptions
) -> tuple[list[int], bool]:
    """The columns that may tell when each row was, and whether there is just one to choose from."""
    others = [column for column in range(len(roles)) if column not in taken]
    if len(others) == 1 and roles[others[0]] is Role.EMPTY:  # as a trailing separator leaves
        return [], False
    times = [column for column in others if roles[column] is Role.TIME]
    if not times:
        periods = [column for column in others if counts_periods(grid.names[column])]
        times = [column for column in periods if _is_complete_time(grid, head, column, options)][:1]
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


def _is_complete_time(grid: Grid, head: Chunk, column: int, options: TableOptions) -> bool:
    keys = read_times(grid, head, [column], options)
    return keys is not None and not np.isnan(keys).any()
