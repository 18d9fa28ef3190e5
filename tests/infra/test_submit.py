"""The commands of docs/clusters.md, against a head that `ray up` starts over ssh."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import ROOT, assert_same_bits, run_here
from support.sandbox import Sandbox

import sweep

pytestmark = pytest.mark.cluster

SPEC = """
K = 3
T = 5000
seeds = 4
shard_rows = 128
plugins = ["mine.py"]
losses = [{ file = "zones.csv" }, { family = "random_walk" }]
algorithms = [{ name = "recent_arm_adaptive", preset = "practical" }, { name = "lazy_exp3" }]
"""
PLUGIN = """
from actors.algorithms.exp3 import Exp3

class LazyExp3(Exp3):
    name = "lazy_exp3"

    def update(self, arm, loss, p):
        self.L[arm] += loss / (2 * p)
"""


def cluster_file(sandbox):
    """infra/ssh.yaml for one machine that has the package already. `ray stop` would kill by name."""
    cluster = yaml.safe_load((ROOT / "infra/ssh.yaml").read_text())
    start = cluster["head_start_ray_commands"][-1]
    return cluster | {
        "cluster_name": sandbox.root.name,
        "provider": cluster["provider"] | {"head_ip": "127.0.0.1", "worker_ips": []},
        "auth": {"ssh_user": "sweep", "ssh_private_key": str(sandbox.root / "key")},
        "file_mounts": {},
        "setup_commands": [],
        "head_start_ray_commands": [f"{start} --num-cpus=2"],
        "worker_start_ray_commands": [],
    }


@pytest.fixture(scope="module")
def sandbox():
    # A short path, since Ray puts sockets below it
    with tempfile.TemporaryDirectory(dir="/tmp") as root, Sandbox(Path(root)) as sandbox:
        text = yaml.safe_dump(cluster_file(sandbox))
        assert "ray stop" not in text
        (sandbox.laptop / "cluster.yaml").write_text(text)
        sandbox.run("ray", "up", "--yes", "--no-config-cache", "cluster.yaml")
        yield sandbox
        assert (sandbox.root / "ray_calls").read_text().split() == ["start"]


@pytest.fixture(scope="module")
def local(sandbox):
    """Writes the study on the laptop, and runs it there."""
    study = sandbox.laptop / "my-study"
    study.mkdir()
    (study / "zones.toml").write_text(SPEC)
    (study / "mine.py").write_text(PLUGIN)
    losses = np.random.default_rng(0).random((1000, 3))
    np.savetxt(study / "zones.csv", losses, delimiter=",", header="north,south,east", comments="")
    results = run_here(study / "zones.toml", sandbox.laptop / "local")
    assert len(results.runs) == 16
    return results


def fetch(sandbox, name):
    sandbox.run("ray", "rsync-down", "cluster.yaml", f"~/results/{name}/", f"{name}/")
    return sweep.load(sandbox.laptop / name)


def actors_so_far(sandbox):
    return sandbox.run("ray", "list", "actors", "--address", "http://127.0.0.1:8265").count("Worker")


def test_ray_submit_gives_the_bits_of_a_local_run(sandbox, local):
    before = actors_so_far(sandbox)
    sandbox.run("ray", "rsync-up", "cluster.yaml", "my-study/", "~/my-study/")
    sandbox.run("ray", "submit", "cluster.yaml", ROOT / "infra/submit.py", "--", "my-study/zones.toml")
    assert_same_bits(fetch(sandbox, "zones"), local)
    assert actors_so_far(sandbox) > before  # the cluster did the work, and not a private Ray
    assert "with 0 new runs" in sandbox.run("sweep", "sync", "zones")


def test_a_job_gives_the_bits_of_a_local_run_and_they_outlive_it(sandbox, local):
    before = actors_so_far(sandbox)
    job = ("ray", "job", "submit", "--address", "http://127.0.0.1:8265", "--working-dir", "my-study")
    printed = sandbox.run(*job, "--", "sweep", "run", "zones.toml", "--set", "name = 'job'")
    assert f"the results go to {sandbox.head}/results/job" in printed
    (scratch,) = sandbox.root.glob("ray/session_latest/runtime_resources/working_dir_files")
    shutil.rmtree(scratch)
    assert_same_bits(fetch(sandbox, "job"), local)
    assert actors_so_far(sandbox) > before
