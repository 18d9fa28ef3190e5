"""Brings MLflow up to date with a results folder. It can be cut off anywhere and repeated."""

import contextlib
import io
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import polars as pl
from filelock import Timeout

from actors.fingerprint import digest
from sweep.messages.errors import InputError, SweepError
from sweep.store.manifest import read_manifest
from sweep.store.reader import ResultsReader
from sweep.tracking.children import Child, children, content_digests, describe_cell, scored_runs
from sweep.tracking.database import ARTIFACTS
from sweep.tracking.destination import MAX_NAME_LENGTH, Destination
from sweep.tracking.retries import RetryingClient, without_blind_retries

FOLDER, KEY, CONTENT = "sweep.folder", "sweep.key", "sweep.content"
PARENT, PARENT_ID = "parent", "mlflow.parentRunId"
POINTS_PER_CALL, RUNS_PER_READ = 800, 20_000
PARENT_STATUS = {"running": "RUNNING", "finished": "FINISHED", "stopped": "KILLED"}


class Sync:
    """Each child has its key and a digest of its content as tags, and is RUNNING until it is whole."""

    def __init__(self, destination: Destination, results: ResultsReader, on_step: Callable[[], None]) -> None:
        self.results, self.folder, self.on_step = results, results.manifest["id"], on_step
        self.client = RetryingClient(destination.client(), on_step)
        on_step()
        name = results.manifest["name"].strip()[:MAX_NAME_LENGTH] or "sweep"
        experiments = (self._experiment(each, destination) for each in destination.experiment_names(name))
        found = next(each for each in experiments if each.lifecycle_stage == "active")
        self.experiment, self.artifacts = found.experiment_id, found.artifact_location
        self.existing: dict[str, Any] = {}
        for run in sorted(self._search(), key=lambda run: run.info.status == "RUNNING"):
            if self.existing.setdefault(run.data.tags[KEY], run) is not run:
                self.client.delete_run(run.info.run_id)
        parent = self.existing.pop(PARENT, None) or self._create(name, {KEY: PARENT})
        self.parent, self.parent_artifacts = parent.info.run_id, parent.info.artifact_uri
        for run in self.existing.values():
            if run.data.tags.get(PARENT_ID) != self.parent:  # its own was deleted
                self.client.set_tag(run.info.run_id, PARENT_ID, self.parent)
                on_step()

    def update(self, everything: bool = True) -> int:
        """Log the missing children, and count them. Unless `everything`, unfinished cells wait."""
        results, by = self.results, "run_id" if self.results.manifest["track"] == "run" else "cell_id"
        errors = results.failures.rows_by_key("cell_id", named=True, include_key=True, unique=True)
        runs = scored_runs(results)
        contents = content_digests(results, runs, by)
        contents |= {key: digest(contents.get(key), row["error"]) for key, row in errors.items()}
        for key, run in list(self.existing.items()):
            if run.data.tags.get(CONTENT) != contents.get(key):
                self.client.delete_run(self.existing.pop(key).info.run_id)
                self.on_step()

        waiting = set() if everything else set(results.status().filter(pl.col("pending") > 0)["cell_id"])
        done = {key for key, run in self.existing.items() if run.info.status != "RUNNING"}
        wanted = {key for key in contents if key not in done and key not in waiting}
        for child in self._children(runs, wanted, by, errors):
            self._log(child, contents[child.key], errors.get(child.key, {}).get("error"))
            self.on_step()

        state = PARENT_STATUS[results.progress[0].get("state", "stopped")]
        if state == "RUNNING" and not results.folder.has_writer():
            state = "KILLED"
        if state == "RUNNING":
            self.client.update_run(self.parent, state)
        else:
            self.client.set_terminated(self.parent, "FAILED" if errors and state == "FINISHED" else state)
        return len(wanted)

    def attach(self, report: Path) -> None:
        if not self.artifacts.startswith("file:"):
            self.client.log_artifacts(self.parent, str(report), "report")
            return
        root = _path(self.artifacts)
        if root.name == ARTIFACTS and not root.parent.exists():
            raise SweepError(f"Its experiment keeps reports in {root.parent}, which is not there.")
        # Not through the client, which remembers where a run's artifacts were before the folder moved
        (target := _path(self.parent_artifacts) / "report").mkdir(parents=True, exist_ok=True)
        for file in report.iterdir():
            shutil.copyfile(file, target / file.name)

    def _experiment(self, name: str, destination: Destination) -> Any:
        if found := self.client.get_experiment_by_name(name):
            return found
        try:
            return self.client.get_experiment(self.client.create_experiment(name, destination.artifacts))
        except Exception as error:
            if getattr(error, "error_code", None) != "RESOURCE_ALREADY_EXISTS":
                raise
        if found := self.client.get_experiment_by_name(name):  # another sweep was quicker
            return found
        raise SweepError(
            f"MLflow at {destination} has an experiment {name!r} that you may not use. Rename the sweep."
        )

    def _children(
        self, runs: pl.DataFrame, wanted: set[str], by: str, errors: dict[str, Any]
    ) -> Iterator[Child]:
        runs = runs.filter(pl.col(by).is_in(list(wanted)))
        chunk = pl.col("index").min().over("cell_id") // RUNS_PER_READ
        for _, some in runs.with_row_index().group_by(chunk.alias("chunk"), maintain_order=True):
            yield from children(self.results, some, by)
        yield from (describe_cell(errors[key], key) for key in wanted - set(runs[by]))

    def _log(self, child: Child, content: str, error: str | None) -> None:
        from mlflow.entities import Metric, Param

        tags = child.tags | {KEY: child.key, CONTENT: content, PARENT_ID: self.parent}
        tags |= {"error": error[:5000]} if error else {}
        run = self.existing.get(child.key) or self._create(child.name, tags)
        info, history = run.info, self.client.get_metric_history
        # A mean's last bits change from call to call, so a point that a cut-off sync has logged must stand.
        logged = {(key, point.step) for key in run.data.metrics for point in history(info.run_id, key)}
        points = [
            Metric(key, value, info.start_time, step)
            for key, value, step in child.metrics
            if (key, step) not in logged
        ]
        params = [Param(*item) for item in child.params.items()]
        for first in range(0, max(len(points), 1), POINTS_PER_CALL):
            self.client.log_batch(
                info.run_id, points[first : first + POINTS_PER_CALL], [] if first else params
            )
        self.client.set_terminated(info.run_id, "FAILED" if error else "FINISHED")

    def _create(self, name: str, tags: dict[str, str]) -> Any:
        arguments = self.experiment, int(time.time() * 1000), tags | {FOLDER: self.folder}, name
        return self.client.create(
            lambda: self.client.once.create_run(*arguments),
            find=lambda: next(self._search(f" and tags.`{KEY}` = '{tags[KEY]}'"), None),
        )

    def _search(self, condition: str = "") -> Iterator[Any]:
        query, token = f"tags.`{FOLDER}` = '{int(self.folder, 16):032x}'{condition}", None
        while True:
            page = self.client.search_runs([self.experiment], query, max_results=1000, page_token=token)
            yield from page
            if not (token := page.token):
                return


def _path(uri: str) -> Path:
    return Path(url2pathname(urlsplit(uri).path))


@contextlib.contextmanager
def syncing(
    destination: Destination, timeout: float = 10, on_step: Callable[[], None] = lambda: None
) -> Iterator[Sync]:
    """A `Sync` under the lock, whose failures are one line each."""
    read_manifest(destination.folder)  # before the lock, which would be a file in someone else's folder
    try:
        with (
            destination.lock().acquire(timeout),
            without_blind_retries(),
            contextlib.redirect_stdout(io.StringIO()),  # MLflow prints a link for each run that it ends
        ):
            yield Sync(destination, ResultsReader(destination.folder), on_step)
    except (InputError, SweepError):
        raise
    except Timeout:
        raise SweepError(
            f"Another process is syncing {destination.folder} with MLflow. Let it finish."
        ) from None
    except Exception as error:
        cause = str(error).replace(destination.uri, str(destination)).strip() or repr(error)
        raise SweepError(f"MLflow at {destination} failed: {cause.splitlines()[0][:300]}") from None
