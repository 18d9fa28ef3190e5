"""`sweep.advise`: checks what it is given, and reads the file, before anything is compared or played."""

import datetime
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.messages.errors import InputError, suggest
from sweep.running import check_choices, check_keywords
from sweep.spec.axes import whole_number
from sweep.spec.problems import KeyProblem, about
from sweep.spec.schema import MAX_DELAY, validated
from sweep.store.location import choose_folder, explaining_encodings
from sweep.tables import limits
from sweep.tables.options import TableOptions, setting

if TYPE_CHECKING:
    from sweep.advice.result import Advice
    from sweep.tables.table import Log, Table

KEYWORDS = (
    *("out", "control", "wait", "sequential", "holdout", "delay"),
    *("workers", "address", "track", "tracking_uri"),
)
MOST_ARMS = 1000
MOST_VALUES = 5 * 10**7  # of a table, which is held in memory
UNITS = {"s sec second": 1, "m min minute": 60, "h hr hour": 3600, "d day": 86400, "w wk week": 604800}


def advise(
    source: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    control: str | int | None = None,
    wait: str | datetime.timedelta | int | None = None,
    sequential: bool = False,
    holdout: float = 0.3,
    delay: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    track: str = "cell",
    tracking_uri: str | None = None,
    **table_options: Any,
) -> "Advice":
    """Say which arms are better, whether a bandit is worth deploying, and how sure that is.

    The arms are compared on all the rows, within stretches of time. Then a rule is chosen by replay on the
    earlier rows, and judged on the held-out ones. The keywords are the flags of `sweep advise`.

    Args:
        source: A table or a log: a path, a list of paths, a NumPy array, or a Polars or pandas frame.
        out: A local folder for `learner.json`, the page and the runs. By default `results/NAME-advice`.
        control: The arm that the others are shown against. By default the leading one.
        wait: How long an outcome can take, such as "7d", "36h" or a `timedelta`. Decisions within this time
            of the log's last one are left out. 0 says that no outcome is still to come.
        sequential: Give intervals that hold however often the experiment has been looked at.
        holdout: The share of the rows, the last ones, that the rule is judged on.
        delay: How many decisions are made before an outcome is known. By default, as many as were left out
            for being too young.
        workers: As for `sweep.run`.
        address: As for `sweep.run`.
        track: As for `sweep.run`.
        tracking_uri: As for `sweep.run`.
        **table_options: How to read the source, such as `arm`, `value` and `user`. `values` is required:
            "reward" if higher is better, and "loss" if lower is.

    Returns:
        The `Advice`. Print it to read it.

    Raises:
        InputError: For bad input, before anything is played or written.
    """
    check_keywords(table_options, KEYWORDS)
    check_choices(track, workers, address)
    try:
        options = validated(TableOptions, table_options)
        with about("delay"):
            delay = None if delay is None else whole_number(delay, 0, MAX_DELAY)
    except KeyProblem as problem:
        raise InputError(f"{''.join(f'--{key}: ' for key in problem.place[:1])}{problem}") from None
    if not (isinstance(holdout, int | float) and 0 < holdout < 1):
        raise InputError(f"--holdout {holdout}: give the share of the rows to judge on, such as 0.3.")
    if sequential not in (True, False):
        raise InputError(f"sequential is True or False, and not {sequential!r}.")
    if not options.is_direction_given:
        raise InputError(
            f"Is higher better, or lower? For clicks or revenue add {setting('values', 'reward')}, "
            f"and for latencies, costs or errors {setting('values', 'loss')}."
        )
    if "://" in os.fspath(out or ""):
        raise InputError(f"--out {out}: a learner is loaded from a local file, so name a local folder.")
    seconds = None if wait is None else seconds_in(wait)

    # Imported only now, so that a mistake is reported at once
    from sweep.advice.rules import Replayer
    from sweep.advice.verdict import Question, answer, check_folder
    from sweep.tracking.background import mlflow_last

    files = source if isinstance(source, list | tuple) else [source]
    paths = [Path(file).expanduser() for file in files if isinstance(file, str | os.PathLike)]
    name = f"{paths[0].absolute().stem}-advice" if paths else "advice"
    with explaining_encodings():
        folder = choose_folder(out, name)
        check_folder(folder)
        dataset = _read(paths if paths and len(paths) == len(files) else source, options)
    if doubt := getattr(dataset, "question", ""):  # whether its columns are arms at all
        raise InputError(doubt)
    _check_size(dataset)
    if seconds and not getattr(dataset, "time_unit", None):
        raise InputError(
            f"--wait {wait}: this needs a log with the date or time of each decision, and {dataset.name} has "
            "none. Name that column with --time, or leave out the young rows yourself."
        )
    question = Question(_arm_called(control, dataset), seconds, bool(sequential), holdout, delay)
    with mlflow_last():
        return answer(
            dataset, question, Replayer(name, folder, options, workers, address, track, tracking_uri)
        )


def seconds_in(wait: Any) -> float:
    """The length of a `timedelta`, or of a number with a unit. Only 0 needs no unit.

    >>> seconds_in("1.5h"), seconds_in("7 days"), seconds_in(0)
    (5400.0, 604800.0, 0.0)
    """
    if isinstance(wait, datetime.timedelta) and wait.total_seconds() >= 0:
        return wait.total_seconds()
    if found := re.fullmatch(r"(\d{1,12}(?:\.\d+)?) *(s|[a-z]*?)((?<=[a-z]{2})s)?", str(wait).strip()):
        for names, seconds in UNITS.items():
            if found[2] in names.split() or not float(found[1]):
                return float(found[1]) * seconds
    raise InputError(f"--wait {wait}: give a duration with its unit, such as 30min, 36h, 7d or 2w.")


def _read(source: Any, options: TableOptions) -> "Table | Log":
    """A learner logs a value as it was given, though it clips it. So its log may pass the stated scale."""
    from sweep.tables.read import read_table

    try:
        return read_table(source, options)
    except InputError as refusal:
        if options.scale in ("auto", "minmax"):
            raise
        try:
            dataset = read_table(source, options.model_copy(update={"scale": "auto"}))
        except InputError:
            raise refusal from None
        if not getattr(dataset, "is_learners", False):
            raise
        return dataset


def _check_size(dataset: "Table | Log") -> None:
    limits.check(dataset.name, dataset.K, MOST_ARMS, "arms", "Choose fewer for advice, with --columns.")
    if (T := getattr(dataset, "T", None)) is None:
        return
    limits.check(dataset.name, T * dataset.K, MOST_VALUES, "values", "Keep the latest rounds.")
    if T < 4:
        raise InputError(f"{dataset.name} is too small to tell: it has {T} rounds. Give more rows.")


def _arm_called(control: str | int | None, dataset: "Table | Log") -> str | None:
    if control is None:
        return None
    alike = [arm for arm in dataset.arms if arm.casefold() == str(control).casefold()]
    if str(control) in alike or len(alike) == 1:
        return str(control) if str(control) in alike else alike[0]
    raise InputError(
        f"--control {control}: {dataset.name} has no such arm. {suggest(str(control), dataset.arms)}"
    )
