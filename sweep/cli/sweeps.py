"""The commands that run a sweep, and show its results."""

import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from sweep.cli.flags import (
    Address,
    AsJson,
    MetricName,
    Overrides,
    ResultsFolder,
    ResultsFolders,
    Track,
    TrackingUri,
    Workers,
    given,
    resumable,
    with_table_options,
)
from sweep.messages.errors import SweepError
from sweep.messages.labels import counted
from sweep.messages.notices import notice
from sweep.plan.limits import Limits

if TYPE_CHECKING:
    from sweep.results import Results

Out = Annotated[str | None, Option(metavar="DIR", help="Local or s3://. Else results/NAME")]
WithReport = Annotated[bool, Option("--report", help="Then write the report")]
DryRun = Annotated[bool, Option("--dry-run", help="Check the spec and estimate its cost")]
MaxRuns = Annotated[float, Option(help="Refuse a larger grid")]
MaxCoreHours = Annotated[float, Option(help="Refuse a longer sweep")]


@with_table_options
def run(
    spec: Annotated[
        list[str], Argument(metavar="SPEC|FILE...", help="A .toml or .yaml spec, a table, or a log's files")
    ],
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    overrides: Overrides = None,
    metric: MetricName = None,
    with_report: WithReport = False,
    track: Track = "cell",
    tracking_uri: TrackingUri = None,
    dry_run: DryRun = False,
    max_runs: MaxRuns = Limits.max_runs,
    max_core_hours: MaxCoreHours = Limits.max_core_hours,
    **options: Any,
) -> None:
    """Run a spec, or compare the algorithms on a table. Only missing runs are computed."""
    from sweep import running

    start = partial(
        running.run, spec, out, workers=workers, address=address, set=overrides or (), metric=metric
    )
    start = partial(
        start, dry_run=dry_run, max_runs=max_runs, max_core_hours=max_core_hours, **given(options)
    )
    _play_and_print(start, track, tracking_uri, with_report)


def search(
    spec: Annotated[str, Argument(help="A .toml or .yaml spec with ranges: eta = { between = [0.01, 1] }")],
    trials: Annotated[int, Option(help="The points that each search tries. More go on from fewer")] = 100,
    out: Out = None,
    workers: Workers = None,
    address: Address = None,
    overrides: Overrides = None,
    metric: MetricName = None,
    with_report: WithReport = False,
    track: Track = "cell",
    tracking_uri: TrackingUri = None,
    dry_run: DryRun = False,
    max_runs: MaxRuns = Limits.max_runs,
    max_core_hours: MaxCoreHours = Limits.max_core_hours,
) -> None:
    """Seek an algorithm's best setting, a family's worst case, or the best against the worst."""
    from sweep.searching import driver

    start = partial(driver.search, spec, out, trials=trials, workers=workers, address=address, metric=metric)
    start = partial(
        start, set=overrides or (), dry_run=dry_run, max_runs=max_runs, max_core_hours=max_core_hours
    )
    _play_and_print(start, track, tracking_uri, with_report)


def _play_and_print(
    start: Callable[..., "Results | None"], track: str, tracking_uri: str | None, with_report: bool
) -> None:
    from sweep.tracking.background import mlflow_last

    with resumable(), mlflow_last():
        results = start(track=track, tracking_uri=tracking_uri)
        if results is None:
            return
        from sweep.cli.summaries import print_table

        print_table(results, brief=True)
        folder = shlex.quote(results.path)
        notice(f"\nThe results are in {results.path}. Next:")
        notice(f"  sweep report {folder}\n" * (not with_report) + f"  sweep summary {folder} --format csv")
        if track != "none":
            notice(f"  sweep ui {folder}" + " --tracking-uri URI" * bool(tracking_uri))
    if with_report:
        notice(f"The report is {results.report(tracking_uri)}.")
    if failed := len(results.failures):
        raise SweepError(f"{counted(failed, 'cell')} failed. `sweep status {folder}` lists the errors.")


def status(folder: ResultsFolder) -> None:
    """Show the done, failed and pending runs, also while a sweep runs."""
    from sweep.cli.summaries import print_status
    from sweep.results import load

    print_status(load(folder))


def summary(
    folders: ResultsFolders,
    form: Annotated[Literal["table", "csv", "json", "latex"], Option("--format")] = "table",
    metric: MetricName = None,
    spread: Annotated[
        Literal["interval", "sd", "quantiles"], Option(help="What stands beside each mean in LaTeX")
    ] = "interval",
) -> None:
    """Print each cell's mean regret, or another metric, with its 95% interval."""
    from sweep.cli.summaries import print_summary
    from sweep.results import load

    results = load(folders)
    print_summary(results, form, metric, spread)
    failed, pending = results.status().select("failed", "pending").sum().row(0)
    if failed or pending:
        notice(f"Warning: this summary lacks {counted(failed, 'failed run')} and {pending:,} pending.")


def report(
    folders: ResultsFolders,
    metric: MetricName = None,
    out: Annotated[str | None, Option(metavar="DIR", help="Write it here instead, and not to MLflow")] = None,
    tracking_uri: TrackingUri = None,
) -> None:
    """Write DIR/report/index.html, its figures and a LaTeX table, and attach them to the sweep in MLflow."""
    from sweep.results import load

    print(load(folders).report(tracking_uri, metric=metric, out=out))


def audit(
    spec: Annotated[str, Argument(help="A .toml or .yaml spec")],
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Measure each statement of the paper's proof on the runs of a spec."""
    from sweep.audit.command import audit_spec

    sys.exit(0 if audit_spec(spec, overrides or (), as_json) else 1)


def ui(
    folder: ResultsFolder,
    port: Annotated[int | None, Option(help="Else 5000, or any free one")] = None,
    tracking_uri: TrackingUri = None,
) -> None:
    """Open MLflow's UI on a sweep."""
    from sweep.store.folder import open_folder
    from sweep.tracking.destination import Destination
    from sweep.tracking.ui import serve

    serve(Destination(open_folder(folder), tracking_uri), port)


def sync(folder: ResultsFolder, tracking_uri: TrackingUri = None) -> None:
    """Bring MLflow up to date with the results."""
    from sweep.store.folder import open_folder
    from sweep.tracking.destination import Destination
    from sweep.tracking.sync import syncing

    destination = Destination(open_folder(folder), tracking_uri)
    with syncing(destination) as session:
        added = session.update()
    notice(f"MLflow at {destination} is up to date, with {counted(added, 'new run')}.")


def list_names(
    plugins: Annotated[
        list[Path] | None, Argument(help="Plug-in files to include", show_default=False)
    ] = None,
) -> None:
    """List the algorithms and loss families, with their parameters."""
    from sweep.cli.listing import print_library
    from sweep.spec.library import Library

    print_library(Library(plugins or ()))


def check(
    algorithm: Annotated[
        str, Argument(metavar="PLUGIN|NAME", help="A plug-in file, or a built-in algorithm")
    ],
) -> None:
    """Put a plug-in through the checks that every built-in algorithm passes."""
    from sweep.audit.conformance import check

    failed = False
    for name, what, problem in check(algorithm):
        print(f"{'FAIL' if problem else 'ok  '}  {name}: {what}{f': {problem}' if problem else ''}")
        failed |= bool(problem)
    sys.exit(int(failed))
