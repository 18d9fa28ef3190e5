"""A metric and labels, from the spec to every view."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import run_here

import sweep
from sweep.cli.summaries import print_summary
from sweep.report.latex import latex_table
from sweep.tracking.children import children, content_digests, scored_runs

AWKWARD = r"ε-Ours & 50% _#$ {\x} [1]"
SPEC = {
    "T": [100, 200],
    "K": 2,
    "seeds": 1,
    "tables": 12,
    "metric": "stochastic_regret",
    "losses": [{"family": "bernoulli", "gap": [0.2, 0.4], "label": "Coins"}],
    "algorithms": [
        {"name": "exp3", "eta": [0.01, 0.1], "label": AWKWARD},
        {"name": "uniform", "label": "[Chance]"},
    ],
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(SPEC, tmp_path_factory.mktemp("metrics"))


@pytest.mark.parametrize("asked", [None, "dynamic_regret", "loss", {"maximize": "regret"}])
def test_every_frame_goes_by_the_metric(results, asked):
    name, sign = ("regret", -1) if isinstance(asked, dict) else (asked or "stochastic_regret", 1)
    by_hand = results.runs.group_by("cell_id", "table_id", maintain_order=True).agg(pl.mean(name))
    column = f"{name}_mean"
    assert results.summary(metric=asked)[column].to_list() == pytest.approx(by_hand[name].to_list())
    best = [sign * (sign * table[name]).min() for table in by_hand.partition_by("table_id")]
    assert results.winners(metric=asked)[column].to_list() == pytest.approx(best)
    assert results.comparisons(metric=asked).filter(rank=1)[column].to_list() == pytest.approx(best)
    worst = [sign * (sign * some[name]).max() for some in setting_groups(results, name)]
    assert results.worst_case("gap", metric=asked)[column].to_list() == pytest.approx(worst)


def setting_groups(results, name):
    cells = results.runs.group_by("cell_id", "algorithm", "params", "T", maintain_order=True).agg(
        pl.mean(name)
    )
    return cells.partition_by("algorithm", "params", "T")


def test_exponents_go_by_the_metric(results):
    fits = results.exponents(metric="loss").filter(axis="T", algorithm="uniform")
    assert fits["exponent"].to_list() == pytest.approx([1, 1], abs=0.1)
    assert fits["loss_label"].to_list() == ["Coins gap=0.2", "Coins gap=0.4"]


@pytest.mark.parametrize(
    ("metric", "cure"),
    [("stochastic", "Did you mean 'stochastic_regret'"), ("duality_gap", "No run"), (["regret"], "one name")],
)
def test_a_metric_that_is_not_there_is_refused(results, metric, cure):
    with pytest.raises(sweep.InputError, match=cure):
        results.summary(metric=metric)


def test_a_label_shows_what_varies_and_is_no_part_of_a_run(results, tmp_path, capsys):
    labels = results.summary().select("label", "loss_label")
    assert labels.row(1) == (f"{AWKWARD} eta=0.1", "Coins gap=0.2 T=100")
    out = shutil.copytree(results.path, tmp_path / "out")
    renamed = run_here(SPEC, out, set={"algorithms": {"name": "uniform", "label": "Dice"}})
    assert "48 already in" in capsys.readouterr().err and renamed.runs.sort("run_id").equals(
        results.runs.sort("run_id")
    )
    assert set(renamed.summary()["label"]) == {"Dice", f"{AWKWARD} eta=0.01", f"{AWKWARD} eta=0.1"}
    before, after = (
        content_digests(r, scored_runs(r), "cell_id") for r in (results._reader, renamed._reader)
    )
    assert sum(before[cell] != after[cell] for cell in before) == 4  # so MLflow logs those anew


def test_a_parameter_called_label_stays_a_parameter(tmp_path):
    class Tagged:
        def __init__(self, label=0.5, record=0.0):
            self.p = [label + record, 1 - label - record]

        def probabilities(self):
            return self.p

        def update(self, arm, loss):
            pass

    spec = {"K": 2, "T": 5, "seeds": 1, "losses": "zigzag", "plugins": Tagged}
    results = run_here(spec | {"algorithms": {"name": "tagged", "label": 0.5, "record": 0.5}}, tmp_path)
    assert results.runs["pulls"].to_list() == [[5, 0]] and results.summary()["label"].to_list() == [None]


def test_the_terminal_and_mlflow_show_the_metric(results, capsys):
    cell = results.summary().row(0, named=True)
    print_summary(results, "table")
    text = capsys.readouterr().out
    numbers = (f"{cell[f'stochastic_regret_{part}']:.1f}" for part in ("mean", "sd", "median", "q95"))
    assert "stochastic regret" in text and re.search(".*".join(numbers), text)
    child = next(children(results._reader, scored_runs(results._reader), "cell_id"))
    points = {key: value for key, value, _ in child.metrics}
    for part in ("mean", "low", "high", "median"):
        assert points[f"stochastic_regret_{part}"] == cell[f"stochastic_regret_{part}"]
    assert child.name.startswith(AWKWARD) and child.tags["metric"] == "minimize stochastic_regret"


def test_a_narrow_terminal_keeps_the_names_whole(results, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    print_summary(results, "table")
    text = capsys.readouterr().out
    assert f"{AWKWARD} eta=0.01" in text and "± 95%" in text and "q95" not in text


def test_latex_has_problems_as_columns_and_the_best_in_bold(results):
    text = latex_table(results._reader, results._reader.metric())
    rows = [line.split(" & ") for line in text.splitlines() if line.startswith(("$", "{[}"))]
    assert sum(len(row) - 1 for row in rows) == 12
    bold = re.findall(r"\\textbf\{([\d.]+)", text)
    means = results.winners()["stochastic_regret_mean"].sort()
    for shown, mean in zip(sorted(bold, key=float), means, strict=True):
        assert shown == f"{mean:.{len(shown.partition('.')[2])}f}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_within_the_page(results, tmp_path):
    spreads = ("interval", "sd", "quantiles")
    body = "\n\n".join(latex_table(results._reader, results._reader.metric(), each) for each in spreads)
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}\parindent0pt"
    (tmp_path / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}")
    done = subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=tmp_path, capture_output=True)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert done.returncode == 0 and "Overfull" not in log, log


def test_a_heat_map_has_each_cells_mean(results):
    figure = results.plot(against=["eta", "gap"], metric="loss")
    for axes, T in zip(figure.axes, (100, 200), strict=True):
        means = results.summary("loss").filter(algorithm="exp3", T=T)["loss_mean"].to_numpy().reshape(2, 2)
        assert np.allclose(axes.images[0].get_array(), means)
        assert axes.get_xlabel() == "η" and [tick.get_text() for tick in axes.get_yticklabels()] == [
            "0.2",
            "0.4",
        ]
    with pytest.raises(sweep.InputError, match="Did you mean 'eta'"):
        results.plot(against=["etas", "gap"])


def test_a_report_elsewhere_by_another_metric(results, tmp_path):
    page = Path(results.report(metric="phases", out=tmp_path)).read_text()
    assert "Phases at the end" in page and "ε-Ours &amp; 50%" in page
    assert "Mean phases" in (tmp_path / "table.tex").read_text() and (tmp_path / "finals-1.pdf").exists()
