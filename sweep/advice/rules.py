"""The second question: is a bandit worth it? A rule is chosen on the earlier rows, and judged on the rest."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.advice.figures import Figures, figures
from sweep.advice.holdout import Fold, IntervalEstimator, StretchSums
from sweep.messages.errors import SweepError
from sweep.plan.limits import Limits
from sweep.plan.planner import make_plan
from sweep.plan.replay import LogReplay
from sweep.running import run_plan
from sweep.spec.schema import SpecDocument
from sweep.store.folder import Folder, open_folder
from sweep.store.manifest import TUNING
from sweep.store.schema import cell_of_run
from sweep.tables.grid import listing
from sweep.tables.options import TableOptions

SearchGrid = Mapping[str, Sequence[dict[str, Any]]]  # each algorithm's settings, from cautious to greedy

# One rule for each kind of data, since each costs a compilation: steady arms, any arms, and arms that change.
# Real arms often differ by a hundredth of the scale, so the settings reach far past the papers' values. They
# are plain numbers, so that no file has a say in them.
DISCOUNTS = 0.99999, 0.9999, 0.9995, 0.998, 0.99, 0.95
BONUSES = 0.6, 0.1, 0.02, 0.003, 0.0005, 0.0001
# The absence of a click is known late, and a rule that draws nothing sends all that traffic to one arm.
GRID_FOR_CLICKS: SearchGrid = {
    "thompson": [{}],
    "self_tuning": [{}],
    "discounted_thompson": [{"gamma": gamma} for gamma in DISCOUNTS],
}
GRID_FOR_AMOUNTS: SearchGrid = {
    "thompson": [{}],
    "tsallis_inf": [{"rate": rate} for rate in (1, 3, 10, 30, 100)],
    "self_tuning": [{}],
    "discounted_ucb": [{"gamma": gamma, "xi": xi} for gamma, xi in zip(DISCOUNTS, BONUSES, strict=True)],
}
# With a large γ it is `lin_ucb`, but for a little exploration, which keeps its log usable.
SQUARE_CB = [
    *(
        {"gamma": gamma, "alpha": alpha}
        for gamma, alpha in [(100, 1), (100, 0.25), (1000, 0.25), (1000, 0.05)]
    ),
    *({"gamma": 1000, "alpha": 0.25, "drift": drift} for drift in (1e-4, 0.01)),
]
MOST_SEGMENTS = 256
PROVEN = ("thompson", "tsallis_inf")  # at their first setting
UNTUNED = "self_tuning"

RIVALS = (
    4  # for Bonferroni's correction while choosing. The choice claims nothing: the held-out rows judge it
)
BLOCK = 16  # seeds, which fill the lanes
ENOUGH_DECISIONS = 50_000  # over a setting's runs; short runs get more seeds to reach it
TO_LEARN = 10  # decisions for each arm, below which a rule has hardly begun


class TriedSetting(NamedTuple):
    """One setting of an algorithm, and what it got in a replay."""

    algorithm: str
    params: dict[str, Any]
    sums: StretchSums


@dataclass(frozen=True)
class RuleComparison:
    """What `compare_rules` found. The fields that `Advice` shares are described there.

    The defaults stand for a file that supports no replay.
    """

    choice: dict[str, Any] = field(default_factory=lambda: {"algorithm": "thompson", "params": {}})
    candidates: list[Figures] = field(default_factory=list)
    baselines: dict[str, Figures] = field(default_factory=dict)
    gains: dict[str, Figures] = field(default_factory=dict)
    beats: list[str] = field(default_factory=list)
    logged_beats: list[str] = field(default_factory=list)  # "choice", and the other baselines
    fixed_beats_uniform: bool = False
    settings: int = 0
    sums: StretchSums | None = None  # of the choice, on the held-out rows
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Replayer:
    """Runs the two sweeps under the advice. The held-out one is the folder itself, and goes to MLflow."""

    name: str
    folder: Folder
    options: TableOptions
    workers: int | None
    address: str | None
    track: str
    tracking_uri: str | None

    def tune(self, earlier: Fold, grid: SearchGrid, delay: int) -> dict[str, list[TriedSetting]]:
        """Play every setting. MLflow would take longer over them than they take to play."""
        return self._replay(
            earlier, grid, delay, open_folder(f"{self.folder}/{TUNING}"), "none", blocks=(1, 2)
        )

    def judge(self, held_out: Fold, finalists: list[TriedSetting], delay: int) -> dict[str, TriedSetting]:
        """Play one setting of each algorithm, from a fresh start."""
        grid = {each.algorithm: [each.params] for each in finalists}
        found = self._replay(held_out, grid, delay, self.folder, self.track, blocks=(2, 8))
        return {name: settings[0] for name, settings in found.items()}

    def _replay(
        self, fold: Fold, grid: SearchGrid, delay: int, folder: Folder, track: str, blocks: tuple[int, int]
    ) -> dict[str, list[TriedSetting]]:
        wanted = ENOUGH_DECISIONS // (BLOCK * fold.replay.T)
        spec = {
            "name": self.name,
            "seeds": BLOCK * min(max(wanted, blocks[0]), blocks[1]),
            "delay": min(delay, fold.replay.T),  # any longer one plays the same, in more memory
            "losses": [
                {"file": fold.replay, **self.options.model_dump(exclude_defaults=True, exclude={"shuffle"})}
            ],
            "algorithms": [
                {"name": name, **params} for name, settings in grid.items() for params in settings
            ],
        }
        plan = make_plan(SpecDocument(spec, self.name, Path()), Limits())
        results = run_plan(plan, folder, self.workers, self.address, track, self.tracking_uri, quiet=True)
        assert results
        if len(results.failures):
            raise SweepError(
                f"Some runs failed, so there is no advice. `sweep status {folder}` lists the errors."
            )
        runs = results.runs.partition_by("cell_id", as_dict=True)
        curves = results.read("curves", [cell.id for cell in plan.cells]).with_columns(cell_of_run())
        by_cell, found = curves.partition_by("cell_id", as_dict=True), defaultdict(list)
        for cell in plan.cells:
            sums = fold.replayed(runs[cell.id,], by_cell[cell.id,])
            name, params = cell.algorithm.name, dict(cell.written)
            params.pop("base", None)  # a wrapper's default, which the plan spells out
            found[name].append(TriedSetting(name, params, sums))
        return dict(found)


def grid_for_contexts(segments: int) -> SearchGrid:
    """A ridge model for each arm, and `thompson` for each segment if the context has this few of them."""
    by_segment = {"by_segment": [{"segments": segments + 1}]}  # the last copy serves segments not yet seen
    return {"square_cb": SQUARE_CB} | (by_segment if segments < MOST_SEGMENTS else {})


def compare_rules(
    earlier: Fold,
    held_out: Fold,
    grid: SearchGrid,
    replayer: Replayer,
    delay: int,
    fixed_arm: str,
    level: float,
    design_effect: float,
) -> RuleComparison:
    """Choose a setting of `grid` on the earlier rows, and set it against the baselines on the held-out ones.

    Each outcome comes `delay` decisions late. One baseline always plays `fixed_arm`. The gains' intervals
    miss, together, with the chance `level`, and their variance is multiplied by `design_effect`.
    """
    tried = replayer.tune(earlier, grid, delay)
    choice, finalists = choose(tried, replace(earlier.estimator(), design_effect=design_effect))
    judged = replayer.judge(held_out, finalists, delay)

    estimator = replace(held_out.estimator(earlier), level=level, design_effect=design_effect)
    chosen, baselines = judged[choice.algorithm].sums, held_out.baselines(fixed_arm)

    def gain(sums: StretchSums, other: StretchSums) -> Figures:
        return figures(*estimator.gain(sums, other, len(baselines)))

    gains, logged = {name: gain(chosen, sums) for name, sums in baselines.items()}, baselines.get("logged")
    return RuleComparison(
        choice={"algorithm": choice.algorithm, "params": choice.params},
        candidates=[
            {"algorithm": name, "params": params, **figures(*estimator.mean(judged[name].sums))}
            | {"gain": gain(judged[name].sums, baselines["best_fixed"])}
            for name, params, _ in finalists
        ],
        baselines={name: figures(*estimator.mean(sums)) for name, sums in baselines.items()},
        gains=gains,
        beats=[name for name in gains if gains[name]["low"] > 0],
        logged_beats=[
            name
            for name, sums in (baselines | {"choice": chosen}).items()
            if logged and gain(logged, sums)["low"] > 0
        ],
        fixed_beats_uniform=gain(baselines["best_fixed"], baselines["uniform"])["low"] > 0,
        sums=chosen,
        settings=sum(map(len, tried.values())),
        notes=_notes(held_out, chosen, delay),
    )


def choose(
    tried: Mapping[str, Sequence[TriedSetting]], estimator: IntervalEstimator
) -> tuple[TriedSetting, list[TriedSetting]]:
    """The choice, and one setting of each algorithm, best first.

    The better of the rules with a proof stands unless the untuned rule is clearly better. Whichever is then
    ahead stands unless a tuned setting is clearly better than it. Of contextual rules, the best is taken.
    """
    sign = 1 if estimator.is_reward else -1
    scored = sorted((_best_setting(settings, sign) for settings in tried.values()), key=lambda each: -each[0])
    finalists = [candidate for _, candidate in scored]
    if UNTUNED not in tried:
        return finalists[0], finalists
    choice = max((tried[name][0] for name in PROVEN if name in tried), key=lambda each: sign * each.sums.mean)
    for rivals in (tried[UNTUNED], finalists):
        better = (each for each in rivals if estimator.gain(each.sums, choice.sums, RIVALS).low > 0)
        choice = next(better, choice)
    return choice, [choice if each.algorithm == choice.algorithm else each for each in finalists]


def _best_setting(settings: Sequence[TriedSetting], sign: int) -> tuple[float, TriedSetting]:
    """A setting counts half and its neighbours the rest, so that a lucky one beside a cliff does not win."""
    means = np.array([each.sums.mean for each in settings]) * sign
    scores = np.convolve(np.pad(means, 1, "reflect"), [0.25, 0.5, 0.25], "valid")
    scores = np.nan_to_num(np.minimum(scores, means), nan=-np.inf)  # nor does a poor one between good ones
    return float(scores.max()), settings[int(scores.argmax())]


def _notes(held_out: Fold, chosen: StretchSums, delay: int) -> list[str]:
    """What limits the replay of this file, and what would help."""
    replay, notes = held_out.replay, []
    if 2 * delay >= replay.T:
        notes.append("With this delay, half of the replay or more is over before the first outcome arrives.")
    (least, most), scaling = held_out.extremes, replay.scaling
    # Values a little outside the scale are usual, and hardly matter.
    if max(most, scaling.high) - min(least, scaling.low) >= 1.5 * (scaling.high - scaling.low):
        notes.append(
            f"The learner clips values to its scale, {scaling.low:g} to {scaling.high:g}, and the held-out "
            f"ones run from {least:g} to {most:g}. The figures are not clipped. See --scale."
        )
    if not isinstance(replay, LogReplay):
        return notes
    if new := held_out.arms[replay.K :]:
        notes.append(f"The rules were replayed without {listing(new)}, first seen in the held-out rows.")
    if untried := held_out.untried():
        notes.append(
            f"The held-out rows lack {listing(untried)}, so no learning rule can be judged on them. "
            "Name the arms that are still in use with --columns."
        )
    elif replay.supported < TO_LEARN * replay.K:
        is_lopsided = 4 * replay.supported * replay.K < replay.draws.sum()
        cure = " Some arms had very small chances: log with `explore`, or name fewer with --columns."
        notes.append("The replay is too short for a rule to learn much." + cure * bool(is_lopsided))
    elif not chosen.is_whole:
        notes.append(
            "The replay lost over half of its decisions, since some arm is missing for long. So the rule's "
            "gains are unknown. Name the arms that were in use throughout with --columns."
        )
    elif replay.supported > replay.T:
        notes.append(f"A run makes {replay.T:,} decisions, spread over all the rows.")
    return notes
