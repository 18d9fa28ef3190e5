"""What several test files need."""

import subprocess
import sys
from pathlib import Path

from polars.testing import assert_frame_equal

ROOT = Path(__file__).parents[2]
GOLDEN = ROOT / "tests" / "golden"
SWEEP = [sys.executable, "-m", "sweep"]


def command(*arguments, **options):
    """Run `sweep` as a user would."""
    return subprocess.run(
        [*SWEEP, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def run_here(spec, out, **keywords):
    """A sweep in this process, with no Ray and no MLflow."""
    import sweep

    return sweep.run(spec, out, **{"workers": 0, "track": "none", **keywords})


def assert_same_bits(results, others, ignoring=None):
    """`ignoring` has columns to leave out, by the kind of frame."""
    for kind, step in {"runs": "seed", "curves": "t", "phases": "phase", "traces": "t"}.items():
        frames = (
            getattr(each, kind).drop((ignoring or {}).get(kind, [])).sort("run_id", step)
            for each in (results, others)
        )
        assert_frame_equal(*frames, check_exact=True)
