"""The commands that start from a user's table or log."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sweep.cli.flags import Address, AsJson, Track, TrackingUri, Workers, given, resumable, with_table_options


@with_table_options
def advise(
    files: Annotated[list[str], Argument(metavar="FILE...", help="A table, or a log's files")],
    holdout: Annotated[float, Option(help="The share of the rows, the last ones, to judge on")] = 0.3,
    delay: Annotated[int, Option(help="How many decisions are made before an outcome arrives")] = 0,
    out: Annotated[str | None, Option(metavar="DIR", help="Else results/NAME-advice")] = None,
    as_json: AsJson = False,
    workers: Workers = None,
    address: Address = None,
    track: Track = "cell",
    tracking_uri: TrackingUri = None,
    **options: Any,
) -> None:
    """Say what to deploy, from a table or a log, and how sure that is. It needs --values."""
    from sweep.advice import advising
    from sweep.tracking.background import mlflow_last

    options |= {"workers": workers, "address": address, "track": track, "tracking_uri": tracking_uri}
    with resumable(), mlflow_last():
        advice = advising.advise(files, out, holdout=holdout, delay=delay, **given(options))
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
