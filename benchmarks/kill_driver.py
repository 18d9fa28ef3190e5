"""Kills a sweep's driver at random moments, and counts what was lost or stored twice.

    python -m benchmarks.kill_driver [--kills 50] [--seed 0]

Each kill is a SIGKILL, and the same command follows it. A sweep that ends is checked against an undisturbed
one, and the next starts in a new folder. One driver in five has a private Ray. The others work in their own
process, since most kills would otherwise fall in Ray's start-up.
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import polars as pl

import sweep
from sweep import Results
from sweep.store.folder import open_folder
from sweep.tracking.destination import Destination
from sweep.tracking.sync import KEY

SPEC = {
    "K": 4,
    "T": [1e3, 1e5, 4e6],
    "seeds": 8,
    "losses": [{"family": "random_walk"}, {"family": "bernoulli"}],
    "algorithms": [{"name": "recent_arm_adaptive", "preset": "practical"}, {"name": "exp3"}],
}
RAY_EVERY = 5
MAX_LATE_KILLS = 2  # in one sweep, once all its runs are stored and only MLflow has work left
LONGEST_LIFE = 2 / 3  # of the time that an undisturbed driver takes


class Trial:
    """One folder, from its first driver to its last."""

    def __init__(self, spec: Path, out: Path) -> None:
        self.command, self.out = [sys.executable, "-m", "sweep", "run", str(spec), "--out", str(out)], out
        self.seen: set[str] = set()
        self.lost: set[str] = set()
        self.duplicated, self.lived = 0, 0.0

    def drive(self, workers: int, seconds: float | None) -> bool:
        """Kill a driver this long after it has opened the folder. Returns whether it lived to be killed."""
        command = [*self.command, "--workers", str(workers)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as driver:
            assert driver.stderr
            first_line, opened = driver.stderr.readline(), time.monotonic()
            try:
                said = driver.communicate(timeout=seconds)[1]
            except subprocess.TimeoutExpired:
                driver.kill()
        self.lived = time.monotonic() - opened
        if driver.returncode > 0:
            sys.exit(f"A driver failed by itself:\n{(first_line + said).decode()}")
        self._look()
        return driver.returncode < 0

    def _look(self) -> None:
        """Reads the files as any other tool would. A run that was there once must stay."""
        parts = list(self.out.glob("runs/*.parquet"))
        stored = pl.read_parquet(parts)["run_id"].to_list() if parts else []
        self.lost |= self.seen - set(stored)
        self.seen |= set(stored)
        self.duplicated = max(self.duplicated, len(stored) - len(set(stored)))

    def verdict(self, undisturbed: Results) -> Counter[str]:
        results = sweep.load(self.out)
        kinds = ("runs", "curves", "phases")
        same = all(getattr(results, kind).equals(getattr(undisturbed, kind)) for kind in kinds)
        return self._mlflow(set(undisturbed.runs["cell_id"])) + Counter(
            lost=len(self.lost | (set(undisturbed.runs["run_id"]) - self.seen)),
            duplicated=self.duplicated,
            different=not same,
        )

    def _mlflow(self, cells: set[str]) -> Counter[str]:
        client = Destination(open_folder(self.out)).client()
        runs = client.search_runs([each.experiment_id for each in client.search_experiments()])
        keys = [run.data.tags[KEY] for run in runs]
        points = [
            (run.info.run_id, name, point.step)
            for run in runs
            for name in run.data.metrics
            for point in client.get_metric_history(run.info.run_id, name)
        ]
        return Counter(
            untracked=len(cells - set(keys)),
            repeated_runs=len(keys) - len(set(keys)),
            repeated_points=len(points) - len(set(points)),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill a sweep's driver at random moments.")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    chance, started, faults = random.Random(options.seed), time.monotonic(), Counter[str]()
    kills = sweeps = 0
    with tempfile.TemporaryDirectory() as scratch:
        spec = Path(scratch, "killed.yaml")
        spec.write_text(json.dumps(SPEC))
        undisturbed = sweep.run(spec, Path(scratch, "undisturbed"), workers=0, track="none")
        assert undisturbed
        size, usual = len(undisturbed.runs), {}
        for workers in (0, 2):
            (timed := Trial(spec, Path(scratch, f"timed-{workers}"))).drive(workers, None)
            usual[workers] = timed.lived
        while kills < options.kills:
            trial, late = Trial(spec, Path(scratch, f"trial-{sweeps}")), 0
            while True:
                workers = 2 if kills % RAY_EVERY == RAY_EVERY - 1 else 0
                spared = kills == options.kills or late == MAX_LATE_KILLS
                seconds = None if spared else chance.uniform(0, LONGEST_LIFE * usual[workers])
                if not trial.drive(workers, seconds):
                    break
                kills, late = kills + 1, late + (len(trial.seen) == size)
                print(f"kill {kills}, after {seconds:.1f} s: {len(trial.seen)} runs stored", file=sys.stderr)
            faults, sweeps = faults + trial.verdict(undisturbed), sweeps + 1
    print(f"{kills} kills over {sweeps} sweeps of {size} runs, in {time.monotonic() - started:.0f} s")
    print(f"runs lost: {faults['lost']}")
    print(f"runs duplicated: {faults['duplicated']}")
    print(f"sweeps with the bits of an undisturbed one: {sweeps - faults['different']} of {sweeps}")
    print(f"cells missing in MLflow: {faults['untracked']}")
    print(f"duplicates in MLflow: {faults['repeated_runs']} runs, {faults['repeated_points']} points")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
