import os
import shutil

import polars as pl
import pytest
from support import ROOT, assert_same_bits, command, run_here

import sweep
from sweep.schedule import coordinator

EXAMPLES = ROOT / "examples/plugins"
MY_EXP3, GREEDY = ((EXAMPLES / name).read_text() for name in ("my_exp3.py", "greedy.py"))


def spec_with(tmp_path, source, *algorithms, **keys):
    (tmp_path / "mine.py").write_text(source)
    sections = [{"name": name} if isinstance(name, str) else name for name in algorithms]
    spec = {
        "K": 3,
        "T": 200,
        "seeds": 5,
        "plugins": [tmp_path / "mine.py"],
        "losses": {"family": "bernoulli"},
    }
    return spec | {"algorithms": sections} | keys


@pytest.mark.slow
def test_the_examples_run_on_ray_and_the_twin_matches_the_built_in(tmp_path, shared_ray):
    results = sweep.run(EXAMPLES / "mine.toml", tmp_path / "ray", track="none")
    runs = results.runs.partition_by("algorithm", as_dict=True)
    assert runs["my_exp3",]["regret"].to_list() == runs["exp3",]["regret"].to_list()
    assert len(runs["epsilon_greedy",]) == 32 and results.failures.is_empty()
    assert_same_bits(results, run_here(EXAMPLES / "mine.toml", tmp_path / "here"))


def test_the_manual_shows_the_examples_as_they_are():
    manual = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("plugins", "adversaries"))
    assert all(path.read_text() in manual for path in EXAMPLES.glob("*.py"))
    assert len(MY_EXP3.splitlines()) < 40


def test_a_copy_of_a_built_in_file_with_one_line_changed(tmp_path):
    source = (ROOT / "actors/algorithms/recent_arm.py").read_text().replace('"recent_arm"', '"variant"')
    source = source.replace("self.favour_last_arm(1 - loss)", "self.favour_last_arm(0)")
    algorithms = {"name": "variant", "eta": 0.2}, {"name": "recent_arm", "eta": 0.2, "bias": [0, 8]}
    variant, unbiased, usual = run_here(spec_with(tmp_path, source, *algorithms), tmp_path / "out").summary()[
        "regret_mean"
    ]
    assert variant == unbiased != usual


def test_a_plain_policy_gets_its_parameters_and_survives_pauses(tmp_path, monkeypatch):
    spec = spec_with(tmp_path, GREEDY, {"name": "epsilon_greedy", "epsilon": [0.1, 1]}, "uniform")
    whole = run_here(spec, tmp_path / "whole")
    greedy, all_random, uniform = (cell["pulls"].to_list() for cell in whole.runs.partition_by("cell_id"))
    assert greedy != all_random == uniform
    monkeypatch.setattr(coordinator, "MAX_TURN_SECONDS", 0)
    assert_same_bits(run_here(spec | {"shard_rows": 30}, tmp_path / "paused"), whole)


def test_a_policy_that_cannot_be_pickled_plays_through(tmp_path, monkeypatch):
    monkeypatch.setattr(coordinator, "MAX_TURN_SECONDS", 0)
    source = GREEDY.replace(
        "        self.epsilon, self.total", "        self.f = lambda: 0\n        self.epsilon, self.total"
    )
    assert (
        len(run_here(spec_with(tmp_path, source, "epsilon_greedy", shard_rows=30), tmp_path / "out").runs)
        == 5
    )


def test_an_edit_invalidates_the_plugin_and_nothing_else(tmp_path, monkeypatch):
    def run(source):
        """The runs, the names of their parts, and the compiled kernels."""
        runs = run_here(spec_with(tmp_path, source, "my_exp3", "exp3", "uniform"), tmp_path / "out").runs
        return runs, set((tmp_path / "out/runs").iterdir()), set((tmp_path / "cache").rglob("*.nbc"))

    monkeypatch.setenv("BANDIT_SWEEP_CACHE", str(tmp_path / "cache"))
    before, parts, kernels = run(MY_EXP3)
    assert run(MY_EXP3 + "# only a comment\n")[1:] == (parts, kernels)

    after, new_parts, new_kernels = run(MY_EXP3.replace("loss / p", "0 * loss"))
    mine, _, uniform = after.partition_by("algorithm")
    assert mine["pulls"].to_list() == uniform["pulls"].to_list()
    assert len(parts - new_parts) == len(new_parts - parts) == len(new_kernels ^ kernels) == 1
    superseded = pl.read_parquet(tmp_path / "out/superseded/runs/*.parquet")
    assert superseded.equals(before.filter(algorithm="my_exp3"))


FAULTS = [
    (
        MY_EXP3,
        "self.L[arm] += loss / p",
        "if loss > 0: self.L[arm] += 1",
        ["mine.py, line 28", "where(condition"],
    ),
    (MY_EXP3, "self.L[arm] +=", "self.M[arm] +=", ["mine.py, line 28", "self.M is not declared"]),
    (MY_EXP3, "scale: Lanes", "scale: float", ["self.scale is declared as float", "`Lanes` or `Arms`"]),
    (MY_EXP3, "loss / p", "open('x')", ["does not compile", "open"]),
    (MY_EXP3, "1 / total", "2 / total", ["round 1 were not a distribution"]),
    (MY_EXP3, "self.L[0]", "self.L[self.K]", ["IndexError", "arms count from 0"]),
    (GREEDY, "self.plays[arm] += 1", "1 / 0", ["ZeroDivisionError", "mine.py, line 17"]),
    (GREEDY, "return p", "return p[:2]", ["not a distribution over 3 arms"]),
    (GREEDY, "return p", "return [1.5, -0.5, 0]", ["were not a distribution"]),
    (GREEDY, "return p", "return p * np.nan", ["were not a distribution"]),
]


@pytest.mark.parametrize(("source", "good", "bad", "causes"), FAULTS, ids=[fault[2] for fault in FAULTS])
def test_a_faulty_plugin_is_named_and_the_other_cells_go_on(tmp_path, capsys, source, good, bad, causes):
    name = "my_exp3" if source is MY_EXP3 else "epsilon_greedy"
    results = run_here(spec_with(tmp_path, source.replace(good, bad), name, "exp3"), tmp_path / "out")
    assert results.runs["algorithm"].to_list() == ["exp3"] * 5
    assert all(cause in results.failures["error"].item() for cause in causes), results.failures[
        "error"
    ].item()
    assert f"Failed: {name} on bernoulli" in capsys.readouterr().err


def test_one_bad_value_of_a_parameter_fails_only_its_cell(tmp_path):
    source = GREEDY.replace("        return p", "        assert self.epsilon < 0.5\n        return p")
    results = run_here(
        spec_with(tmp_path, source, {"name": "epsilon_greedy", "epsilon": [0.1, 0.9]}), tmp_path / "out"
    )
    assert results.status().select("done", "failed").rows() == [(5, 0), (0, 5)]


def test_a_family_that_leaves_the_unit_interval_fails(tmp_path):
    source = (EXAMPLES / "outages.py").read_text().replace(", 1, steady", ", 2, steady")
    spec = spec_with(tmp_path, source, "exp3", losses=[{"family": "outages"}, {"family": "zigzag"}])
    results = run_here(spec, tmp_path / "out")
    assert set(results.runs["losses"]) == {"zigzag"} and "outside [0, 1]" in results.failures["error"].item()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def broken(:\n", "SyntaxError"),
        ("import no_such_library\n", "no_such_library.*mine.py, line 1"),
        ("x = 1\n", "defines nothing to run"),
    ],
)
def test_a_file_that_cannot_be_loaded_is_refused(tmp_path, source, message):
    with pytest.raises(sweep.InputError, match=f"mine.py.*{message}"):
        run_here(spec_with(tmp_path, source, "exp3"), tmp_path / "out")


@pytest.mark.parametrize("name", ["my_exp3.py", "greedy.py", "outages.py"])
def test_the_examples_conform(name):
    findings = sweep.check(EXAMPLES / name)
    assert findings and [finding.problem for finding in findings] == [None] * len(findings)


PEEK = "\n    def _observe(self, arm, loss, p, losses):\n        self.L[0] += losses[0]\n"


@pytest.mark.parametrize(
    ("source", "failing"),
    [
        (MY_EXP3.replace("least - self.L[i]", "-self.L[i]"), "stays finite"),
        (MY_EXP3 + PEEK, "never uses the loss"),
        (MY_EXP3 + "\n    def bound(self):\n        return 1\n", "under its bound"),
        (GREEDY.replace("np.argmin(", "np.random.randint(2) + 0 * np.argmin("), "same bits"),
    ],
    ids=["underflow", "peeking", "false bound", "unseeded"],
)
def test_the_checks_catch_a_fault(tmp_path, source, failing):
    (tmp_path / "mine.py").write_text(source)
    assert any(failing in finding.check for finding in sweep.check(tmp_path / "mine.py") if finding.problem)


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path):
    def regret(cache):
        shutil.rmtree(tmp_path / "results", ignore_errors=True)
        environment = os.environ | {"BANDIT_SWEEP_CACHE": str(cache)}
        done = command("run", "s.yaml", "--workers", 0, "--track", "none", cwd=tmp_path, env=environment)
        assert done.returncode == 0, done.stderr
        return sweep.load(tmp_path / "results/s").runs["regret"].to_list()

    (tmp_path / "s.yaml").write_text(
        "{K: 2, T: 99, seeds: 2, losses: {family: zigzag}, algorithms: {name: uniform}}"
    )
    first, compiled = regret(tmp_path / "cache"), list((tmp_path / "cache").rglob("*.nb?"))
    for path in compiled:
        path.write_bytes(path.read_bytes()[:100])
    assert compiled and regret(tmp_path / "cache") == first
    assert regret(tmp_path / "s.yaml" / "cache") == first


def test_each_run_of_a_plain_policy_has_a_seed_of_its_own_and_shows_its_eta(tmp_path, capsys):
    source = GREEDY.replace("K: int,", "K: int, seed: int,").replace(
        "    def probabilities",
        "        self.eta = seed\n\n    def phase_ends(self): ...\n\n    def probabilities",
    )
    runs = run_here(spec_with(tmp_path, source, "epsilon_greedy", tables=9, seeds=3), tmp_path / "out").runs
    assert runs["eta"].n_unique() == 27 and runs["eta"].max() < 2**31
    assert runs.filter(table_seed=0)["eta"].to_list() == [0, 1, 2]
    assert "never calls a plain policy's phase_ends()" in capsys.readouterr().err
