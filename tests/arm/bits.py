"""`python -m arm.bits record FOLDER` on one machine, and `python -m arm.bits compare FOLDER` on another.

Compiling is slow under emulation. So all algorithms play one family, and one algorithm plays all families.
"""

import contextlib
import io
import platform
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from support import assert_same_bits, run_here
from support.built_ins import ADVERSARIES, ALGORITHMS, CONTEXTUAL, FAMILIES

import sweep

# Above 16 arms, the engine reaches a run's own arm in another way.
USUAL = {"K": [3, 20], "T": 500, "seeds": 5, "trace": True}
USUAL |= {"losses": {"family": "random_walk"}, "algorithms": {"name": "exp3"}}
CASES = {
    **{f"algorithm {name}": {"algorithms": {"name": name}} for name in ALGORITHMS},
    **{f"algorithm {name}": {"algorithms": name, "losses": "linear"} for name in CONTEXTUAL},
    **{f"family {name}": {"losses": {"family": name}} for name in [*FAMILIES, *ADVERSARIES]},
    "a stored table": {"K": 3, "losses": {"file": np.random.default_rng(0).random((500, 3))}},
    "many tables": {"tables": 16, "seeds": 2},
    "delay": {"delay": 7},
}


def play(case, out):
    with contextlib.redirect_stderr(io.StringIO()):
        results = run_here(USUAL | CASES[case], out)
    assert len(results.traces) and results.failures.is_empty(), results.failures["error"].to_list()
    return results


def record(folder):
    for case in CASES:
        shutil.rmtree(folder / case, ignore_errors=True)
        play(case, folder / case)


def compare(folder):
    different = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as out:
            try:
                assert_same_bits(play(case, out), sweep.load(folder / case))
                print(f"{case}: the same bits on {platform.machine()}", flush=True)
            except AssertionError as error:
                print(f"{case}: DIFFERENT on {platform.machine()}: {error}", flush=True)
                different.append(case)
    if different:
        sys.exit(f"Not the same bits: {', '.join(different)}")


if __name__ == "__main__":
    {"record": record, "compare": compare}[sys.argv[1]](Path(sys.argv[2]))
