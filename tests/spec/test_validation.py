import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, command, run_here

import sweep
from sweep.plan.limits import Limits
from sweep.plan.planner import make_plan
from sweep.spec.expressions import ExpressionError, evaluate
from sweep.spec.loading import open_spec

SPEC = """
K = 3
T = 100
seeds = 2

[[losses]]
family = "zigzag"
gap = 0.1

[[algorithms]]
name = "recent_arm"
eta = 0.1
"""
YAML = """
K: 3
T: 1e2
seeds: 2
losses:
  - family: zigzag
    gap: 1e-1
algorithms:
  - {name: recent_arm, eta: 0.1}
"""


def cells(source, *overrides):
    return make_plan(open_spec(source, overrides), Limits()).cells


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "holes.csv").write_text("a,b\n0.1,0.2\n0.3,NaN\n0.5,0.6\n")
    (tmp_path / "clean.csv").write_text("a,b\n0.1,0.2\n0.3,0.1\n0.5,0.6\n")
    (tmp_path / "spec.toml").write_text(SPEC)
    return tmp_path / "spec.toml"


FAMILY = 'family = "zigzag"\ngap = 0.1'
MISTAKES = [
    ("seeds = 2", "seed = 2", "seed: unknown key. Did you mean 'seeds'?"),
    ("eta = 0.1", "etaa = 0.1", "algorithms.0.etaa: unknown key. Did you mean 'eta'?"),
    (
        "recent_arm",
        "recentarm",
        "algorithms.0.name: unknown algorithm 'recentarm'. Did you mean 'recent_arm'?",
    ),
    ("zigzag", "zigzak", "losses.0.family: unknown family 'zigzak'. Did you mean 'zigzag'?"),
    ("family =", "famly =", "losses.0.famly: unknown key. Did you mean 'family'?"),
    ("K = 3", "K = 1", "K: must be between 2 and"),
    ("K = 3", "", "losses.0.K: a family needs K"),
    ("T = 100", "T = 1", "T: must be between 2 and"),
    ("T = 100", "T = 100.5", "T: must be a whole number, but is 100.5"),
    ("T = 100", "T = nan", "T: must be between 2 and"),
    ("T = 100", "T = true", "T: True is not a number"),
    ("T = 100", "T = 1e30", "T: must be between 2 and 1,000,000,000,000"),
    ("seeds = 2", "seeds = 0", "seeds: must be between 1 and"),
    ("seeds = 2", "seeds = 1e12", "1,000,000,000,000 runs in 1 cell"),
    ("T = 100\nseeds = 2", "T = 1e12\nseeds = 1e5", "raise --max-core-hours"),
    ("T = 100", "T = 1e7\ntrace = true", "trace: T may be at most"),
    ("eta = 0.1", "eta = 0", "algorithms.0.eta: must be a number above 0 and at most 10, but is 0"),
    ("eta = 0.1", 'eta = "1 - K"', "but '1 - K' is -2"),
    ("eta = 0.1", 'eta = "-oracle"', "must be a number above 0"),
    ("eta = 0.1", "eta = []", "algorithms.0.eta: this axis is empty"),
    ("eta = 0.1", 'eta = "oracel"', "unknown name 'oracel'. Did you mean 'oracle'?"),
    ("eta = 0.1", "eta = \"__import__('os').getpid()\"", "is not arithmetic"),
    ("eta = 0.1", 'eta = "1/(K - 3)"', "has no value"),
    ("eta = 0.1", "eta = { logspace = [-3, 0, 4] }", "values, not exponents"),
    ("eta = 0.1", "eta = 1/4", "not valid TOML"),
    ('"recent_arm"\neta = 0.1', '"recent_arm_adaptive"\npreset = "paper"\na = 2', "already sets a"),
    ("gap = 0.1", "gap = 0.95", "gap + step must be at most 1"),
    ("gap = 0.1", 'gap = "Q2"', "losses.0.gap: unknown name 'Q2'"),
    (FAMILY, 'file = "nowhere.csv"', "losses.0.file: there is no file"),
    (FAMILY, 'file = "holes.csv"', "line 3"),
    (FAMILY, 'file = "clean.csv"\nT = 4', "losses.0.T: clean.csv has only 3 rounds"),
    (FAMILY, 'file = "clean.csv"\nvalues = "gain"', "losses.0.values: input should be 'loss' or 'reward'"),
    ('[[algorithms]]\nname = "recent_arm"\neta = 0.1', "", "algorithms: this key is missing"),
]


@pytest.mark.parametrize(("good", "bad", "message"), MISTAKES)
def test_a_mistake_is_refused_with_its_place_and_cause(spec, good, bad, message):
    spec.write_text(SPEC.replace(good, bad))
    with pytest.raises(sweep.InputError) as refusal:
        sweep.run(spec, spec.parent / "out")
    assert message in str(refusal.value)
    assert spec.name in str(refusal.value) or "holes.csv" in str(refusal.value)
    assert not (spec.parent / "out").exists()


def test_a_mistake_exits_2_without_a_traceback_or_ray(spec):
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "sweep",
        "run",
        spec,
        "--set",
        "algorithms.0.eta=-1",
    ]
    done = subprocess.run(arguments, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, done.stdout) == (2, "")
    assert "eta: must be a number above 0" in done.stderr and "Traceback" not in done.stderr
    assert "sweep.plan.planner" in imported and not {"ray", "mlflow"} & imported


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("name", "text"), [("other.toml", SPEC), ("other.yaml", YAML)])
def test_a_spec_saved_on_windows_means_the_same(spec, name, text, encoding):
    spec.with_name(name).write_bytes(f"# café\n{text}".replace("\n", "\r\n").encode(encoding))
    assert [cell.columns for cell in cells(spec.with_name(name))] == [cell.columns for cell in cells(spec)]


@pytest.mark.parametrize(("name", "text"), [("other.toml", SPEC), ("other.yaml", YAML)])
def test_a_spec_pasted_from_a_page_means_the_same(spec, name, text):
    spec.with_name(name).write_text(
        text.replace(" = ", "\xa0=\xa0").replace("K: ", "K:\xa0").replace("  ", "\xa0 ")
    )
    assert [cell.id for cell in cells(spec.with_name(name))] == [cell.id for cell in cells(spec)]


def test_yaml_keeps_names_as_text_and_refuses_a_repeated_key(tmp_path):
    (tmp_path / "zones.csv").write_text("NO,SE,010\n0.1,0.2,0.3\n0.3,0.1,0.2\n")
    spec = tmp_path / "spec.yaml"
    spec.write_text("losses: {file: zones.csv, columns: [NO, 010]}\nalgorithms: {name: exp3}\n")
    assert cells(spec)[0].losses.file.arms == ["NO", "010"]
    spec.write_text(YAML + "K: 4\n")
    with pytest.raises(sweep.InputError, match=r"line 10.*repeated"):
        cells(spec)


def test_axes_multiply_and_equal_cells_count_once(spec):
    found = cells(
        spec, "K=[2,4]", "algorithms.recent_arm.eta={logspace=[1e-3,1,4]}", "losses.0.gap=[0.1,1e-1]"
    )
    assert [(cell.losses.K, cell.written["eta"]) for cell in found] == [
        (K, eta) for K in (2, 4) for eta in (0.001, 0.01, 0.1, 1)
    ]
    assert cells(spec, "algorithms.0.bias=8")[0].id == cells(spec)[0].id
    assert cells(spec, "algorithms.0.bias=4")[0].id != cells(spec)[0].id


def test_set_takes_lists_whose_quotes_a_shell_removed(spec):
    assert [cell.written["eta"] for cell in cells(spec, "algorithms.0.eta=[oracle,1/4,2]")] == [
        "oracle",
        "1/4",
        2,
    ]
    with pytest.raises(sweep.InputError, match="no such section"):
        cells(spec, "algorithms.exp3.eta=1")


def test_expressions_see_the_table(spec, tmp_path):
    overrides = {"algorithms.0.eta": ["oracle", "1/(1+Q2)", "Q1/T"], "losses.0.step": 0.5, "K": np.int64(3)}
    runs = run_here(spec, tmp_path / "out", set=overrides).runs.unique("params", maintain_order=True)
    assert runs["eta"].to_list() == pytest.approx([1 / 162, 1 / (1 + 99 * 0.25), 99 * 0.5 / 100])
    assert [json.loads(params)["eta"] for params in runs["params"]] == overrides["algorithms.0.eta"]


def test_a_rate_that_only_this_table_makes_invalid_fails_its_cell_alone(spec, tmp_path):
    results = run_here(spec, tmp_path / "out", set={"algorithms.0.eta": ["Q2", 0.1], "losses.0.step": 0.5})
    assert results.runs["eta"].to_list() == [0.1, 0.1]
    assert "eta must be a number above 0 and at most 10" in results.failures["error"].item()


def test_a_dry_run_warns_estimates_and_writes_nothing(tmp_path):
    done = command("run", ROOT / "examples/drift.toml", "--dry-run", cwd=tmp_path)
    assert done.returncode == 0 and not list(tmp_path.iterdir())
    assert (
        "1,344 runs in 42 cells" in done.stdout
        and "core-hours" in done.stdout
        and "MB of disk" in done.stdout
    )
    assert "recent_arm eta=0.05, recent_arm eta=1/4: outside Theorem 3.1" in done.stderr
    assert "preset=paper: no restart can realistically fire" in done.stderr


def test_a_flag_raises_a_limit(spec, capsys):
    sweep.run(spec, spec.parent / "out", set=["seeds=2e7"], dry_run=True, max_runs=1e8)
    assert "20,000,000 runs" in capsys.readouterr().out


@given(st.text("0123456789.eKT+-*/(), _[]'minlog", max_size=20))
def test_any_text_is_a_number_or_a_refusal(text):
    try:
        assert isinstance(evaluate(text, {"K": 3, "T": 100}), float)
    except ExpressionError as error:
        assert str(error)


@pytest.mark.parametrize(
    "text", ["9**9**9**9", "K.real", "[1][0]", "(lambda: 1)()", "2^3", "(-1)**0.5", "True"]
)
def test_what_is_not_plain_arithmetic_is_refused(text):
    with pytest.raises(ExpressionError):
        evaluate(text, {"K": 3})


def test_arithmetic():
    assert (
        evaluate("min(1, sqrt(K*log(K*T)/T)) - -2**-1", {"K": 2, "T": 50})
        == math.sqrt(math.log(100) / 25) + 0.5
    )
