"""A cache that is damaged, or that cannot be written, costs only time."""

import os
import subprocess
import sys

SUM = "from actors.family import _fill; import numpy as np\n"
SUM += "import sweep; draws = np.empty(9); _fill(draws, 0.5, 1); print(draws.sum())"


def python(script, cache):
    environment = os.environ | {"BANDIT_SWEEP_CACHE": str(cache)}
    return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)


def test_a_kernel_with_a_zeroed_block_is_named_and_compiled_again(tmp_path):
    whole = python(SUM, tmp_path)
    (path,) = tmp_path.rglob("*.nbc")
    data = bytearray(path.read_bytes())
    start = data.index(b"\x7fELF" if b"\x7fELF" in data else b"__text") + 16
    data[start : start + 1024] = bytes(1024)
    path.write_bytes(data)
    mended, again = python(SUM, tmp_path), python(SUM, tmp_path)
    assert float(whole.stdout) == float(mended.stdout) == float(again.stdout)
    assert f"{path} is damaged" in mended.stderr and not again.stderr


def test_a_learner_needs_nowhere_to_write(tmp_path):
    (tmp_path / "file").touch()
    script = f"import sweep, tempfile; tempfile.tempdir = {str(tmp_path / 'file')!r}\n"
    done = python(script + "print(sweep.learner('uniform', 4).decide().probability)", tmp_path / "file")
    assert done.stdout == "0.25\n", done.stderr
