"""What follows from the arms' means: the stochastic regret Σ_i n_i·Δ_i, and how good a recommendation is."""

import numpy as np

from actors.engine.source import Source
from actors.engine.table import State
from actors.kernels import Kernel


class StochasticRegret:
    """A family's gaps Δ hold for a stretch of rounds, and it gives them for sure only at the stretch's end.

    A checkpoint within a stretch uses the gaps of the first one there. It is NaN if the end shows otherwise.
    """

    def __init__(self, source: Source, pulls: np.ndarray, runs: int, state: State | None) -> None:
        """`pulls` is a view of the running counts, of shape (blocks, K, lanes)."""
        self.source, self.pulls, self.runs, self.rounds = source, pulls, runs, source.table.curve_rounds
        self.ends = sorted({t for t in source.gap_ends() if 0 < t <= source.table.T})
        first = {
            "curve": np.full((len(self.rounds), runs), np.nan),
            "settled": np.full(runs, np.nan),  # in the stretches that have ended
            "counted": np.zeros(pulls.shape, np.int64),  # their pulls
            "gaps": np.zeros((0, source.K)),  # of this stretch, or else of the last
            "start": np.zeros(1, np.int64),  # the round before the first that `gaps` is for
        }
        self.arrays = {name: state[f"stochastic {name}"].copy() for name in first} if state else first

    def note(self, t: int, checkpoint: int | None) -> None:
        arrays, stretch = self.arrays, int(np.searchsorted(self.ends, t))
        total = arrays["settled"]
        if stretch < len(self.ends) and (checkpoint is not None or t == self.ends[stretch]):
            start, ends = self.ends[stretch - 1] if stretch else 0, t == self.ends[stretch]
            known = arrays["start"][0] == start and len(arrays["gaps"])
            if (gaps := arrays["gaps"] if known and not ends else self._gaps(ends)) is not None:
                if known and gaps is not arrays["gaps"]:
                    changed = np.broadcast_to((gaps != arrays["gaps"]).any(axis=1), self.runs)
                    arrays["curve"][np.ix_(self.rounds > start, changed)] = np.nan
                arrays["gaps"], arrays["start"][0] = gaps, start
                total, pulls = np.empty(self.runs), self.pulls.copy()
                _add_products(total, arrays["settled"], pulls, arrays["counted"], gaps)
                if ends:
                    arrays["settled"], arrays["counted"] = total, pulls
        if checkpoint is not None:
            arrays["curve"][checkpoint] = total

    def _gaps(self, stretch_ends: bool) -> np.ndarray | None:
        """With a row for each run, or one for all."""
        try:
            gaps = self.source.gaps()
        except Exception:
            if stretch_ends:
                raise
            return None  # a family need not know them before
        return None if gaps is None else np.array(gaps, dtype=float, order="C").reshape(-1, self.source.K)

    def state(self) -> State:
        return {f"stochastic {name}": array for name, array in self.arrays.items()}

    def simple_regret(self, recommended: np.ndarray, rounds: np.ndarray, lean: bool) -> np.ndarray:
        """The gap of each run's arm. Without a family's own, that of its mean loss over the run's rounds."""
        gaps, source = self.arrays["gaps"], self.source
        if not len(gaps):
            if lean or source.table.reacts:
                return np.full(self.runs, np.nan)
            totals = source.sum("total")
            gaps = (totals - totals.min(axis=1, keepdims=True)) / rounds[: len(totals), None]
        return np.broadcast_to(gaps, (self.runs, source.K))[np.arange(self.runs), recommended]


@Kernel
def _add_products(
    total: np.ndarray, settled: np.ndarray, pulls: np.ndarray, counted: np.ndarray, gaps: np.ndarray
) -> None:
    """total = settled + Σ_i (pulls − counted)_i·gaps_i, summed in one order whatever the lanes."""
    width = pulls.shape[2]
    for run in range(len(total)):
        block, lane, row, regret = run // width, run % width, min(run, len(gaps) - 1), 0.0
        for i in range(pulls.shape[1]):
            regret += (pulls[block, i, lane] - counted[block, i, lane]) * gaps[row, i]
        total[run] = regret + (0.0 if np.isnan(settled[run]) else settled[run])
