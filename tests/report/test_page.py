"""The report of real sweeps: in a browser, on disk and in MLflow."""

import csv
import io
import json
import os
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from support import command, run_here

import sweep
from sweep.report.sheets import Panel, draw_sheets
from sweep.report.style import colour
from sweep.report.wording import estimate, tick
from sweep.spec.library import Library
from sweep.store.folder import open_folder
from sweep.tracking.destination import Destination

ARMS = ["<script>", r"$\broken{$", "_北区 & שלום"]
NAME = "</title><script>document.title = 'taken'</script>"
FILE_NAME = r"=1+1 <img src=x> $\broken{$"
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)
SMALL = {"name": "small", "K": 2, "T": 50, "seeds": 1, "losses": [{"family": "zigzag"}]}
SMALL["algorithms"] = [{"name": "recent_arm", "eta": 0.1}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A published sweep with awkward names, whose grid calls for most kinds of figure."""
    root = tmp_path_factory.mktemp("report")
    rows = [ARMS, *([t % 7 / 10, t % 3 / 4, 0.5] for t in range(200))]
    (root / "table.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    losses = [
        {"file": str(root / "table.csv"), "name": FILE_NAME, "T": [100, 200]},
        {"family": "zigzag", "K": 2, "T": 300, "gap": [0, 0.2]},
    ]
    algorithms = [
        {"name": "recent_arm", "eta": ["oracle", 0.25]},
        {"name": "recent_arm_adaptive", "eta0": 1, "a": 0.01},
        {"name": "optimistic_hedge"},
    ]
    run_here({"name": NAME, "seeds": 4, "losses": losses, "algorithms": algorithms}, root / "out")
    (root / "out/report").mkdir()
    for name in ("against-K-1.pdf", "mine.pdf"):
        (root / "out/report" / name).write_text("from before")
    assert sweep.load(root / "out").report() == str(root / "out/report/index.html")
    return root / "out"


def text_of(location):
    return " ".join(Path(location).read_text(encoding="utf-8").split())


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")
def test_the_page_loads_offline_and_names_stay_text(folder):
    from playwright.sync_api import sync_playwright

    address, requests, errors = (folder / "report/index.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER,
            args=["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"],
            chromium_sandbox=os.geteuid() != 0,
        )
        page = browser.new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.goto(address)

        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert page.locator("script").count() == 0
        assert page.title() == page.inner_text("h1") == NAME
        assert page.locator(".arm").all_inner_texts() == ARMS * 2
        assert FILE_NAME in page.locator("table").first.inner_text()
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(list(folder.glob("report/*.png")))
        assert min(widths) > 800
        for link in page.evaluate("[...document.links].map(link => link.getAttribute('href'))"):
            assert page.locator(link).count() if link.startswith("#") else (folder / "report" / link).exists()


def test_each_figure_is_a_pdf_and_a_png_and_stale_ones_go(folder):
    kinds = ["curves", "against-T", "against-eta", "worst-gap", "bounds", "phases", "tables"]
    figures = {f"{kind}-1.{form}" for kind in kinds for form in ("pdf", "png")}
    assert {path.name for path in (folder / "report").iterdir()} == {
        "index.html",
        "table.tex",
        "mine.pdf",
        *figures,
    }
    for name in figures:
        start = b"%PDF" if name.endswith("pdf") else b"\x89PNG"
        assert (folder / "report" / name).read_bytes().startswith(start)
    assert not (folder / "mlflow.db").exists()


def test_the_page_states_its_caveats(folder):
    page = text_of(folder / "report/index.html")
    for caveat in (
        "* Outside its theorem",
        "† A full-information",
        "same runs that score it",
        "from its proof",
    ):
        assert caveat in page
    assert "This report lacks" not in page


def test_results_offer_the_same_comparisons(folder):
    results = sweep.load(folder)
    bandits = results.summary().filter(full_information=False)
    least = bandits.group_by("table_id", maintain_order=True).min()["regret_mean"]
    assert results.winners()["regret_mean"].to_list() == pytest.approx(least.to_list())
    assert len(results.comparisons()) == 16
    assert results.exponents()["axis"].to_list() == ["T"] * 4 + ["eta"] * 4
    assert results.worst_case("gap")["value"][0] == 0.2


def test_a_name_like_a_formula_stays_text_in_csv(folder):
    rows = csv.DictReader(io.StringIO(command("summary", folder, "--format", "csv").stdout))
    assert {row["losses"] for row in rows} == {f"'{FILE_NAME}", "zigzag"}


@pytest.mark.slow
def test_the_report_is_attached_to_the_parent_run(tmp_path):
    run_here(SMALL, tmp_path, track="cell")
    sweep.load(tmp_path).report()
    client = Destination(open_folder(tmp_path)).client()
    experiment = client.get_experiment_by_name("small").experiment_id
    (parent,) = client.search_runs([experiment], "tags.`sweep.key` = 'parent'")
    attached = {artifact.path for artifact in client.list_artifacts(parent.info.run_id, "report")}
    assert attached == {f"report/{path.name}" for path in (tmp_path / "report").iterdir()}
    assert "report/index.html" in attached


def test_mlflow_failing_is_a_notice_and_one_seed_has_no_interval(tmp_path, capsys):
    run_here(SMALL, tmp_path / "out")
    (tmp_path / "broken.db").write_text("not a database" * 100)
    page = text_of(sweep.load(tmp_path / "out").report(f"sqlite:///{tmp_path}/broken.db"))
    assert "not attached in MLflow" in capsys.readouterr().err
    assert "A single run gives no interval" in page
    assert " ± " not in page[page.index("Every cell</h2>") :]


@pytest.mark.parametrize("keep_runs", [True, False])
def test_failed_and_pending_runs_are_stated(tmp_path, keep_runs):
    run_here(SMALL, tmp_path)
    if not keep_runs:
        for kind in ("runs", "curves", "phases"):
            shutil.rmtree(tmp_path / kind)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    failed = manifest["cells"][0] | {"cell_id": "failed"}
    manifest |= {"seeds": 3, "cells": [*manifest["cells"], failed]}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    (tmp_path / "status.json").write_text(json.dumps({"failures": [failed | {"error": "p < 0"}]}))
    page = text_of(sweep.load(tmp_path).report())
    assert f"lacks 3 failed runs and {3 - keep_runs} pending runs" in page
    assert "p &lt; 0" in page


def test_a_legend_keeps_a_name_that_starts_with_an_underscore(monkeypatch):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    draw_sheets("any", [Panel("title", lambda axes: {"_mine $x$": axes.plot([1, 2])[0]})])
    (text,) = saved[0].legends[0].get_texts()
    assert (text.get_text(), text.get_parse_math()) == ("_mine $x$", False)


def test_each_built_in_algorithm_has_a_colour_of_its_own():
    colours = [colour(found.name) for found in Library().all("algorithm")]
    assert len(set(colours)) == len(colours)
    assert colour("a_plug_in") not in colours


def test_numbers_show_the_digits_that_their_interval_supports():
    assert estimate(37.66, 42.8) == "37.7 ± 5.1"
    assert estimate(-27202.04, -23440.6) == "−27,202 ± 3,761"
    assert estimate(0, 0) == "0 ± 0"
    assert estimate(5, None) == "5"
    assert [tick(value) for value in (0, 0.05, 1e6, -2e4, 1e-5)] == ["0", "0.05", "10⁶", "−2×10⁴", "10⁻⁵"]
