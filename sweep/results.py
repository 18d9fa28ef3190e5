"""Results as `sweep.run` and `sweep.load` give them: the frames, and the views of them."""

import functools
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from sweep.analysis import comparisons, exponents, searches, series, summary
from sweep.messages.errors import InputError, suggest
from sweep.report import tables
from sweep.spec.metrics import WrittenMetric
from sweep.store.folder import Folder, open_folder
from sweep.store.reader import ResultsReader
from sweep.store.schema import SCHEMAS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Location = str | os.PathLike[str]


class Results:
    """The runs that a results folder held when it was loaded, as Polars frames, tables and figures.

    Get one from `sweep.run` or `sweep.load`. Each frame is read when it is first used, and has each run once.

    Where a method takes `metric`, that is a numeric column of `runs`, such as "stochastic_regret", or a
    recorded field, such as "eta" or "w[0]". The default is the spec's `metric`, or else "regret". Lower is
    better, except for a log's rewards and for `{"maximize": NAME}`. Columns are named after the metric, as in
    `stochastic_regret_mean`. A metric that no run has raises `InputError`.

    >>> import sweep, tempfile
    >>> spec = {"K": 2, "T": 500, "tables": 20, "seeds": 1, "losses": {"family": "bernoulli", "gap": 0.3}}
    >>> spec["algorithms"] = ["ucb1", "uniform"]
    >>> with tempfile.TemporaryDirectory() as out:
    ...     results = sweep.run(spec, out, workers=0, track="none")
    ...     results.winners(metric="stochastic_regret").select("algorithm", "significant").row(0)
    ('ucb1', True)
    """

    def __init__(self, *folders: Folder) -> None:
        self._reader = ResultsReader(*folders)

    def __repr__(self) -> str:
        return f"<Results of {self.manifest['name']!r} in {self._reader}>"

    def _repr_html_(self) -> str:
        return tables.notebook_table(self._reader)

    @property
    def path(self) -> str:
        """The folder, or the first of several."""
        return str(self._reader.folder)

    @property
    def manifest(self) -> dict[str, Any]:
        """The contents of that folder's `manifest.json`: its last spec, and the libraries' versions."""
        return self._reader.manifest

    @property
    def runs(self) -> pl.DataFrame:
        """A row per run, with its setting and its final numbers. Cells come in the order of the spec."""
        return self._reader.runs

    @functools.cached_property
    def curves(self) -> pl.DataFrame:
        """A row per run and checkpoint: `run_id`, the round `t`, and the loss and the regrets so far."""
        return self.read("curves")

    @functools.cached_property
    def records(self) -> pl.DataFrame:
        """The fields that `record` named, at each checkpoint: `run_id`, `t`, `name`, `arm` and `value`.

        `arm` is null for a field that is one number.
        """
        return self.read("records")

    @functools.cached_property
    def phases(self) -> pl.DataFrame:
        """A row per run and phase, which is a stretch of rounds between two restarts."""
        return self.read("phases")

    @functools.cached_property
    def traces(self) -> pl.DataFrame:
        """With `trace = true`, a row per run and round: the `arm`, its `loss` and its `probability`."""
        return self.read("traces")

    @property
    def failures(self) -> pl.DataFrame:
        """The cells that failed the last time that the spec was run, each with its `error`."""
        return self._reader.failures

    @property
    def trials(self) -> pl.DataFrame:
        """A row per trial of a search. `score` is its mean metric as the search saw it, and is no result.

        `search` is its row in `best()`, `of` says whether it tried the "algorithm"'s ranges or the "losses"',
        and `point` has their values as JSON. Its `state` is "complete", "pruned" after fewer `runs`,
        "failed", or "invalid" if its values did not fit together.
        """
        return searches.trials(self._reader)

    def best(self, metric: WrittenMetric | None = None) -> pl.DataFrame:
        """A row per search: its winner, measured again on tables and seeds that no trial saw.

        The winner is in `algorithm`, `params`, `losses` and `loss_params`, and the metric's mean and 95%
        interval in columns such as `regret_mean`, `regret_low` and `regret_high`. `goal` is "best", "worst",
        "best_against_worst", or null where there was no range. `at_edge` names the parameters that ended in
        the outer 5% of their range. Another `metric` shows the same winners by that. Raises `InputError` if
        the folder's last spec was not a search.
        """
        return searches.best(self._reader, self._reader.metric(metric))

    def read(self, kind: str, cells: Iterable[str] | None = None) -> pl.DataFrame:
        """The "curves", "records", "phases" or "traces" of the cells with these `cell_id`s, or of all."""
        if kind not in SCHEMAS:
            raise InputError(f"There is no frame {kind!r}. {suggest(str(kind), SCHEMAS)}")
        return self._reader.read(kind, cells)

    def status(self) -> pl.DataFrame:
        """A row per cell of the last spec: how many of its runs are `done`, `failed` and `pending`."""
        return self._reader.status()

    def summary(self, metric: WrittenMetric | None = None) -> pl.DataFrame:
        """A row per cell, with the mean and the 95% interval of the metric and of each kind of regret.

        They are in columns such as `regret_mean`, `regret_low` and `regret_high`. The interval is Student's,
        over the tables' means if there are several tables; for `error` it is Clopper and Pearson's. The
        metric also has its spread over the runs, in `_sd`, `_q05`, `_median` and `_q95`, and `_runs` counts
        the runs that have it. `stopped_at_mean` leaves out the `unstopped` runs.

        A search's folder has one more column, `trial`. Those cells are no results: see `best`.
        """
        chosen = self._reader.metric(metric)
        cells = summary.summarise(self._reader.scores(chosen, trials=True), chosen)
        trial = {"trial": pl.col("cell_id").is_in(self._reader.trials)} if self._reader.trials else {}
        return summary.public_summary(cells, chosen).with_columns(**trial)

    def comparisons(self, metric: WrittenMetric | None = None) -> pl.DataFrame:
        """A row per cell: its `rank` on its table by the metric's mean, and its difference from the winner.

        `difference_mean`, `_low` and `_high` are the cell's score minus the winner's, paired by table and
        seed. It is `significant` if that 95% interval excludes 0, with no correction for multiple tests.
        """
        chosen = self._reader.metric(metric)
        return summary.named_after(chosen, comparisons.comparisons(self._reader.scores(chosen), chosen))

    def winners(self, metric: WrittenMetric | None = None) -> pl.DataFrame:
        """A row per table: the setting with the best mean, and the runner-up's paired difference from it.

        The runner-up is the best setting of another algorithm, if there is one. A full-information
        reference never wins.
        """
        chosen = self._reader.metric(metric)
        compared = comparisons.comparisons(self._reader.scores(chosen), chosen)
        return summary.named_after(chosen, comparisons.winners(compared))

    def exponents(self, metric: WrittenMetric | None = None) -> pl.DataFrame:
        """A row per series of cells along T, K, η or Q2: the `exponent` b of the fit mean ∝ x^b.

        The fit is by least squares on logarithms, and its 95% interval by the delta method. `misfit` is the
        largest factor between a mean and the fitted line.
        """
        chosen = self._reader.metric(metric)
        runs = self._reader.scores(chosen)
        points = series.scaling_series(series.cells_of(runs, chosen))
        return summary.named_after(chosen, exponents.exponents(runs, points))

    def worst_case(self, parameter: str, metric: WrittenMetric | None = None) -> pl.DataFrame:
        """The worst mean of the metric over a family's `parameter`, and the `value` at which it occurs.

        There is a row per setting, family, K, T and choice of the family's other parameters.
        """
        chosen = self._reader.metric(metric)
        cells = series.cells_of(self._reader.scores(chosen), chosen)
        return summary.named_after(chosen, series.worst_case(cells, parameter))

    def convergence(self) -> pl.DataFrame:
        """A row per cell of a game: the duality gaps of the average and of the last play, and their rates.

        A `rate` is the exponent b of the fit gap ∝ t^b, from round T/10 on.
        """
        games = self.summary().filter(source="game")
        return exponents.convergence(games, self.runs, self.read("curves", games["cell_id"]))

    def plot(
        self, against: str | Sequence[str] | None = None, metric: WrittenMetric | None = None
    ) -> "Figure":
        """A Matplotlib figure of the metric's mean with its 95% interval, for you to restyle and save.

        By default it is drawn by round, with a panel per table. `against` names a swept number, such as "T",
        "gap" or "eta", to draw the final value against. Two names give a heat map. A recorded field with a
        number for each arm gets a panel per cell, and a line per arm.
        """
        from sweep.report.plots import plot  # Matplotlib is slow to import

        return plot(self._reader, against, metric)

    def report(
        self,
        tracking_uri: str | None = None,
        *,
        metric: WrittenMetric | None = None,
        out: Location | None = None,
    ) -> str:
        """Write the report's page, figures and LaTeX table as `sweep report` does. Returns the page's path.

        They go to `report` inside the results folder, and are attached to the sweep in MLflow. With `out`,
        which several folders need, they go to that folder and nowhere else.
        """
        from sweep.report.page import publish

        return publish(ResultsReader(*self._reader.folders), tracking_uri, metric, out)


def load(path: Location | Iterable[Location]) -> Results:
    """Open a results folder, on a local disk or at s3://, also while a sweep writes to it.

    A list of folders is read as one, and a run that several of them hold counts once. The first folder gives
    the name and the default metric. Raises `InputError` if a folder holds no results.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise InputError("There is no folder to load: the list is empty.")
    return Results(*map(open_folder, paths))
