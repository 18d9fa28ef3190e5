"""The API reference has every public name, and its examples run."""

import doctest
import importlib
import re

import pytest
from support import ROOT, run_here

import sweep

WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in ("actors", "sweep")
    for path in (ROOT / package).rglob("*.py")
    if re.search(r"^ *>>> ", path.read_text("utf-8"), re.MULTILINE)
)


def test_it_lists_all_that_sweep_exports():
    listed = re.findall(r"^::: sweep\.(\w+)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(sweep.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_its_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    outcome = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    assert outcome.failed == 0


@pytest.mark.slow
def test_the_manuals_wrapper_runs(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "mix.py").write_text(next(block for block in blocks if "class Mix" in block))
    spec = {"K": 3, "T": 100, "seeds": 2, "plugins": tmp_path / "mix.py", "losses": "bernoulli"}
    results = run_here(spec | {"algorithms": {"name": "mix", "record": "losses"}}, tmp_path / "out")
    assert results.records.filter(t=100)["value"].sum() == results.runs["loss"].sum() > 0
