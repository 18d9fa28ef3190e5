"""A dry run's estimates against real sweeps, each in a new process with a warm cache."""

import contextlib
import io
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import sweep
from benchmarks.timing import PLUGIN, print_heading, print_row
from sweep.plan.costs import total_seconds
from sweep.plan.limits import Limits
from sweep.plan.memory import peak_memory
from sweep.plan.planner import make_plan
from sweep.spec.loading import open_spec

USUAL = {"K": 10, "seeds": 16, "losses": "bernoulli", "algorithms": "exp3"}
SHAPES: dict[str, dict[str, Any]] = {
    "10 arms": {"T": 2e6},
    "100,000 arms": {"K": 1e5, "T": 300},
    "200,000 short runs": {"T": 10, "seeds": 2e5},
    "A 16 by 16 game": {"K": 16, "T": 3e5, "losses": "game"},
    "A 256 by 256 game": {"K": 256, "T": 1000, "losses": "game"},
    "A window of 10⁶": {"T": 5e6, "algorithms": {"name": "sliding_window_ucb", "window": 1e6}},
    "A plain policy": {"T": 5000, "algorithms": "epsilon_greedy", "plugins": PLUGIN.with_name("greedy.py")},
}


def measure(spec: dict[str, Any]) -> tuple[float, float]:
    """CPU seconds, and the process's peak in bytes."""
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stderr(io.StringIO()):
        sweep.run(spec | {"T": 4, "seeds": 16}, f"{out}/warm", workers=0, track="none")
        start = time.process_time()
        results = sweep.run(spec, f"{out}/real", workers=0, track="none")
        seconds = time.process_time() - start
        assert results is not None and len(results.summary()) == 1
    return seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main() -> None:
    print_heading("Sweep", "Estimated seconds", "Measured", "Estimated GB", "Measured")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes:
        for name, keys in SHAPES.items():
            plan = make_plan(open_spec(USUAL | keys), Limits())
            runs = {cell: plan.runs(cell) for cell in plan.cells}
            seconds, peak = processes.submit(measure, USUAL | keys).result()
            sizes = (f"{size / 1e9:.2f}" for size in (peak_memory(runs, False).driver, peak))
            print_row(name, f"{total_seconds(runs):.2f}", f"{seconds:.2f}", *sizes)


if __name__ == "__main__":
    main()
