"""A search from end to end: spec, spaces, trials, and the winners on fresh tables and seeds."""

import contextlib
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sweep import running
from sweep.analysis.searches import at_edge
from sweep.messages.errors import InputError
from sweep.messages.labels import cell_label, counted, duration
from sweep.messages.notices import notice
from sweep.plan import costs
from sweep.plan.grid import Cell, to_json
from sweep.plan.limits import Limits
from sweep.plan.planner import Plan
from sweep.results import Results
from sweep.schedule.cluster import open_pool
from sweep.schedule.interrupts import Interrupts
from sweep.schedule.pool import Pool
from sweep.schedule.progress import ProgressDisplay
from sweep.schedule.work import Work
from sweep.searching.evaluation import Evaluator, SearchWriter, fresh_seeds, seed_of
from sweep.searching.spaces import Ranges, SearchSpace, search_spaces
from sweep.searching.strategies import Candidate, Search, side_by_side
from sweep.spec.loading import Overrides, open_spec
from sweep.spec.metrics import WrittenMetric
from sweep.store.folder import Folder
from sweep.store.inventory import repair, take_inventory
from sweep.store.location import choose_folder, explaining_encodings
from sweep.store.manifest import find_manifest
from sweep.store.reader import is_reward
from sweep.store.upgrade import migrate, with_stored_versions
from sweep.tracking.background import mlflow_last, tracking
from sweep.tracking.destination import Destination

TRIALS = 100


def search(
    spec: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    trials: int = TRIALS,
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
) -> Results | None:
    """Search the ranges of a spec, and measure each winner again on tables and seeds that no trial saw.

    A range is written `{"between": [low, high], "log": True}`. On an algorithm the best value of the spec's
    metric is sought, and on a family the worst. With both, it is the setting whose worst case is best. Each
    algorithm, at each point of the remaining grid, has a search of its own. Optuna's TPE sampler chooses the
    trials, and successive halving gives the poor ones few runs.

    The result does not depend on the workers. The same call finishes a search that was stopped, and with
    more `trials` it goes on from there.

    Args:
        spec: A spec's path or dict.
        out: The results folder, local or s3://. The default is `results/NAME`.
        trials: How many points each search tries. The other keywords are those of `sweep.run`.

    Returns:
        The results, whose `best()` has the winners and whose `trials` has the rest. None for a dry run.

    Raises:
        InputError: If the spec has no range, or anything else in it cannot be used.

    Examples:
        >>> import sweep, tempfile
        >>> spec = {"K": 2, "T": 500, "tables": 16, "seeds": 1, "losses": "bernoulli"}
        >>> spec["algorithms"] = {"name": "exp3", "eta": {"between": [1e-3, 1], "log": True}}
        >>> with tempfile.TemporaryDirectory() as out:
        ...     best = sweep.search(spec, out, trials=16, workers=0, track="none").best()
        >>> best.select("algorithm", "goal", "trials", "runs").row(0)
        ('exp3', 'best', 16, 64)
    """
    running.check_keywords(table_options, [*running.KEYWORDS, "trials"])
    running.check_choices(track, workers, address)
    if isinstance(trials, bool) or not isinstance(trials, int | float) or not trials >= 1 or trials % 1:
        raise InputError(f"--trials {trials}: give a whole number of trials, at least 1.")
    limits = Limits(max_runs, max_core_hours)
    with explaining_encodings():
        spaces, plan = search_spaces(open_spec(spec, set, table_options, metric), limits)
        folder = choose_folder(out, plan.spec.name)
    limits.check_grid(plan.document.label, int(trials), int(trials))
    session = SearchSession(plan, spaces, int(trials), folder)
    session.check(limits)
    destination = None if track == "none" else Destination(folder, tracking_uri)
    for text in plan.notices:
        notice(text)
    if dry_run:
        print(session.overview(estimates=True))
        return None

    with mlflow_last(), folder.locked(), Interrupts() as interrupts:
        notice(session.overview())
        inventory = take_inventory(folder, plan)
        inventory.too_coarse.clear()  # The plan's cells are mere examples, which may never be played.
        inventory.lacking.clear()
        repair(folder, inventory)
        migrate(folder)
        writer = SearchWriter(folder, plan, inventory, track, session.describe)
        with tracking(destination), session.playing(writer, workers, address, interrupts) as play:
            session.run(Evaluator(plan, writer, play))
        interrupts.listen()
        if names := dict.fromkeys(name for each in session.describe() for name in at_edge(each)):
            notice(f"Warning: a winner lies at the edge of its range, in {', '.join(names)}.")
        return Results(folder)


class SearchSession:
    """All the searches of a spec, which share one folder and one pool of workers."""

    def __init__(self, plan: Plan, spaces: list[SearchSpace], trials: int, folder: Folder) -> None:
        self.plan, self.trials, self.folder = plan, trials, folder
        self.searches = [
            Search(space, trials, plan.runs(space.example), self._maximizes(space), seed_of(plan.spec))
            for space in spaces
        ]
        self.results: dict[Search, Cell] = {}  # the winners' fresh cells
        fresh = len(fresh_seeds(plan.spec))
        self.runs = {each.space.example: each.expected_size()[1] + fresh for each in self.searches}
        self.rounds = sum(cell.losses.T * runs for cell, runs in self.runs.items())
        self.rounds_done, self.seconds = 0, costs.total_seconds(self.runs)

    def _maximizes(self, space: SearchSpace) -> bool:
        losses, metric = space.example.losses, self.plan.metric
        return metric.maximize or (metric.name == "outcome" and is_reward(losses.params[0]))

    def check(self, limits: Limits) -> None:
        """Raise InputError if the search is too large, or the folder cannot take it."""
        place, hours = self.plan.document.label, self.seconds / 3600
        cells = sum(each.expected_size()[0] for each in self.searches)
        limits.check_grid(place, cells, sum(self.runs.values()))
        if hours > limits.max_core_hours:
            raise InputError(
                f"{place}: this search would take about {hours:,.0f} core-hours, and the limit is "
                f"{limits.max_core_hours:,g}. Lower T or --trials, or raise --max-core-hours."
            )
        find_manifest(self.folder)  # before the lock, which would be a file in someone else's folder
        known = with_stored_versions(self.plan, self.folder).cells
        if [cell.id for cell in known] != [cell.id for cell in self.plan.cells]:
            raise InputError(
                f"{self.folder} knows this plug-in as version 0.1.0 did. Give the search another --out."
            )

    def overview(self, estimates: bool = False) -> str:
        count = sum(each.goal is not None for each in self.searches)
        text = (
            f"{self.plan.spec.name}: {count:,} search{'es' * (count != 1)} of {counted(self.trials, 'trial')}"
        )
        text += f", into {self.folder}."
        if estimates:
            text += f"\nIn all: about {counted(sum(self.runs.values()), 'run')}, {self.rounds:.3g} rounds."
            text += f"\nEstimate: {self.seconds / 3600:.2g} core-hours ({duration(self.seconds)} on one core)"
            text += f" and {costs.disk_bytes(self.runs, False) / 1e6:,.1f} MB of disk."
        return text

    @contextlib.contextmanager
    def playing(
        self, writer: SearchWriter, workers: int | None, address: str | None, interrupts: Interrupts
    ) -> Iterator[Callable[[Work], None]]:
        """A function that does some work. Ray starts at its first call, so a finished search needs none."""
        small, pools = running.is_small(self.seconds, workers, address), list[Pool]()

        def play(work: Work) -> None:
            def show(rounds: int, _: float) -> None:
                done = self.rounds_done - work.rounds + rounds
                writer.fraction = min(done / self.rounds, 0.99)
                display.show(done, writer.fraction)

            if first := not pools:
                if small:
                    notice(running.PLAYS_HERE)
                pools.append(
                    stack.enter_context(open_pool(0 if small else workers, address, self.plan.plugins))
                )
                interrupts.listen()
            self.rounds_done = sum(cell.losses.T * runs for cell, runs in writer.asked.items())
            running.play(work, pools[0], interrupts, show, precompile=small and first)

        with ProgressDisplay(self.rounds) as display, contextlib.ExitStack() as stack:
            yield play

    def run(self, evaluator: Evaluator) -> None:
        strategy = side_by_side([each.strategy() for each in self.searches])
        with contextlib.suppress(StopIteration):
            requests = next(strategy)
            while True:
                requests = strategy.send(evaluator.means(requests))
        winners = {each: each.winner.cell for each in self.searches if each.winner and each.winner.cell}
        self.results = dict(zip(winners, evaluator.freshly(list(winners.values())), strict=True))
        evaluator.measure(list(self.results.values()))
        evaluator.writer.flush({}, "finished", 1)
        for each in self.searches:
            if each not in winners:
                notice(f"Warning: no trial of {cell_label(_columns_of(each.space))} has a value.")

    def describe(self) -> list[dict[str, Any]]:
        """The searches as the manifest has them."""
        return [_described(each, self.results.get(each), self.plan.metric.name) for each in self.searches]


def _described(search: Search, result: Cell | None, metric: str) -> dict[str, Any]:
    space, winner = search.space, search.winner
    sides = {"algorithm": (space.ranges, search.settings), "losses": (space.losses.ranges, search.cases)}
    chosen = dict.fromkeys(sides, winner.point if winner else {})
    if isinstance(winner, Candidate):
        chosen["losses"] = winner.case
    return {
        **_columns_of(space),
        "goal": search.goal,
        "metric": metric,
        "maximize": search.sign < 0,
        "tables": space.example.losses.draws if space.example.losses.family else None,
        "result": result and result.id,
        "ranges": [
            {"of": side, "name": name, "low": each.low, "high": each.high, "log": each.log}
            | {"value": (value := chosen[side].get(name))}
            | {"at_edge": value is not None and each.is_at_edge(value)}
            for side, (ranges, _) in sides.items()
            for name, each in ranges.items()
        ],
        "trials": [
            {"of": side, "trial": trial.number, "point": trial.point, "cell_id": trial.cell and trial.cell.id}
            | {
                "state": trial.state,
                "runs": trial.runs,
                "score": None if math.isnan(trial.mean) else trial.mean,
            }
            for side, (_, trials) in sides.items()
            for trial in trials
        ],
    }


def _columns_of(space: SearchSpace) -> dict[str, Any]:
    """Those that name a cell, with each range written in place of its value."""

    def with_ranges(params: Mapping[str, Any], ranges: Ranges) -> str:
        return to_json({**params, **{name: f"{each.low:g}…{each.high:g}" for name, each in ranges.items()}})

    cell = space.example
    return {name: cell.columns[name] for name in ("algorithm", "losses", "K", "T", "delay")} | {
        "params": with_ranges(cell.written, space.ranges),
        "loss_params": with_ranges(json.loads(cell.losses.params[0]), space.losses.ranges),
    }
