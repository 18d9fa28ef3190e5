"""How long `sweep advise` takes: on the example, and on a log as it grows."""

import os
import tempfile
from pathlib import Path
from unittest import mock

from benchmarks.logs import write_log
from benchmarks.service import EXAMPLES, IMPORT_MLFLOW, SWEEP, Measured, timed
from benchmarks.timing import best_of, print_heading, print_row

LOG = ("--arm", "banner", "--value", "click", "--propensity", "propensity")


def advised(file: Path, *flags: str) -> Measured:
    """The whole command, until MLflow has caught up."""
    with tempfile.TemporaryDirectory() as out:
        return timed([*SWEEP, "advise", file, "--values", "reward", "--out", out, *flags])


def advised_first(file: Path) -> Measured:
    """The same on a machine that has compiled nothing yet."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, BANDIT_SWEEP_CACHE=cache):
        return advised(file)


def main() -> None:
    cold, ours, theirs = best_of(
        lambda: advised_first(EXAMPLES / "temperatures.csv").seconds,
        lambda: advised(EXAMPLES / "temperatures.csv").seconds,
        lambda: timed(IMPORT_MLFLOW).seconds,
        repeats=2,
    )
    print_heading("Command", "Seconds", "The import", "Against the import")
    print_row(
        "`sweep advise examples/temperatures.csv`", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"
    )
    print_row("The same, on an empty cache", f"{cold:.2f}", f"{theirs:.2f}", f"{cold / theirs:.2f}")

    print_heading("A log of 10 arms, as CSV", "Seconds", "Driver's peak MB")
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**5, 10**6, 10**7):
            write_log(path := Path(folder, f"{rows}.csv"), rows)
            found = advised(path, *LOG)
            if rows > 10**5:  # that one compiles
                print_row(f"{rows:,} rows", f"{found.seconds:.1f}", f"{found.driver_mb:,.0f}")
            path.unlink()


if __name__ == "__main__":
    main()
