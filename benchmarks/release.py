"""Today's code beside an earlier commit's: playing, and compiling a rule after an edit.

    python -m benchmarks.release [COMMIT]

Each side is a process of its own, which measures a spec whenever it is sent one. So they can take turns.
"""

import functools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.timing import PLUGIN, best_of, per_round, print_heading, print_row, spec_for, worker_seconds

LATEST_RELEASE = "bc641fd"
ROOT = Path(__file__).parents[1]
OTHERS = {
    **{
        f"`{name}`": spec_for(name, 10, 200_000)
        for name in ("exp3", "ucb1", "tsallis_inf", "thompson", "self_tuning")
    },
    "A game": spec_for("recent_arm", 10, 50_000, "game", seeds=1, tables=64, eta=1 / 162),
    "A delay of 100": spec_for("exp3", 10, 200_000) | {"delay": 100},
}


def serve() -> None:
    """Answer each line of input, a spec or null, with its nanoseconds a round or an edit's milliseconds."""
    for line in sys.stdin:
        spec = json.loads(line)
        print(per_round(spec)() if spec else edit_milliseconds(), flush=True)


def edit_milliseconds() -> float:
    with tempfile.TemporaryDirectory() as folder:
        edited = Path(folder, PLUGIN.name)
        edited.write_text(PLUGIN.read_text().replace("loss / p", f"loss / (p + {time.time()}e-20)"))
        return 1000 * worker_seconds(spec_for("my_exp3", 10, 100) | {"plugins": [edited]})


def ask(side: subprocess.Popen, spec: Any) -> float:
    print(json.dumps(spec, default=str), file=side.stdin, flush=True)
    return float(side.stdout.readline())


def start(code: Path) -> subprocess.Popen:
    """A side that runs today's benchmarks on the packages in `code`."""
    program = (
        "import actors, sweep, sys; sys.path[0] = sys.argv[1]; from benchmarks.release import serve; serve()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program, ROOT], cwd=code, **pipes)


def main(commit: str = LATEST_RELEASE) -> None:
    from benchmarks.core import SHAPES  # only here, since it imports what an earlier commit may lack

    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", commit, "actors", "sweep"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            return print(f"Skipped: this folder has no commit {commit}.")
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=earlier, check=True)
        with start(ROOT) as new, start(Path(earlier)) as old:
            print_heading("Shape", "ns a round", commit, "Ratio")
            for name, spec in (SHAPES | OTHERS | {"Compiling an edited rule, in ms": None}).items():
                ours, theirs = best_of(
                    *(functools.partial(ask, side, spec) for side in (new, old)), repeats=5
                )
                print_row(name, f"{ours:,.1f}", f"{theirs:,.1f}", f"{ours / theirs:.2f}")
    return None


if __name__ == "__main__":
    main(*sys.argv[1:])
