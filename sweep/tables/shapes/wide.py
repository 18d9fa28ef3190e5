"""Tables with a row per round: a column per arm, or one column with the right arm."""

import re
from collections.abc import Iterator

import numpy as np

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables import limits
from sweep.tables.grid import listing
from sweep.tables.options import setting
from sweep.tables.rounds import RoundBlock, Rounds
from sweep.tables.shapes.arms import arms_of
from sweep.tables.shapes.roles import Role
from sweep.tables.shapes.scan import Scan
from sweep.tables.spool import BLOCK_VALUES
from sweep.tables.values.cells import Kind, kinds
from sweep.tables.values.names import tokens_of, word_set
from sweep.tables.values.times import direction, read_times, steps_of

_TRUTH_WORDS = word_set("actual actuals observed truth true target measured")


def wide_rounds(scan: Scan) -> Rounds:
    grid, choice = scan.grid, scan.choice
    # An arm that was asked for by name may be all zeros.
    is_zeros = np.isin(choice.values, list(choice.by_name)) & (scan.options.missing == "zero")
    kept = np.flatnonzero(scan.has_numbers[: len(choice.values)] | is_zeros)
    columns = [choice.values[position] for position in kept]
    if empty := choice.by_name.difference(columns):
        raise InputError(
            f"{grid.name}: column {grid.names[min(empty)]!r} has no values. Take it out of columns."
        )
    left_out = choice.left_out(grid, columns)
    left_out |= {grid.names[choice.numbers[position]]: Role.TEXT.value for position in scan.strays}
    arms = [grid.names[column] for column in columns]
    hints, is_open = scan.hints, scan.options.form is None
    is_hinted = is_open and hints.signs and (hints.signs.is_sure or not scan.options.columns)
    advice = hints.advice if is_hinted else ""
    if len(arms) < 2:
        reasons = "; ".join(f"{name!r}: {reason}" for name, reason in list(left_out.items())[:10])
        raise InputError(
            f"{grid.name}: a table needs two arms or more, and this has {listing(arms) or 'none'}. "
            + (f"Left out: {reasons}. " if reasons else "")
            + (advice or "Choose the arms with columns (--columns), or name the separator (--separator).")
        )
    if question := hints.question(arms):
        grid.doubt(question)
    elif advice:
        grid.notices.append(advice)
    if not scan.options.columns:
        _comment_on_numeric_labels(scan)
    truths = [arm for arm in arms if not _TRUTH_WORDS.isdisjoint(tokens_of(arm))]
    if len(truths) == 1 and choice.target is None:
        grid.doubt(
            f"{truths[0]!r} is played as an arm. If the others are forecasts of it, "
            f"add {setting('target', truths[0])}."
        )
    if not scan.times:
        _comment_on_file_order(scan)
    blocks = _in_order(scan)
    if len(kept) < scan.values.width:
        blocks = (RoundBlock(lines, values[:, kept]) for lines, values in blocks)
    return Rounds(
        grid.name, arms, left_out, blocks, lambda line, arm: grid.cell(line, columns[arm]), advice, question
    )


def class_rounds(scan: Scan) -> Rounds:
    """Labelled rows as a bandit: each class is an arm, with a loss of 0 where it is right and else 1."""
    grid, options, names = scan.grid, scan.options, list(scan.arm_codes)
    assert scan.choice.arm is not None
    column = grid.names[scan.choice.arm]
    counts = np.bincount(scan.values.column(0).astype(np.intp), minlength=len(names))
    arms, positions = arms_of(scan, counts)
    if len(arms) < 2:
        raise InputError(
            f"{grid.name}: classes needs two classes or more, and {column!r} has {listing(arms)}."
        )
    if (
        len(arms) > max(counts.sum() / 2, 10)
        or sum(bool(re.fullmatch(r"-?\d+\.\d*[1-9]\d*", arm)) for arm in arms) > 20
    ):
        raise InputError(
            f"{grid.name}: {column!r} has {len(arms):,} values in {counts.sum():,} rows, so it holds ids or "
            "measurements. With classes (--classes), name the column with each row's right answer."
        )
    limits.check_values(grid.name, len(scan.values) * len(arms))
    if dropped := int(counts[positions < 0].sum()):
        grid.notices.append(f"Dropped {counted(dropped, 'row')} of the classes that were not chosen.")
    if not scan.times and not options.shuffle:
        changes = np.count_nonzero(np.diff(scan.values.column(0)))
        if counts.sum() > 5 * len(arms) and changes < 2 * len(arms):
            grid.doubt(
                f"The rows are sorted by {column!r}, which rewards a rule that repeats its last answer. "
                f"Unless that is their real order, add {setting('shuffle', True)}."
            )

    def blocks() -> Iterator[RoundBlock]:
        step = max(BLOCK_VALUES // len(arms), 1)
        for lines, codes in _in_order(scan):
            right = positions[codes[:, 0].astype(np.intp)]
            lines, right = lines[right >= 0], right[right >= 0]
            for start in range(0, len(lines), step):
                is_right = right[start : start + step, None] == np.arange(len(arms))
                yield RoundBlock(
                    lines[start : start + step], 1.0 * (is_right == (options.values == "reward"))
                )

    left_out = scan.choice.left_out(grid, [scan.choice.arm])
    return Rounds(grid.name, arms, left_out, blocks(), lambda line, _: grid.locate(int(line)))


def _in_order(scan: Scan) -> Iterator[RoundBlock]:
    labels, values = scan.labels, scan.values
    way = direction(scan.keys(labels[span]) for span in labels.spans()) if scan.times else 1
    order = None if way else _sorting_order(scan)
    if way != 1:
        names = listing([scan.grid.names[column] for column in scan.choice.time])
        scan.grid.notices.append(
            f"The rounds were {'reversed' if way else 'sorted'}, to be oldest first by {names}."
        )
    repeats, last = 0, labels[:0]
    for span in reversed(list(values.spans())) if way < 0 else values.spans():
        if order is None:
            these, block = labels[span][::way], values[span][::way]
        else:
            these, block = labels.take(order[span]), values.take(order[span])
        if scan.times:
            repeats += int((steps_of(scan.keys(np.vstack([last, these]))) == 0).sum())
            last = these[-1:]
        yield RoundBlock(these[:, 0], block)
    if way != 1 and 10 * repeats > len(labels):
        _refuse_part_of_a_time(scan)
    if repeats:
        scan.grid.notices.append(f"{counted(repeats, 'row')} with a repeated time: each was kept as a round.")


def _refuse_part_of_a_time(scan: Scan) -> None:
    """Sorting by the hour alone, or reversing by the date alone, would shuffle the rounds."""
    names, choice = scan.grid.names, scan.choice
    times = [names[column] for column in choice.having(Role.TIME)]
    if set(times) - {names[column] for column in choice.time}:
        raise InputError(
            f"{scan.grid.name}: many rows share their time, so it does not put them in order. "
            f"Name all its parts, the largest first, as in {setting('time', ','.join(times))}."
        )


def _sorting_order(scan: Scan) -> np.ndarray:
    count = len(scan.labels)
    limits.check(
        scan.grid.name, count, limits.SORTED_ROUNDS, "rounds to sort", "Sort the file by time first."
    )
    keys = np.empty((len(scan.times), count))
    balance = 0
    for span in scan.labels.spans():
        block = scan.keys(scan.labels[span])
        keys[::-1, span] = block.T
        balance += np.sign(steps_of(block)).sum()
    if balance >= 0:
        return np.lexsort(keys)
    # In a file that runs mostly backwards, the later of two rows with one time is the older.
    return np.lexsort(np.negative(keys, out=keys))[::-1]


def _comment_on_file_order(scan: Scan) -> None:
    """Say so if the first rows are not oldest first."""
    times = scan.choice.having(Role.TIME)
    # The parts of a time are taken to stand in order of size, as in date,hour.
    if not times or (keys := read_times(scan.grid, scan.head, times, scan.options)) is None:
        return
    steps = steps_of(keys)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    names = [scan.grid.names[column] for column in times]
    # A clock change, or an hour of the day that starts again, falls now and then.
    if 4 * falls > rises:
        looks = "newest first" if falls > 4 * rises else "unsorted"
        scan.grid.notices.append(
            f"The rounds are in file order, but by {listing(names)} they look {looks}. "
            f"To sort them, add {setting('time', ','.join(names))}."
        )


def _comment_on_numeric_labels(scan: Scan) -> None:
    """A column of numbers is left out on a guess, which a user must get to hear of."""
    guessed = [
        scan.grid.names[column]
        for column in scan.choice.having(Role.TIME, Role.COUNTER)
        if column not in scan.choice.time and (kinds(scan.head.columns[column][:5]) == Kind.NUMBER).any()
    ]
    if guessed:
        scan.grid.notices.append(
            f"Taken for times or row counters, and not for arms: {listing(guessed)}. "
            "To play one, name the arms with columns (--columns)."
        )
