"""The flags that several commands share."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from sweep.messages.notices import notice
from sweep.tables.options import LIST_OPTIONS, SWITCHES, TableOptions, as_flag

ResultsFolder = Annotated[str, Argument(metavar="DIR", help="A results folder, local or s3://")]
ResultsFolders = Annotated[list[str], Argument(metavar="DIR...", help="Results folders, local or s3://")]
MetricName = Annotated[
    str | None,
    Option(metavar="NAME", help="A column of runs or a recorded field. Else the spec's metric, else regret"),
]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key: T=1e6, algorithms.0.eta=0.1")
]
TrackingUri = Annotated[
    str | None, Option(metavar="URI", help="Else MLFLOW_TRACKING_URI, else SQLite at DIR/mlflow.db")
]
Workers = Annotated[int | None, Option(help="At most this many. 0 works in this process, with no Ray")]
Address = Annotated[str | None, Option(help="A Ray cluster. Else RAY_ADDRESS, else a local Ray")]
Track = Annotated[Literal["cell", "run", "none"], Option(help="What gets a run in MLflow")]
AsJson = Annotated[bool, Option("--json", help="Print JSON")]


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's `**options` into a flag for each table option."""
    *own, _ = inspect.signature(command).parameters.values()
    for name, field in TableOptions.model_fields.items():
        kind: Any = list[str] | None if name in LIST_OPTIONS else str | None
        spelling = as_flag(name, True)[0]
        if name in SWITCHES:
            kind, spelling = bool | None, f"{spelling}/{as_flag(name, False)[0]}"
        flag = Option(spelling, help=field.description, rich_help_panel="Table options")
        own.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, flag]
            )
        )
    command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return command


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        notice("Interrupted. What was finished is kept, and the same command does the rest.")
        raise typer.Exit(130) from None
