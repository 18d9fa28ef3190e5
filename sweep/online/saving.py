"""A learner as data: its file, and the older forms that still load."""

import contextlib
import dataclasses
import json
import os
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from actors.catalogue import Reference
from actors.observation import declared
from actors.parameter import declared_parameters
from actors.traits import layout_of
from sweep.encoder import Encoder
from sweep.online.arms import ArmNames
from sweep.online.decisions import COLUMNS, EXPIRED, OBSERVED, Totals
from sweep.online.joiner import Joiner
from sweep.online.ledger import Ledger
from sweep.online.options import options_of
from sweep.online.rules import params_of, plugin_bases
from sweep.online.run import Run
from sweep.spec.axes import MAX_T, whole_number
from sweep.spec.settings import parameters_of

FORMAT_VERSION = 3


def snapshot(algorithm: Reference, joiner: Joiner) -> dict[str, Any]:
    """All but the log's rows, which are slow to write out. Requests wait for this."""
    run, arms, options = joiner.run, joiner.arms, joiner.options
    return {
        "format_version": FORMAT_VERSION,
        "algorithm": algorithm.name,
        "plugin": algorithm.plugin is not None,
        "plugin_bases": plugin_bases(algorithm),
        "params": dict(run.params),
        "arms": arms.names,
        "K": run.K,
        "T": run.T or None,
        "options": {key: value for key, value in vars(options).items() if key != "context"},
        "context": options.context and options.context.to_json(),
        "rounds": run.t - 1,
        "draws": run.n - 1,
        "state": {name: value.tolist() for name, value in run.fields().items()},
    } | joiner.ledger.snapshot()


def restored(rule: Any, saved: dict[str, Any], now: float) -> Joiner:
    encoder = Encoder.from_json(saved["context"]) if saved.get("context") else None
    arms, options = ArmNames(saved["arms"]), options_of(saved["options"] | {"context": encoder}, rule)
    K, T = len(arms.names), None if saved["T"] is None else whole_number(saved["T"], 2, MAX_T)
    run = Run(
        rule, params_of(rule, saved["params"], K, T), K, T, 0, options.explore, options.features_for(rule)
    )
    run.floors[:] = options.floors_of(arms.names)
    for name, blank in run.fields().items():
        if (
            name in parameters_of(rule) and name not in saved["state"]
        ):  # newer than the file, so at its default
            continue
        if name not in saved["state"] or np.shape(saved["state"][name]) != blank.shape:
            raise ValueError(f"its field {name!r} does not fit {rule.name} as that is written today")
        run.assign({name: np.asarray(saved["state"][name], dtype=float)})
    run.t, run.n = (whole_number(saved[key], 0, 2**53) + 1 for key in ("rounds", "draws"))
    chances = run.peek()[1]
    if any(np.isnan(value).any() for value in run.fields().values()) or not abs(chances.sum() - 1) < 1e-6:
        raise ValueError("its state is damaged")
    joiner = Joiner(run, arms, options)
    joiner.ledger.restore(saved, now)
    return joiner


def columns(rows: Sequence[Sequence[Any]]) -> dict[str, Sequence[Any]]:
    """A log's rows, as a file holds them."""
    return {name: [row[at] for row in rows] for at, name in enumerate(COLUMNS)}


@contextlib.contextmanager
def written_beside(saved: dict[str, Any], target: str) -> Iterator[Path]:
    """A new file on the disk, with the target's owner and permissions, that is ready to take its name."""
    text, unfinished = json.dumps(saved), Path(f"{target}.{os.urandom(6).hex()}.tmp")
    try:
        create_like(unfinished, target)
        with unfinished.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            unfinished.chmod(stat.S_IMODE(os.stat(target).st_mode))
        yield unfinished
    finally:
        unfinished.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # so that the new name is on the disk too, where a system can say so
        folder = os.open(unfinished.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def create_like(path: Path, model: str | Path) -> None:
    """Make an empty file that its owner can write, and that nobody can read who cannot read the model."""
    try:
        old = os.stat(model)
    except FileNotFoundError:
        return path.touch(exist_ok=False)
    path.touch(stat.S_IMODE(old.st_mode) | 0o600, exist_ok=False)
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():  # only root may give a file away
        with contextlib.suppress(OSError):
            os.chown(path, owner, old.st_gid)
    return None


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        saved = json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"it is not JSON, or is cut short ({error})") from None
    if not isinstance(saved, dict) or "format_version" not in saved:
        raise ValueError("it is not a file that a learner's `save` wrote")
    return upgraded(saved)


def upgraded(saved: dict[str, Any]) -> dict[str, Any]:
    """In today's format."""
    if saved["format_version"] > FORMAT_VERSION:
        raise ValueError("a newer bandit-sweep wrote it")
    if saved["format_version"] == 1:  # it does not say whether its algorithm is a plug-in
        added = {"plugin": None, "arms": range(saved["K"]), "options": {}, "draws": saved["rounds"]}
        return saved | added | Ledger(0).snapshot() | {"log": columns([]), "journal": None}
    return _from_version_2(saved) if saved["format_version"] == 2 else saved


def _from_version_2(saved: dict[str, Any]) -> dict[str, Any]:
    """Its pending decisions join no queue, so each is learned when its outcome comes, as it would have been.

    The arms' totals start from its log, since it kept nothing of drained rows.
    """
    counts, old = saved["counts"], saved["log"]
    fates = [EXPIRED if value is None else OBSERVED for value in old["value"]]
    log = old | {"user": [None] * len(fates), "fate": fates, "context": [None] * len(fates)}
    cells = [cell for row in zip(*(log[name] for name in COLUMNS), strict=True) for cell in row]
    ledger = Ledger(0).snapshot() | {
        "pending": [
            [*made, None, None, made[2], (p, offered, None)] for made, p, offered in saved["pending"]
        ],
        "counts": counts | {"fates": [counts["observed"], 0, counts["expired"]]},
        "totals": [[arm, *sums] for arm, sums in Totals((), {}).plus(cells, {}).arms.items()],
    }
    return saved | ledger | {"log": log, "journal": None}


def from_old_pickle(rule: type, attributes: dict[str, Any]) -> dict[str, Any]:
    """What version 0.1.0 would have saved, from the attributes that it pickled."""
    layout, column = layout_of(rule), attributes["_memory"][0, :, 0]
    order = [*declared_parameters(rule), *declared(rule)]  # in which that version had the numbers
    layout = dataclasses.replace(layout, numbers=tuple(sorted(layout.numbers, key=order.index)))
    state = {name: column[layout.rows(name, attributes["K"])] for name in layout.fields}
    return {"format_version": 1, "state": state} | {
        key: attributes[key] for key in ("K", "T", "params", "rounds")
    }
