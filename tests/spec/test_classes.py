"""Classes as plug-ins. `cells` runs source as a notebook does; tests/report has a real kernel."""

import inspect
import linecache
import pickle
import subprocess
import sys
import types
import uuid

import pytest
from support import ROOT, run_here

import sweep
from actors.traits import layout_of
from sweep.schedule import coordinator
from sweep.spec.library import Library

EXAMPLES = ROOT / "examples/plugins"
SPEC = {"K": 3, "T": 200, "seeds": 5, "losses": "bernoulli"}
NUMBERS = ["algorithm", "losses", "seed", "regret", "pseudo_regret", "pulls"]
RULE = (
    "from actors.algorithm import Algorithm\nfrom actors.lanes import inline\nLEAD = 0.5",
    "@inline\ndef first_share():\n    return LEAD",
    """class Tilted(Algorithm):
    name = "tilted"

    def probability(self, i):
        return first_share() if i == 0 else (1 - first_share()) / 2""",
)
POLICY = """
class Policy:
    def __init__(self, K):
        self.K = K

    def probabilities(self):
        return [USED, 1 - USED, 0]

    def update(self, arm, loss):
        pass
"""


@pytest.fixture
def cells(monkeypatch):
    """Runs cells in a fresh `__main__`, and returns that."""
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def run(*sources):
        for source in sources:
            file = f"<cell {uuid.uuid4()}>"
            monkeypatch.setitem(linecache.cache, file, (len(source), None, source.splitlines(True), file))
            exec(compile(source, file, "exec"), vars(main))
        return main

    return run


def version(owner):
    return Library().add(owner)[0].version


@pytest.mark.slow
def test_classes_give_the_bits_of_their_files_here_and_on_ray(tmp_path, cells, shared_ray):
    main = cells(*(path.read_text() for path in EXAMPLES.glob("*.py")))
    classes = {"plugins": [main.MyExp3, main.EpsilonGreedy, main.Outages], "T": 200}
    from_files = run_here(EXAMPLES / "mine.toml", tmp_path / "files", set={"T": 200}).runs[NUMBERS]
    on_ray = sweep.run(EXAMPLES / "mine.toml", tmp_path / "ray", set=classes, workers=2, track="none")
    assert on_ray.runs[NUMBERS].equals(from_files)
    assert run_here(EXAMPLES / "mine.toml", tmp_path / "here", set=classes).runs.equals(on_ray.runs)


@pytest.mark.parametrize(
    ("name", "owner"),
    [pytest.param("zigzag", "Zigzag", marks=pytest.mark.long), ("punish_last", "PunishLast")],
)
def test_a_compiled_family_or_an_adversary_gives_the_bits_of_its_file(tmp_path, cells, name, owner):
    source = (ROOT / f"actors/losses/{name}.py").read_text().replace(f'"{name}"', '"mine"')
    spec = {"plugins": getattr(cells(source), owner), "losses": [name, "mine"], "algorithms": "exp3"}
    theirs, mine = run_here(SPEC | spec, tmp_path).runs.partition_by("losses")
    assert mine[NUMBERS[2:]].equals(theirs[NUMBERS[2:]])


def test_an_edit_to_the_class_a_helper_or_a_constant_gives_fresh_runs(tmp_path, cells, capsys):
    def unplayed_arms(*edited):
        spec = SPEC | {"plugins": [cells(*edited).Tilted], "algorithms": "tilted"}
        (pulls,) = {tuple(n == 0 for n in run) for run in run_here(spec, tmp_path).runs["pulls"]}
        return [arm for arm, none in enumerate(pulls) if none]

    assert unplayed_arms(*RULE) == []
    assert unplayed_arms("LEAD = 1.0") == [1, 2]
    assert unplayed_arms(RULE[1].replace("LEAD", "1 - LEAD")) == [0]
    assert unplayed_arms(RULE[2].replace("i == 0", "i == 2")) == [2]
    assert len(list((tmp_path / "plugins").iterdir())) == 4
    capsys.readouterr()
    prose = RULE[2].replace("i == 0", "i == 2").replace("i):", 'i):\n        "Prose."  # and a comment\n')
    assert unplayed_arms("UNUSED = 1", prose) == [2] and "5 already in" in capsys.readouterr().err


def test_results_from_before_an_edit_can_still_be_read(tmp_path, cells):
    spec = SPEC | {"plugins": cells("USED = 1" + POLICY).Policy, "algorithms": "policy"}
    before = run_here(spec, tmp_path)
    cells("USED = 0")
    after = run_here(spec, tmp_path)
    assert [each.runs["pulls"][0].to_list() for each in (before, after)] == [[200, 0, 0], [0, 200, 0]]
    assert len(before.curves) == len(after.curves) > 0


def test_the_source_that_is_kept_is_a_plugin_file(tmp_path, cells):
    main = cells(*RULE, "i = 'not the argument'", "class Child(Tilted):\n    name = 'child'")
    run_here(SPEC | {"plugins": [main.Tilted], "algorithms": "tilted"}, tmp_path)
    (kept,) = (tmp_path / "plugins").iterdir()
    assert kept.read_text().split() == "\n".join(RULE).split()
    (child,) = Library().add(main.Child)
    assert child.plugin.text == f"{kept.read_text()}\n\nclass Child(Tilted):\n    name = 'child'\n"


# Each gives USED the value X, in a way that a digest or a copy could miss
WAYS = {
    "array": ("import numpy as np\nW = np.full(3000, X)", "W[1500]"),
    "dict": ("D = {'a': {1, 'b', 'c'}, 'x': [X]}", "D['x'][0]"),
    "closure": ("def make(x):\n    return lambda: x\nf = make(X)", "f()"),
    "default": ("def f(x=X):\n    return x", "f()"),
    "recursion": ("C = X\ndef f(n):\n    return f(n - 1) if n else C", "f(2)"),
    "comprehension": ("C = X", "[C for _ in 'a'][0]"),
    "cache": ("import functools\nC = X\n@functools.cache\ndef f():\n    return C\nf()", "f()"),
    "partial": ("import functools\nf = functools.partial(min, X)", "f(1)"),
    "dataclass": ("import dataclasses\n@dataclasses.dataclass\nclass C:\n    x: float\nc = C(X)", "c.x"),
    "named tuple": ("import typing\nclass C(typing.NamedTuple):\n    x: float = X", "C().x"),
    "enum": ("import enum\nclass C(enum.Enum):\n    A = X", "C.A.value"),
    "patched": ("class C:\n    x = 0\nC.x = X", "C.x"),
    "property": ("import functools\nclass C:\n    x = functools.cached_property(lambda _: X)", "C().x"),
    "super": ("class B:\n    def f(s): return X\nclass C(B):\n    def f(s): return super().f()", "C().f()"),
    "library": ("from scipy.stats import uniform\nC = X", "uniform.cdf(C)"),
    "imported": (
        "import sys, types\nm = sys.modules['lent'] = types.ModuleType('lent')\n"
        "exec('C = X\\ndef f(): return C', vars(m))\nfrom lent import f",
        "f()",
    ),
    "signature": (
        "import numba\nC = 4 * X + 0.5\n@numba.njit('i8(f8)')\ndef f(x):\n    return x",
        "f(C) / 4",
    ),
    "jitable": (
        "import numba.extending\nC = X\n@numba.extending.register_jitable\ndef g():\n    return C\n"
        "@numba.njit\ndef f():\n    return g()",
        "f()",
    ),
    "overload": (
        "import numba.extending\ndef g(): ...\n@numba.extending.overload(g)\ndef _():\n    return lambda: X\n"
        "@numba.njit\ndef f():\n    return g()",
        "f()",
    ),
    "module": ("import sys, types\nm = sys.modules['own'] = types.ModuleType('own')\nm.x = X", "m.x"),
}


@pytest.mark.parametrize(("setup", "used"), WAYS.values(), ids=WAYS)
def test_the_version_and_the_copy_follow_a_value_however_it_is_reached(cells, setup, used):
    def packed(x):
        owner = cells(setup.replace("X", str(x)), POLICY.replace("USED", used)).Policy
        return Library().add(owner)[0]

    found = [packed(x) for x in (0.25, 0.75, 0.25)]
    assert [each.load().policy(3).probabilities()[0] for each in found] == [0.25, 0.75, 0.25]
    assert found[0].version == found[2].version != found[1].version


@pytest.mark.long
def test_a_new_process_gives_the_same_versions_even_with_no_source():
    script = ["from sweep.spec.library import Library", inspect.getsource(version)]
    for setup, used in WAYS.values():
        script += [setup.replace("X", "0.25"), POLICY.replace("USED", used), "print(version(Policy))"]
    command = [sys.executable, "-c", "\n".join([*script, *RULE, "print(version(Tilted))"])]
    first, second = (subprocess.check_output(command, cwd=ROOT, text=True).split() for _ in range(2))
    assert first == second and len(set(first)) == len(WAYS) + 1


def test_a_worker_needs_none_of_the_users_modules(cells):
    sources = [setup.replace("X", "0.25") + POLICY.replace("USED", used) for setup, used in WAYS.values()]
    sent = pickle.dumps([Library().add(cells(source).Policy)[0] for source in sources])
    worker = "import pickle, sys\nfor found in pickle.load(sys.stdin.buffer):\n"
    worker += "    print(found.load().policy(3).probabilities()[0])"
    played = subprocess.check_output([sys.executable, "-c", worker], input=sent, cwd=ROOT)
    assert played.split() == [b"0.25"] * len(WAYS)


def test_a_failure_names_its_place_in_the_script(tmp_path):
    class Broken:
        def probabilities(self):
            raise ValueError

        def update(self, arm, loss):
            pass

    (error,) = run_here(SPEC | {"plugins": Broken, "algorithms": "broken"}, tmp_path).failures["error"]
    assert f"test_classes.py, line {Broken.probabilities.__code__.co_firstlineno + 1}" in error


def test_a_policy_of_a_function_or_another_module_survives_pauses(tmp_path, monkeypatch):
    class Counting:
        def __init__(self):
            self.rounds = 0

        def probabilities(self):
            return [self.rounds < 150, self.rounds >= 150, 0]

        def update(self, arm, loss):
            self.rounds += 1

    monkeypatch.setattr(coordinator, "MAX_TURN_SECONDS", 0)
    spec = SPEC | {"plugins": Counting, "algorithms": ["counting"], "shard_rows": 30}
    assert run_here(spec, tmp_path).runs["pulls"].to_list() == [[150, 50, 0]] * 5


def test_annotations_may_be_text(cells):
    main = cells("from __future__ import annotations\n" + (EXAMPLES / "my_exp3.py").read_text())
    assert layout_of(Library().add(main.MyExp3)[0].load()).arrays == ("L", "w")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import threading\nUSED = threading.Lock()" + POLICY, "Policy uses `USED`.*lock"),
        ("G = [(x for x in 'a')]\ndef USED():\n    return G" + POLICY, "Policy uses `G`.*generator"),
        (POLICY + "Policy.rounds = iter(x for x in 'a')", "Policy uses `Policy.rounds`"),
        (POLICY + "Policy = Policy(3)", "not an instance"),
        ("from actors.algorithms.exp3 import Exp3\nclass Policy(Exp3): ...", "Policy.*`name` of its own"),
    ],
)
def test_what_cannot_be_sent_is_refused_by_name_before_any_work(tmp_path, cells, source, message):
    with pytest.raises(sweep.InputError, match=message):
        run_here(SPEC | {"plugins": [cells(source).Policy], "algorithms": "policy"}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_class_can_be_checked(cells):
    (finding,) = sweep.check(cells((EXAMPLES / "outages.py").read_text()).Outages)
    assert (finding.name, finding.problem) == ("outages", None)


def test_a_class_makes_a_learner_that_can_be_saved_and_pickled(tmp_path, cells):
    owner = cells(*RULE).Tilted
    learner = sweep.learner(owner, 3, 100)
    learner.save(tmp_path / "saved.json")
    loaded = sweep.load_learner(tmp_path / "saved.json", plugins=owner)
    cells("LEAD = 1.0")
    for each in (learner, loaded, pickle.loads(pickle.dumps(learner))):
        each.update(each.select(), 1)
        assert list(each.probabilities()) == [0.5, 0.25, 0.25]


def test_a_bare_name_is_the_section_with_that_name_alone(tmp_path):
    bare = run_here(SPEC | {"algorithms": "uniform"}, tmp_path / "bare", set=["algorithms=[exp3,uniform]"])
    with pytest.raises(sweep.InputError, match="under the key `file`"):
        run_here(SPEC | {"algorithms": "uniform", "losses": "table.csv"}, tmp_path / "file")
    full = {"losses": [{"family": "bernoulli"}], "algorithms": [{"name": "exp3"}, {"name": "uniform"}]}
    assert bare.runs.equals(run_here(SPEC | full, tmp_path / "full").runs)
