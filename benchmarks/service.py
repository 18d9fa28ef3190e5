"""The whole command, with Ray, Parquet and MLflow: wall time and memory as a user meets them."""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from benchmarks.timing import best_of, print_heading, print_row, spec_for
from sweep.plan.grid import to_json

SWEEP = [sys.executable, "-m", "sweep"]
IMPORT_MLFLOW = [sys.executable, "-c", "import mlflow"]
EXAMPLES = Path(__file__).parents[1] / "examples"


@dataclass
class Measured:
    seconds: float
    driver_mb: float = 0
    worker_mb: float = 0
    summary_seconds: float = 0
    worker_cpu: dict[int, float] = field(default_factory=dict)


def timed(command: list[Any], status: int = 0) -> Measured:
    """Wall time, and the peak resident memory of the process and of its largest Ray actor."""
    found, start = Measured(0), time.monotonic()
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
            assert process.wait(0.25) == status, command
            found.seconds = time.monotonic() - start
            return found
        found.driver_mb = max(found.driver_mb, _peak(process))
        for child in process.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if child.name().startswith("ray::Worker"):
                    found.worker_mb = max(found.worker_mb, _peak(child))
                    found.worker_cpu[child.pid] = sum(child.cpu_times()[:2])


def _peak(process: psutil.Process) -> float:
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    with contextlib.suppress(psutil.Error):  # Only Linux keeps the peak. Elsewhere it is the largest sample.
        return process.memory_info().rss / 1e6
    return 0


def run(spec: Mapping[str, Any], *flags: object, summarise: bool = False) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.yaml").write_text(to_json(spec))
        found = timed([*SWEEP, "run", f"{folder}/spec.yaml", "--out", f"{folder}/out", *map(str, flags)])
        if summarise:
            found.summary_seconds = timed([*SWEEP, "summary", f"{folder}/out"]).seconds
        return found


def start_up() -> None:
    example = EXAMPLES / "drift.toml"
    commands = {
        '`python -c "import mlflow"`': (IMPORT_MLFLOW, 0),
        "`sweep --help`": ([*SWEEP, "--help"], 0),
        "A spec error": ([*SWEEP, "run", example, "--set", "algorithms.0.eta=0"], 2),
        "`--dry-run`": ([*SWEEP, "run", example, "--dry-run"], 0),
    }
    times = best_of(*(lambda entry=entry: timed(*entry).seconds for entry in commands.values()))  # type: ignore[misc]
    print_heading("Command", "Seconds", "Against the import")
    for name, seconds in zip(commands, times, strict=True):
        print_row(name, f"{seconds:.2f}", f"{seconds / times[0]:.2f}")


def small_job() -> None:
    """Until the summary is printed. MLflow is on, and catches up afterwards."""

    def answer() -> float:
        with tempfile.TemporaryDirectory() as out:
            command, start = [*SWEEP, "run", EXAMPLES / "temperatures.csv", "--out", out], time.monotonic()
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                assert process.stdout and any(b"uniform" in line for line in process.stdout)
                seconds = time.monotonic() - start
                process.communicate()
        return seconds

    ours, theirs = best_of(answer, lambda: timed(IMPORT_MLFLOW).seconds, repeats=4)
    print_heading("Command", "Seconds", "The import", "Against the import")
    print_row("`sweep run examples/temperatures.csv`", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}")


def long_sweep() -> None:
    """One cell of 64 seeds, with tracking. Start-up is the same command with T = 1,000.

    A shared machine's pace changes from minute to minute. The workers' CPU time comes from the same run as
    the wall time, so their ratio does not.
    """
    short, long = (spec_for("recent_arm", 10, T, eta=1 / 162) for T in (1000, 150_000_000))
    run(short, "--workers", 0)  # compiles
    print_heading("Workers", "Seconds", "Start-up", "Workers' CPU seconds", "Wall time on top", "Speed-up")
    alone = 0.0
    for workers in (1, 2):
        start, whole = run(short, "--workers", workers), run(long, "--workers", workers)
        wall, cpu = (
            whole.seconds - start.seconds,
            sum(whole.worker_cpu.values()) - sum(start.worker_cpu.values()),
        )
        alone = alone or wall
        cells = (
            f"{whole.seconds:.1f}",
            f"{start.seconds:.1f}",
            f"{cpu:.1f}",
            f"{wall * workers / cpu - 1:.1%}",
        )
        print_row(workers, *cells, f"{alone / wall:.2f}")


def worker_memory() -> None:
    run(spec_for("recent_arm", 10, 1000), "--workers", 0, "--track", "none")  # compiles
    print_heading("K = 10, 64 seeds", "A worker's peak MB")
    for name, T in {"1e7": 10**7, "1e8": 10**8}.items():
        print_row(
            f"T = {name}",
            f"{run(spec_for('recent_arm', 10, T), '--workers', 2, '--track', 'none').worker_mb:.1f}",
        )


def short_runs() -> None:
    specs = [
        spec_for("recent_arm", 4, 1000, seeds=n, eta={"logspace": [1e-3, 0.25, 100]})
        for n in (1, 1000, 10_000)
    ]
    for spec in specs[:2]:
        run(spec, "--workers", 0, "--track", "none")  # compiles
    print_heading(
        "Runs in 100 cells", "Seconds", "Against one seed", "Driver's peak MB", "`summary`, seconds"
    )
    found = [run(spec, "--workers", 2, "--track", "none", summarise=True) for spec in specs]
    for spec, each in zip(specs, found, strict=True):
        ratio = each.seconds / found[0].seconds
        print_row(
            f"{100 * spec['seeds']:,}",
            f"{each.seconds:.1f}",
            f"{ratio:.2f}",
            f"{each.driver_mb:.0f}",
            f"{each.summary_seconds:.1f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start_up, small_job, long_sweep, worker_memory, short_runs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
