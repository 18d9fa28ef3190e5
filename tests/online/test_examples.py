"""The code that the manual shows."""

import contextlib
import json
import re
import runpy
import shlex
import subprocess
import time

import numpy as np
import polars as pl
import pytest
from support import ROOT, SWEEP
from support.serving import Server

import sweep


def test_processes_share_a_ray_actor_that_survives_a_crash(shared_ray, tmp_path):
    import ray

    sweep.learner("self_tuning", arms=["fast", "slow"], scale=[0, 250]).save(tmp_path / "learner.json")
    connect = runpy.run_path(str(ROOT / "examples/service/ray_actor.py"))["connect"]

    @ray.remote(num_cpus=0)
    def client():
        bandit = connect(str(tmp_path))
        for _ in range(50):
            decision = ray.get(bandit.decide.remote())
            ray.get(bandit.observe.remote(decision["id"], {"fast": 40, "slow": 200}[decision["arm"]]))

    bandit = connect(str(tmp_path))
    try:
        ray.get([client.remote() for _ in range(2)])
        kept = ray.get(bandit.decide.remote())
        assert ray.get(bandit.checkpoint.remote())["observed"] == 100
        lost = ray.get(bandit.decide.remote())
        ray.kill(bandit, no_restart=False)
        for _ in range(600):
            with contextlib.suppress(ray.exceptions.RayActorError):
                if ray.get(bandit.decide.remote())["id"][:16] != lost["id"][:16]:
                    break
            time.sleep(0.1)
        ray.get(bandit.observe.remote(kept["id"], 40))
        with pytest.raises(sweep.InputError, match="No pending decision"):
            ray.get(bandit.observe.remote(lost["id"], 40))
        ray.get(bandit.checkpoint.remote())
    finally:
        ray.kill(bandit)
    log = pl.read_parquet(tmp_path / "log-*.parquet")
    assert len(log) == log["id"].n_unique() == 101 and (log["arm"] == "fast").mean() > 0.7


@pytest.mark.slow
def test_the_manual_leads_from_advice_to_a_running_server_and_back(tmp_path, monkeypatch):
    random, rates = np.random.default_rng(0), {"red": 0.1, "green": 0.4, "blue": 0.2}
    banners = random.choice(list(rates), 3000)
    clicks = [int(random.random() < rates[banner]) for banner in banners]
    pl.DataFrame({"banner": banners, "click": clicks}).write_csv(tmp_path / "clicks.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    manual = (ROOT / "docs/learner.md").read_text("utf-8")
    advise, serve, decide, observe, fetch, advise_again = re.findall(r"^\$ (.*)", manual, re.M)

    def run(line):
        program, *words = shlex.split(line)
        words = [*SWEEP, *words, "--workers=0", "--track=none"] if program == "sweep" else [program, *words]
        return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout

    run(advise)
    with Server(*shlex.split(serve)[2:-1]) as server:
        shown = re.search(r"http://\S+", manual)[0]
        decide, observe, fetch = (line.replace(shown, server.url) for line in (decide, observe, fetch))
        id = json.loads(run(decide))["id"]
        assert json.loads(run(re.sub(r"\w{16}-1", id, observe))) == {"observed": 1}
        names = {"sweep": sweep}
        exec(python_in("server.md").replace(shown, server.url), names)
        for _ in range(1500):
            decision = names["learner"].decide()
            names["learner"].observe(decision.id, random.random() < rates[decision.arm])
        run(fetch)
        assert server.stop() == 0
    assert pl.read_parquet("log.parquet")["arm"].mode().item() == "green"
    assert "green" in run(advise_again)
    names = {"log": pl.DataFrame({"arm": ["fast"], "value": [40], "probability": [0.5]})}
    exec(python_in("learner.md"), names)
    assert sweep.load_learner("learner.json").counts()["observed"] == 1503


def python_in(page):
    return "".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S))
