"""A caveat goes wherever its rule is shown."""

from pathlib import Path

import numpy as np
from support import run_here

from sweep.cli.summaries import print_summary
from sweep.tracking.children import describe_cell


def test_self_tuning_is_shown_as_having_no_proof(tmp_path, capsys):
    spec = {"losses": {"file": np.eye(3)}, "algorithms": ["self_tuning", "tsallis_inf"], "seeds": 2}
    results = run_here(spec, tmp_path)
    summary = results.summary()
    assert summary.filter(algorithm="self_tuning")["bound"].to_list() == [None]
    print_summary(results, "table")
    print_summary(results, "latex")
    text = capsys.readouterr().out
    assert "self_tuning §" in text and r"self\_tuning \S{}" in text and "tsallis_inf §" not in text
    assert text.count("this project's own rule, with no proof") == 2
    page = Path(results.report()).read_text()
    assert "self_tuning\N{NO-BREAK SPACE}§" in page and "§ This project's own rule, with no proof" in page
    row = results.runs.filter(algorithm="self_tuning").row(0, named=True)
    assert describe_cell(row, "key").tags["proof"] == "none"
