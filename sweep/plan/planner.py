"""From a spec to its cells, with everything checked that can be known before a run."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from actors.algorithm import FullInformation
from actors.algorithms.by_segment import BySegment
from actors.catalogue import Reference
from actors.engine.job import describe
from actors.losses.game import Game
from actors.memory import Memory
from actors.parameter import configured
from actors.plain import Plain
from actors.traits import charges_absent, reads_context
from sweep.messages.errors import InputError
from sweep.plan.detail import Detail, union
from sweep.plan.families import FamilySection
from sweep.plan.files import FileSection
from sweep.plan.games import GameSection
from sweep.plan.grid import Cell, Losses
from sweep.plan.limits import Limits
from sweep.plan.measurable import check_metric, default_metric, fields_to_record
from sweep.spec.bases import with_bases
from sweep.spec.library import Library
from sweep.spec.metrics import Metric
from sweep.spec.problems import KeyProblem, about, refuse_unknown
from sweep.spec.schema import Checkpoints, Spec, SpecDocument
from sweep.spec.settings import (
    PathLengths,
    Written,
    axes_of,
    bases_in,
    label_of,
    lengths_used,
    spec_keys,
    with_defaults,
)

Axes = Mapping[str, Sequence[Any]]
MAX_STATE_BYTES = 2**29  # of one run of a rule that reads contexts


@dataclass(frozen=True)
class Plan:
    document: SpecDocument
    cells: list[Cell]
    notices: list[str]
    warnings: list[tuple[Cell, str]]

    @property
    def spec(self) -> Spec:
        return self.document.spec

    @functools.cached_property
    def metric(self) -> Metric:
        return self.spec.metric or default_metric(self.cells)

    @property
    def plugins(self) -> set[Reference]:
        used = {found for cell in self.cells for found in cell.references}
        return {found for found in used if found.plugin}

    def runs(self, cell: Cell) -> int:
        return cell.losses.draws * len(self.spec.seeds)


class AlgorithmSection:
    """A section of `algorithms`."""

    def __init__(self, section: Mapping[str, Any], library: Library, spec: Spec) -> None:
        with about("name"):
            self.algorithm = library.find("algorithm", _required(section, "name"))
        owner, self.library = self.algorithm.load(), library
        own_keys = spec_keys(owner, "label", "record")
        self.axes = axes_of(owner, section, ("name", *own_keys))
        self.spec, self.label = spec, label_of(section, owner)
        with about("record"):
            self.record = fields_to_record(owner, section.get("record", ()) if "record" in own_keys else ())

    def at(self, written: dict[str, Any], losses: Losses) -> tuple[Cell, list[str]]:
        """The cell of one setting on these losses, and its warnings. Raises ValueError if it cannot play."""
        cell = Cell(
            *with_bases(self.algorithm, written, self.library), losses, self.label, self._detail(losses)
        )
        warnings = _check(cell)
        _refuse_misfits(cell)
        return cell, warnings + _check_context(cell)

    def _detail(self, losses: Losses) -> Detail:
        """A replay has no unplayed arms' losses to leave out, and its curves follow the log's own rows."""
        asked, is_log = self.spec.checkpoints, losses.is_replayed
        rounds = asked.within(losses.T) if asked and (self.record or not is_log) else ()
        return Detail(rounds, self.record, self.spec.lean and not is_log)


def read_sections(document: SpecDocument) -> tuple[list[AlgorithmSection], list[FileSection | FamilySection]]:
    """The spec's `algorithms` and `losses`, each section with its axes. This loads plug-ins and files."""
    library, algorithms, sections = Library(document.plugins), [], []
    for position, section in enumerate(document.spec.algorithms):
        with document.at("algorithms", position):
            algorithms.append(AlgorithmSection(section, library, document.spec))
    for position, section in enumerate(document.spec.losses):
        with document.at("losses", position):
            sections.append(_section(document, section, library))
    return algorithms, sections


def make_plan(document: SpecDocument, limits: Limits) -> Plan:
    spec, (algorithms, sections) = document.spec, read_sections(document)
    settings = sum(grid_size(each.axes) for each in algorithms) * len(spec.delay)
    runs = settings * len(spec.seeds) * sum(grid_size(each.axes) * len(each.table_seeds) for each in sections)
    limits.check_grid(document.label, settings * sum(grid_size(each.axes) for each in sections), runs)

    tables: list[Losses] = []
    for position, losses in enumerate(sections):
        with document.at("losses", position):
            prompt = map(losses.at, grid_points(losses.axes))
            tables += [replace(table, delay=delay) for table in prompt for delay in spec.delay]
    cells: dict[str, Cell] = {}
    warnings = []
    for table, (position, algorithm) in itertools.product(tables, enumerate(algorithms)):
        with document.at("algorithms", position):
            for written in grid_points(algorithm.axes):
                cell, texts = algorithm.at(written, table)
                warnings += [(cell, text) for text in texts]
                if (first := cells.setdefault(cell.id, cell)).detail != cell.detail:
                    cells[cell.id] = replace(first, detail=union([first.detail, cell.detail], table.T))
    notices = [notice for section in sections for notice in section.notices]
    notices += [] if spec.metric else _which_regret(cells.values())
    return checked_plan(Plan(document, list(cells.values()), list(dict.fromkeys(notices)), warnings), limits)


def checked_plan(plan: Plan, limits: Limits) -> Plan:
    """Raises InputError if the cells are too much work, or cannot give the metric."""
    limits.check_work(plan.document.label, plan.cells, plan.spec)
    if plan.spec.metric:
        with plan.document.at("metric"):
            check_metric(plan.metric, plan.cells)
    longest = max(cell.losses.T for cell in plan.cells)
    if beyond := [t for t in (plan.spec.checkpoints or Checkpoints()).listed if t > longest]:
        with plan.document.at("checkpoints"):
            raise ValueError(f"round {beyond[0]:,} is beyond the largest T, {longest:,}. Leave it out.")
    return plan


def _section(
    document: SpecDocument, section: Mapping[str, Any], library: Library
) -> FileSection | FamilySection:
    if "file" in section:
        return FileSection(document, section)
    if "family" not in section:
        refuse_unknown(dict.fromkeys(list(section)[:1]), ["family", "file"])
    with about("family"):
        family = library.find("family", _required(section, "family")).load()
    return (GameSection if issubclass(family, Game) else FamilySection)(document, section, library)


def _refuse_misfits(cell: Cell) -> None:
    """Raise if the players cannot meet these losses."""
    losses, opponent = cell.losses, cell.opponent
    if losses.delay and (opponent or issubclass(cell.algorithm.load(), FullInformation)):
        what = "a game" if opponent else f"{cell.algorithm.name}, which sees every loss,"
        raise ValueError(f"{what} cannot be played with a delay. Give it a spec of its own, without one.")
    if losses.is_replayed and issubclass(cell.algorithm.load(), FullInformation):
        raise ValueError(
            f"{cell.algorithm.name} needs every arm's loss, and {losses.name} is a log, with only the chosen "
            "arm's. Give it a spec of its own."
        )
    if losses.table(0).withholds and not charges_absent(cell.algorithm.load()):
        raise ValueError(
            f"{losses.name} makes arms absent, and {cell.algorithm.name} cannot learn around that. It needs "
            "a method `arm_absent` that is marked `@compiled`, and so does each of its bases."
        )
    for player in filter(None, [cell, opponent] if losses.unbounded else []):
        _refuse_bounded(player.algorithm.load(), player.written, losses)
    if opponent and issubclass(opponent.algorithm.load(), Plain):
        raise ValueError(
            f"{opponent.algorithm.name} is a plain policy, and an opponent must be compiled. "
            'Name another, as in opponent = { name = "exp3" }.'
        )
    for player in filter(None, [cell, opponent] if losses.reacts and not losses.is_replayed else []):
        for name, used in lengths_used(player.algorithm.load(), player.written).items():
            raise ValueError(
                f"{player.algorithm.name}'s {name} uses {min(used)}, which cannot be known beforehand: "
                f'{losses.name} reacts to the play. Give {name} as a number or in K and T, such as "1/162".'
            )
    if cell.detail.lean and cell.needs_profile:
        name, used = next(iter(lengths_used(cell.algorithm.load(), cell.written).items()))
        raise ValueError(
            f"{cell.algorithm.name}'s {name} uses {min(used)}, which needs every arm's loss in every round. "
            f"Drop `lean`, or give {name} as a number or in K and T."
        )
    if losses.opponent:
        try:
            cell.setting()
        except KeyProblem as problem:
            raise ValueError(
                f"against {losses.opponent.algorithm.name}, {problem.place[0]}: {problem}"
            ) from None


def _check_context(cell: Cell) -> list[str]:
    """Raise if a player needs a context that it cannot have. Returns the warnings."""
    losses, rule = cell.losses, cell.algorithm.load()
    for player in filter(None, [] if losses.d else [cell, cell.opponent]):
        if reads_context(player.algorithm.load()):
            cure = "Name its columns with `context`" if losses.file else 'The family "linear" has one'
            raise ValueError(f"{player.algorithm.name} reads a context, and {losses.name} has none. {cure}.")
    if not reads_context(rule):
        return []
    values = cell.on(PathLengths.at_most(losses.K, losses.T))[0]
    if (size := 8 * Memory(rule, [values], losses.K, losses.T, losses.d).height) > MAX_STATE_BYTES:
        raise ValueError(
            f"on {losses.K:,} arms and {losses.d:,} features, a run of {cell.algorithm.name} would take "
            f"{size >> 20:,} MB, and the limit is {MAX_STATE_BYTES >> 20}. Use fewer of either."
        )
    if issubclass(rule, BySegment) and losses.file and losses.file.contexts.segments > values["segments"]:
        return [
            f"{losses.name} has {losses.file.contexts.segments:,} segments, and those after the first "
            f"{values['segments'] - 1:,.0f} share one rule. Raise `segments`, or name fewer columns"
        ]
    return []


def _which_regret(cells: Iterable[Cell]) -> list[str]:
    """A notice, if the default metric is not the usual one for contexts."""
    shown = [
        cell.losses for cell in cells if cell.losses.d and not (cell.losses.is_replayed or cell.detail.lean)
    ]
    if not shown:
        return []
    has_means = all(losses.has_means for losses in shown)
    other = (
        "best mean, add --metric stochastic_regret"
        if has_means
        else "least loss, add --metric dynamic_regret"
    )
    return [
        "Regret is against the best fixed arm, so it is below 0 where a rule gains from the context. "
        f"For regret against each round's {other}."
    ]


def _refuse_bounded(rule: Any, written: Written, losses: Losses) -> None:
    """Raise if the rule, or one of its bases, needs losses in [0, 1]."""
    if configured(rule, with_defaults(rule, written)).takes_unbounded is not True:
        able = sorted(
            found.name for found in Library().all("algorithm") if found.load().takes_unbounded is True
        )
        raise ValueError(
            f"{rule.name} needs losses in [0, 1], and those of {losses.name} are unbounded. These take any: "
            f"{', '.join(able)}, track_and_stop with a sigma, and a plug-in with `takes_unbounded = True`."
        )
    for _, base, section in bases_in(rule, written):
        _refuse_bounded(base, section, losses)


def _check(cell: Cell) -> list[str]:
    """The warnings that hold whatever the table's path lengths are. Raises if no lengths would do."""
    warnings, problems = [], []
    for change in (1, cell.losses.T**-0.5, 0):
        try:
            warnings.append(cell.on(PathLengths.at_most(cell.losses.K, cell.losses.T, change))[1].warnings())
        except ValueError as problem:
            problems.append(problem)
        except Exception as error:
            raise InputError(f"{cell.algorithm.name}: {describe(error)}") from None
    if not warnings:
        raise problems[0]
    return [warning for warning in warnings[0] if all(warning in others for others in warnings)]


def _required(section: Mapping[str, Any], key: str) -> Any:
    if key not in section:
        raise ValueError("this key is missing. `sweep list` shows the names.")
    return section[key]


def grid_size(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def grid_points(axes: Axes) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
