"""From a spec with ranges to its search spaces: one for each algorithm and point of the remaining grid."""

import itertools
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from actors.catalogue import Reference
from sweep.messages.errors import InputError
from sweep.plan.families import FamilySection
from sweep.plan.files import FileSection
from sweep.plan.grid import Cell, Losses
from sweep.plan.limits import Limits
from sweep.plan.measurable import check_metric
from sweep.plan.planner import AlgorithmSection, Plan, checked_plan, grid_points, grid_size, read_sections
from sweep.spec.problems import about
from sweep.spec.ranges import Range, is_range, parse_range
from sweep.spec.schema import SpecDocument
from sweep.spec.settings import parameters_of

Ranges = Mapping[str, Range]
Point = Mapping[str, float]  # a value for each of some ranges

PROBES = 500  # random points that are tried, before a space is taken to have no valid one


@dataclass(eq=False)
class LossSpace:
    """A family with all its parameters fixed but those with a range, or a file."""

    position: int  # of its section in the spec
    section: FileSection | FamilySection
    written: Mapping[str, Any]
    delay: int
    ranges: Ranges
    made: dict[tuple[float, ...], Losses] = field(default_factory=dict)

    def at(self, point: Point) -> Losses:
        """The same object for the same point, so that the cells on it are played together."""
        if (key := tuple(point.values())) not in self.made:
            self.made[key] = replace(self.section.at({**self.written, **point}), delay=self.delay)
        return self.made[key]


@dataclass(eq=False)
class SearchSpace:
    """An algorithm with all its parameters fixed but those with a range, and the losses that it meets."""

    document: SpecDocument
    position: int  # of the algorithm's section in the spec
    section: AlgorithmSection
    written: Mapping[str, Any]
    ranges: Ranges
    losses: LossSpace

    def __post_init__(self) -> None:
        self.example_case, self.example = self._valid_point()

    def cell(self, setting: Point, case: Point) -> Cell | None:
        """The algorithm at `setting` on the losses at `case`, or None if their values do not fit together."""
        try:
            return self._cell(setting, case)
        except InputError:
            return None

    def _cell(self, setting: Point, case: Point) -> Cell:
        with self.document.at("losses", self.losses.position):
            losses = self.losses.at(case)
        with self.document.at("algorithms", self.position):
            return self.section.at({**self.written, **setting}, losses)[0]

    def _valid_point(self) -> tuple[Point, Cell]:
        """If there is none, this raises what is wrong in the middle of the ranges."""
        errors, generator = [], random.Random(0)
        probes = PROBES if self.ranges or self.losses.ranges else 0
        for draw in [lambda: 0.5, lambda: 0, lambda: 1, *[generator.random] * probes]:
            setting, case = (
                {name: each.value_at(draw()) for name, each in ranges.items()}
                for ranges in (self.ranges, self.losses.ranges)
            )
            try:
                return case, self._cell(setting, case)
            except InputError as error:
                errors.append(error)
        raise errors[0]


class _StandIn(float):
    """Takes a range's place while a section is read."""

    def __repr__(self) -> str:
        return "a range"


def search_spaces(document: SpecDocument, limits: Limits) -> tuple[list[SearchSpace], Plan]:
    """The spaces, and a plan with one valid cell of each. Raises InputError for a bad spec."""
    spec = document.spec
    if not any(is_range(value) for section in spec.algorithms + spec.losses for value in section.values()):
        raise InputError(
            f"{document.label}: there is nothing to search. Give a parameter a range, as in "
            "eta = { between = [1e-3, 1], log = true }, or use `sweep run`."
        )
    algorithms, sections = read_sections(_with_numbers_for_ranges(document))
    count = sum(grid_size(each.axes) for each in algorithms) * sum(grid_size(each.axes) for each in sections)
    limits.check_grid(document.label, count * len(spec.delay), count * len(spec.delay))

    spaces: dict[tuple[object, ...], SearchSpace] = {}
    for losses, (position, section) in itertools.product(
        _loss_spaces(document, sections), enumerate(algorithms)
    ):
        with document.at("algorithms", position):
            ranges = _ranges(spec.algorithms[position], section.algorithm)
        for written in grid_points(section.axes):
            space = SearchSpace(document, position, section, written, ranges, losses)
            spaces.setdefault((space.example.id, *ranges.items(), None, *losses.ranges.items()), space)
    if not spec.metric and all(space.example.losses.is_replayed for space in spaces.values()):
        document = SpecDocument({**document.written, "metric": "outcome"}, document.label, document.folder)
    notices = dict.fromkeys(notice for section in sections for notice in section.notices)
    plan = Plan(document, [space.example for space in spaces.values()], list(notices), [])
    for space in spaces.values():
        if space.ranges or space.losses.ranges:
            with document.at("metric"):
                check_metric(plan.metric, [space.example])
    return list(spaces.values()), checked_plan(plan, limits)


def _with_numbers_for_ranges(document: SpecDocument) -> SpecDocument:
    """The spec as a grid. Each range's key stays, to be checked like any other, and gets its values later."""
    fixed = ("name", "family", "label", "preset", "record", "opponent", "K", "T")
    grid = {
        group: [
            {
                key: _StandIn(1) if is_range(value) and key not in fixed and "file" not in section else value
                for key, value in section.items()
            }
            for section in getattr(document.spec, group)
        ]
        for group in ("algorithms", "losses")
    }
    return SpecDocument({**document.written, **grid}, document.label, document.folder)


def _loss_spaces(document: SpecDocument, sections: list[FileSection | FamilySection]) -> Iterator[LossSpace]:
    for position, section in enumerate(sections):
        with document.at("losses", position):
            given = document.spec.losses[position]
            ranges = _ranges(given, section.family) if isinstance(section, FamilySection) else {}
        for written, delay in itertools.product(grid_points(section.axes), document.spec.delay):
            yield LossSpace(position, section, written, delay, ranges)


def _ranges(section: Mapping[str, Any], owner: Reference) -> Ranges:
    ranges = {}
    for name, written in section.items():
        if is_range(written):
            with about(name):
                ranges[name] = parse_range(written, parameters_of(owner.load())[name])
    return ranges
