"""The largest tables that are read. Each limit is checked as soon as the size is known."""

from sweep.messages.errors import InputError

ARMS = 10_000
COLUMNS = 20_000
VALUES = 10**10
SORTED_ROUNDS = 10**8  # their times are held in memory
LOG_ROWS = 5 * 10**7  # a log is held in memory
CONTEXT_VALUES = 5 * 10**7  # so is a context
DECISIONS = 10**15  # that the rows of counts stand for
FILE_BYTES = 10**11
LINE_BYTES = 2**22
WORKBOOK_BYTES = 2**29  # unpacked; a workbook is read whole
SHEET_CELLS = 4 * 10**6  # up to its last row and column
EMPTY_CELLS = 2**21  # in a sheet, beyond ten for each that is filled


def check(name: str, count: int, limit: int, things: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{name}: {count:,} {things} are more than the limit of {limit:,}. {remedy}")


def check_columns(name: str, count: int) -> None:
    check(name, count, COLUMNS, "columns", "A table has a row per round and a column per arm.")


def check_arms(name: str, count: int) -> None:
    check(name, count, ARMS, "arms", "Choose fewer with columns (--columns).")


def check_log(name: str, rows: int, or_else: str = "") -> None:
    remedy = "Keep a log's latest rows, or add them up by arm and hour and name the counts with trials."
    check(name, rows, LOG_ROWS, "rows or so", f"{remedy} {or_else}".strip())


def check_values(name: str, count: int) -> None:
    check(name, count, VALUES, "values", "Split the table.")
