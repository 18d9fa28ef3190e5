"""`sweep audit`: which cells are audited, and how the measurements read."""

import json
import math
import sys
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from actors.algorithm import FullInformation
from actors.algorithms.recent_arm import RecentArm
from sweep.audit.playing import Audit, run_audits
from sweep.audit.statements import Measurement
from sweep.messages.errors import InputError
from sweep.messages.labels import algorithm_label, counted, printable
from sweep.messages.notices import notice
from sweep.plan.grid import Cell
from sweep.plan.limits import Limits
from sweep.plan.planner import make_plan
from sweep.spec.loading import Overrides, open_spec

Report = list[tuple[Audit, list[Measurement]]]

# By whether a statement is claimed, and whether it holds
VERDICTS = {
    (True, True): "holds",
    (True, False): "FAILS",
    (False, True): "not claimed",
    (False, False): "not claimed, untrue",
}
LEGEND = (
    "A row with ± is a mean over seeds, with its slack's 95% interval. The others show the worst round.\n"
    "x′ is the next round's x, and x₋ the last round's.\n"
    "The paper states only the order of the regret bound; the constants are those of its proof."
)


def audit_spec(spec: str, overrides: Overrides, as_json: bool) -> bool:
    """Audit a spec's cells and print each statement. Returns whether all the claimed ones hold."""
    plan = make_plan(open_spec(spec, overrides), Limits())
    cells = [cell for cell in plan.cells if _is_covered(cell)]
    if not cells:
        raise InputError(
            f"{spec}: there is nothing to audit. Add recent_arm, recent_arm_adaptive or a subclass of one,"
            " with no delay."
        )
    skipped = [
        *dict.fromkeys(
            algorithm_label(cell.columns) + " with a delay" * bool(cell.losses.delay)
            for cell in plan.cells
            if not _is_covered(cell)
        )
    ]
    for text in plan.notices:
        notice(text)
    if skipped:
        notice(f"Skipped, since the paper is not about them: {', '.join(skipped)}.")

    audits = [Audit(cell, draw, plan.spec.seeds) for cell in cells for draw in cell.losses.table_seeds]
    report = list(zip(audits, run_audits(audits), strict=True))
    passed = not any(measurement.fails for _, measurements in report for measurement in measurements)
    if as_json:
        print(
            json.dumps({"passed": passed, "skipped": skipped, "cells": [_as_json(*each) for each in report]})
        )
    else:
        _print(report)
    return passed


def _is_covered(cell: Cell) -> bool:
    rule = cell.algorithm.load()
    return issubclass(rule, RecentArm) and not issubclass(rule, FullInformation) and not cell.losses.delay


def _as_json(audit: Audit, measurements: list[Measurement]) -> dict[str, Any]:
    def numbers(measurement: Measurement) -> dict[str, float | None]:
        values = {name: getattr(measurement, name) for name in ("left", "right", "slack", "half_width")}
        return {name: float(v) if v is not None and math.isfinite(v) else None for name, v in values.items()}

    statements = [
        m.statement._asdict() | {"scope": m.scope, "holds": m.holds} | numbers(m) for m in measurements
    ]
    draw = {"table_seed": audit.table_seed, "seeds": audit.runs}
    return audit.cell.columns | draw | {"statements": statements}


def _print(report: Report) -> None:
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    for audit, measurements in report:
        numbers = (
            Column(heading, justify="right", no_wrap=True) for heading in ("left", "right", "slack", "±")
        )
        table = Table("source", "statement", *numbers, "verdict", box=None, header_style="dim")
        for measurement in measurements:
            table.add_row(*_row(measurement), style="bold red" if measurement.fails else None)
        console.print(Text(f"\n{_title(audit)}", style="bold"), table)
    console.print(Text(f"\n{LEGEND}\n", style="dim"))

    statements = [(audit, measurement) for audit, measurements in report for measurement in measurements]
    failures = [(audit, measurement.statement) for audit, measurement in statements if measurement.fails]
    for audit, statement in failures:
        print(f"Fails: {_title(audit)}: {statement.source}: {statement.text}")
    claimed = sum(measurement.statement.claimed for _, measurement in statements)
    total = counted(claimed, "claimed statement")
    untrue = sum(not (measurement.holds or measurement.statement.claimed) for _, measurement in statements)
    rest = (
        f"{len(statements) - claimed:,} more were not claimed"
        + f", and {untrue:,} of those untrue" * bool(untrue)
    )
    print(f"{len(failures):,} of {total} failed. {rest}.")


def _title(audit: Audit) -> str:
    draw = f" table_seed={audit.table_seed}" * (list(audit.cell.losses.table_seeds) != [0])
    return printable(audit.label + draw)


def _row(measurement: Measurement) -> list[str]:
    source, text, claimed = measurement.statement
    numbers = [f"{value:.4g}" for value in (measurement.left, measurement.right, measurement.slack)]
    no_interval = "none" if measurement.scope == "expectation" else ""
    interval = no_interval if measurement.half_width is None else f"{measurement.half_width:.2g}"
    return [source, text, *numbers, interval, VERDICTS[claimed, measurement.holds]]
