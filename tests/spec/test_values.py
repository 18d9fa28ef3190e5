"""A plug-in's runs and machine code follow the values that it uses, wherever those come from."""

import importlib
import os
import subprocess
import sys
import uuid

import pytest
from support import run_here

import sweep
from sweep.spec.library import Library

SPEC = {"K": 2, "T": 50, "seeds": 1, "losses": "bernoulli", "algorithms": "mine"}
HEAD = "import os\nfrom pathlib import Path\nimport numpy as np\nFILE = Path(__file__).with_name('p.txt')\n"
RULE = """
from actors.algorithm import Algorithm

class Mine(Algorithm):
    name = "mine"

    def probability(self, i):
        return USED if i == 0 else 1 - USED
"""
POLICY = """
class Mine:
    def probabilities(self):
        return [USED, 1 - USED]

    def update(self, arm, loss):
        pass
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Writes files there. Their modules can be imported, and are forgotten after the test."""

    def write(**files):
        for name, text in files.items():
            path = tmp_path / f"{name.replace('__', '/', 1).replace('site_', 'site-')}.py"
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        importlib.invalidate_caches()
        return tmp_path / "mine.py"

    (tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    for name in [name for name in sys.modules if name.startswith(("helper", "library"))]:
        del sys.modules[name]


def in_new_process(path):
    """The rule's version, and its chance of arm 0 in a learner."""
    script = "import sys, sweep; from sweep.spec.library import Library; path = sys.argv[1]\n"
    script += "print(Library().add(path)[0].version)\n"
    script += "print(sweep.learner('mine', 2, plugins=path).probabilities()[0])"
    places = os.pathsep.join(sys.path)
    command, environment = [sys.executable, "-B", "-c", script, path], os.environ | {"PYTHONPATH": places}
    version, chance = subprocess.check_output(command, env=environment, text=True).split()
    return version, float(chance)


def test_a_constant_read_at_import_reaches_runs_and_learners(tmp_path, folder, capsys):
    path = folder(mine=HEAD + "P = float(np.loadtxt(FILE))" + RULE.replace("USED", "P"))

    def run(p):
        (tmp_path / "p.txt").write_text(str(p))
        return run_here(SPEC | {"plugins": path}, tmp_path / "out").runs

    first, second = run(1), run(0)
    assert (first["pulls"].to_list(), second["pulls"].to_list()) == ([[50, 0]], [[0, 50]])
    assert first["run_id"][0] != second["run_id"][0] and "has changed" in capsys.readouterr().err
    assert run(0).equals(second) and "1 already in" in capsys.readouterr().err
    assert run(1).equals(first)


CHANGES = {
    "relative import": lambda p: {
        "mine": "from helper import f" + RULE.replace("USED", "f()"),
        "helper____init__": "from .consts import P\nfrom actors.lanes import inline\nf = inline(lambda: P)",
        "helper__consts": f"P = {p}",
    },
    "library with no version": lambda p: {
        "mine": "from library import f" + RULE.replace("USED", "f()"),
        "site_packages__library": f"from actors.lanes import inline\nf = inline(lambda: {p})",
    },
    "environment": lambda p: {
        "mine": "import helper" + RULE.replace("USED", "helper.P"),
        "helper": "import os\nP = float(os.environ['SHARE'])",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("files", CHANGES.values(), ids=CHANGES)
def test_a_new_process_finds_no_stale_machine_code(folder, monkeypatch, files):
    found = []
    for p in (0.25, 0.75):
        monkeypatch.setenv("SHARE", str(p))
        found.append(in_new_process(folder(**files(p))))
    assert [chance for _, chance in found] == [0.25, 0.75] and found[0][0] != found[1][0]


def test_a_helper_that_was_compiled_follows_a_value_that_is_set_later(folder):
    helper = f"from actors.lanes import inline\nP = 0.25\nf = inline(lambda: P)  # {uuid.uuid4()}"
    path = folder(mine="from helper import f" + RULE.replace("USED", "f()"), helper=helper)
    assert sweep.learner("mine", 2, plugins=path).probabilities()[0] == 0.25
    sys.modules["helper"].P = 0.75
    assert sweep.learner("mine", 2, plugins=path).probabilities()[0] == 0.75


READ = "float(FILE.read_text())"
WAYS = {
    "array": (f"W = np.full(3000, {READ})", "W[1500]"),
    "mutation": (f"D = {{'p': 0.25}}\nD.update(p={READ})", "D['p']"),
    "fallback": (f"try:\n    P = {READ}\nexcept Exception:\n    P = 0.25", "P"),
    "closure": (f"def make(x):\n    return lambda: x\nf = make({READ})", "f()"),
    "default": (f"def f(x={READ}):\n    return x", "f()"),
    "class attribute": (f"class C:\n    x = {READ}", "C.x"),
    "patched": (f"class C:\n    x = 0.25\nC.x = {READ}", "C.x"),
    "instance": (f"import dataclasses\n@dataclasses.dataclass\nclass C:\n    x: float\nc = C({READ})", "c.x"),
    "global statement": (f"P = 0.25\ndef load():\n    global P\n    P = {READ}\nload()", "P"),
    "choice of code": (f"if {READ} < 0.5:\n    f = lambda: 0.25\nelse:\n    f = lambda: 0.75", "f()"),
    "cache": (f"import functools\nP = {READ}\n@functools.cache\ndef f():\n    return P", "f()"),
    "text": ("P = FILE.read_text()", "float(P)"),
    "frame": (f"import polars as pl\nP = pl.Series([{READ}])", "P[0]"),
}


@pytest.mark.parametrize(("setup", "used"), WAYS.values(), ids=WAYS)
def test_the_version_follows_a_value_however_it_is_reached(tmp_path, folder, setup, used):
    path, found = folder(mine=HEAD + setup + POLICY.replace("USED", used)), []
    for p in (0.25, 0.75, 0.25):
        (tmp_path / "p.txt").write_text(str(p))
        found += Library().add(path)
        assert found[-1].load().policy().probabilities()[0] == p
    assert found[0].version == found[2].version != found[1].version


def test_a_module_that_a_method_imports_counts(folder):
    method = POLICY.replace("return [", "from helper import P\n        return [").replace("USED", "P")
    versions = []
    for p in (0.25, 0.75):
        sys.modules.pop("helper", None)
        versions.append(Library().add(folder(mine=method, helper=f"P = {p}"))[0].version)
    assert versions[0] != versions[1]


SETTLED = {
    "arithmetic": ("import math\nP = sum(1 / k for k in range(1, 9)) / math.pi", "P"),
    "NumPy": ("from numpy.linalg import norm\nP = norm(np.linspace(0, 1, 5)) / np.linalg.norm([9])", "P"),
    "own function": ("def table():\n    return [0.5]\nP = table()", "P[0]"),
    "helper": ("import sys\nsys.path.append(str(FILE))\nimport helper\nfrom helper import Q", "helper.P * Q"),
    "Numba": ("import numba\nC = 0.5\n@numba.njit('f8()')\ndef f():\n    return C", "f()"),
    "jitable": (
        "from numba.extending import register_jitable\n@register_jitable\ndef f():\n    return 1",
        "f()",
    ),
    "library": ("import scipy.constants\nfrom scipy.special import expit", "expit(scipy.constants.pi)"),
    "no number": ("R = np.random.default_rng()", "(R, FILE)"),
    "logger": (
        "import logging\nL = logging.getLogger(__name__)\nHERE = os.path.dirname(__file__)",
        "(L, HERE)",
    ),
    "dataclass": ("import dataclasses\n@dataclasses.dataclass\nclass C:\n    x: float = 1\nc = C()", "c.x"),
    "enum": ("import enum\nclass C(enum.Enum):\n    A = 1", "C.A.value"),
    "library's base": ("import argparse\nclass C(argparse.Namespace):\n    x: os.PathLike | None = 1", "C.x"),
    "unused": ("import time\nSTARTED = time.time()", "1"),
}


@pytest.mark.parametrize(("setup", "used"), SETTLED.values(), ids=SETTLED)
def test_what_the_text_settles_leaves_the_version_as_it_was_released(folder, setup, used):
    prose = '"""Prose."""\nfrom __future__ import annotations\n' * (len(setup) % 2)
    path = folder(mine=prose + HEAD + setup + POLICY.replace("USED", used), helper="P = 0.5\nQ = P / 2")
    assert Library().add(path)[0].plugin.inputs == ()


@pytest.mark.slow
def test_a_worker_that_finds_another_value_stops_the_sweep(tmp_path, folder, monkeypatch, shared_ray):
    def run(setup):
        spec = SPEC | {"plugins": folder(mine=HEAD + setup + POLICY.replace("USED", "(P < 0)"))}
        return sweep.run(spec, tmp_path / "out", workers=1, track="none")

    assert len(run("import time\nP = time.time()").runs) == 1
    monkeypatch.setenv("SHARE", "1")
    with pytest.raises(sweep.SweepError, match="`P` has another value on the worker"):
        run("P = float(os.environ.get('SHARE', 0))")
