"""Run each spec of the study, and write its figure and its table."""

import argparse
import re
from functools import partial
from pathlib import Path

import sweep
from study.questions import QUESTIONS
from sweep.report.style import figure_style

SPECS, DOCS = Path(__file__).parent / "specs", Path(__file__).parents[1] / "docs"
QUICK = {"T": 2e4, "seeds": 2}
TRIALS = {"worst_case": 100, "unbiased": 100, "unbiased_long": 32, "self_tuning": 200}  # of the searches
QUICKER = {
    **{name: {"T": 2e3, "tables": 2, "seeds": 1} for name in TRIALS},
    "unbiased_growth": {"T": [1e3, 2e3], "tables": 2},
    "crossing": {"losses.0.T": [1e4, 3e4], "losses.1.T": 1e5},
    "lower_bound": {"tables": 2, "seeds": 1},
    "ablation": {"tables": 2},
    "practice": {"tables": 2},
    "overview": {"tables": 2, "seeds": 1, "algorithms": ["self_tuning", "exp3", "uniform"]},
    "reaction": {"T": [1e3, 2e3]},
    "self_play": {"T": [1e3, 2e3], "tables": 2, "seeds": 1, "algorithms": "exp3"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("questions", nargs="*", help=f"some of {', '.join(QUESTIONS)}; by default all")
    parser.add_argument(
        "--quick", action="store_true", help="tiny horizons, to test the study; spares the docs"
    )
    parser.add_argument("--out", type=Path, default=Path("results/study"))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    out = options.out / "quick" if options.quick else options.out
    figures = out if options.quick else DOCS / "study"
    figures.mkdir(parents=True, exist_ok=True)
    for name in options.questions or QUESTIONS:
        overrides = QUICK | QUICKER.get(name, {}) if options.quick else {}
        play = (
            partial(sweep.search, trials=2 if options.quick else TRIALS[name])
            if name in TRIALS
            else sweep.run
        )
        results = play(
            SPECS / f"{name}.toml", out / name, workers=options.workers, set=overrides, track="none"
        )
        assert results is not None
        if len(results.failures):
            raise SystemExit(f"{name}: some cells failed")
        with figure_style():
            figure, table = QUESTIONS[name](results)
            if figure:
                figure.savefig(figures / f"{name}.png", dpi=150)
        print(f"\n{name}\n\n{table}")
        if not options.quick:
            put_in_page(name, table)


def put_in_page(name: str, table: str) -> None:
    page = DOCS / "study.md"
    block = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page.write_text(block.sub(lambda _: f"{table}\n", page.read_text("utf-8"), count=1), "utf-8")


if __name__ == "__main__":
    main()
