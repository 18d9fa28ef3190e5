"""Pins the numbers of each built-in that is new or has a new revision: `python tests/releases/pin.py`."""

import json
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import sweep
from actors.fingerprint import ENGINE_VERSION
from actors.parameter import declared_parameters
from actors.traits import reads_context
from sweep.spec.library import Library

BUILT_INS = list(Library().references.values())
COLUMNS = ["run_id", "regret", "pseudo_regret", "stochastic_regret", "q11"]
# Three arms that jump about, and whose order turns round half way
ROUNDS = np.arange(400)[:, None]
TABLE = (ROUNDS * [37, 59, 83] % 101 + 50 * np.where(ROUNDS < 200, [0, 1, 2], [2, 1, 0])) / 200
CONTEXTS = pl.DataFrame(TABLE, list("abc")).with_columns(
    n=ROUNDS[:, 0] * 37 % 101 // 10, kind=np.where(ROUNDS[:, 0] < 200, "early", "late")
)


def path_of(found):
    return Path(__file__).with_name("pins") / f"{found.kind}-{found.name}.json"


def revisions_of(found):
    return [ENGINE_VERSION, vars(found.load()).get("revision", 1)]


def settings_of(found):
    """The defaults, each preset and each word."""
    parameters = declared_parameters(found.load()).items()
    words = [{name: word} for name, p in parameters for word in p.words if word != p.default]
    return [{}, *({"preset": preset} for preset in getattr(found.load(), "presets", {})), *words]


def numbers_of(found, setting):
    """The last of a few runs: of an algorithm on a fixed table, or of Exp3 on a family."""
    if found.kind == "algorithm" and reads_context(found.load()):
        spec = {"losses": {"file": CONTEXTS, "context": ["n", "kind"], "shuffle": True}}
        spec |= {"algorithms": {"name": found.name, **setting}}
    elif found.kind == "algorithm":
        spec = {"losses": {"file": TABLE}, "algorithms": {"name": found.name, **setting}}
    else:
        spec = {"T": 400, "K": 3, "losses": {"family": found.name, **setting}, "algorithms": {"name": "exp3"}}
    with tempfile.TemporaryDirectory() as out:
        return sweep.run(spec | {"seeds": 5}, out, workers=0, track="none").runs[COLUMNS].row(-1, named=True)


if __name__ == "__main__":
    for found in BUILT_INS:
        path = path_of(found)
        if not path.exists() or json.loads(path.read_text())["revisions"] != revisions_of(found):
            runs = [{"setting": each, "numbers": numbers_of(found, each)} for each in settings_of(found)]
            path.write_text(json.dumps({"revisions": revisions_of(found), "runs": runs}, indent=1) + "\n")
            print(f"Pinned {found.kind} {found.name}")
