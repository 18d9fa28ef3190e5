"""Run the benchmarks and print their tables. Use a machine that is doing nothing else."""

import argparse
import os
import subprocess
import sys

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
PARTS = {
    "experiment": ("experiment", {}),
    "sources": ("sources", {}),
    "core": ("core", {}),
    "core-avx2": ("core", AVX2),
    "release": ("release", {}),
    "peers": ("peers", {}),
    "contexts": ("contexts", {}),
    "published": ("published", {}),
    "papers": ("papers", {}),
    "learner": ("learner", {}),
    "server": ("server", {}),
    "service": ("service", {}),
    "scale": ("scale", {}),
    "short-runs": ("short_runs", {}),
    "estimates": ("estimates", {}),
    "ingest": ("ingest", {}),
    "logs": ("logs", {}),
    "advice": ("advice", {}),
    "search": ("search", {}),
    "self-tuning": ("self_tuning", {}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    for part in parser.parse_args().parts or PARTS:
        module, environment = PARTS[part]
        print(f"\n## {part}\n", flush=True)
        subprocess.run(
            [sys.executable, "-m", f"benchmarks.{module}"], env=os.environ | environment, check=True
        )


if __name__ == "__main__":
    main()
