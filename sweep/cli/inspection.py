"""`sweep inspect`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from actors.engine.job import advance
from actors.engine.profile import Profiling
from sweep.messages.errors import InputError
from sweep.messages.labels import counted, printable
from sweep.plan.grid import Losses
from sweep.spec.schema import KeyProblem, validated
from sweep.tables.grid import listing
from sweep.tables.options import TableOptions
from sweep.tables.read import Log, Table, read_source

MAX_ARMS_SHOWN = 40


def inspection(paths: list[Path], options: Mapping[str, Any]) -> dict[str, Any]:
    try:
        dataset = read_source(paths, validated(TableOptions, options))
    except KeyProblem as problem:
        raise InputError(f"{''.join(f'--{key}: ' for key in problem.place[:1])}{problem}") from None
    found = {name: getattr(dataset, name) for name in ("name", "form", "K", "arms", "quantity")}
    found |= _log_figures(dataset) if isinstance(dataset, Log) else _table_figures(dataset)
    found |= {"direction": dataset.direction, "scaling": dataset.scaling.describe()}
    if dataset.context is not None:
        found["context"] = {cells.name: _described(cells) for cells in dataset.context}
    found["context_candidates"] = dataset.context_candidates
    return found | {"left_out": dataset.left_out, "notices": dataset.notices}


def _described(cells: pl.Series) -> str:
    if cells.dtype == pl.String:
        kind = f"text, with {counted(cells.drop_nulls().n_unique(), 'value')}"
    else:
        kind = f"numbers from {cells.min():.6g} to {cells.max():.6g}"  # type: ignore[str-bytes-safe]
    return kind + f", missing in {counted(cells.null_count(), 'row')}" * cells.has_nulls()


def _table_figures(table: Table) -> dict[str, Any]:
    losses = Losses(table.name, {}, table.K, table.T, None, file=table)
    profile = advance(Profiling(losses.table(0)), None, losses.shard, math.inf)
    found = {name: getattr(profile, name).item() for name in ("q1", "q2", "q11", "best_arm", "best_loss")}
    return {"T": table.T, **found, "means": table.means().tolist()}


def _log_figures(log: Log) -> dict[str, Any]:
    found = {"rows": log.decisions, "counts": log.counts().tolist(), "means": log.means().tolist()}
    if log.users is not None:
        found["users"] = int(log.users.max()) + 1
    if log.propensities is None:
        return found
    weights = 1 / (log.K * log.propensities)
    total = float(weights @ log.values)
    return found | {
        "uniform_ips": total / (log.decisions + log.passed_over),
        "uniform_snips": total / float(np.sum(weights if log.trials is None else weights * log.trials)),
    }


def print_inspection(found: Mapping[str, Any]) -> None:
    sections = _log_sections(found) if found["form"] == "log" else _table_sections(found)
    sections |= {
        "Values": [repr(found["quantity"])] * bool(found["quantity"]),
        "Context": _context_lines(found),
        "Left out": [f"{name!r}: {why}" for name, why in found["left_out"].items()],
        "Scaling": [f"{found['direction']} {found['scaling']}"],
        "Assumed": [line for text in found["notices"] for line in text.split("\n")],
    }
    for heading, lines in sections.items():
        for position, line in enumerate(lines):
            print(printable(f"{'' if position else heading:<14}{line}"))


def _context_lines(found: Mapping[str, Any]) -> list[str]:
    lines = [f"{name!r}: {kind}" for name, kind in found.get("context", {}).items()]
    if not lines and found["context_candidates"]:
        unused = listing(found["context_candidates"])
        return [f"None. If known before the decision, {unused} might serve (--context)."]
    return lines[:MAX_ARMS_SHOWN] + _more(lines)


def _table_sections(found: Mapping[str, Any]) -> dict[str, list[str]]:
    arms, best = found["arms"], found["best_arm"]
    return {
        "Table": [f"{found['name']}: {found['T']:,} rounds of {found['K']:,} arms"],
        "Arms": [" ".join([", ".join(map(repr, arms[:MAX_ARMS_SHOWN])), *_more(arms)])],
        "Best arm": [
            f"{arms[best]!r}, with a mean of {found['means'][best]:.6g} in the file's units "
            f"and a total loss of {found['best_loss']:,.3f}"
        ],
        "Path lengths": [f"Q1 = {found['q1']:.7g}, Q2 = {found['q2']:.7g}, Q11 = {found['q11']:.7g}"],
    }


def _log_sections(found: Mapping[str, Any]) -> dict[str, list[str]]:
    names = [repr(arm) for arm in found["arms"][:MAX_ARMS_SHOWN]]
    width, digits = max(map(len, names)), len(f"{max(found['counts']):,}")
    arms = [
        f"{name:<{width}}  {count:>{digits},} decision{'s' * (count != 1)}, mean {mean:.6g}"
        for name, count, mean in zip(names, found["counts"], found["means"], strict=False)
    ]
    sections = {
        "Log": [f"{found['name']}: {found['rows']:,} decisions among {counted(found['K'], 'arm')}"],
        "Arms": arms + _more(found["arms"]),
    }
    if "users" in found:
        sections["Users"] = [f"{found['users']:,}"]
    if "uniform_ips" in found:
        sections["Uniform play"] = [
            f"a mean of {found['uniform_ips']:.6g} by inverse propensities (IPS), "
            f"or {found['uniform_snips']:.6g} with the weights normalised (SNIPS)"
        ]
    return sections


def _more(arms: list[str]) -> list[str]:
    return [f"and {len(arms) - MAX_ARMS_SHOWN:,} more"] * (len(arms) > MAX_ARMS_SHOWN)
