"""A sweep from end to end: spec, plan, workers, Parquet, MLflow."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from actors.engine.batch import Batch
from sweep.messages.errors import InputError, SweepError, suggest
from sweep.messages.labels import counted, duration
from sweep.messages.notices import notice
from sweep.plan import costs
from sweep.plan.limits import Limits
from sweep.plan.memory import peak_memory
from sweep.plan.planner import Plan, make_plan
from sweep.schedule.interrupts import Interrupts
from sweep.spec.loading import Overrides, open_spec
from sweep.spec.metrics import WrittenMetric
from sweep.store.folder import Folder
from sweep.store.location import choose_folder, explaining_encodings
from sweep.tables.options import TableOptions

if TYPE_CHECKING:
    from sweep.results import Results
    from sweep.schedule.pool import Pool
    from sweep.schedule.work import Work

RAY_START_SECONDS = 10
PLAYS_HERE = "This takes less time than starting Ray would, so it plays in this process."
TRACK_MODES = ("cell", "run", "none")
KEYWORDS = (
    "out",
    "workers",
    "address",
    "set",
    "metric",
    "track",
    "tracking_uri",
    "dry_run",
    "max_runs",
    "max_core_hours",
)


def run(
    spec: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
    set: Overrides = (),
    metric: WrittenMetric | None = None,
    track: str = "cell",
    tracking_uri: str | None = None,
    dry_run: bool = False,
    max_runs: float = Limits.max_runs,
    max_core_hours: float = Limits.max_core_hours,
    **table_options: Any,
) -> "Results | None":
    """Compute the runs of a spec that `out` does not hold yet, and return all that it holds.

    Args:
        spec: A spec's path or dict. Or a table, on which the algorithms are compared: a path, a NumPy array,
            or a Polars or pandas frame.
        out: The results folder, local or `s3://`. By default `results/NAME`.
        workers: At most this many. 0 works in this process, with no Ray.
        address: A Ray cluster. By default `RAY_ADDRESS`, or else a local Ray.
        set: Keys of the spec to override, as in `["T=1e6"]` or `{"T": 1e6}`.
        metric: What the summary and the report go by, in place of the spec's `metric`.
        track: What gets a run in MLflow: each "cell", each "run", or "none".
        tracking_uri: MLflow's store. By default `MLFLOW_TRACKING_URI`, or else SQLite in the folder.
        dry_run: Only check the spec, and print its plan with the estimated time and memory.
        max_runs: Refuse a larger grid.
        max_core_hours: Refuse a longer sweep.
        **table_options: How to read a table or a log, as in `values="reward"`.

    Returns:
        The folder's results, or None after a dry run. Cells that failed are listed in their `failures`.

    Raises:
        InputError: If the spec, a file or the folder cannot be used. Nothing has run.

    Examples:
        >>> import sweep
        >>> spec = {"K": 3, "T": 1000, "seeds": 8, "losses": "bernoulli", "algorithms": ["ucb1", "exp3"]}
        >>> len(sweep.run(spec, "results/example", workers=0, track="none").runs)
        16
    """
    check_keywords(table_options, KEYWORDS)
    check_choices(track, workers, address)
    with explaining_encodings():
        plan = make_plan(open_spec(spec, set, table_options, metric), Limits(max_runs, max_core_hours))
        folder = choose_folder(out, plan.spec.name)
    return run_plan(plan, folder, workers, address, track, tracking_uri, dry_run)


def check_keywords(table_options: Iterable[str], others: Iterable[str]) -> None:
    for keyword in table_options:
        if keyword not in TableOptions.model_fields:
            raise InputError(
                f"Unknown keyword {keyword!r}. {suggest(keyword, [*others, *TableOptions.model_fields])}"
            )


def check_choices(track: str, workers: int | None, address: str | None) -> None:
    if track not in TRACK_MODES:
        raise InputError(f"--track {track}: unknown choice. {suggest(str(track), TRACK_MODES)}")
    if workers is not None and (not isinstance(workers, int) or workers < 0):
        raise InputError(f"--workers {workers}: give a number of workers, or 0 to work in this process.")
    if workers == 0 and address:
        raise InputError("--workers 0 works in this process, so it cannot use --address. Drop one of them.")


def run_plan(
    plan: Plan,
    folder: Folder,
    workers: int | None,
    address: str | None,
    track: str,
    uri: str | None,
    dry: bool = False,
    quiet: bool = False,
) -> "Results | None":
    """`quiet` leaves out the account of the sweep, for a caller that gives its own."""
    # Imported only now, so that a mistake in a spec is reported at once
    from sweep.results import Results
    from sweep.schedule.warnings import Warnings
    from sweep.schedule.work import Work
    from sweep.store.inventory import repair, take_inventory
    from sweep.store.manifest import find_manifest
    from sweep.store.upgrade import migrate, with_stored_versions
    from sweep.store.writer import Writer
    from sweep.tracking.background import mlflow_last, tracking
    from sweep.tracking.destination import Destination

    find_manifest(folder)  # before the lock, which would be a file in someone else's folder
    plan = with_stored_versions(plan, folder)
    destination = None if track == "none" else Destination(folder, uri)
    warnings = Warnings(summarised=not dry)
    for text in plan.notices:
        notice(text)
    if not quiet:
        warnings.say(plan.warnings)
    if dry:
        print(_overview(plan, take_inventory(folder, plan).counts(), folder, estimates=True))
        return None

    with mlflow_last(), folder.locked(), Interrupts() as interrupts:
        inventory = take_inventory(folder, plan)
        if not quiet:
            notice(_overview(plan, inventory.counts(), folder))
        repair(folder, inventory)
        if inventory.others and not quiet:
            notice(
                f"{folder} also holds {counted(inventory.others, 'run')} of earlier specs, and keeps them."
            )
        if any(inventory.counts().values()):
            migrate(folder)
        writer = Writer(folder, plan, inventory, track)
        with tracking(destination):
            _compute(Work(plan, inventory, writer, warnings), workers, address, interrupts, quiet)
        return Results(folder)


def _compute(
    work: "Work", workers: int | None, address: str | None, interrupts: Interrupts, quiet: bool
) -> None:
    from sweep.schedule.cluster import open_pool
    from sweep.schedule.progress import ProgressDisplay

    small = is_small(work.seconds, workers, address)
    if small and not quiet:
        notice(PLAYS_HERE)
    with (
        ProgressDisplay(work.rounds) as display,
        open_pool(workers if work.rounds and not small else 0, address, work.plugins) as pool,
    ):
        interrupts.listen()
        play(work, pool, interrupts, display.show, precompile=small)
        work.writer.flush({}, "finished", 1)
    interrupts.listen()


def play(
    work: "Work", pool: "Pool", interrupts: Interrupts, show: Callable[[int, float], None], precompile: bool
) -> None:
    """Do the work on the pool, and store what there is from time to time and on any stop.

    `show` is told the rounds and the fraction that are done. The last runs stay with the writer.
    """
    from sweep.schedule.coordinator import Coordinator
    from sweep.schedule.precompile import precompiling

    writer, coordinator = work.writer, Coordinator(work, pool)

    def go_on() -> bool:
        if writer.is_due():
            writer.flush(work.unfinished, "running", coordinator.fraction)
        show(work.rounds_done, coordinator.fraction)
        return not interrupts.requested

    try:
        tasks = sorted(coordinator.start(), key=lambda task: -task.seconds)
        with precompiling(task.job for task in tasks if precompile and isinstance(task.job, Batch)):
            coordinator.run(go_on)
        if interrupts.requested:
            raise KeyboardInterrupt
    except BaseException:
        with contextlib.suppress(SweepError):  # the first error is the one to report
            writer.flush(work.unfinished, "stopped", coordinator.fraction)
        raise


def is_small(seconds: float, workers: int | None, address: str | None) -> bool:
    """Whether the user left the choice of workers open, and this much work is not worth Ray's start."""
    connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    chosen = workers is not None or address or os.environ.get("RAY_ADDRESS") or connected
    return not chosen and 0 < seconds < RAY_START_SECONDS


def _overview(plan: Plan, missing: dict[Any, int], folder: Folder, estimates: bool = False) -> str:
    runs, to_do = sum(map(plan.runs, plan.cells)), sum(missing.values())
    text = f"{plan.spec.name}: {counted(runs, 'run')} in {counted(len(plan.cells), 'cell')}"
    text += f", {runs - to_do:,} already in {folder}." if to_do < runs else f", into {folder}."
    if estimates:
        seconds, size = costs.total_seconds(missing), costs.disk_bytes(missing, plan.spec.trace)
        rounds = sum(cell.losses.T * count for cell, count in missing.items())
        text += f"\nTo compute: {counted(to_do, 'run')}, {rounds:.3g} rounds."
        text += f"\nEstimate: {seconds / 3600:.2g} core-hours ({duration(seconds)} on one core)"
        text += f" and {size / 1e6:,.1f} MB of disk."
        driver, worker, batch = (size / 1e9 for size in peak_memory(missing, plan.spec.trace))
        text += (
            f"\nIt needs about {driver:,.1f} GB of memory on the driver, and {worker:,.1f} GB on a worker."
        )
        text += f" Each further worker adds {batch:,.1f} GB on the driver." * (batch >= 0.05)
    return text
