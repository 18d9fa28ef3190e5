"""What changes the version of a rule in stored runs, and what must not."""

import ast
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT, run_here

import sweep
from actors import catalogue
from actors.fingerprint import fingerprint, portable_unparse
from sweep.cli.summaries import print_table
from sweep.spec.library import Library
from sweep.store import upgrade

RELEASED = Path(__file__).with_name("0.1.0")
GREEDY = (RELEASED / "greedy.py").read_text()
SPEC = {"K": 3, "T": 50, "seeds": 5, "losses": {"family": "bernoulli"}}


@pytest.mark.parametrize(
    ("module", "owner", "changed"),
    [
        ("exp3", "Exp3", {"exp3", "clipped"}),
        ("recent_arm", "RecentArm", {"recent_arm"}),  # a copy does not build on its original
        ("mirror_descent", None, {"variant"}),
        ("exponential_weights", None, {"clipped"}),
    ],
)
def test_a_new_revision_reaches_the_plugins_that_build_on_it(monkeypatch, module, owner, changed):
    def versions():
        found = Library(RELEASED.glob("[cov]*.py")).references.values()
        return {(each.name, fingerprint.__wrapped__(each.what, each.load())) for each in found}

    before, module = versions(), sys.modules[f"actors.algorithms.{module}"]
    place = (getattr(module, owner), "revision") if owner else (module, "REVISION")
    monkeypatch.setattr(*place, 99, raising=False)
    assert {name for name, _ in versions() - before} == changed


@pytest.mark.parametrize(
    "text",
    [
        """f"{d['k']}\"""",
        """f'{x!r:>{width}} {{"}}\\n\\\\'""",
        """f"it's {(a if b else c)} { {1: 2}[1]}\"""",
        """f'''"{d['k']}"'''""",
        """f"{f'{x}'}é\"""",
    ],
)
def test_an_f_string_is_spelt_as_in_python_3_11(text):
    assert portable_unparse(ast.parse(text)) == text


def test_runs_stored_under_a_later_pythons_spelling_are_kept(tmp_path, monkeypatch, capsys):
    def later(tree):
        return portable_unparse(tree).replace("""f"{d['k']}\"""", "f'{d['k']}'")

    (tmp_path / "mine.py").write_text(GREEDY + """d = {"k": 1}\nf"{d['k']}"\n""")
    spec = SPEC | {"plugins": [tmp_path / "mine.py"], "algorithms": {"name": "epsilon_greedy"}}
    with monkeypatch.context() as released:
        released.setattr(catalogue, "portable_unparse", later)
        stored = run_here(spec, tmp_path / "old").runs
    monkeypatch.setattr(upgrade, "ast", SimpleNamespace(unparse=later))
    assert run_here(spec, tmp_path / "old").runs.equals(stored)
    assert "5 already in" in capsys.readouterr().err
    assert run_here(spec, tmp_path / "new").runs["run_id"][0] != stored["run_id"][0]


@pytest.mark.parametrize("name", ["uniform", "epsilon_greedy"], ids=["released", "added since"])
def test_a_plugin_wins_over_a_built_in_and_both_keep_their_runs(tmp_path, capsys, name):
    def run(*plugins):
        results = run_here(SPEC | {"plugins": plugins, "algorithms": {"name": name}}, tmp_path / "out")
        return dict(results.summary().select("algorithm", "cell_id").rows()), capsys.readouterr().err

    path = tmp_path / "mine.py"
    path.write_text(f"{GREEDY}    name = {name!r}\n")
    built_in = run()[0][name]
    cells, said = run(path)
    assert f"{name} is used in place of the built-in algorithm" in said
    assert cells == {name: (plugin := cells[name]), f"{name} (built-in)": built_in}
    cells, said = run()
    assert cells == {name: built_in, f"{name} (plug-in)": plugin} and "5 already in" in said
    print_table(sweep.load(tmp_path / "out"))
    assert f"{name} (plug-in) ‡" in capsys.readouterr().out

    path.write_text(path.read_text().replace("0.1", "0.2"))
    cells, _ = run(path)
    assert cells[name] != plugin and cells[f"{name} (built-in)"] == built_in and len(cells) == 2


@pytest.mark.long
def test_a_plugin_as_the_opponent_does_not_mark_the_player(tmp_path):
    (tmp_path / "mine.py").write_text((RELEASED / "clipped.py").read_text().replace('"clipped"', '"exp3"'))
    game = {"losses": {"family": "game", "opponent": "exp3"}, "algorithms": "uniform"}
    run_here(SPEC | game | {"plugins": tmp_path / "mine.py"}, tmp_path / "out")
    summary = run_here(SPEC | {"algorithms": "exp3"}, tmp_path / "out").summary()
    assert summary.select("algorithm", "plugin").rows() == [("exp3", False), ("uniform", False)]


def test_two_plugins_cannot_share_a_name():
    with pytest.raises(sweep.InputError, match=r"greedy\.py.*'epsilon_greedy' is taken"):
        Library([RELEASED / "greedy.py", ROOT / "examples/plugins/greedy.py"])


def test_a_saved_learner_is_never_loaded_into_its_namesake(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text((RELEASED / "clipped.py").read_text().replace('"clipped"', '"exp3"'))
    built_in, mine = (sweep.learner("exp3", 20, 100, plugins=plugins) for plugins in ([], [path]))
    for saved in (built_in, mine):
        saved.save(tmp_path / "saved.json")
        loaded = sweep.load_learner(tmp_path / "saved.json", plugins=[path])
        for each in (saved, loaded):
            each.update(each.select(), 1)
        assert list(loaded.probabilities()) == list(saved.probabilities())
    assert list(built_in.probabilities()) != list(mine.probabilities())
    with pytest.raises(sweep.InputError, match="'exp3' is a plug-in"):
        sweep.load_learner(tmp_path / "saved.json")
