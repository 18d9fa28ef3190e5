"""The commands that start from a user's table or log."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sweep.cli.flags import Address, AsJson, Track, TrackingUri, Workers, given, resumable, with_table_options


@with_table_options
def advise(
    files: Annotated[list[str], Argument(metavar="FILE...", help="A table, or a log's files")],
    control: Annotated[
        str | None, Option(metavar="ARM", help="The arm that the others are shown against. Else the leader")
    ] = None,
    wait: Annotated[
        str | None, Option(metavar="DURATION", help="Leave out decisions younger than this, such as 7d")
    ] = None,
    sequential: Annotated[
        bool, Option("--sequential", help="Intervals that hold however often you have looked")
    ] = False,
    holdout: Annotated[float, Option(help="The share of the rows, the last ones, to judge a rule on")] = 0.3,
    delay: Annotated[
        int | None,
        Option(help="How many decisions are made before an outcome arrives. Else as --wait implies"),
    ] = None,
    out: Annotated[str | None, Option(metavar="DIR", help="Else results/NAME-advice")] = None,
    as_json: AsJson = False,
    workers: Workers = None,
    address: Address = None,
    track: Track = "cell",
    tracking_uri: TrackingUri = None,
    **options: Any,
) -> None:
    """Say which arms are better, and whether a bandit is worth it. It needs --values."""
    from sweep.advice import advising
    from sweep.tracking.background import mlflow_last

    options |= {"workers": workers, "address": address, "track": track, "tracking_uri": tracking_uri}
    options |= {"control": control, "wait": wait, "sequential": sequential, "delay": delay}
    with resumable(), mlflow_last():
        advice = advising.advise(files, out, holdout=holdout, **given(options))
        print(json.dumps(advice.as_dict(), ensure_ascii=False, indent=1) if as_json else advice)


@with_table_options
def inspect_table(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="A table, or a log's files")],
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Show how a table or a log is read: its arms, their figures, and what was left out or assumed."""
    from sweep.cli.inspection import inspection, print_inspection

    found = inspection(files, given(options))
    if as_json:
        print(json.dumps(found, ensure_ascii=False, indent=1))
    else:
        print_inspection(found)
