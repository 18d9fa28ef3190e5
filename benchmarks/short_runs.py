"""What a run costs the driver beside its play: planning it, storing it, and summarising it."""

import time

from benchmarks.timing import Meter, print_heading, print_row, quiet_run, spec_for
from sweep.schedule.pool import InProcessPool

RUNS = 100_000
SPEC = spec_for("ucb1", 10, 100, "bernoulli", seeds=1, tables=RUNS)
DETAILS = {
    "`lean`, one checkpoint": {"lean": True, "checkpoints": [100]},
    "All statistics, one checkpoint": {"checkpoints": [100]},
    "All statistics, 64 checkpoints": {},
}


def microseconds(detail: dict[str, object]) -> tuple[float, float, float]:
    """Of CPU time for each run: on the worker, on the driver up to the stored files, and in `summary()`."""
    start = time.process_time()
    with (worker := Meter(InProcessPool, "send")).patch, quiet_run(SPEC | detail) as results:
        stored = time.process_time()
        results.summary()
        seconds = worker.seconds, stored - start - worker.seconds, time.process_time() - stored
    return seconds[0] / RUNS * 1e6, seconds[1] / RUNS * 1e6, seconds[2] / RUNS * 1e6


def main() -> None:
    print(f"{RUNS:,} runs of 100 rounds of ucb1, in µs of CPU time for each run")
    print_heading("Kept", "Playing", "Planning and storing", "Summarising")
    for name, detail in DETAILS.items():
        trials = [microseconds(detail) for _ in range(4)]
        print_row(name, *(f"{min(each):.1f}" for each in zip(*trials, strict=True)))


if __name__ == "__main__":
    main()
