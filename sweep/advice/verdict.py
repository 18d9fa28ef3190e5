"""Asks both questions of a data set, weighs the answers into a verdict, and writes the advice's files."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from sweep.advice import checks
from sweep.advice.arms import LEVEL, ArmComparison, compare_arms, level_for
from sweep.advice.context import compare_contexts
from sweep.advice.holdout import Fold, scaling_of, split
from sweep.advice.page import page_of
from sweep.advice.result import LEARNER, PAGE, Advice, Verdict, arms_in_words
from sweep.advice.rules import (
    GRID_FOR_AMOUNTS,
    GRID_FOR_CLICKS,
    Replayer,
    RuleComparison,
    compare_rules,
    grid_for_contexts,
)
from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice
from sweep.plan.contexts import ContextLogReplay, ContextTableReplay
from sweep.plan.files import account
from sweep.plan.grid import to_json
from sweep.plan.replay import LogReplay, are_successes, assumptions_of
from sweep.spec.schema import MAX_DELAY
from sweep.store.folder import Folder
from sweep.store.manifest import MANIFEST, PRODUCT, find_manifest, read_json
from sweep.store.schema import FORMAT_VERSION
from sweep.tables.grid import listing
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import SCALED

NO_REPLAY = (
    "No rule was replayed: that needs two arms in the earlier rows, and later rows to judge on. "
    "The learner is thompson, untested on this file."
)
ORDER_MATTERS = (
    "The rule does well in the order of the file. But the file has no times, so that order may be the "
    "export's. If it is the order of the decisions, say so with --time none."
)
SLOW_START = (
    "Context helps, but from a fresh start the rule learns it too slowly to win on the held-out rows. "
    "Start the learner from this file with `learner.replay`, or fix each group's arm as shown."
)
KNOWN_AT_ONCE = (
    "In service, a missing click is known only after a while, which slows a rule that follows change. "
    "Give that time with --wait, or the decisions made meanwhile with --delay."
)


@dataclass(frozen=True)
class Question:
    """The checked keywords of `sweep.advise` that bear on the answer."""

    control: str | None = None
    wait: float | None = None  # seconds
    sequential: bool = False
    holdout: float = 0.3
    delay: int | None = None


def answer(dataset: Table | Log, question: Question, replayer: Replayer) -> Advice:
    """The advice on a data set. The arms' comparison is printed first, and the files go to the folder."""
    notices = [text for text in dataset.notices if SCALED not in text]  # the earlier rows set the scale
    for text in (account(dataset), *notices):
        notice(f"{dataset.name}: {text}")
    options, young, notes = replayer.options, 0, list(dataset.doubts)
    if isinstance(dataset, Log):
        if options.time == "none" and not checks.is_sorted(dataset):
            dataset = replace(dataset, times=np.arange(float(len(dataset.chosen))), pending_times=None)
        dataset, young, left_out = checks.mature_rows(dataset, question.wait)
        notes += left_out
    control = question.control if question.control in dataset.arms else None
    arms = compare_arms(dataset, control, question.sequential, complete=question.wait == 0)
    data = {name: getattr(dataset, name) for name in ("name", "form", "quantity")} | {
        "values": options.values
    }
    notice(f"{arms_in_words(arms, data)}\nNow for whether a bandit is worth it.\n")

    dataset, delay = _without_strays(dataset, arms), min(young, MAX_DELAY)
    delay = delay if question.delay is None else question.delay
    folds = split(dataset, options, question.holdout)
    best_arm, rules = _fixed_arm(arms, dataset, folds), RuleComparison(notes=[NO_REPLAY])
    is_ordered = isinstance(dataset, Table) or dataset.times is not None
    context, encoder = None, None
    if folds:
        decisions = sum(arm["decisions"] for arm in arms.arms)
        level = float(level_for(LEVEL, question.holdout * decisions, question.sequential))
        grid = GRID_FOR_CLICKS if _has_clicks(folds[0]) else GRID_FOR_AMOUNTS
        rules = compare_rules(*folds, grid, replayer, delay, best_arm, level, arms.design_effect)

    verdict = verdict_on(arms, rules, is_ordered)
    if folds and isinstance(folds[0].replay, ContextTableReplay | ContextLogReplay):
        estimator = replace(folds[1].estimator(folds[0]), level=level, design_effect=arms.design_effect)
        context = compare_contexts(*folds, best_arm, estimator, rules.sums if verdict == "deploy" else None)
        if context["helps"]:
            contexts, plain = folds[0].replay.contexts, rules
            grid, encoder = grid_for_contexts(contexts.segments), contexts.encoder
            rules = compare_rules(*folds, grid, replayer, delay, best_arm, level, arms.design_effect)
            rules = replace(
                rules,
                candidates=rules.candidates + plain.candidates,
                settings=rules.settings + plain.settings,
            )
            verdict = verdict_with_context(arms, rules)
    elif dataset.context is None and dataset.context_candidates:
        notes.append(
            f"The best arm may depend on {listing(dataset.context_candidates, 4)}. To find out, name with "
            "--context each column that is known before the decision."
        )
    notes += [*arms.notes, *rules.notes, *(assumptions_of(dataset) if isinstance(dataset, Log) else [])]
    if encoder and verdict != "deploy" and not arms.may_be_late:
        notes.insert(0, SLOW_START)
    if not encoder and verdict != "deploy" and verdict_on(arms, rules, is_ordered=True) == "deploy":
        notes.insert(0, ORDER_MATTERS)
    if (
        verdict == "deploy"
        and not encoder
        and folds
        and _has_clicks(folds[0])
        and question.delay is None
        and not delay
    ):
        notes.insert(0, KNOWN_AT_ONCE)
    scaling = folds[0].replay.scaling if folds else scaling_of(dataset, options)
    advice = Advice(
        verdict=verdict,
        **{name: getattr(arms, name) for name in ("arms", "differences", "lead", "rows_needed", "reason")},
        best_arm=best_arm,
        context=context,
        **{name: getattr(rules, name) for name in ("choice", "candidates", "baselines", "gains", "beats")},
        data=data
        | {
            "arms": dataset.arms,
            "earlier": int(folds[0].replay.ends[-1]) if folds else 0,
            "held_out": int(folds[1].replay.ends[-1]) if folds else 0,
            "supported": folds[1].replay.supported if folds else 0,
            "settings": rules.settings,
            "delay": delay,
            "control": control,
            "sequential": question.sequential,
        },
        notes=notes,
        path=str(replayer.folder),
        _comparison=arms,
        _keywords={"arms": dataset.arms, "values": options.values, "scale": (scaling.low, scaling.high)}
        | ({"T": folds[1].replay.T} if folds else {})
        | ({"context": encoder} if encoder else {})
        | _expiry(question.wait, options.missing, scaling.low, scaling.high),
    )
    _write(advice, replayer.folder, notices)
    return advice


def verdict_on(arms: ArmComparison, rules: RuleComparison, is_ordered: bool) -> Verdict:
    """The simpler way stands unless another is clearly better, and none stands on no evidence.

    A rule or a logger beats a fixed arm by following change. That is not believed while outcomes may still
    be missing, nor of a rule unless the rows are in the order of time.
    """
    by_arms: Verdict = (
        "best_fixed" if arms.standing("best") else "shortlist" if arms.standing("beaten") else "unclear"
    )
    if arms.may_be_late:
        return by_arms
    take_turns = (
        arms.reason in ("unsteady", "changed") and (rules.gains.get("best_fixed", {}).get("mean") or 0) > 0
    )
    has_good_arm = rules.fixed_beats_uniform or (by_arms != "unclear" and not take_turns)
    to_beat = {"uniform", "best_fixed"} if has_good_arm else {"uniform"}
    if is_ordered and to_beat <= set(rules.beats):
        return "logged" if "choice" in rules.logged_beats else "deploy"
    return "logged" if to_beat <= set(rules.logged_beats) else by_arms


def verdict_with_context(arms: ArmComparison, rules: RuleComparison) -> Verdict:
    """Where context helps, its rule is deployed, unless it loses in replay or outcomes are missing."""
    if "choice" in rules.logged_beats and not arms.may_be_late:
        return "logged"
    if arms.may_be_late or rules.gains["best_fixed"]["high"] < 0:
        return verdict_on(arms, RuleComparison(), is_ordered=False)
    return "deploy"


def _without_strays(dataset: Table | Log, arms: ArmComparison) -> Table | Log:
    """Arms that were set aside would stall a replay, which waits for a row of the arm that it chose."""
    is_stray = np.isin(dataset.arms, arms.standing("too_few"))
    if isinstance(dataset, Table) or not is_stray.any() or (~is_stray).sum() < 2:
        return dataset
    return checks.select(dataset, np.flatnonzero(~is_stray[dataset.chosen]))


def _fixed_arm(arms: ArmComparison, dataset: Table | Log, folds: tuple[Fold, Fold] | None) -> str:
    """The arm that led on the earlier rows, unless it is beaten, or the leader on all the rows came later."""
    leaders = arms.leaders or dataset.arms
    if folds and folds[0].leader() in leaders and leaders[0] in folds[0].arms:
        return folds[0].leader()
    return leaders[0]


def _has_clicks(fold: Fold) -> bool:
    """Whether these rows are a log of outcomes that are 0 or 1."""
    if not isinstance(fold.replay, LogReplay):
        return False
    log = fold.replay.log
    return are_successes(log) if log.trials is not None else bool(np.isin(log.values, (0, 1)).all())


def _expiry(wait: float | None, missing: str, low: float, high: float) -> dict[str, Any]:
    """The learner waits as long for an outcome as the advice did, and takes a missing one in the same way."""
    if not wait:
        return {}
    return {"max_age": wait} | ({"expire_to": min(max(0, low), high)} if missing == "zero" else {})


def check_folder(folder: Folder) -> None:
    """Refuse a folder that is not ours, or whose learner a server is writing."""
    find_manifest(folder)
    if f"{LEARNER}.lock" not in folder.names():
        return
    try:
        with FileLock(Path(folder.root, f"{LEARNER}.lock"), timeout=0):
            return
    except Timeout:
        raise InputError(
            f"A server is using {folder}/{LEARNER}, which the advice would replace. Name another --out."
        ) from None


def _write(advice: Advice, folder: Folder, notices: list[str]) -> None:
    check_folder(folder)
    if not find_manifest(folder):  # nothing was replayed, and the next advice must know the folder for ours
        manifest = {
            "product": PRODUCT,
            "format_version": FORMAT_VERSION,
            "name": advice.data["name"],
            "cells": [],
        }
        folder.write(MANIFEST, to_json(manifest, indent=1).encode())
    saved, kept = read_json(folder, LEARNER), f"superseded/learner-{time.time_ns()}.json"
    if any(map(saved.get, ("rounds", "draws", "journal"))):  # a service has kept its state under this name
        for suffix in ("", ".journal", ".journal-wal", ".journal-shm"):
            folder.move(LEARNER + suffix, kept + suffix)
        notice(f"{folder}/{LEARNER} has been in use. It moves to {folder}/{kept}.")
    try:
        advice.learner().save(Path(advice.path, LEARNER))
    except OSError as error:
        raise SweepError(f"{advice.path}/{LEARNER} cannot be written: {error.strerror}.") from None
    folder.write("advice.json", to_json(advice.as_dict(), indent=1).encode())
    folder.write(PAGE, page_of(advice, notices).encode(errors="replace"))
