"""Which trials a search plays, and with how many runs. Optuna's TPE sampler chooses the points.

A strategy is a generator. It yields the cells that it wants played, each with a number of runs, and is sent
their mean metrics. It depends on nothing else, so a search that starts again asks the same questions, finds
their answers stored, and arrives where it had stopped.
"""

import math
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.trial import TrialState

from sweep.plan.grid import Cell
from sweep.searching.spaces import Point, Ranges, SearchSpace

Result = TypeVar("Result")
Tried = TypeVar("Tried", bound="Trial")
Request = tuple[Cell, int]
Strategy = Generator[list[Request], list[float], Result]  # a mean is NaN if its cell failed
State = Literal["complete", "pruned", "invalid", "failed"]
PLAYED = ("complete", "pruned")

BATCH = 8  # trials that are asked together. Later batches are larger
REDUCTION = 4  # one trial in this many goes on to the next rung, which has this many times the runs
FIRST_RUNG = 8  # runs, which fill a narrow block of lanes
ATTACK_TRIALS, FINAL_ATTACKS = 24, 3  # see `Search._best_against_worst`


@dataclass(eq=False)
class Trial:
    """A point that was tried, and its mean metric on the first `runs` of the search's runs."""

    number: int
    point: Point
    cell: Cell | None = None
    runs: int = 0
    mean: float = math.nan
    state: State = "invalid"


@dataclass(eq=False)
class Candidate(Trial):
    """A setting in a search for the least worst case. It has the cell and the mean of its worst so far."""

    case: Point = field(default_factory=dict)  # where that is
    met: list[Trial] = field(default_factory=list)  # a trial for each of the first hard cases
    attack: list[Trial] = field(default_factory=list)  # the search for its own worst case


class Sampler:
    """Optuna's ask and tell for the least cost. Optuna sees each range as positions from 0 to 1."""

    def __init__(self, ranges: Ranges, seed: int) -> None:
        self.ranges, self.asked = ranges, dict[int, optuna.Trial]()
        self.space: dict[str, BaseDistribution] = dict.fromkeys(ranges, FloatDistribution(0, 1))
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            # The constant liar keeps the trials of one batch apart.
            tpe = optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=BATCH * min(len(ranges), 2), multivariate=True, constant_liar=True
            )
            self.study = optuna.create_study(sampler=tpe)
        optuna.logging.set_verbosity(verbosity)
        for position in (0.5, 0, 1):  # The best often lies at an end, which no draw would hit.
            self.study.enqueue_trial(dict.fromkeys(ranges, position))

    def ask(self, count: int) -> Iterator[tuple[int, Point]]:
        """The numbers and the points of the next trials."""
        for _ in range(count):
            asked = self.study.ask(self.space)
            self.asked[asked.number], positions = asked, asked.params
            yield asked.number, {name: each.value_at(positions[name]) for name, each in self.ranges.items()}

    def tell(self, trial: Trial, cost: float) -> None:
        """TPE ranks pruned trials by their runs and then their cost, and last those that have no cost."""
        asked = self.asked.pop(trial.number)
        if trial.state == "pruned":
            asked.report(cost, trial.runs)
        if trial.state == "complete":
            self.study.tell(asked, cost)
        else:
            self.study.tell(asked, state=TrialState.PRUNED)


def batch_sizes(trials: int) -> Iterator[int]:
    """They do not depend on the workers, and more trials only add to them."""
    done = 0
    while done < trials:
        size = min(max(BATCH, done // (4 * REDUCTION) * REDUCTION), trials - done)
        done += size
        yield size


def rungs_up_to(runs: int) -> list[int]:
    """The numbers of runs after which trials are compared, as in successive halving.

    >>> rungs_up_to(500), rungs_up_to(32), rungs_up_to(8), rungs_up_to(1)
    ([8, 32, 125, 500], [8, 32], [2, 8], [1])
    """
    rungs, least = [runs], min(FIRST_RUNG, max(runs // REDUCTION, 2))
    while rungs[0] >= 2 * least:
        rungs.insert(0, max(math.ceil(rungs[0] / REDUCTION), least))
    return rungs


class Search:
    """The search of one space, with the trials that it has played so far."""

    def __init__(self, space: SearchSpace, trials: int, runs: int, maximize: bool, seed: int) -> None:
        self.space, self.budget, self.rungs, self.seed = space, trials, rungs_up_to(runs), seed
        self.sign = -1 if maximize else 1  # a mean times this is a cost, of which less is better
        self.settings: list[Trial] = []  # the trials of the algorithm's ranges
        self.cases: list[Trial] = []  # those of the family's. With both, those against the winner
        self.hard: list[Point] = []  # the worst cases that were found against any setting
        self.winner: Trial | None = None

    @property
    def goal(self) -> str | None:
        """None if there is nothing to search, and the one cell is only measured."""
        sought = ["best"] * bool(self.space.ranges) + ["worst"] * bool(self.space.losses.ranges)
        return "_against_".join(sought) or None

    def strategy(self) -> Strategy[None]:
        """Sets `winner`, unless every trial fails."""
        space = self.space
        if space.ranges and space.losses.ranges:
            self.winner = yield from self._best_against_worst()
        elif space.ranges:
            self.winner = yield from self._optimise(
                space.ranges, lambda point: space.cell(point, {}), self.sign, self.settings, self.budget
            )
        elif space.losses.ranges:
            self.winner = yield from self._worst_case({}, self.cases, self.budget)
        else:
            self.winner = Trial(0, {}, space.example)

    def expected_size(self) -> tuple[int, int]:
        """About how many cells and runs the trials take."""
        space, budget = self.space, self.budget
        if not (space.ranges and space.losses.ranges):
            return (budget, self._runs_of(budget)) if space.ranges or space.losses.ranges else (0, 0)
        batches = len(list(batch_sizes(budget)))
        attacks = [self._attack_trials] * batches + [max(budget, self._attack_trials)] * FINAL_ATTACKS
        hard = 1 + len(attacks) // 2
        return budget * hard + sum(attacks), self._runs_of(budget) * hard + sum(map(self._runs_of, attacks))

    def _runs_of(self, trials: int) -> int:
        steps = list(enumerate(zip([0, *self.rungs], self.rungs, strict=False)))
        return sum(
            math.ceil(size / REDUCTION**rung) * (runs - before)
            for size in batch_sizes(trials)
            for rung, (before, runs) in steps
        )

    def _worst_case(self, setting: Point, trials: list[Trial], budget: int) -> Strategy[Trial | None]:
        ranges = self.space.losses.ranges
        return self._optimise(ranges, lambda case: self.space.cell(setting, case), -self.sign, trials, budget)

    def _optimise(
        self,
        ranges: Ranges,
        cell_at: Callable[[Point], Cell | None],
        sign: int,
        trials: list[Trial],
        budget: int,
    ) -> Strategy[Trial | None]:
        """Seek the least `sign` × mean. Adds each trial to `trials`, and returns the best with all its runs.

        Each batch goes through successive halving: the best quarter of it goes on from rung to rung.
        """
        sampler = Sampler(ranges, self.seed)
        for size in batch_sizes(budget):
            batch = [Trial(number, point, cell_at(point)) for number, point in sampler.ask(size)]
            alive = batch
            for runs in self.rungs:
                yield from self._play(alive, runs)
                alive = _best_quarter([trial for trial in alive if trial.state == "pruned"], sign)
            for trial in batch:
                sampler.tell(trial, sign * trial.mean)
            trials += batch
        complete = (trial for trial in trials if trial.state == "complete")
        return min(complete, key=lambda trial: sign * trial.mean, default=None)

    def _play(self, trials: Sequence[Trial], runs: int) -> Strategy[None]:
        """Bring each valid trial up to this many runs."""
        wanted = [(trial, trial.cell) for trial in trials if trial.cell and trial.runs < runs]
        means = (yield [(cell, runs) for _, cell in wanted]) if wanted else []
        for (trial, _), mean in zip(wanted, means, strict=True):
            trial.runs, trial.mean = runs, mean
            trial.state = "failed" if math.isnan(mean) else "complete" if runs == self.rungs[-1] else "pruned"

    @property
    def _attack_trials(self) -> int:
        return ATTACK_TRIALS * len(self.space.losses.ranges)

    def _best_against_worst(self) -> Strategy[Trial | None]:
        """Minimax by the exchange method, which spares most settings a search of their own.

        Every setting meets the *hard cases* found so far, and is scored by its worst on those. After each
        batch the leader is *attacked*: its own worst case is sought, and joins the hard cases. At the end
        leaders are attacked with the whole budget, until one stays in the lead.
        """
        sampler, candidates = Sampler(self.space.ranges, self.seed), list[Candidate]()
        self.hard.append(self.space.example_case)
        for size in batch_sizes(self.budget):
            batch = [Candidate(number, point) for number, point in sampler.ask(size)]
            candidates += batch
            yield from self._meet_hard_cases(batch, self.rungs[0])
            if leader := (yield from self._leader(candidates)):
                yield from self._attack(leader, self._attack_trials)
            alive = batch
            for runs in self.rungs:
                yield from self._meet_hard_cases(alive, runs)
                alive = _best_quarter([each for each in alive if each.state in PLAYED], self.sign)
            for candidate in batch:
                sampler.tell(candidate, self.sign * candidate.mean)
            self.settings += batch

        finalists: list[Candidate] = []
        while (leader := (yield from self._leader(candidates))) and leader not in finalists:
            if sum(each.state == "complete" for each in finalists) == FINAL_ATTACKS:
                leader = yield from self._leader(finalists)
                break
            yield from self._attack(leader, max(self.budget, self._attack_trials))
            finalists.append(leader)
        self.cases = leader.attack if leader else []
        return leader

    def _leader(self, candidates: list[Candidate]) -> Strategy[Candidate | None]:
        """The one whose worst is least, with all its runs on all the hard cases.

        A new case can only make a score worse, so only those who would still lead have to meet it.
        """
        while True:
            playing = (each for each in candidates if each.state in PLAYED)
            first = sorted(playing, key=lambda each: self.sign * each.mean)[: BATCH // REDUCTION]
            if not first or (first[0].state == "complete" and len(first[0].met) == len(self.hard)):
                return first[0] if first else None
            yield from self._meet_hard_cases(first, self.rungs[-1])

    def _meet_hard_cases(self, candidates: Sequence[Candidate], runs: int) -> Strategy[None]:
        candidates = [each for each in candidates if each.state != "failed"]
        for each in candidates:
            new = self.hard[len(each.met) :]
            each.met += [Trial(each.number, case, self.space.cell(each.point, case)) for case in new]
        yield from self._play([trial for each in candidates for trial in each.met], runs)
        for each in candidates:
            if played := [trial for trial in each.met if trial.cell]:
                worst = max(played, key=lambda trial: (trial.state == "failed", self.sign * trial.mean))
                each.case, each.cell, each.mean = worst.point, worst.cell, worst.mean
                each.runs = min(trial.runs for trial in played)
                partly = worst.state == "complete" and each.runs < worst.runs
                each.state = "pruned" if partly else worst.state

    def _attack(self, candidate: Candidate, budget: int) -> Strategy[None]:
        """A case on which it fails is its worst."""
        if len(candidate.attack) < budget:
            candidate.attack = []
            worst = yield from self._worst_case(candidate.point, candidate.attack, budget)
            worst = next((trial for trial in candidate.attack if trial.state == "failed"), worst)
            if worst and (worst.state == "failed" or self.sign * worst.mean > self.sign * candidate.mean):
                self.hard.append(worst.point)
                yield from self._meet_hard_cases([candidate], self.rungs[-1])


def _best_quarter(trials: list[Tried], sign: int) -> list[Tried]:
    return sorted(trials, key=lambda trial: sign * trial.mean)[: math.ceil(len(trials) / REDUCTION)]


def side_by_side(strategies: Sequence[Strategy[None]]) -> Strategy[None]:
    """One strategy whose every step is a step of each of these, so that together they fill the workers."""
    answers: dict[Strategy[None], list[float] | None] = dict.fromkeys(strategies)
    while True:
        asked = {}
        for strategy, answer in answers.items():
            try:
                asked[strategy] = next(strategy) if answer is None else strategy.send(answer)
            except StopIteration:
                continue
        if not asked:
            return
        means = iter((yield [request for requests in asked.values() for request in requests]))
        answers = {strategy: [next(means) for _ in requests] for strategy, requests in asked.items()}
